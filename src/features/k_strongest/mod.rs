//! The strongest returns of one spoke.
//!
//! Only a few bins in a hundred hold a target, so the spoke is first reduced to the maximum of each
//! block of bins. The noise floor is read off those, and only blocks above it are looked into.

mod kernels;

use std::ops::Range;

use crate::radar::Peak;
use kernels::{BLOCK, Window};

/// CFEAR's threshold, for when the noise floor is not followed.
const FIXED_THRESHOLD: u8 = 60;

#[derive(Clone, Copy, Debug)]
pub struct KStrongest {
    pub k: usize,
    /// The threshold's height above the noise floor, as a multiple of the height of ordinary noise
    /// peaks. `None` gives a fixed threshold.
    pub contrast: Option<f32>,
    /// A return is a local maximum, placed between bins. Otherwise every bin is a return.
    pub sub_bin: bool,
}

impl KStrongest {
    /// The returns among `bins`, near to far. Their strength is their height above the threshold.
    pub fn detect(&self, power: &[u8], bins: Range<usize>) -> Vec<Peak> {
        let (first_bin, power) = (bins.start, &power[bins]);
        let (threshold, mut found) = above_threshold(power, self.contrast, self.sub_bin);
        if found.len() > self.k {
            found.select_nth_unstable(self.k);
            found.truncate(self.k);
            found.sort_unstable_by_key(|key| *key as u16);
        }
        let peak = |key: u32| {
            let bin = usize::from(key as u16);
            let centre = if self.sub_bin { summit(power, bin)? } else { bin as f32 };
            Some(Peak { bin: first_bin as f32 + centre, strength: (power[bin] - threshold).into() })
        };
        let mut peaks = Vec::with_capacity(found.len());
        peaks.extend(found.into_iter().filter_map(peak));
        peaks
    }
}

/// The threshold, and the bins above it. Each is given as its depth below full power over its
/// position, so that plain integer order ranks them, the nearer first on a tie.
fn above_threshold(power: &[u8], contrast: Option<f32>, summits_only: bool) -> (u8, Vec<u32>) {
    let (blocks, rest) = power.as_chunks::<BLOCK>();
    // A last, short block counts as loud, and not towards the noise.
    let mut summary = vec![u8::MAX; 2 * blocks.len() + usize::from(!rest.is_empty())];
    let (means, maxima) = summary.split_at_mut(blocks.len());
    kernels::summarise(blocks, maxima, means);
    let threshold = match contrast {
        Some(contrast) => noise_threshold(maxima, means, contrast),
        None => FIXED_THRESHOLD,
    };

    let mut found = Vec::with_capacity(64);
    for group in (0..maxima.len()).step_by(BLOCK) {
        let loud = set_bits(candidates(maxima, group, threshold, false));
        for start in loud.map(|offset| (group + offset) * BLOCK) {
            for bin in
                set_bits(candidates(power, start, threshold, summits_only)).map(|bit| start + bit)
            {
                found.push(u32::from(u8::MAX - power[bin]) << 16 | bin as u32);
            }
        }
    }
    (threshold, found)
}

fn set_bits(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

/// Judged by the quieter half of the blocks, which even a busy spoke leaves to noise.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn noise_threshold(maxima: &[u8], means: &[u8], contrast: f32) -> u8 {
    let mut median = 0u8;
    for bit in (0..8).rev() {
        let trial = median | 1 << bit;
        let below: u16 = means.iter().map(|mean| u16::from(*mean < trial)).sum();
        if usize::from(below) <= means.len() / 2 {
            median = trial;
        }
    }
    let (mut count, mut floor, mut peaks) = (0u32, 0u32, 0u32);
    for (maximum, mean) in maxima.iter().zip(means) {
        let quiet = u32::from(*mean <= median);
        count += quiet;
        floor += quiet * u32::from(*mean);
        peaks += quiet * u32::from(*maximum);
    }
    ((floor as f32 + contrast * (peaks - floor) as f32) / count.max(1) as f32) as u8
}

/// The candidates in the block at `start`. Beyond the spoke's ends all is taken to be higher.
fn candidates(power: &[u8], start: usize, threshold: u8, summits_only: bool) -> u32 {
    let mut padded = [u8::MAX; BLOCK + 2];
    let window: &Window = match power.get(start.wrapping_sub(1)..).and_then(<[u8]>::first_chunk) {
        Some(window) => window,
        None => {
            let known = start.saturating_sub(1)..(start + BLOCK + 1).min(power.len());
            padded[known.start + 1 - start..known.end + 1 - start].copy_from_slice(&power[known]);
            &padded
        }
    };
    kernels::candidates(window, threshold, summits_only)
        & u32::MAX >> (start + BLOCK).saturating_sub(power.len())
}

/// The centre of the summit whose first highest bin is `bin`: midway between the places where its
/// flanks fall a little below its top. Unlike a parabola, this also suits flat and clipped tops.
/// `None` for a mere shoulder of a higher summit.
fn summit(power: &[u8], bin: usize) -> Option<f32> {
    let top = power[bin];
    let level = f32::from(top) * 0.93 - 0.5;
    let near = flank(power[..bin].iter().rev(), top, level)?;
    let far = flank(power[bin + 1..].iter(), top, level)?;
    Some(bin as f32 + (far - near) / 2.0)
}

/// How many bins it takes `slope` to fall from `top` to `level`.
fn flank<'a>(slope: impl Iterator<Item = &'a u8>, top: u8, level: f32) -> Option<f32> {
    let (mut inner, last_below) = (top, level as u8);
    for (distance, &outer) in (0u16..u16::MAX).zip(slope) {
        if outer > top {
            return None;
        } else if outer <= last_below {
            return Some(
                f32::from(distance) + (f32::from(inner) - level) / f32::from(inner - outer),
            );
        }
        inner = outer;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    const DETECTOR: KStrongest = KStrongest { k: 2, contrast: Some(3.0), sub_bin: true };

    /// Rippled noise with targets at 100.3, 400.75 and 990.5, the first the weakest.
    fn spoke(gain: f32, floor: f32) -> Vec<u8> {
        let bin = |bin: usize| {
            let lobe = |centre: f32, height: f32| height - (bin as f32 - centre).powi(2);
            let noise = (bin * 7 % 11) as f32;
            let level = lobe(100.3, 60.0).max(lobe(400.75, 90.0)).max(lobe(990.5, 80.0)).max(noise);
            (floor + gain * level).round() as u8
        };
        (0..1000).map(bin).collect()
    }

    #[test]
    fn the_strongest_are_placed_between_bins_whatever_the_gain() {
        for (gain, floor) in [(1.0, 0.0), (0.5, 0.0), (2.0, 70.0)] {
            let peaks = DETECTOR.detect(&spoke(gain, floor), 7..1000);
            assert_eq!(peaks.len(), 2, "gain {gain}");
            assert!((peaks[0].bin - 400.75).abs() < 0.2 && (peaks[1].bin - 990.5).abs() < 0.2);
            let all = KStrongest { k: 50, ..DETECTOR }.detect(&spoke(gain, floor), 7..1000);
            assert_eq!(all.len(), 3, "gain {gain}: noise is left out");
        }
    }

    #[test]
    fn spokes_of_any_length_and_level_are_safe() {
        for (length, level) in (0..70).flat_map(|length| [(length, 0), (length, 255)]) {
            assert_eq!(DETECTOR.detect(&vec![level; length], 0..length), []);
        }
    }
}
