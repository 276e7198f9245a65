//! Once a second: how the node is doing, on `/diagnostics` and in the log.

use std::time::{Duration, Instant};

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use r2r::{Publisher, QosProfile};

use super::clock::RosClock;
use super::output::{Output, Published};
use super::reception::Tally;
use super::{header, report_failure};
use crate::error::{Context, Error, Result};
use crate::odometry::Status;

const PERIOD: Duration = Duration::from_secs(1);
/// The log gets a complaint at most this often, and none while discovery may still be under way.
const REMINDER: Duration = Duration::from_secs(4);
const GRACE: Duration = Duration::from_millis(1500);
/// Odometry is overdue after this many of its intervals.
const PATIENCE: f64 = 2.5;

/// The levels of `DiagnosticStatus`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Ok,
    Warn,
    Error,
    Stale,
}

/// Why no odometry comes out.
pub enum Absence {
    /// No message arrives.
    Silence(String),
    /// Messages arrive, but something else is missing.
    Wait(String),
}

pub struct Monitor {
    publisher: Publisher<DiagnosticArray>,
    clock: RosClock,
    name: String,
    topic: String,
    /// The time and the counts of the last report.
    previous: (Instant, Tally),
    quiet_until: Instant,
    logged_tf_warning: Option<String>,
    /// Why the latest message was refused, since the last report.
    refusal: Option<Error>,
}

impl Monitor {
    pub fn new(node: &mut r2r::Node, clock: RosClock, topic: &str) -> Result<Self> {
        let publisher = node.create_publisher("/diagnostics", QosProfile::default());
        let name = node.fully_qualified_name().about("node")?;
        Ok(Self {
            publisher: publisher.about("/diagnostics")?,
            clock,
            name: format!("{}: odometry", name.trim_start_matches('/')),
            topic: topic.into(),
            previous: (Instant::now(), Tally::default()),
            quiet_until: Instant::now() + GRACE,
            logged_tf_warning: None,
            refusal: None,
        })
    }

    pub fn is_due(&self, now: Instant) -> bool {
        now >= self.previous.0 + PERIOD
    }

    /// How long after the latest estimate the next is overdue.
    pub fn patience(latest: Option<&Published>) -> Duration {
        // Before the first, allow for a marine radar's slow turn.
        let interval = latest.map_or(3.0, |latest| latest.interval.min(60.0));
        Duration::from_secs_f64(PATIENCE * interval).max(PERIOD)
    }

    /// The first of a run of bad messages is logged at once, and the rest are summed up.
    pub fn note_refusal(&mut self, error: Error, total: u64) {
        if total == 1 {
            tracing::warn!("skipped: {error}");
        }
        self.refusal = Some(error);
    }

    pub fn report(&mut self, output: &mut Output, tally: Tally, absence: Option<Absence>) {
        let now = Instant::now();
        let mut findings = Vec::new();
        let worst = output.worst.take().or_else(|| Some(output.latest.as_ref()?.estimate.clone()));
        match (&absence, worst) {
            (Some(absence @ (Absence::Silence(cause) | Absence::Wait(cause))), worst) => {
                output.publish_absence(cause, tally);
                let level = match absence {
                    Absence::Silence(_) => Level::Stale,
                    Absence::Wait(_) if worst.is_some() => Level::Error,
                    Absence::Wait(_) => Level::Warn,
                };
                findings.push((level, cause.clone()));
            }
            (None, Some(worst)) if worst.status != Status::Ok => {
                let level = if worst.status == Status::Lost { Level::Error } else { Level::Warn };
                findings.push((level, format!("{}: {}", worst.status, worst.reason)));
            }
            (None, Some(_)) => {}
            (None, None) => findings.push((Level::Warn, "waiting for a whole turn".into())),
        }
        findings.extend(self.losses(tally).into_iter().map(|loss| (Level::Warn, loss)));

        let is_starting = absence.is_none()
            && output.latest.as_ref().is_none_or(|l| l.estimate.status == Status::Initializing);
        let is_news = !is_starting || findings.len() > 1;
        if !findings.is_empty() && is_news && now >= self.quiet_until {
            tracing::warn!("{}", summary(&findings));
            self.quiet_until = now + REMINDER - PERIOD / 2;
        }
        let tf_warning = output.tf_warning();
        if let Some(warning) = tf_warning.as_ref().filter(|_| tf_warning != self.logged_tf_warning)
        {
            tracing::warn!("{warning}");
        }
        findings.extend(tf_warning.clone().map(|warning| (Level::Warn, warning)));
        self.logged_tf_warning = tf_warning;

        let status = DiagnosticStatus {
            level: findings.iter().map(|(level, _)| *level).max().unwrap_or(Level::Ok) as u8,
            name: self.name.clone(),
            message: summary(&findings),
            hardware_id: self.topic.clone(),
            values: self.values(output.latest.as_ref(), tally, absence.is_some(), now),
        };
        let header = header(self.clock.now(), "");
        report_failure(self.publisher.publish(&DiagnosticArray { header, status: vec![status] }));
        self.previous = (now, tally);
    }

    /// What was thrown away since the last report.
    fn losses(&mut self, tally: Tally) -> Vec<String> {
        let before = self.previous.1;
        let dropped = tally.pipeline.dropped_scans - before.pipeline.dropped_scans;
        let lost = tally.pipeline.packets.lost - before.pipeline.packets.lost;
        let received = tally.pipeline.packets.received - before.pipeline.packets.received;
        let unreadable = tally.unreadable - before.unreadable;
        let losses = [
            (dropped > 0).then(|| {
                format!(
                    "overloaded: {dropped} scans dropped; choose a faster `estimator`, or play slower"
                )
            }),
            // Radars leave out a spoke now and then.
            (lost > received / 50).then(|| format!("{lost} packets lost")),
            self.refusal.take().map(|error| format!("{unreadable} skipped, the last: {error}")),
        ];
        losses.into_iter().flatten().collect()
    }

    fn values(
        &self,
        latest: Option<&Published>,
        tally: Tally,
        is_absent: bool,
        now: Instant,
    ) -> Vec<KeyValue> {
        let (then, before) = self.previous;
        let received = |tally: Tally| tally.totals()[0].1 as f64;
        let packet_rate = (received(tally) - received(before)) / (now - then).as_secs_f64();
        let current = latest.filter(|_| !is_absent);
        let milliseconds = |duration: Duration| duration.as_secs_f64() * 1e3;
        let figures = [
            ("packet_rate_hz", packet_rate),
            ("scan_rate_hz", current.map_or(0.0, |scan| scan.rate)),
            ("latency_ms", current.map_or(0.0, |scan| milliseconds(scan.latency))),
            ("compute_ms", current.map_or(0.0, |scan| milliseconds(scan.estimate.compute_time))),
        ];
        let counts = tally.totals().into_iter().chain([
            ("partial_scans", tally.pipeline.packets.partial_scans),
            ("stale_scans", tally.pipeline.stale_scans),
            ("clock_resets", tally.pipeline.clock_resets),
        ]);
        let figures = figures.into_iter().map(|(key, figure)| (key, format!("{figure:.2}")));
        let pairs = figures.chain(counts.map(|(key, count)| (key, count.to_string())));
        pairs.map(|(key, value)| KeyValue { key: key.into(), value }).collect()
    }
}

fn summary(findings: &[(Level, String)]) -> String {
    let texts: Vec<_> = findings.iter().map(|(_, text)| text.replace('\0', "")).collect();
    if texts.is_empty() { Status::Ok.to_string() } else { texts.join("; ") }
}
