//! Cen and Newman's landmark detector (ICRA 2018, Algorithm 1), one spoke at a time.
//!
//! `q` is the spoke less its noise floor, and `p` is `q` smoothed. Each part of `q = p + (q - p)` is
//! scaled by the chance that it is not noise, and each run of the sum above `z` standard deviations
//! is one landmark. The paper's line 2 smooths the raw spoke, but its text and figure smooth `q`.

#![allow(
    clippy::needless_range_loop,
    reason = "kernels vectorise even where iterators are not inlined"
)]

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
    let mut sum = 0;
    for &s in power {
        sum += u32::from(s);
    }
    subtract(power, (sum as f32 / power.len() as f32).round() as u8, q);
}

#[inline(always)]
fn subtract(power: &[u8], floor: u8, q: &mut [i16]) {
    for bin in 0..power.len().min(q.len()) {
        q[bin] = i16::from(power[bin]) - i16::from(floor);
    }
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
        subtract(part, median, q);
    }
}

#[inline(always)]
fn count_up_to(window: &[u8], level: u8) -> usize {
    let mut count = 0;
    for &s in window {
        count += u16::from(s <= level);
    }
    count.into()
}

/// The variance of the negative values joined by their mirror images.
#[multiversion(targets = "simd")]
fn negative_variance(q: &[i16]) -> Option<f32> {
    let (mut total, mut count) = (0, 0);
    for &q in q {
        total += (i32::from(q.min(0)) * i32::from(q.min(0))) as u32;
    }
    for &q in q {
        count += u16::from(q < 0);
    }
    (count > 0).then(|| total as f32 / f32::from(count))
}

/// `x·(1 - exp(-x²/2))`, by a limit of the exponential that vectorises.
#[inline(always)]
fn unless_noise(x: f32) -> f32 {
    let mut bell = (1.0 - x * x / 512.0).max(0.0);
    for _ in 0..8 {
        bell *= bell;
    }
    x * (1.0 - bell)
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
        for (offset, &y) in y[start..start + bins.len()].iter().enumerate() {
            if y > threshold {
                above.push((bins.start + offset, y));
            }
        }
        start += bins.len() + 2 * margin;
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
    for bin in 0..q.len().min(signal.len()) {
        signal[bin] = f32::from(q[bin]) * noise.recip();
    }
    let q = &signal[margin..][..length];

    let mut smoothed = vec![0.0; length];
    let p = &mut smoothed[..length];
    for bin in 0..length {
        p[bin] = taps[0] * q[bin];
    }
    for (index, group) in taps[1..].as_chunks::<TAP_GROUP>().0.iter().enumerate() {
        let (mut near, mut far) = ([q; TAP_GROUP], [q; TAP_GROUP]);
        for tap in 0..TAP_GROUP {
            let offset = index * TAP_GROUP + tap + 1;
            near[tap] = &signal[margin - offset..][..length];
            far[tap] = &signal[margin + offset..][..length];
        }
        for bin in 0..length {
            let mut sum = 0.0;
            for tap in 0..TAP_GROUP {
                sum += group[tap] * (near[tap][bin] + far[tap][bin]);
            }
            p[bin] += sum;
        }
    }
    for bin in 0..length {
        p[bin] = unless_noise(p[bin]) + unless_noise(q[bin] - p[bin]);
    }
    smoothed
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    /// Noise, with an echo of each centre, height and width.
    fn spoke(bins: usize, floor: impl Fn(f64) -> f64, echoes: &[(f64, f64, f64)]) -> Spoke {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut power = |bin: f64| {
            let echo = |&(at, height, width): &(f64, f64, f64)| {
                height * (-((bin - at) / width).powi(2) / 2.0).exp()
            };
            (floor(bin) + random.random_range(-8.0..8.0) + echoes.iter().map(echo).sum::<f64>())
                as u8
        };
        Spoke::new(0, 0.0, 0.05, (0..bins).map(|bin| power(bin as f64)).collect())
    }

    fn bins(spoke: &Spoke, variant: Variant, settings: &Cen2018Settings) -> Vec<i32> {
        let peaks = detect(spoke, 50.min(spoke.power.len())..spoke.power.len(), variant, settings);
        peaks.iter().map(|peak| (peak.bin / 10.0).round() as i32 * 10).collect()
    }

    #[test]
    fn each_echo_is_one_landmark_and_only_the_median_follows_a_sloping_floor() {
        let echoes = [(500.0, 90.0, 4.0), (1800.0, 90.0, 4.0), (2500.0, 60.0, 4.0)];
        let settings = Cen2018Settings { threshold: 4.0, median_width: 20.0, ..Default::default() };
        let level = spoke(3000, |_| 20.0, &echoes);
        let sloping = spoke(3000, |bin| 100.0 - bin / 35.0, &echoes);
        assert_eq!(bins(&level, Variant::Fast, &settings), [500, 1800, 2500]);
        assert_eq!(bins(&sloping, Variant::Paper, &settings), [500, 1800, 2500]);
        assert!(!bins(&sloping, Variant::Fast, &settings).contains(&2500));
    }

    #[test]
    fn a_weaker_echo_of_the_same_shape_is_a_reflection() {
        let echoes = [(500.0, 200.0, 3.0), (1000.0, 120.0, 3.0), (1500.0, 120.0, 16.0)];
        let spoke = spoke(2000, |_| 20.0, &echoes);
        let found = |multipath| {
            bins(
                &spoke,
                Variant::Paper,
                &Cen2018Settings { threshold: 6.0, multipath, ..Default::default() },
            )
        };
        assert_eq!(found(0.0), [500, 1000, 1500]);
        assert_eq!(found(0.1), [500, 1500]);
    }

    #[test]
    fn skipping_and_vectors_change_nothing() {
        let echoes = [(3.0, 80.0, 2.0), (300.0, 40.0, 9.0), (340.0, 25.0, 3.0), (995.0, 70.0, 4.0)];
        let q: Vec<i16> =
            spoke(1008, |_| 20.0, &echoes).power.iter().map(|&s| i16::from(s) - 20).collect();
        let negatives: Vec<f32> = q.iter().filter(|&&q| q < 0).map(|&q| f32::from(q * q)).collect();
        assert_eq!(
            negative_variance(&q),
            Some(negatives.iter().sum::<f32>() / negatives.len() as f32)
        );

        for variant in [Variant::Paper, Variant::Fast] {
            let taps = taps(variant, 7.0);
            let margin = taps.len() - 1;
            let padded = [&vec![0; margin][..], &q, &vec![0; margin]].concat();
            let plain = |(bin, window): (usize, &[i16])| {
                let terms = window
                    .iter()
                    .enumerate()
                    .map(|(i, &q)| taps[i.abs_diff(margin)] * f32::from(q));
                let (p, q) = (terms.sum::<f32>() / 5.0, f32::from(window[margin]) / 5.0);
                (bin, [p, q - p].map(|x| x * (1.0 - (-x * x / 2.0).exp())).iter().sum::<f32>())
            };
            let plain: Vec<_> = padded
                .windows(2 * margin + 1)
                .enumerate()
                .map(plain)
                .filter(|(_, y)| *y > 3.0)
                .collect();
            let fast = bins_above(&padded, &taps, 5.0, 3.0);
            assert!(plain.len() > 30 && fast.len() == plain.len());
            assert!(fast.iter().zip(plain).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 0.01));
        }
    }

    #[test]
    fn the_filters_are_a_binomial_and_a_median() {
        assert_eq!(taps(Variant::Paper, 1.0), [6.0, 4.0, 1.0, 0.0, 0.0].map(|tap| tap / 16.0));
        let power = spoke(600, |bin| 200.0 - bin / 4.0, &[]).power;
        let mut q = vec![0; 600];
        subtract_median(&power, 81, &mut q);
        for centre in (49..550).step_by(11) {
            let mut window = power[centre - 40..=centre + 40].to_vec();
            window.sort_unstable();
            assert_eq!(q[centre], i16::from(power[centre]) - i16::from(window[40]));
        }
    }

    #[test]
    fn flat_spokes_of_any_length_hold_nothing() {
        for (length, level) in [(1, 0), (51, 255), (67, 9), (65_535, 255)] {
            for resolution in [1e-3, 1e3] {
                let spoke = Spoke::new(0, 0.0, resolution, vec![level; length]);
                for variant in [Variant::Paper, Variant::Fast] {
                    assert!(bins(&spoke, variant, &Default::default()).is_empty());
                }
            }
        }
    }
}
