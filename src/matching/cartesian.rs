//! A scan as a blurred Cartesian image, drawn only where it will be looked at.

use std::f64::consts::TAU;

use multiversion::multiversion;

use super::{bearing_in_turns, rounded};
use crate::geometry::Vec2;
use crate::radar::Scan;

/// Pixels along a side, with the radar in the middle.
pub const SIDE: usize = 992;
const TILE: usize = 16;
const TILES: usize = SIDE / TILE;
/// A Gaussian of two pixels, in 16ths.
const BLUR: [u16; 7] = [1, 2, 3, 4, 3, 2, 1];
const BLUR_REACH: usize = BLUR.len() / 2;
/// Samples along a spoke, a pixel apart: enough to reach a corner.
const SAMPLES: usize = 704;
const BEARINGS: usize = 8192;

/// Rows run along y, and columns along x.
pub struct Image {
    pub pixels: Vec<u8>,
}

/// The column and row of a point given in pixels, if all within `reach` of it can be drawn.
pub fn pixel_at(point: Vec2, reach: usize) -> Option<[usize; 2]> {
    let limit = (SIDE / 2 - reach - BLUR_REACH - 1) as f64;
    (point.amax() < limit)
        .then(|| [point.x, point.y].map(|c| (c + (SIDE / 2) as f64 + 0.5) as usize))
}

impl Image {
    /// Draws all within `reach` pixels of each of `centres`. A pixel is `pixel` metres wide.
    pub fn new(scan: &Scan, pixel: f64, centres: &[[usize; 2]], reach: usize) -> Self {
        let mut wanted = [[false; TILES]; TILES];
        let tiles = |c: usize| (c - reach - BLUR_REACH) / TILE..=(c + reach + BLUR_REACH) / TILE;
        for &[column, row] in centres {
            wanted[tiles(row)].iter_mut().for_each(|row| row[tiles(column)].fill(true));
        }
        let mut pixels = vec![0; SIDE * SIDE];
        draw(&Polar::new(scan, pixel), &wanted, &mut pixels);
        blur(&mut pixels);
        Self { pixels }
    }
}

/// A scan with one sample a pixel along each spoke, whatever its bins, and with an index by bearing,
/// however its spokes are spread.
struct Polar {
    /// A row for each spoke, counter-clockwise, between copies of the last and the first.
    samples: Vec<u8>,
    /// The row before each bearing, in 256ths.
    rows: Box<[u32; BEARINGS]>,
}

impl Polar {
    fn new(scan: &Scan, pixel: f64) -> Self {
        let turns = |index: usize| (scan.beams[index].azimuth / TAU).rem_euclid(1.0);
        let mut order: Vec<_> = (0..scan.beams.len()).map(|index| (turns(index), index)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (first, last) = (order[0], order[order.len() - 1]);
        order.insert(0, (last.0 - 1.0, last.1));
        order.push((first.0 + 1.0, first.1));

        let mut samples = vec![0; order.len() * SAMPLES];
        for (row, &(_, index)) in samples.chunks_exact_mut(SAMPLES).zip(&order) {
            let beam = &scan.beams[index];
            resample(&beam.power, beam.bin_of(0.0), pixel / beam.range_resolution, row);
        }
        let mut before = 0;
        let rows = std::array::from_fn(|bearing| {
            let bearing = bearing as f64 / BEARINGS as f64;
            while order[before + 1].0 <= bearing {
                before += 1;
            }
            let (from, to) = (order[before].0, order[before + 1].0);
            (before as u32) << 8 | u32::from((256.0 * (bearing - from) / (to - from)) as u8)
        });
        Self { samples, rows: Box::new(rows) }
    }
}

/// Sample `i` is the mean of the bins around `start + i·step`. One bin alone would be mostly speckle.
#[multiversion(targets = "simd")]
fn resample(power: &[u8], start: f64, step: f64, samples: &mut [u8]) {
    let width = (step.round() as usize).clamp(1, 16).min(power.len());
    let mut sums = vec![0u16; power.len() + 1 - width];
    for offset in 0..width {
        sums.iter_mut().zip(&power[offset..]).for_each(|(sum, &s)| *sum += u16::from(s));
    }
    let fixed = |bins: f64| (bins * 65_536.0) as i64;
    let (mut position, step) = (fixed(start + 1.0 - width as f64 / 2.0), fixed(step));
    let share = 65_536 / width as u32;
    for sample in samples {
        if let Some(&sum) = sums.get((position >> 16) as usize) {
            *sample = ((u32::from(sum) * share + 32_768) >> 16) as u8;
        }
        position += step;
    }
}

#[multiversion(targets = "simd")]
fn draw(polar: &Polar, wanted: &[[bool; TILES]; TILES], pixels: &mut [u8]) {
    for (row, line) in pixels.chunks_exact_mut(SIDE).enumerate() {
        let y = (row as i32 - SIDE as i32 / 2) as f32;
        for (tile, piece) in line.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
            if !wanted[row / TILE][tile] {
                continue;
            }
            let (mut bearings, mut ranges) = ([0; TILE], [0; TILE]);
            for lane in 0..TILE {
                let x = ((tile * TILE + lane) as i32 - SIDE as i32 / 2) as f32;
                bearings[lane] = rounded(bearing_in_turns(x, y) * BEARINGS as f32);
                ranges[lane] = rounded((x * x + y * y).sqrt() * 256.0);
            }
            // The four corners are fetched one pixel at a time, and blended all at once.
            let (mut before, mut after, mut across) = ([0; TILE], [0; TILE], [0; TILE]);
            for lane in 0..TILE {
                let row = polar.rows[bearings[lane] as usize % BEARINGS];
                let at = (row >> 8) as usize * SAMPLES + (ranges[lane] >> 8) as usize;
                let corners = &polar.samples[at..at + SAMPLES + 2];
                before[lane] = u16::from_le_bytes([corners[0], corners[1]]);
                after[lane] = u16::from_le_bytes([corners[SAMPLES], corners[SAMPLES + 1]]);
                across[lane] = (row & 255) as u16;
            }
            for lane in 0..TILE {
                let along = (ranges[lane] & 255) as u16;
                let [a, b] =
                    [before[lane], after[lane]].map(|two| blend(two & 255, two >> 8, along));
                piece[lane] = blend(a, b, across[lane]) as u8;
            }
        }
    }
}

#[inline(always)]
fn blend(from: u16, to: u16, share: u16) -> u16 {
    (from * (256 - share) + to * share + 128) >> 8
}

#[multiversion(targets = "simd")]
fn blur(pixels: &mut [u8]) {
    // Each line is blurred along itself into a ring, from which an earlier line is then finished.
    let mut ring = [[0u16; SIDE]; 8];
    for row in 0..SIDE {
        let line = &pixels[row * SIDE..][..SIDE];
        for column in 0..SIDE - 2 * BLUR_REACH {
            let taps = (0..BLUR.len()).map(|tap| BLUR[tap] * u16::from(line[column + tap]));
            ring[row % 8][column + BLUR_REACH] = taps.sum();
        }
        if let Some(top) = row.checked_sub(2 * BLUR_REACH) {
            let lines: [&[u16; SIDE]; BLUR.len()] =
                std::array::from_fn(|tap| &ring[(top + tap) % 8]);
            let finished = &mut pixels[(top + BLUR_REACH) * SIDE..][..SIDE];
            for column in 0..SIDE {
                let sum: u16 = (0..BLUR.len()).map(|tap| BLUR[tap] * lines[tap][column]).sum();
                finished[column] = ((sum + 128) >> 8) as u8;
            }
        }
    }
}
