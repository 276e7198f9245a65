//! An FMCW receiver: echoes add up as complex amplitudes, and come out as half-decibel steps.

use std::f64::consts::{PI, TAU};

use multiversion::multiversion;

use super::chirps_down;
use super::echoes::{Echo, WAVELENGTH};
use crate::sim::antenna::{Antenna, ROUNDER, rough_log2, to_byte};
use crate::sim::faults::hears;
use crate::sim::random::{Purpose, Random};
use crate::sim::spec::Fault;

const LIGHT_SPEED: f64 = 299_792_458.0;
/// Hertz a second. Range is read from the beat frequency, which is the delay times this, plus the
/// Doppler shift: so on a rising chirp, something that closes in reads nearer than it is.
const CHIRP_SLOPE: f64 = 1.561e12;
/// Metres that the transform resolves. Its Hamming window makes a peak four of these wide.
const RANGE_CELL: f64 = 0.28;
/// The first sidelobe's amplitude.
const SIDELOBES: f64 = 0.005;
/// The mean power of thermal noise, in the receiver's least steps.
const THERMAL_NOISE: f32 = 1.68;
/// The share of a spoke's power that the oscillator's phase noise spreads along it, as a streak.
const PHASE_NOISE: f32 = 1.2e-5;
/// The amplitude that the mixer cannot exceed.
const SATURATION: f32 = 2400.0;
/// What a saturated mixer adds: multiples of the range, and their amplitudes.
const HARMONICS: [(f32, f32); 4] = [(2.0, 0.04), (3.0, 0.3), (4.0, 0.03), (5.0, 0.12)];
/// Above this amplitude, sidelobes stand out of the noise.
const STRONG: f32 = 130.0;

/// Tables have this many entries for each bin or spoke.
const FINE: usize = 16;
const LANES: usize = 16;
const PHASES: usize = 1024;
const NOISE_SAMPLES: usize = 1 << 16;

/// An echo within one spoke.
struct Tap {
    /// With bin 0 centred on 0.
    bin: f32,
    real: f32,
    imaginary: f32,
    strong: bool,
}

/// A peak's shape along range, for each of `FINE` places within a bin.
struct Peak {
    shapes: Vec<Vec<[f32; LANES]>>,
    /// Bins before the middle.
    reach: usize,
}

impl Peak {
    fn new(bins_a_cell: f64, cells: f64) -> Self {
        let reach = ((cells * bins_a_cell).ceil() as usize).next_multiple_of(LANES / 2);
        let sinc = |x: f64| if x.abs() < 1e-9 { 1.0 } else { (PI * x).sin() / (PI * x) };
        let shape = |place: usize| {
            let middle = reach as f64 + (place as f64 + 0.5) / FINE as f64;
            let at = |bin: usize| {
                let x = (bin as f64 - middle) / bins_a_cell;
                (sinc(x) + 0.426 * (sinc(x - 1.0) + sinc(x + 1.0))) as f32
            };
            let chunk = |first| std::array::from_fn(|lane| at(first + lane));
            (0..2 * reach).step_by(LANES).map(chunk).collect()
        };
        Self { shapes: (0..FINE).map(shape).collect(), reach }
    }
}

pub struct Receiver {
    antenna: Antenna,
    alternating: bool,
    /// The main lobe alone, and with its sidelobes.
    peaks: [Peak; 2],
    /// By distance from the boresight, out to the last sidelobe.
    beam: Vec<f32>,
    phasors: Vec<(f32, f32)>,
    /// Gaussian noise as it comes out of the transform, with a variance of a half.
    noise: Vec<f32>,
    /// For each bin: the amplitude that leaks in from the transmitter, the amplitude of noise and of
    /// the road under the beam, and the share of a streak.
    leak: Vec<f32>,
    floor: Vec<f32>,
    streak: Vec<f32>,
}

impl Receiver {
    pub fn new(antenna: Antenna, alternating: bool) -> Self {
        let bins_a_cell = (RANGE_CELL / antenna.resolution).max(1.0);
        let peaks = [2.0, 7.0].map(|cells| Peak::new(bins_a_cell, cells));
        let reach = (4.0 * antenna.beam_width.to_radians() / antenna.step()).ceil() as usize;
        let gain = |entry| antenna.gain((entry as f64 + 0.5) / FINE as f64, SIDELOBES) as f32;
        let phasor = |entry| (TAU as f32 * entry as f32 / PHASES as f32).sin_cos();

        let window = peaks[0].shapes[0].as_flattened();
        let scale = (2.0 * window.iter().map(|weight| weight * weight).sum::<f32>()).sqrt().recip();
        let mut random = Random::new(0, Purpose::Noise, 0);
        let samples = NOISE_SAMPLES + antenna.bins + window.len();
        let white: Vec<_> = (0..samples).map(|_| random.normal() as f32 * scale).collect();
        let filtered = |run: &[f32]| run.iter().zip(window).map(|(a, b)| a * b).sum();

        let profile = |shape: fn(f32) -> f32| {
            (0..antenna.bins)
                .map(|bin| shape((bin as f32 + 0.5) * antenna.resolution as f32))
                .collect()
        };
        fn bump(range: f32, middle: f32, width: f32) -> f32 {
            (-((range - middle) / width).powi(2).min(30.0)).exp()
        }
        Self {
            antenna,
            alternating,
            beam: (0..reach * FINE).map(gain).collect(),
            phasors: (0..PHASES).map(phasor).collect(),
            noise: white.windows(window.len()).map(filtered).collect(),
            leak: profile(|range| 12.0 * bump(range, 0.8, 0.7) + 2.5 * bump(range, 2.1, 0.5)),
            floor: profile(|range| {
                (THERMAL_NOISE + 40.0 * bump(range, 0.6, 0.8) + 5.0 * bump(range, 10.4, 0.7)).sqrt()
            }),
            streak: profile(|range| 1f32.hypot(range / 70.0).recip()),
            peaks,
        }
    }

    /// Each spoke's power bins.
    pub fn record(&self, echoes: &[Echo], fault: Fault, random: &mut Random) -> Vec<Vec<u8>> {
        let Antenna { spokes, bins, .. } = self.antenna;
        let mut taps: Vec<_> = (0..spokes).map(|_| Vec::with_capacity(128)).collect();
        echoes.iter().for_each(|echo| self.spread(echo, &mut taps));

        let pad = self.peaks[1].reach;
        let mut field = [0; 2].map(|_| vec![0.0; bins + 2 * pad]);
        let record = |(spoke, taps): (usize, &Vec<Tap>)| {
            let taps = if hears(fault, spoke, spokes) { taps.as_slice() } else { &[] };
            field[0][pad..pad + bins].copy_from_slice(&self.leak);
            field[1].fill(0.0);
            let power = add_taps(&mut field, taps, &self.peaks);
            let signal = field.each_ref().map(|part| &part[pad..pad + bins]);
            let noise = [0; 2].map(|_| &self.noise[random.below(NOISE_SAMPLES)..][..bins]);
            let mut row = vec![0; bins];
            let raised = (THERMAL_NOISE + PHASE_NOISE * power).sqrt() - THERMAL_NOISE.sqrt();
            detect(&mut row, signal, noise, &self.floor, &self.streak, raised);
            row
        };
        taps.iter().enumerate().map(record).collect()
    }

    /// Shares an echo among the spokes whose beam touches it.
    fn spread(&self, echo: &Echo, taps: &mut [Vec<Tap>]) {
        let Antenna { spokes, bins, resolution, period, .. } = self.antenna;
        let widest = (self.beam.len() / FINE) as f32;
        let reach = widest
            * match echo.amplitude {
                STRONG.. => 1.0,
                12.0.. => 0.42,
                _ => 0.3,
            };
        let per_spoke = echo.range_rate * (period / spokes as f64) as f32;
        let doppler = echo.range_rate * (LIGHT_SPEED / WAVELENGTH / CHIRP_SLOPE) as f32;
        let first = (echo.spoke - reach + 1.0).max(0.0) as usize;
        let end = ((echo.spoke + reach + 1.0).max(0.0) as usize).min(spokes);
        for (spoke, taps) in taps.iter_mut().enumerate().take(end).skip(first) {
            let after = spoke as i32 as f32 - echo.spoke;
            let gain = self.beam.get((after.abs() * FINE as f32) as u32 as usize).unwrap_or(&0.0);
            let mut amplitude = echo.amplitude * gain;
            if amplitude.abs() < 0.7 {
                continue;
            }
            let shift = if chirps_down(self.alternating, spoke) { -doppler } else { doppler };
            let range = echo.range + per_spoke * after + shift;
            let phase = echo.phase + per_spoke * after * (2.0 / WAVELENGTH) as f32;
            let (sin, cos) = self.phasors[(phase * PHASES as f32) as i32 as usize % PHASES];
            let mut add = |range: f32, amplitude: f32| {
                let bin = range * resolution.recip() as f32 - 0.5;
                if bin >= 0.0 && bin < bins as f32 {
                    let strong = amplitude > STRONG;
                    taps.push(Tap {
                        bin,
                        real: amplitude * cos,
                        imaginary: amplitude * sin,
                        strong,
                    });
                }
            };
            if amplitude > 0.2 * SATURATION {
                amplitude /= (1.0 + (amplitude / SATURATION).powi(2)).sqrt();
                let distortion = amplitude * (amplitude / SATURATION).powi(3);
                HARMONICS.iter().for_each(|(times, share)| add(range * times, distortion * share));
            }
            add(range, amplitude);
        }
    }
}

/// Adds each tap's peak to a field that is padded by the wider peak's reach. Returns their power.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn add_taps(field: &mut [Vec<f32>; 2], taps: &[Tap], peaks: &[Peak; 2]) -> f32 {
    let mut power = 0.0;
    for tap in taps {
        let peak = &peaks[usize::from(tap.strong)];
        let place = (tap.bin * FINE as f32) as u32 as usize;
        let start = place / FINE + peaks[1].reach - peak.reach;
        for (part, weight) in field.iter_mut().zip([tap.real, tap.imaginary]) {
            let chunks = part[start..].as_chunks_mut::<LANES>().0;
            for (sums, shape) in chunks.iter_mut().zip(&peak.shapes[place % FINE]) {
                *sums = std::array::from_fn(|lane| sums[lane] + weight * shape[lane]);
            }
            power += weight * weight;
        }
    }
    power
}

/// Adds noise, and takes the logarithm of power in whole steps, as the radar does.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn detect(
    row: &mut [u8],
    signal: [&[f32]; 2],
    noise: [&[f32]; 2],
    floor: &[f32],
    streak: &[f32],
    raised: f32,
) {
    let bins = row.len();
    let (real, imaginary) = (&signal[0][..bins], &signal[1][..bins]);
    let (real_noise, imaginary_noise) = (&noise[0][..bins], &noise[1][..bins]);
    let (floor, streak) = (&floor[..bins], &streak[..bins]);
    for bin in 0..bins {
        let gain = floor[bin] + streak[bin] * raised;
        let real = real[bin] + gain * real_noise[bin];
        let imaginary = imaginary[bin] + gain * imaginary_noise[bin];
        let steps = (real * real + imaginary * imaginary + 0.2 + ROUNDER) - ROUNDER;
        row[bin] = to_byte(rough_log2(steps) * (20.0 * std::f32::consts::LOG10_2) - 0.3);
    }
}
