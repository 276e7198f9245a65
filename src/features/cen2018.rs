//! Cen and Newman's landmark detector (ICRA 2018, Algorithm 1), one spoke at a time.
//!
//! `q` is the spoke less its noise floor, and `p` is `q` smoothed. Each part of `q = p + (q - p)` is
//! scaled by the chance that it is not noise, and each run of the sum above `z` standard deviations
//! is one landmark. The paper's line 2 smooths the raw spoke, but its text and figure smooth `q`.

use std::ops::Range;

use multiversion::multiversion;

use super::{COARSEST_BIN, keep_strongest, multipath};
use crate::radar::{Peak, Spoke};
use crate::schema::settings;

settings! {
    /// Cen and Newman's detector.
    pub struct Cen2018Settings {
        /// Standard deviations of noise that a landmark must exceed. The paper has 2.5.
        threshold: f64 = 3.0, 1.0..=20.0;
        /// Metres over which the median filter finds the noise floor. Not in `cen2018-fast`.
        median_width: f64 = 50.0, 1.0..=1000.0;
        /// Metres: the standard deviation of the smoothing filter.
        smoothing: f64 = 0.75, 0.01..=10.0;
        /// Drop a peak whose wavelet signature differs by less than this from that of a nearer,
        /// stronger one, as its reflection. The paper has 0.1; 0 keeps every peak.
        multipath: f64 = 0.0, 0.0..=1.0;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// A median filter for the floor, a binomial filter, and peaks of two bins or more.
    Paper,
    /// As later systems practise it: the mean for the floor, a short Gaussian, and a noise level
    /// √2 times the paper's.
    Fast,
}

const LANES: usize = 16;
const MOST_TAPS: usize = 128;
const MOST_PEAKS: usize = 64;
/// The noise level of a spoke with nothing under its floor.
const USUAL_NOISE: f32 = 8.7;
/// The peak of `x·exp(-x²/2)`: the most by which the scaling can raise `q`, in standard deviations.
const GREATEST_GAIN: f32 = 0.61;

/// The landmarks among `bins`, near to far. Their strength is in standard deviations of noise.
pub fn detect(
    spoke: &Spoke,
    bins: Range<usize>,
    variant: Variant,
    settings: &Cen2018Settings,
) -> Vec<Peak> {
    let power = &spoke.power[bins.clone()];
    if power.is_empty() {
        return Vec::new();
    }
    let bin = spoke.range_resolution.min(COARSEST_BIN);
    let taps = taps(variant, settings.smoothing / bin);
    let margin = taps.len() - 1;

    let mut padded = vec![0.0; power.len().next_multiple_of(LANES) + 2 * margin];
    let q = &mut padded[margin..][..power.len()];
    let (noise, shortest) = match variant {
        Variant::Paper => {
            subtract_median(power, (settings.median_width / bin) as usize, q);
            (negative_variance(q).map(f32::sqrt), 2)
        }
        Variant::Fast => {
            subtract_mean(power, q);
            (negative_variance(q).map(|variance| (2.0 * variance).sqrt()), 1)
        }
    };
    let noise = noise.unwrap_or(USUAL_NOISE).max(1.0);

    let above = bins_above(&padded, &taps, noise, settings.threshold as f32);
    let runs = above.chunk_by(|a, b| a.0 + 1 == b.0).filter(|run| run.len() >= shortest);
    let mut peaks: Vec<Peak> = runs.map(centre).collect();
    keep_strongest(&mut peaks, MOST_PEAKS, |peak| peak.strength.into());
    if settings.multipath > 0.0 {
        let q = &padded[margin..][..power.len()];
        multipath::remove(&mut peaks, q, bin, settings.multipath as f32);
    }
    peaks.iter_mut().for_each(|peak| peak.bin += bins.start as f32);
    peaks
}

fn centre(run: &[(usize, f32)]) -> Peak {
    let mass: f32 = run.iter().map(|(_, y)| y).sum();
    let moment: f32 = run.iter().zip(0u16..).map(|((_, y), offset)| y * f32::from(offset)).sum();
    let strength = run.iter().map(|(_, y)| *y).fold(0.0, f32::max);
    Peak { bin: run[0].0 as f32 + moment / mass, strength }
}

/// The middle tap and one side of a smoothing filter whose standard deviation is `sigma` bins.
fn taps(variant: Variant, sigma: f64) -> Vec<f32> {
    let reach = |sigmas: f64| 0..=((sigmas * sigma) as usize).min(MOST_TAPS);
    let taps: Vec<f64> = match variant {
        Variant::Paper => {
            let half_order = (2.0 * sigma * sigma).round();
            let next = |tap: &mut f64, k: usize| {
                let ratio = (half_order - k as f64).max(0.0) / (half_order + k as f64 + 1.0);
                Some(std::mem::replace(tap, *tap * ratio))
            };
            reach(3.0).scan(1.0, next).collect()
        }
        Variant::Fast => reach(1.5).map(|k| (-0.5 * (k as f64 / sigma).powi(2)).exp()).collect(),
    };
    let total = 2.0 * taps.iter().sum::<f64>() - taps[0];
    taps.iter().map(|tap| (tap / total) as f32).collect()
}

#[multiversion(targets = "simd")]
fn subtract_mean(power: &[u8], q: &mut [f32]) {
    let mean = power.iter().map(|&s| u32::from(s)).sum::<u32>() as f32 / power.len() as f32;
    q.iter_mut().zip(power).for_each(|(q, &s)| *q = f32::from(s) - mean);
}

/// A median this wide changes slowly, so it is found only this many times in each width.
const MEDIANS_A_WIDTH: usize = 8;

#[multiversion(targets = "simd")]
fn subtract_median(power: &[u8], width: usize, q: &mut [f32]) {
    let width = width.clamp(1, power.len());
    let hop = width.div_ceil(MEDIANS_A_WIDTH);
    let mut median = 0;
    for (index, (q, part)) in q.chunks_mut(hop).zip(power.chunks(hop)).enumerate() {
        let start = (index * hop + hop / 2).saturating_sub(width / 2).min(power.len() - width);
        let window = &power[start..start + width];
        while 2 * count_up_to(window, median) <= width {
            median += 1;
        }
        while median > 0 && 2 * count_up_to(window, median - 1) > width {
            median -= 1;
        }
        q.iter_mut().zip(part).for_each(|(q, &s)| *q = f32::from(s) - f32::from(median));
    }
}

#[inline(always)]
fn count_up_to(window: &[u8], level: u8) -> usize {
    window.iter().map(|&s| u16::from(s <= level)).sum::<u16>().into()
}

/// The variance of the negative values joined by their mirror images.
#[multiversion(targets = "simd")]
fn negative_variance(q: &[f32]) -> Option<f32> {
    let mut squares = [0.0; 2 * LANES];
    let (blocks, rest) = q.as_chunks::<{ 2 * LANES }>();
    let square = |q: f32| if q < 0.0 { q * q } else { 0.0 };
    for block in blocks {
        squares = std::array::from_fn(|lane| squares[lane] + square(block[lane]));
    }
    let total: f32 = squares.into_iter().chain(rest.iter().map(|&q| square(q))).sum();
    let count: u32 = q.iter().map(|&q| u32::from(q < 0.0)).sum();
    (count > 0).then(|| total / count as f32)
}

/// `x·(1 - exp(-x²/2))`, by a limit of the exponential that vectorises.
#[inline(always)]
fn unless_noise(x: f32) -> f32 {
    let root = (1.0 - x * x / 512.0).max(0.0);
    x * (1.0 - (0..8).fold(root, |power, _| power * power))
}

/// Each bin whose scaled power exceeds `threshold`, with that power in standard deviations.
/// Blocks that cannot reach it, which are nearly all, are not even smoothed.
#[multiversion(targets = "simd")]
fn bins_above(padded: &[f32], taps: &[f32], noise: f32, threshold: f32) -> Vec<(usize, f32)> {
    let margin = taps.len() - 1;
    let lanes = |start: usize| *padded[start..].first_chunk::<LANES>().expect("padded");
    let least = (threshold - GREATEST_GAIN) * noise;
    let mut above = Vec::with_capacity(256);
    let blocks = padded[margin..padded.len() - margin].as_chunks::<LANES>().0;
    for (index, q) in blocks.iter().enumerate() {
        if !q.iter().fold(false, |any, &q| any | (q > least)) {
            continue;
        }
        let start = margin + index * LANES;
        let mut p = q.map(|q| q * taps[0]);
        for (offset, tap) in taps.iter().enumerate().skip(1) {
            let (near, far) = (lanes(start - offset), lanes(start + offset));
            for lane in 0..LANES {
                p[lane] += tap * (near[lane] + far[lane]);
            }
        }
        let mut y = [0.0; LANES];
        for lane in 0..LANES {
            y[lane] = unless_noise(p[lane] / noise) + unless_noise((q[lane] - p[lane]) / noise);
        }
        above.extend((index * LANES..).zip(y).filter(|(_, y)| *y > threshold));
    }
    above
}
