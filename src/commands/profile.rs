//! Processor time by stage, for the benchmark: set `RADAR_ODOM_PROFILE=1`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cpu_time::ThreadTime;
use tracing::span::Id;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::Registry;

/// For each path of nested spans, how often it was entered and for how long.
#[derive(Clone, Default)]
pub struct Profile(Arc<Mutex<BTreeMap<String, (u64, Duration)>>>);

struct EnteredAt(Duration);

impl Profile {
    pub fn if_asked_for() -> Option<Self> {
        std::env::var_os("RADAR_ODOM_PROFILE").is_some_and(|value| value == "1").then(Self::default)
    }

    pub fn print(&self) {
        for (stage, (calls, time)) in self.0.lock().unwrap_or_else(PoisonError::into_inner).iter() {
            eprintln!("profile {stage} {calls} {:.3}", time.as_secs_f64() * 1e3);
        }
    }
}

impl Layer<Registry> for Profile {
    fn on_enter(&self, id: &Id, context: Context<'_, Registry>) {
        if let Some(span) = context.span(id) {
            span.extensions_mut().replace(EnteredAt(ThreadTime::now().as_duration()));
        }
    }

    fn on_exit(&self, id: &Id, context: Context<'_, Registry>) {
        let now = ThreadTime::now().as_duration();
        let Some(span) = context.span(id) else { return };
        let Some(EnteredAt(entered)) = span.extensions_mut().remove() else { return };
        let path: Vec<_> = span.scope().from_root().map(|span| span.name()).collect();
        let mut totals = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (calls, time) = totals.entry(path.join("/")).or_default();
        *calls += 1;
        *time += now.saturating_sub(entered);
    }
}
