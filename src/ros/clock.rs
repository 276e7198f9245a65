//! The node's clock: the system's, or `/clock` with `use_sim_time`.
//!
//! r2r's own time source vanishes from any build that reuses its cached bindings, as happens when
//! the ROS environment changes and changes back. `clippy.toml` keeps it out.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use futures::StreamExt;
use futures::stream::LocalBoxStream;
use r2r::QosProfile;
use r2r::rosgraph_msgs::msg::Clock;

use super::take;
use crate::error::{Context, Result};

#[derive(Clone)]
pub enum RosClock {
    System,
    /// Zero until `/clock` is first heard.
    Simulated(Arc<AtomicI64>),
}

impl RosClock {
    pub fn now(&self) -> i64 {
        match self {
            Self::System => {
                SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |now| now.as_nanos() as i64)
            }
            Self::Simulated(time) => time.load(Ordering::Relaxed),
        }
    }
}

/// A clock, and the subscription that drives it if it is simulated.
pub struct TimeSource {
    pub clock: RosClock,
    ticks: Option<LocalBoxStream<'static, Clock>>,
}

impl TimeSource {
    pub fn new(node: &mut r2r::Node, use_sim_time: bool) -> Result<Self> {
        if !use_sim_time {
            return Ok(Self { clock: RosClock::System, ticks: None });
        }
        let qos = QosProfile::default().keep_last(1).best_effort();
        let ticks = node.subscribe("/clock", qos).about("/clock")?;
        Ok(Self { clock: RosClock::Simulated(Arc::default()), ticks: Some(ticks.boxed_local()) })
    }

    /// Takes the time that the last spin brought.
    pub fn update(&mut self) {
        let (RosClock::Simulated(time), Some(ticks)) = (&self.clock, &mut self.ticks) else {
            return;
        };
        while let Some(Clock { clock }) = take(ticks) {
            let nanoseconds = i64::from(clock.sec) * 1_000_000_000 + i64::from(clock.nanosec);
            time.store(nanoseconds, Ordering::Relaxed);
        }
    }
}
