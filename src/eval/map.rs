//! The radar map of a run, in a fixed amount of memory: its cells grow as the run spreads.

use image::GrayImage;

use super::grid;
use super::returns::Point;
use crate::geometry::Vec2;

/// Cells a side.
const SIDE: i64 = 2048;

type Cell = nalgebra::Vector2<i64>;

pub struct Map {
    /// Metres.
    cell_size: f64,
    weights: Vec<u16>,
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
        let weights = vec![0; (SIDE * SIDE) as usize];
        Self { cell_size, weights, low: Cell::zeros(), high: Cell::zeros() }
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
            let index = index(self.cell(point.position));
            let weight = u16::from(point.height).pow(2) / 256;
            self.weights[index] = self.weights[index].saturating_add(weight);
        }
    }

    fn cell(&self, position: Vec2) -> Cell {
        (position * self.cell_size.recip()).map(grid::floor)
    }

    fn cells(&self) -> impl Iterator<Item = Cell> + use<> {
        let (low, high) = (self.low, self.high);
        (low.y..high.y + 1)
            .rev()
            .flat_map(move |y| (low.x..high.x + 1).map(move |x| Cell::new(x, y)))
    }

    fn coarsen(&mut self) {
        let halved = |cell: Cell| cell.map(|along| along >> 1);
        let mut coarse = Self::new(2.0 * self.cell_size);
        (coarse.low, coarse.high) = (halved(self.low), halved(self.high));
        for cell in self.cells().filter(|cell| self.weights[index(*cell)] > 0) {
            let sum = &mut coarse.weights[index(halved(cell))];
            *sum = sum.saturating_add(self.weights[index(cell)]);
        }
        *self = coarse;
    }

    /// `None` if the map is empty.
    pub fn draw(&self) -> Option<MapPicture> {
        let mut used = Vec::new();
        self.cells().for_each(|cell| used.push(self.weights[index(cell)]));
        let mut histogram = vec![0_u32; 1 << 16];
        used.iter()
            .filter(|weight| **weight > 0)
            .for_each(|&weight| histogram[usize::from(weight)] += 1);
        let mut brighter = histogram.iter().sum::<u32>() / 25;
        let white = histogram.iter().rposition(|&cells| {
            let enough = cells > brighter;
            brighter = brighter.saturating_sub(cells);
            enough
        })?;
        let tone = |weight| (255.0 * (weight as f32 / white as f32).powf(0.6)) as u8;
        let tones: Vec<u8> = (0..=white).map(tone).collect();
        let pixels = used.iter().map(|&weight| tones[usize::from(weight).min(white)]).collect();
        let size = (self.high - self.low).add_scalar(1);
        Some(MapPicture {
            image: GrayImage::from_raw(size.x as u32, size.y as u32, pixels)?,
            cell_size: self.cell_size,
            top_left: Vec2::new(self.low.x as f64, (self.high.y + 1) as f64) * self.cell_size,
        })
    }
}

fn index(cell: Cell) -> usize {
    grid::index(SIDE, cell.x, cell.y)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_keeps_its_size_and_its_points_their_places() {
        let places = [Vec2::new(-3.0, 7.0), Vec2::new(900.0, -40.0), Vec2::new(-50e3, 20e3)];
        let mut map = Map::new(0.25);
        assert!(map.draw().is_none());
        places.iter().for_each(|&position| map.add(&[Point { position, height: 90, rank: 0 }]));
        let MapPicture { image, cell_size, top_left } = map.draw().unwrap();
        assert_eq!((cell_size, map.weights.len()), (32.0, 2048 * 2048));
        for place in places {
            let pixel = (place - top_left) / cell_size;
            assert_eq!(image.get_pixel(pixel.x as u32, -pixel.y as u32).0, [255]);
        }
        assert_eq!(image.iter().filter(|&&tone| tone > 0).count(), 3);
    }
}
