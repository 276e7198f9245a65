//! tokio, on a thread of its own: signals, services and timers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::StreamExt;
use r2r::{QosProfile, WrappedServiceTypeSupport};
use tokio::signal::unix::{SignalKind, signal};

use crate::error::{Context, Result};

pub struct Runtime {
    handle: tokio::runtime::Handle,
    stopping: Arc<AtomicBool>,
}

impl Runtime {
    pub fn start() -> Result<Self> {
        Self::try_start().about("cannot start the thread for signals and timers")
    }

    fn try_start() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let stopping = Arc::new(AtomicBool::new(false));
        for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
            let _inside = handle.enter();
            let (mut signals, stopping) = (signal(kind)?, stopping.clone());
            handle.spawn(async move {
                signals.recv().await;
                stopping.store(true, Ordering::Relaxed);
            });
        }
        let thread = std::thread::Builder::new().name("radar-tokio".into());
        thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(Self { handle, stopping })
    }

    /// True after Ctrl-C or a request to terminate.
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.handle.spawn(task);
    }

    /// Answers each request for as long as `node` is spun.
    pub fn serve<S>(
        &self,
        node: &mut r2r::Node,
        name: &str,
        mut answer: impl FnMut(&S::Request) -> S::Response + Send + 'static,
    ) -> Result<()>
    where
        S: WrappedServiceTypeSupport + 'static,
        S::Request: Send,
    {
        let mut requests = node.create_service::<S>(name, QosProfile::default()).about(name)?;
        self.spawn(async move {
            while let Some(request) = requests.next().await {
                let response = answer(&request.message);
                // The caller may have gone.
                let _ = request.respond(response);
            }
        });
        Ok(())
    }
}
