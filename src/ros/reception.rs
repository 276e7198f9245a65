//! What the receiving thread knows and the status reports: counts, and when spokes arrived.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::odometry::Counts;
use crate::radar::Scan;

/// Arrivals kept: more than the packets of every scan that can be under way.
const REMEMBERED: usize = 8192;
/// The share of a turn after which its end may be near.
const MID_TURN: f64 = 0.97;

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
    /// When the last spoke of the latest scan came, and how long the turn took to come.
    latest_turn: Option<(Instant, Duration)>,
}

impl Reception {
    pub fn note_arrival(&mut self, spoke_time: i64, arrived: Instant) {
        if self.arrivals.len() == REMEMBERED {
            self.arrivals.pop_front();
        }
        self.arrivals.push_back((spoke_time, arrived));
    }

    /// When the last spoke of `scan` came.
    pub fn note_scan(&mut self, scan: &Scan) -> Option<Instant> {
        let last_spoke = scan.beams.last()?.time;
        let since = self.arrivals.iter().rev().take_while(|(time, _)| *time >= last_spoke);
        let (_, ended) = *since.last().or(self.arrivals.back())?;
        // A bag may be played faster than the radar turned.
        let taken = self.latest_turn.map(|(previous, _)| ended - previous).unwrap_or_default();
        let period = Duration::try_from_secs_f64(scan.period).unwrap_or_default();
        self.latest_turn = Some((ended, taken.min(period)));
        Some(ended)
    }

    /// Until when no scan is expected to end.
    pub fn mid_turn_until(&self) -> Option<Instant> {
        self.latest_turn.map(|(ended, turn)| ended + turn.mul_f64(MID_TURN))
    }
}
