//! The lane that a track follows, by distance.

use std::ops::Range;

use crate::geometry::Pose2;
use crate::sim::track::{Knot, Track, heading, pose_of};

/// Metres that the road runs on past each end of the track: farther than the radar sees.
const RUN_OUT: usize = 220;

pub struct Road {
    /// One for each metre.
    posts: Vec<Knot>,
}

impl Road {
    pub fn along(track: &Track) -> Self {
        let beyond = |end: Knot, metres: f64| {
            let offset = heading(end.z) * metres;
            end + Knot::new(offset.x, offset.y, 0.0, metres)
        };
        let start = track.knots()[0];
        let mut posts: Vec<_> = (0..=RUN_OUT).rev().map(|m| beyond(start, -(m as f64))).collect();
        for pair in track.knots().windows(2) {
            let next = |posts: &[Knot]| start.w + (posts.len() - RUN_OUT) as f64;
            while next(&posts) <= pair[1].w {
                let share = (next(&posts) - pair[0].w) / (pair[1].w - pair[0].w);
                posts.push(pair[0].lerp(&pair[1], share));
            }
        }
        let end = posts[posts.len() - 1];
        posts.extend((1..=RUN_OUT).map(|metres| beyond(end, metres as f64)));
        Self { posts }
    }

    /// Distances, counted as the track counts them.
    pub fn extent(&self) -> Range<f64> {
        self.posts[0].w..self.posts[self.posts.len() - 1].w
    }

    /// The pose `left` metres to the left of the lane, facing along it.
    pub fn at(&self, place: f64, left: f64) -> Pose2 {
        let metres = place - self.posts[0].w;
        let post = (metres as usize).min(self.posts.len() - 2);
        let knot = self.posts[post].lerp(&self.posts[post + 1], metres - post as f64);
        pose_of(&knot) * Pose2::new(0.0, left, 0.0)
    }
}
