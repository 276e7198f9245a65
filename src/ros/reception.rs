//! What the receiving thread knows and the status reports: counts, and when spokes arrived.

use std::collections::VecDeque;
use std::time::Instant;

use crate::odometry::Counts;

/// Arrivals kept: more than the packets of every scan that can be under way.
const REMEMBERED: usize = 8192;

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub pipeline: Counts,
    /// Messages and spokes that were refused as bad.
    pub unreadable: u64,
    /// Spokes that came before the mount was known.
    pub unplaced: u64,
}

impl Tally {
    /// By their names in `OdometryStatus`, in its order.
    pub fn totals(&self) -> [(&'static str, u64); 6] {
        let Counts { packets, estimated_scans, dropped_scans, .. } = self.pipeline;
        [
            ("received_packets", packets.received + self.unplaced),
            ("lost_packets", packets.lost),
            ("discarded_packets", packets.discarded + self.unplaced),
            ("unreadable_packets", self.unreadable),
            ("estimated_scans", estimated_scans),
            ("dropped_scans", dropped_scans),
        ]
    }
}

#[derive(Default)]
pub struct Reception {
    pub tally: Tally,
    /// The time of each message's last spoke, and when that message came.
    arrivals: VecDeque<(i64, Instant)>,
}

impl Reception {
    pub fn note_arrival(&mut self, spoke_time: i64, arrived: Instant) {
        if self.arrivals.len() == REMEMBERED {
            self.arrivals.pop_front();
        }
        self.arrivals.push_back((spoke_time, arrived));
    }

    /// When the message came that held the spoke of this time.
    pub fn arrival_of(&self, spoke_time: i64) -> Option<Instant> {
        let since = self.arrivals.iter().rev().take_while(|(time, _)| *time >= spoke_time);
        since.last().or(self.arrivals.back()).map(|(_, arrived)| *arrived)
    }
}
