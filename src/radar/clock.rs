//! Tells a clock that has stepped from a stamp that is merely wrong.

use std::ops::RangeInclusive;

use crate::geometry::seconds;

/// Holds back items whose time is out of line, until those that follow confirm or refute it.
pub struct ClockWatch<T> {
    /// Seconds from the latest time that need no confirmation.
    tolerance: RangeInclusive<f64>,
    /// How many items in a row make a step.
    witnesses: usize,
    latest: Option<i64>,
    /// What `latest` was before it last rose.
    previous: Option<i64>,
    held: Vec<(i64, T)>,
    /// Items that were refuted.
    pub discarded: u64,
}

pub enum Verdict<T> {
    InLine(T),
    Held,
    /// The clock has stepped, and these are the items since.
    Stepped {
        back: bool,
        items: Vec<T>,
    },
}

impl<T> ClockWatch<T> {
    pub fn new(tolerance: RangeInclusive<f64>, witnesses: usize) -> Self {
        Self { tolerance, witnesses, latest: None, previous: None, held: Vec::new(), discarded: 0 }
    }

    /// Takes other values than those given to [`Self::new`], and keeps what it has seen.
    pub fn retune(&mut self, tolerance: RangeInclusive<f64>, witnesses: usize) {
        (self.tolerance, self.witnesses) = (tolerance, witnesses);
    }

    pub fn admit(&mut self, time: i64, item: T) -> Verdict<T> {
        let follows = |earlier: i64| self.tolerance.contains(&seconds(time - earlier));
        let in_line = self.latest.is_none_or(follows);
        if in_line || self.held.last().is_some_and(|(last, _)| !follows(*last)) {
            self.discarded += self.held.drain(..).count() as u64;
        }
        if in_line {
            if Some(time) > self.latest {
                self.previous = self.latest.replace(time);
            }
            return Verdict::InLine(item);
        }
        self.held.push((time, item));
        if self.held.len() < self.witnesses {
            return Verdict::Held;
        }
        // Items that carry on from `previous` show that it was `latest` that was wrong.
        let back = self.previous.or(self.latest).is_some_and(|previous| self.held[0].0 < previous);
        (self.previous, self.latest) = (None, Some(time));
        Verdict::Stepped { back, items: self.held.drain(..).map(|(_, item)| item).collect() }
    }

    /// Believes the next time, whatever it is.
    pub fn forget(&mut self) {
        self.discarded += self.held.drain(..).count() as u64;
        (self.previous, self.latest) = (None, None);
    }

    /// At the end of a stream: what is held has no witness, so only a step forward is believed.
    pub fn release(&mut self) -> Vec<T> {
        let (later, earlier): (Vec<_>, Vec<_>) =
            self.held.drain(..).partition(|(time, _)| Some(*time) > self.latest);
        self.discarded += earlier.len() as u64;
        later.into_iter().map(|(_, item)| item).collect()
    }
}
