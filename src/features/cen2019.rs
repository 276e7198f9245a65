//! Cen and Newman's one-parameter detector (ICRA 2019), which looks at a whole scan.
//!
//! A cell scores its power above the scan's mean, less a share for its gradient along the range.
//! The best cells are marked, and each marked run that touches a mark on a neighbouring spoke is one
//! landmark. The paper widens each mark until the power falls under the mean; like the code behind
//! ORORA's published figures, this does not.

use multiversion::multiversion;

use super::keep_strongest;
use crate::radar::{Echo, Scan, SensorSettings};
use crate::schema::settings;

settings! {
    /// Cen and Newman's later detector.
    pub struct Cen2019Settings {
        /// How many of a scan's cells are marked.
        marks: usize = 10_000, 10..=1_000_000;
    }
}

#[derive(Clone, Copy)]
struct Cell {
    beam: u16,
    bin: u16,
    score: f32,
}

const BLOCK: usize = 32;

/// The landmarks, in sweep order.
pub fn detect(scan: &Scan, sensor: &SensorSettings, settings: &Cen2019Settings) -> Vec<Echo> {
    let marks = mark(scan, sensor, settings.marks);
    let mut by_beam: Vec<&[Cell]> = vec![&[]; scan.beams.len()];
    for cells in marks.chunk_by(|a, b| a.beam == b.beam) {
        by_beam[usize::from(cells[0].beam)] = cells;
    }
    let landmark = |run: &[Cell]| {
        let (beam, beams) = (usize::from(run[0].beam), by_beam.len());
        let touches = |neighbour: usize| {
            let cells = by_beam[neighbour % beams];
            let next = cells.get(cells.partition_point(|cell| cell.bin < run[0].bin));
            next.is_some_and(|cell| cell.bin <= run[run.len() - 1].bin)
        };
        let best = run.iter().max_by(|a, b| a.score.total_cmp(&b.score))?;
        (touches(beam + 1) || touches(beam + beams - 1))
            .then(|| scan.echo(beam, best.bin.into(), best.score.into()))
    };
    marks.chunk_by(|a, b| a.beam == b.beam && a.bin + 1 == b.bin).filter_map(landmark).collect()
}

/// The `count` cells of highest score, in order of beam and bin.
fn mark(scan: &Scan, sensor: &SensorSettings, count: usize) -> Vec<Cell> {
    let spokes = || {
        scan.beams.iter().map(|beam| {
            let bins = sensor.usable_bins(beam);
            (bins.start, &beam.power[bins])
        })
    };
    let (mut total, mut cells, mut steepest) = (0.0, 0.0, 1);
    for (_, power) in spokes() {
        let (sum, gradient) = sum_and_steepest(power);
        total += f64::from(sum);
        cells += power.len() as f64;
        steepest = steepest.max(gradient);
    }
    let (mean, steepest) = ((total / cells) as f32, f32::from(steepest));

    // The bar rises to the worst of the best so far, and whole blocks under it are passed over.
    let (mut marks, mut bar) = (Vec::new(), 0.0);
    for (beam, (first, power)) in (0..).zip(spokes()) {
        for block in blocks_above(power, (mean + bar) as u8) {
            for bin in block.max(1)..(block + BLOCK).min(power.len() - 1) {
                let gradient = f32::from(power[bin + 1].abs_diff(power[bin - 1])) / steepest;
                let score = (1.0 - gradient) * (f32::from(power[bin]) - mean);
                if score > bar {
                    marks.push(Cell { beam, bin: (first + bin) as u16, score });
                }
            }
        }
        if marks.len() > 2 * count {
            keep_strongest(&mut marks, count, |cell| cell.score.into());
            bar = marks.iter().map(|cell| cell.score).fold(f32::MAX, f32::min);
        }
    }
    keep_strongest(&mut marks, count, |cell| cell.score.into());
    marks
}

#[multiversion(targets = "simd")]
fn sum_and_steepest(power: &[u8]) -> (u32, u8) {
    let gradients = power.iter().zip(power.get(2..).unwrap_or(&[])).map(|(a, b)| a.abs_diff(*b));
    (power.iter().map(|&s| u32::from(s)).sum(), gradients.fold(0, u8::max))
}

/// The first bin of each block that may hold a value above `level`.
#[multiversion(targets = "simd")]
fn blocks_above(power: &[u8], level: u8) -> Vec<usize> {
    let (blocks, rest) = power.as_chunks::<BLOCK>();
    let mut starts = Vec::with_capacity(blocks.len() + 1);
    for (index, block) in blocks.iter().enumerate() {
        if block.iter().fold(false, |any, &s| any | (s > level)) {
            starts.push(index * BLOCK);
        }
    }
    starts.extend((!rest.is_empty()).then_some(blocks.len() * BLOCK));
    starts
}
