//! The worker pool that reading and estimation share.

use std::collections::VecDeque;
use std::sync::{Arc, mpsc};

use crate::error::{Context, Result};

#[derive(Clone)]
pub struct Workers(Arc<rayon::ThreadPool>);

impl Workers {
    /// Zero threads means one for each core.
    pub fn new(threads: usize) -> Result<Self> {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("radar-worker-{index}"))
            // Without a handler rayon aborts. The panic hook has already printed the message.
            .panic_handler(|_| {})
            .build()
            .map(|pool| Self(Arc::new(pool)))
            .about("cannot start the worker threads; lower `threads`")
    }

    pub fn threads(&self) -> usize {
        self.0.current_num_threads()
    }

    pub fn spawn(&self, task: impl FnOnce() + Send + 'static) {
        self.0.spawn_fifo(task);
    }

    /// Runs tasks a few ahead of their use, and yields their results in order: `None` for one that
    /// panicked. The result must not be consumed on a worker.
    pub fn read_ahead<T, F, I>(
        &self,
        mut tasks: I,
    ) -> impl Iterator<Item = Option<T>> + use<T, F, I>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
        I: Iterator<Item = F>,
    {
        let workers = self.clone();
        let mut running = VecDeque::new();
        std::iter::from_fn(move || {
            for task in tasks.by_ref().take(workers.threads() + 1 - running.len()) {
                let (sender, receiver) = mpsc::sync_channel(1);
                workers.spawn(move || drop(sender.send(task())));
                running.push_back(receiver);
            }
            running.pop_front().map(|receiver| receiver.recv().ok())
        })
    }
}
