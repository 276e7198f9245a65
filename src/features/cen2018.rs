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

const BLOCK: usize = 16;
const MOST_TAPS: usize = 128;
/// Taps are applied this many at a time.
const TAP_GROUP: usize = 4;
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

    let mut padded = vec![0; power.len().next_multiple_of(BLOCK) + 2 * margin];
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
    let reach = |sigmas: f64| {
        0..=((sigmas * sigma) as usize + TAP_GROUP / 2).min(MOST_TAPS) / TAP_GROUP * TAP_GROUP
    };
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
fn subtract_mean(power: &[u8], q: &mut [i16]) {
    let sum: u32 = power.iter().map(|&s| u32::from(s)).sum();
    let mean = (sum as f32 / power.len() as f32).round() as i16;
    q.iter_mut().zip(power).for_each(|(q, &s)| *q = i16::from(s) - mean);
}

/// A median this wide changes slowly, so it is found only this many times in each width.
const MEDIANS_A_WIDTH: usize = 8;

#[multiversion(targets = "simd")]
fn subtract_median(power: &[u8], width: usize, q: &mut [i16]) {
    let width = width.clamp(1, power.len());
    let hop = width.div_ceil(MEDIANS_A_WIDTH);
    let mut median = 0u8;
    for (index, (q, part)) in q.chunks_mut(hop).zip(power.chunks(hop)).enumerate() {
        let start = (index * hop + hop / 2).saturating_sub(width / 2).min(power.len() - width);
        let window = &power[start..start + width];
        while 2 * count_up_to(window, median) <= width {
            median += 1;
        }
        while median > 0 && 2 * count_up_to(window, median - 1) > width {
            median -= 1;
        }
        q.iter_mut().zip(part).for_each(|(q, &s)| *q = i16::from(s) - i16::from(median));
    }
}

#[inline(always)]
fn count_up_to(window: &[u8], level: u8) -> usize {
    window.iter().map(|&s| u16::from(s <= level)).sum::<u16>().into()
}

/// The variance of the negative values joined by their mirror images.
#[multiversion(targets = "simd")]
fn negative_variance(q: &[i16]) -> Option<f32> {
    let total: u32 = q.iter().map(|&q| i32::from(q.min(0)).pow(2) as u32).sum();
    let count: u16 = q.iter().map(|&q| u16::from(q < 0)).sum();
    (count > 0).then(|| total as f32 / f32::from(count))
}

/// `x·(1 - exp(-x²/2))`, by a limit of the exponential that vectorises.
#[inline(always)]
fn unless_noise(x: f32) -> f32 {
    let root = (1.0 - x * x / 512.0).max(0.0);
    x * (1.0 - (0..8).fold(root, |power, _| power * power))
}

/// Each bin whose scaled power exceeds `threshold`, with that power in standard deviations.
fn bins_above(padded: &[i16], taps: &[f32], noise: f32, threshold: f32) -> Vec<(usize, f32)> {
    // Few stretches can reach the threshold. Laid end to end, they make one short, dense loop.
    let margin = taps.len() - 1;
    let least = ((threshold - GREATEST_GAIN) * noise) as i16;
    let stretches = stretches_above(&padded[margin..padded.len() - margin], least, 2 * margin);
    let with_margins = stretches.iter().map(|bins| &padded[bins.start..bins.end + 2 * margin]);
    let y = scaled(&with_margins.collect::<Vec<_>>().concat(), taps, noise);

    let (mut above, mut start) = (Vec::with_capacity(256), 0);
    for bins in stretches {
        let values = y[start..].iter().copied();
        start += bins.len() + 2 * margin;
        above.extend(bins.zip(values).filter(|(_, y)| *y > threshold));
    }
    above
}

/// The blocks with a value above `level`, joined across gaps of up to `gap` bins.
#[multiversion(targets = "simd")]
fn stretches_above(q: &[i16], level: i16, gap: usize) -> Vec<Range<usize>> {
    let mut stretches: Vec<Range<usize>> = Vec::with_capacity(16);
    for (index, block) in q.as_chunks::<BLOCK>().0.iter().enumerate() {
        if block.iter().fold(false, |any, &q| any | (q > level)) {
            let start = index * BLOCK;
            match stretches.last_mut() {
                Some(last) if last.end + gap >= start => last.end = start + BLOCK,
                _ => stretches.push(start..start + BLOCK),
            }
        }
    }
    stretches
}

/// The paper's ŷ in standard deviations, for all of `q` but a margin of the filter's reach.
#[multiversion(targets = "simd")]
fn scaled(q: &[i16], taps: &[f32], noise: f32) -> Vec<f32> {
    let margin = taps.len() - 1;
    // A round length leaves the loops no remainder.
    let length = q.len().saturating_sub(2 * margin).next_multiple_of(64);
    let mut signal = vec![0.0; length + 2 * margin];
    signal.iter_mut().zip(q).for_each(|(signal, &q)| *signal = f32::from(q) * noise.recip());
    let shifted = |start: usize| &signal[start..][..length];

    let mut p = vec![0.0; length];
    p.iter_mut().zip(shifted(margin)).for_each(|(p, q)| *p = taps[0] * q);
    for (first, group) in (1..).step_by(TAP_GROUP).zip(taps[1..].as_chunks::<TAP_GROUP>().0) {
        let near: [_; TAP_GROUP] = std::array::from_fn(|tap| shifted(margin - first - tap));
        let far: [_; TAP_GROUP] = std::array::from_fn(|tap| shifted(margin + first + tap));
        for (bin, p) in p.iter_mut().enumerate() {
            *p =
                (0..TAP_GROUP).fold(*p, |p, tap| p + group[tap] * (near[tap][bin] + far[tap][bin]));
        }
    }
    for (p, q) in p.iter_mut().zip(shifted(margin)) {
        *p = unless_noise(*p) + unless_noise(q - *p);
    }
    p
}
