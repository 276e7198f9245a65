//! How well the scans of a map lie on each other: a score of poses that needs no ground truth.
//!
//! Each scan's strongest returns are blurred into an image `S`. Sharpness is the sum of `Sᵢ · Sⱼ`
//! over all scans `i` and the ten `j` before each, divided by the same sum of `Sᵢ · Sᵢ`: 1 for
//! identical images and near 0 for unrelated ones. It is the cross term of Rényi's quadratic
//! entropy. Speckle keeps it well below 1, so it ranks runs of one recording and no more.

use std::collections::VecDeque;

use super::map::floor;
use super::returns::Point;

const WINDOW: usize = 10;
const PER_BEAM: u8 = 3;
/// Cells a side. The grid wraps round; so few cells are in use that strangers seldom meet.
const SIDE: i64 = 1024;
/// Cells a side of a tile. In tiles, a scan falls on few pages of memory, not on one a row.
const TILE: i64 = 32;
/// Places within a cell. Whole-number weights can be taken out again exactly.
const STEPS: i64 = 16;

/// A point's four cells, and its weight in each.
type Splat = [(u32, u32); 4];

pub struct Sharpness {
    cell_size: f64,
    /// The sum of the images in `recent`.
    grid: Vec<u32>,
    recent: VecDeque<Vec<Splat>>,
    with_others: f64,
    with_itself: f64,
}

impl Sharpness {
    pub fn new(cell_size: f64) -> Self {
        let grid = vec![0; (SIDE * SIDE) as usize];
        Self { cell_size, grid, recent: VecDeque::new(), with_others: 0.0, with_itself: 0.0 }
    }

    pub fn add(&mut self, points: &[Point]) {
        let strongest = points.iter().filter(|point| point.rank < PER_BEAM);
        let image: Vec<Splat> = strongest.map(|point| self.splat(point)).collect();
        let before = self.product(&image);
        image.as_flattened().iter().for_each(|&(cell, weight)| self.grid[cell as usize] += weight);
        self.with_others += before as f64;
        self.with_itself += (self.product(&image) - before) as f64 * self.recent.len() as f64;
        self.recent.push_back(image);
        if self.recent.len() > WINDOW {
            let oldest = self.recent.pop_front().unwrap_or_default();
            oldest
                .as_flattened()
                .iter()
                .for_each(|&(cell, weight)| self.grid[cell as usize] -= weight);
        }
    }

    /// `None` until two scans have had returns.
    pub fn value(&self) -> Option<f64> {
        (self.with_itself > 0.0).then(|| self.with_others / self.with_itself)
    }

    fn product(&self, image: &[Splat]) -> u64 {
        let term =
            |&(cell, weight): &(u32, u32)| u64::from(self.grid[cell as usize]) * u64::from(weight);
        image.as_flattened().iter().map(term).sum()
    }

    fn splat(&self, point: &Point) -> Splat {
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

fn index(column: i64, row: i64) -> u32 {
    let (x, y) = (column.rem_euclid(SIDE), row.rem_euclid(SIDE));
    ((y / TILE * (SIDE / TILE) + x / TILE) * TILE * TILE + y % TILE * TILE + x % TILE) as u32
}
