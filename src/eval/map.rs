//! The radar map of a run, in a fixed amount of memory: its cells grow as the run spreads.

use image::GrayImage;
use rustc_hash::FxHashMap;

use super::returns::Point;
use crate::geometry::Vec2;

/// The most cells from one side of the map to the other: little more than one scan takes, so that a
/// long run needs no more memory than a short one.
const SIDE: i64 = 1280;
/// Cells a side of a tile. Only tiles with an echo in them are stored.
const TILE: i64 = 32;

type Cell = nalgebra::Vector2<i64>;

pub struct Map {
    /// Metres.
    cell_size: f64,
    tiles: FxHashMap<[i64; 2], Box<[u16; (TILE * TILE) as usize]>>,
    /// The first and last cell in use. They always hold the origin between them.
    low: Cell,
    high: Cell,
}

pub struct MapPicture {
    /// With x to the right and y up.
    pub image: GrayImage,
    pub cell_size: f64,
    /// In the odometry frame.
    pub top_left: Vec2,
}

impl MapPicture {
    /// Opposite corners of the box that leaves out a thirtieth of the brightness on each side.
    pub fn core(&self) -> [Vec2; 2] {
        let width = self.image.width() as usize;
        let (mut columns, mut rows) = (vec![0; width], Vec::new());
        for row in self.image.chunks(width) {
            columns.iter_mut().zip(row).for_each(|(sum, &tone)| *sum += u32::from(tone));
            rows.push(row.iter().map(|&tone| u32::from(tone)).sum());
        }
        let total: u32 = rows.iter().sum();
        [total / 30, total - total / 30].map(|share| {
            let [right, down] = [&columns, &rows].map(|sums| {
                let running = sums
                    .iter()
                    .scan(0, |before, sum| Some(std::mem::replace(before, *before + sum)));
                running.take_while(|before| *before < share).count() as f64
            });
            self.top_left + Vec2::new(right, -down) * self.cell_size
        })
    }
}

impl Map {
    pub fn new(cell_size: f64) -> Self {
        Self { cell_size, tiles: FxHashMap::default(), low: Cell::zeros(), high: Cell::zeros() }
    }

    pub fn add(&mut self, points: &[Point]) {
        let (low, high) =
            points.iter().fold((Vec2::zeros(), Vec2::zeros()), |(low, high), point| {
                (low.inf(&point.position), high.sup(&point.position))
            });
        if !(high - low).iter().all(|extent| *extent < 1e12) {
            return;
        }
        loop {
            let (low, high) = (self.low.inf(&self.cell(low)), self.high.sup(&self.cell(high)));
            if (high - low).max() < SIDE {
                (self.low, self.high) = (low, high);
                break;
            }
            self.coarsen();
        }
        for point in points {
            // Squaring lets walls stand out from the noise peaks of empty spokes.
            self.deposit(self.cell(point.position), u16::from(point.height).pow(2) / 256);
        }
    }

    fn cell(&self, position: Vec2) -> Cell {
        (position * self.cell_size.recip()).map(floor)
    }

    fn deposit(&mut self, cell: Cell, weight: u16) {
        if weight > 0 {
            let tile = self.tiles.entry([cell.x.div_euclid(TILE), cell.y.div_euclid(TILE)]);
            let tile = tile.or_insert_with(|| Box::new([0; (TILE * TILE) as usize]));
            let sum =
                &mut tile[(cell.y.rem_euclid(TILE) * TILE + cell.x.rem_euclid(TILE)) as usize];
            *sum = sum.saturating_add(weight);
        }
    }

    /// Visits each cell that has any weight, in no particular order.
    fn visit(&self, mut visitor: impl FnMut(Cell, u16)) {
        for (&[x, y], tile) in &self.tiles {
            for (index, &weight) in (0..).zip(tile.iter()).filter(|(_, weight)| **weight > 0) {
                visitor(Cell::new(x * TILE + index % TILE, y * TILE + index / TILE), weight);
            }
        }
    }

    fn coarsen(&mut self) {
        let halved = |cell: Cell| cell.map(|along| along >> 1);
        let mut coarse = Self::new(2.0 * self.cell_size);
        (coarse.low, coarse.high) = (halved(self.low), halved(self.high));
        self.visit(|cell, weight| coarse.deposit(halved(cell), weight));
        *self = coarse;
    }

    /// `None` if the map is empty.
    pub fn draw(&self) -> Option<MapPicture> {
        let mut histogram = vec![0_u32; 1 << 16];
        self.visit(|_, weight| histogram[usize::from(weight)] += 1);
        let mut brighter = histogram.iter().sum::<u32>() / 25;
        let white = histogram.iter().rposition(|&cells| {
            let enough = cells > brighter;
            brighter = brighter.saturating_sub(cells);
            enough
        })?;
        let tone = |weight| (255.0 * (weight as f32 / white as f32).powf(0.6)) as u8;
        let tones: Vec<u8> = (0..=white).map(tone).collect();
        let size = (self.high - self.low).add_scalar(1);
        let mut image = GrayImage::new(size.x as u32, size.y as u32);
        self.visit(|cell, weight| {
            let (column, row) = (cell.x - self.low.x, self.high.y - cell.y);
            image.put_pixel(
                column as u32,
                row as u32,
                [tones[usize::from(weight).min(white)]].into(),
            );
        });
        Some(MapPicture {
            image,
            cell_size: self.cell_size,
            top_left: Vec2::new(self.low.x as f64, (self.high.y + 1) as f64) * self.cell_size,
        })
    }
}

/// Rounds down without the call that `f64::floor` is on plain x86-64.
pub fn floor(value: f64) -> i64 {
    let truncated = value as i64;
    truncated.saturating_sub(i64::from((truncated as f64) > value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_its_size_and_its_points_their_places() {
        let places = [Vec2::new(-3.0, 7.0), Vec2::new(900.0, -40.0), Vec2::new(-50e3, 20_010.0)];
        let mut map = Map::new(0.25);
        assert!(map.draw().is_none());
        places.iter().for_each(|&position| map.add(&[Point { position, height: 90, rank: 0 }]));
        let MapPicture { image, cell_size, top_left } = map.draw().unwrap();
        assert_eq!((cell_size, image.dimensions()), (64.0, (797, 314)));
        for place in places {
            let pixel = (place - top_left) / cell_size;
            assert_eq!(image.get_pixel(pixel.x as u32, -pixel.y as u32).0, [255]);
        }
        assert_eq!(image.iter().filter(|&&tone| tone > 0).count(), 3);
    }
}
