//! How far the whole picture turned between two scans, by correlating their coarsest levels.
//!
//! A small boat's rate of turn changes within one sweep, so the shift is sought as a straight
//! line over the sweep and not as one number.

use std::f64::consts::TAU;

use multiversion::multiversion;

use crate::features::polar::PolarImage;

/// The most by which the shift may change over one sweep, in coarse rows (about 6° each).
const MOST_SLOPE: isize = 8;
/// The share of the correlation that each row of slope must earn.
const SLOPE_COST: f64 = 0.01;

/// Radians by which echoes' azimuths grew from one scan to the next.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    middle: f64,
    slope: f64,
}

impl Shift {
    /// At a phase, 0 to 1, of the later sweep.
    pub fn at(&self, phase: f64) -> f64 {
        self.middle + self.slope * (phase - 0.5)
    }
}

/// Searches a quarter turn each way. The images must be of one size. `None` if nothing correlates.
pub fn azimuth_shift(from: &PolarImage, to: &PolarImage) -> Option<Shift> {
    let (before, after) = (contrasts(from), contrasts(to));
    let rows = after.len() as isize;
    let pitch = TAU / rows as f64;
    let (most, reach) = (rows / 4, rows / 4 + MOST_SLOPE / 2 + 1);

    // For each slope, the correlation at each shift of the sweep's middle.
    let mut scores = vec![vec![0.0; 2 * most as usize + 1]; 2 * MOST_SLOPE as usize + 1];
    for (row, cells) in (0..).zip(&after) {
        let earlier = |shift: isize| &before[(row - shift).rem_euclid(rows) as usize];
        let products: Vec<f64> =
            (-reach..=reach).map(|by| dot(cells, earlier(by)).into()).collect();
        let lever = to.sweep.phase((row as f64 + 0.5) * pitch) - 0.5;
        for (slope, scores) in (-MOST_SLOPE..).zip(&mut scores) {
            let first = (reach - most) as f64 + slope as f64 * lever;
            let (products, share) = (&products[first as usize..], first - (first as usize) as f64);
            for ((score, low), high) in scores.iter_mut().zip(products).zip(&products[1..]) {
                *score += low + (high - low) * share;
            }
        }
    }

    let mut best = (0.0, None);
    for (slope, scores) in (-MOST_SLOPE..).zip(&scores) {
        for (shift, &[low, peak, high]) in (1 - most..).zip(triples(scores)) {
            if peak > low && peak >= high {
                let offset = (high - low) / (4.0 * peak - 2.0 * (low + high));
                let height = peak + (high - low) * offset / 4.0;
                let merit = height * (1.0 - SLOPE_COST * slope.abs() as f64);
                if merit > best.0 {
                    let middle = (shift as f64 + offset) * pitch;
                    best = (merit, Some(Shift { middle, slope: slope as f64 * pitch }));
                }
            }
        }
    }
    best.1
}

fn triples(values: &[f64]) -> impl Iterator<Item = &[f64; 3]> {
    values.windows(3).filter_map(<[f64]>::first_chunk)
}

/// The coarsest level's rows less their mean, which removes what looks alike in every direction:
/// the transmitter's pulse and most sea clutter. Lost rows are zero.
fn contrasts(image: &PolarImage) -> Vec<Vec<i16>> {
    let plane = &image.levels[image.levels.len() - 1];
    let size = image.rows() / plane.rows;
    let measured = |row: usize| image.coverage[row * size + size / 2].reach.div_ceil(size);
    let cells = |row: usize| &plane.row(row as isize)[..measured(row).min(plane.columns)];
    let mut totals = vec![(0, 0); plane.columns];
    for row in 0..plane.rows {
        for ((sum, count), &cell) in totals.iter_mut().zip(cells(row)) {
            (*sum, *count) = (*sum + i32::from(cell), *count + 1);
        }
    }
    let means: Vec<i16> = totals.iter().map(|(sum, count)| (sum / count.max(&1)) as i16).collect();
    let contrast = |row| {
        let mut contrast: Vec<_> =
            cells(row).iter().zip(&means).map(|(&cell, mean)| i16::from(cell) - mean).collect();
        contrast.resize(plane.columns.next_multiple_of(32), 0);
        contrast
    };
    (0..plane.rows).map(contrast).collect()
}

#[multiversion(targets("x86_64+avx2"))]
pub fn dot(a: &[i16], b: &[i16]) -> i32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
}
