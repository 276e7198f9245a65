//! A scan with range rings and a heading line, so that a wrong scale or side shows at once.

use std::path::Path;

use image::{ImageFormat, Rgb, RgbImage};

use crate::error::{Context, Result};
use crate::eval::{Picture, cartesian};
use crate::radar::Scan;

const SIZE: u32 = 1000;
const RING: [u8; 3] = [40, 110, 200];
const HEADING: [u8; 3] = [230, 70, 50];

/// Saves a PNG, and gives the distance between its rings.
pub fn save(scan: &Scan, max_range: Option<f64>, path: &Path) -> Result<f64> {
    let Picture { image, range } = cartesian(scan, SIZE, max_range).stretched(255.0);
    let decade = 10f64.powf((range / 3.0).log10().floor());
    let round = [5.0, 2.0].map(|factor| factor * decade);
    let spacing = round.into_iter().find(|spacing| *spacing <= range / 3.0).unwrap_or(decade);

    let middle = f64::from(image.width()) / 2.0;
    let ring_pixels = spacing / range * middle;
    let drawn = RgbImage::from_fn(image.width(), image.height(), |column, row| {
        let (right, up) = (f64::from(column) + 0.5 - middle, middle - f64::from(row) - 0.5);
        let radius = right.hypot(up);
        let grey = image[(column, row)][0];
        let to_tip = middle - up;
        let on_heading =
            up > 0.0 && (right.abs() < 1.0 || to_tip < 24.0 && right.abs() < to_tip / 3.0);
        let on_ring = radius < middle && radius > 1.0 && radius % ring_pixels < 1.0;
        let mark = if on_heading {
            HEADING
        } else if on_ring {
            RING
        } else {
            [0; 3]
        };
        Rgb(mark.map(|level| level.max(grey)))
    });
    drawn.save_with_format(path, ImageFormat::Png).in_file(path)?;
    Ok(spacing)
}
