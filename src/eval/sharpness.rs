//! How well the scans of a map lie on each other: a score of poses that needs no ground truth.
//!
//! Each scan's strongest returns are blurred into an image `S`. Sharpness is the sum of `Sᵢ · Sⱼ`
//! over all scans `i` and the ten `j` before each, divided by the same sum of `Sᵢ · Sᵢ`: 1 for
//! identical images and near 0 for unrelated ones. It is the cross term of Rényi's quadratic
//! entropy. Speckle keeps it well below 1, so it ranks runs of one recording and no more.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::map::floor;
use super::returns::Point;

const WINDOW: usize = 10;
const PER_BEAM: u8 = 3;
/// Places within a cell. Whole-number weights can be taken out again exactly.
const STEPS: i64 = 16;

/// Cells, and what one scan's points add to each.
type Image = Vec<(u32, u32)>;

#[derive(Default)]
struct Cell {
    /// Of the images in `recent`.
    sum: u32,
    /// The last scan that added to it, and how much.
    scan: u32,
    share: u32,
}

pub struct Sharpness {
    cell_size: f64,
    /// Without its empty cells.
    grid: FxHashMap<u32, Cell>,
    scans: u32,
    recent: VecDeque<Image>,
    with_others: f64,
    with_itself: f64,
}

impl Sharpness {
    pub fn new(cell_size: f64) -> Self {
        let grid = FxHashMap::default();
        Self {
            cell_size,
            grid,
            scans: 0,
            recent: VecDeque::new(),
            with_others: 0.0,
            with_itself: 0.0,
        }
    }

    pub fn add(&mut self, points: &[Point]) {
        let strongest = points.iter().filter(|point| point.rank < PER_BEAM);
        let splats = strongest.flat_map(|point| self.splat(point));
        let image: Image = splats.filter(|(_, weight)| *weight > 0).collect();
        let (mut with_others, mut with_itself) = (0, 0);
        self.scans += 1;
        for &(place, weight) in &image {
            let cell = self.grid.entry(place).or_default();
            let own = if cell.scan == self.scans { cell.share } else { 0 };
            with_others += u64::from(weight) * u64::from(cell.sum - own);
            with_itself += u64::from(weight) * u64::from(2 * own + weight);
            *cell = Cell { sum: cell.sum + weight, scan: self.scans, share: own + weight };
        }
        self.with_others += with_others as f64;
        self.with_itself += with_itself as f64 * self.recent.len() as f64;
        self.recent.push_back(image);
        if self.recent.len() > WINDOW {
            for (place, weight) in self.recent.pop_front().unwrap_or_default() {
                if let Entry::Occupied(mut cell) = self.grid.entry(place) {
                    cell.get_mut().sum -= weight;
                    if cell.get().sum == 0 {
                        cell.remove();
                    }
                }
            }
        }
    }

    /// `None` until two scans have had returns.
    pub fn value(&self) -> Option<f64> {
        (self.with_itself > 0.0).then(|| self.with_others / self.with_itself)
    }

    /// A point's four cells, and its weight in each.
    fn splat(&self, point: &Point) -> [(u32, u32); 4] {
        let fine = (point.position * (STEPS as f64 / self.cell_size)).map(floor);
        let [columns, rows] = [fine.x, fine.y].map(|fine| {
            let (cell, share) = (fine.div_euclid(STEPS), fine.rem_euclid(STEPS));
            [(cell, STEPS - share), (cell + 1, share)]
        });
        std::array::from_fn(|corner| {
            let ((column, across), (row, down)) = (columns[corner % 2], rows[corner / 2]);
            (index(column, row), (across * down) as u32 * u32::from(point.height))
        })
    }
}

/// It wraps round, far beyond any radar's range.
fn index(column: i64, row: i64) -> u32 {
    u32::from(row as u16) << 16 | u32::from(column as u16)
}
