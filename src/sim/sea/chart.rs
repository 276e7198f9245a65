//! A fractal archipelago, with a fairway cleared along the track. It repeats, so it has no edge.

use super::Craft;
use crate::geometry::Vec2;
use crate::sim::random::{Purpose, Random};
use crate::sim::track::Track;

/// Cells along each side.
pub const SIDE: usize = 1024;
/// Cells from the track within which there is no land, and within which there is less of it.
const FAIRWAY: f32 = 7.0;
const SOUND: i32 = 40;
/// The most that the land rises over one cell, in hills.
const STEEPEST: f32 = 0.2;

#[derive(Clone, Copy, Default)]
pub struct Cell {
    /// Metres.
    pub height: f32,
    /// Two independent patterns of how strongly the ground scatters, as indices of brightness.
    pub texture: [u8; 2],
    /// Cells of open water all round.
    pub offing: u8,
}

pub struct Chart {
    cells: Vec<Cell>,
    /// Cells a metre.
    pub scale: f64,
    /// Metres.
    pub summit: f32,
    /// Of the steepest slopes.
    pub cells_a_metre_of_rise: f32,
}

#[inline]
fn index(x: i32, y: i32) -> usize {
    (y as usize % SIDE) * SIDE + x as usize % SIDE
}

/// Smooth noise of about unit variance, with a layer for each wavelength (in cells) and weight.
fn relief(random: &mut Random, layers: &[(usize, f32)]) -> Vec<f32> {
    let mut field = vec![0.0; SIDE * SIDE];
    for &(wavelength, weight) in layers {
        let knots = SIDE / wavelength;
        let shift = random.below(wavelength);
        // A quadratic B-spline, which leaves no trace of its grid.
        let weights = |cell: usize| {
            let u = ((cell + shift) % wavelength) as f32 / wavelength as f32;
            let first = (cell + shift) / wavelength;
            let shares = [0.5 * (1.0 - u).powi(2), 0.5 + u * (1.0 - u), 0.5 * u * u];
            [0, 1, 2].map(|step| ((first + step) % knots, shares[step]))
        };
        let columns: Vec<_> = (0..SIDE).map(weights).collect();
        let row = |_| -> Vec<f32> {
            let values: Vec<_> =
                (0..knots).map(|_| 1.8 * weight * random.normal() as f32).collect();
            let blend =
                |shares: &[(usize, f32); 3]| shares.iter().map(|(k, s)| values[*k] * s).sum();
            columns.iter().map(blend).collect()
        };
        let rows: Vec<_> = (0..knots).map(row).collect();
        for (cells, shares) in field.chunks_mut(SIDE).zip(&columns) {
            for &(knot, share) in shares {
                cells.iter_mut().zip(&rows[knot]).for_each(|(cell, value)| *cell += share * value);
            }
        }
    }
    field
}

/// Each cell's distance from the track in cells, up to `SOUND`.
fn distances(track: &Track, scale: f64) -> Vec<f32> {
    let mut distances = vec![SOUND as f32; SIDE * SIDE];
    let mut last = Vec2::repeat(f64::INFINITY);
    for place in track.knots().iter().map(|knot| knot.xy() * scale) {
        if (place - last).norm() > 3.0 {
            last = place;
            for (x, y) in (-SOUND..SOUND).flat_map(|y| (-SOUND..SOUND).map(move |x| (x, y))) {
                let nearest = &mut distances[index(place.x as i32 + x, place.y as i32 + y)];
                *nearest = nearest.min(((x * x + y * y) as f32).sqrt());
            }
        }
    }
    distances
}

impl Chart {
    pub fn new(seed: u64, craft: &Craft, track: &Track, open_water: bool) -> Self {
        let scale = craft.cell.recip();
        let mut random = Random::new(seed, Purpose::Scenery, 0);
        let islands = relief(&mut random, &[(128, 0.55), (64, 0.6), (32, 0.45)]);
        let skerries = relief(&mut random, &[(16, 0.3), (8, 0.17), (4, 0.08), (2, 0.04)]);
        let textures = [0; 2].map(|_| relief(&mut random, &[(8, 0.5), (2, 0.6), (1, 0.45)]));
        let distances = distances(track, scale);
        let cell = |at: usize| {
            let nearness = (SOUND as f32 - distances[at]) / (SOUND as f32 - FAIRWAY);
            let broad = islands[at] + craft.land;
            let broad = broad - (broad + 0.7).max(0.0) * nearness.min(1.0).powi(2);
            let ceiling = if open_water { -1.0 } else { STEEPEST * (distances[at] - FAIRWAY) };
            let height = craft.hills * (broad + skerries[at]).min(ceiling);
            let texture = textures.each_ref().map(|texture| (128.0 + 32.0 * texture[at]) as u8);
            Cell { height, texture, offing: if height > 0.0 { 0 } else { u8::MAX } }
        };
        let mut cells: Vec<_> = (0..SIDE * SIDE).map(cell).collect();
        // A chamfer transform, twice over so that it carries across the edges.
        for step in [1, -1, 1, -1] {
            for (x, y) in (0..SIDE as i32).flat_map(|y| (0..SIDE as i32).map(move |x| (x, y))) {
                let (x, y) = (x * step, y * step);
                let behind = [(x - step, y), (x - 1, y - step), (x, y - step), (x + 1, y - step)];
                let nearest = behind
                    .iter()
                    .fold(u8::MAX - 1, |least, (x, y)| least.min(cells[index(*x, *y)].offing));
                let offing = &mut cells[index(x, y)].offing;
                *offing = (nearest + 1).min(*offing);
            }
        }
        let summit = cells.iter().map(|cell| cell.height).fold(0.0, f32::max);
        Self { cells, scale, summit, cells_a_metre_of_rise: (STEEPEST * craft.hills).recip() }
    }

    /// The cell whose corner is just before `place`, which is in cells and not negative.
    #[inline]
    pub fn cell(&self, [x, y]: [f32; 2]) -> Cell {
        self.cells[index(x as i32, y as i32)]
    }

    /// Metres, between the four cells around `place`.
    #[inline]
    pub fn height(&self, [x, y]: [f32; 2]) -> f32 {
        let (column, row) = (x as i32, y as i32);
        let along = |row| {
            let left = self.cells[index(column, row)].height;
            left + (self.cells[index(column + 1, row)].height - left) * (x - column as f32)
        };
        let (near, far) = (along(row), along(row + 1));
        near + (far - near) * (y - row as f32)
    }

    /// A position in metres as a place from which a ray never reaches a negative one.
    pub fn place(&self, position: Vec2) -> [f32; 2] {
        let side = SIDE as f64;
        [position.x, position.y]
            .map(|metres| ((metres * self.scale).rem_euclid(side) + side) as f32)
    }
}
