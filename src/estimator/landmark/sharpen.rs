//! Azimuths finer than the spacing of the spokes.
//!
//! A beam is wider than that spacing, so one object gives an arc of landmarks, each exactly on a
//! spoke. Matches between two such arcs favour turns of a whole number of spokes, and of zero most.

use crate::geometry::Vec2;
use crate::matching::nearest::Neighbours;
use crate::radar::Echo;

/// Metres in range, and beam widths in azimuth, within which echoes are of one object.
const DEPTH: f64 = 0.4;
const BREADTH: f64 = 1.75;
/// Metres: a bound on the search, however wide the beam.
const MOST_BREADTH: f64 = 8.0;

/// Moves each echo to the middle of its arc, weighted by strength. `beam` is in radians, and
/// `period` in seconds.
pub fn sharpen(echoes: &mut [Echo], beam: f64, period: f64) {
    let points: Vec<Vec2> = echoes.iter().map(Echo::point).collect();
    let neighbours = Neighbours::new(&points);
    let mut arcs = Vec::with_capacity(8 * echoes.len());
    for (index, echo) in echoes.iter().enumerate() {
        let breadth = (echo.range * beam * BREADTH).min(MOST_BREADTH);
        neighbours.within(points[index], breadth.max(DEPTH), |other, _| {
            // Across the seam, neighbours were seen a whole turn apart.
            let seam = (echoes[other].delay - echo.delay).abs() > period / 2.0;
            if (echoes[other].range - echo.range).abs() < DEPTH && !seam {
                arcs.push((index, other));
            }
        });
    }
    // The second pass brings the ends of a long arc in too.
    for _ in 0..2 {
        let before = echoes.to_vec();
        for arc in arcs.chunk_by(|a, b| a.0 == b.0) {
            let (mut weight, mut range, mut direction) = (0.0, 0.0, Vec2::zeros());
            for &(_, other) in arc {
                let other = &before[other];
                weight += other.strength;
                range += other.strength * other.range;
                direction += other.strength * other.direction;
            }
            if let Some(direction) = direction.try_normalize(0.0) {
                echoes[arc[0].0] = Echo { range: range / weight, direction, ..before[arc[0].0] };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_arc_gathers_at_its_weighted_middle_and_leaves_other_ranges_alone() {
        let echo = |range, degrees: f64, strength| {
            let (sin, cos) = degrees.to_radians().sin_cos();
            Echo { range, direction: Vec2::new(cos, sin), delay: 0.1, doppler_sign: 1.0, strength }
        };
        let mut echoes = [
            echo(50.0, 0.0, 1.0),
            echo(50.0, 0.9, 4.0),
            echo(50.0, 1.8, 4.0),
            echo(51.0, 0.0, 4.0),
        ];
        sharpen(&mut echoes, 1.8_f64.to_radians(), 0.25);
        for (echo, wanted) in echoes.iter().zip([1.2, 1.2, 1.2, 0.0]) {
            assert!((echo.direction.y.asin().to_degrees() - wanted).abs() < 1e-3, "{echo:?}");
        }
    }
}
