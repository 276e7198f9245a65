//! Cen and Newman's radial statistics descriptor (Algorithms 3 and 4): how the rest of the scene
//! lies around a landmark, slice by slice, starting from the densest slice so that it survives any
//! rotation.

use multiversion::multiversion;
use rustc_hash::FxHashSet;

use super::{Match, bearing_in_turns, rounded};
use crate::geometry::{Vec2, perpendicular};
use crate::radar::Echo;

const SLICES: usize = 64;
/// The densest direction is found to this fraction of a slice.
const PARTS: usize = 2;
const FINE: usize = SLICES * PARTS;
/// Metres: the grid of the interpolated cloud.
const CELL: f64 = 1.0;
/// A larger cloud is thinned. The packed sums have room for no more.
const MOST_POINTS: usize = 4000;
const MOST_CELLS_AN_ECHO: f64 = 8.0;

/// Each slice's count of points, then their mean distances, then their harmonic mean distances.
pub type Descriptor = [u8; 3 * SLICES];

/// The cells of a Cartesian grid that the echoes cover, each being an arc of `width` radians.
/// Unlike the echoes themselves, these are no denser near the radar than far from it.
pub fn interpolate(echoes: &[Echo], width: f64) -> Vec<Vec2> {
    let mut taken = FxHashSet::default();
    let mut cloud = Vec::new();
    for echo in echoes {
        let length = echo.range * width;
        let steps = (length / CELL).ceil().clamp(1.0, MOST_CELLS_AN_ECHO);
        for step in 0..steps as usize {
            let along = ((step as f64 + 0.5) / steps - 0.5) * length;
            let point = echo.point() + perpendicular(echo.direction) * along;
            if taken.insert(((point.x / CELL).floor() as i64, (point.y / CELL).floor() as i64)) {
                cloud.push(point);
            }
        }
    }
    cloud
}

pub fn describe(landmarks: impl Iterator<Item = Vec2>, cloud: &[Vec2]) -> Vec<Descriptor> {
    // Neighbours fall in one slice, where each addition would wait for the last, so they are parted.
    let thinned = cloud.iter().step_by(cloud.len() / MOST_POINTS + 1);
    let cloud: Vec<_> = (0..64).flat_map(|first| thinned.clone().skip(first).step_by(64)).collect();
    let [xs, ys] = [0, 1].map(|axis| cloud.iter().map(|p| p[axis] as f32).collect::<Vec<_>>());
    let (mut slices, mut terms) = (vec![0; cloud.len()], vec![0; cloud.len()]);
    let describe = |landmark: Vec2| {
        let centre = [landmark.x as f32, landmark.y as f32];
        normalise(&sums_by_slice(centre, &xs, &ys, &mut slices, &mut terms))
    };
    landmarks.map(describe).collect()
}

/// For each fine slice: the count, and the sums of distances and of their reciprocals, each on a
/// scale of its own.
#[multiversion(targets = "simd")]
fn sums_by_slice(
    centre: [f32; 2],
    xs: &[f32],
    ys: &[f32],
    slices: &mut [u32],
    terms: &mut [u64],
) -> [[f32; 3]; FINE] {
    // The three share one integer, of 12, 26 and 26 bits, so that a point costs a single addition.
    for (((x, y), slice), term) in xs.iter().zip(ys).zip(&mut *slices).zip(&mut *terms) {
        let (x, y) = (x - centre[0], y - centre[1]);
        *slice = rounded(bearing_in_turns(x, y) * FINE as f32);
        // Softened, or the landmark's own cell would rule a harmonic mean.
        let distance = (x * x + y * y + 1.0).sqrt().min(2000.0);
        let (length, reciprocal) = (rounded(8.0 * distance), rounded(16_000.0 / distance));
        *term = 1 << 52 | u64::from(length) << 26 | u64::from(reciprocal);
    }
    let mut sums = [0; FINE];
    for (&slice, &term) in slices.iter().zip(&*terms) {
        sums[slice as usize % FINE] += term;
    }
    sums.map(|sum| [52, 26, 0].map(|shift| ((sum >> shift) as i32 & 0x3ff_ffff) as f32))
}

fn normalise(sums: &[[f32; 3]; FINE]) -> Descriptor {
    let density = |middle: usize| {
        let weights = [1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0].iter().zip(middle + FINE - 3..);
        weights.map(|(weight, slice)| weight * sums[slice % FINE][0]).sum::<f32>() as u32
    };
    let densest = (0..FINE).max_by_key(|&slice| density(slice)).unwrap_or(0);
    let mut rows = [[0.0; SLICES]; 3];
    for slice in 0..SLICES {
        let parts = (0..PARTS).map(|part| sums[(densest + slice * PARTS + part) % FINE]);
        let [count, total, reciprocals] =
            parts.fold([0.0; 3], |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2]]);
        if count > 0.0 {
            [rows[0][slice], rows[1][slice], rows[2][slice]] =
                [count, total / count, count / reciprocals];
        }
    }
    // A row is divided by its mean, which one stray point cannot move, and clipped at four times it.
    let mut descriptor = [0; 3 * SLICES];
    for (bytes, row) in descriptor.chunks_exact_mut(SLICES).zip(rows) {
        let scale = 64.0 * SLICES as f32 / row.iter().sum::<f32>().max(1e-9);
        for (byte, value) in bytes.iter_mut().zip(row) {
            *byte = rounded((value * scale).min(255.0)) as u8;
        }
    }
    descriptor
}

/// For each current descriptor, the previous one with the least sum of absolute differences.
#[multiversion(targets = "simd")]
pub fn unary_matches(previous: &[Descriptor], current: &[Descriptor]) -> Vec<Match> {
    let mut matches = Vec::with_capacity(current.len());
    for (index, wanted) in current.iter().enumerate() {
        let mut best = (u32::MAX, None);
        for (candidate, descriptor) in previous.iter().enumerate() {
            let mut difference = 0;
            for (&a, &b) in wanted.iter().zip(descriptor) {
                difference += (i32::from(a) - i32::from(b)).unsigned_abs();
            }
            if difference < best.0 {
                best = (difference, Some(candidate));
            }
        }
        matches.extend(best.1.map(|previous| Match { previous, current: index }));
    }
    matches
}
