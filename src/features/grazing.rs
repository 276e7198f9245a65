//! Echoes that are only where successive spokes happen to meet a long, straight wall.
//!
//! Seen at a grazing angle, a wall gives a row of separate landmarks that travels with the radar.
//! They look like posts, and they say that the radar is standing still.

use crate::geometry::Vec2;
use crate::radar::Echo;

/// Metres in range between successive echoes, under which a wall looks like a wall.
const LEAST_GAP: f64 = 0.6;
/// Metres, and a share of the gap, by which the middle of three echoes may miss the line.
const TOLERANCE: f64 = 0.08;
const TOLERANCE_A_METRE: f64 = 0.01;

/// The points of any three echoes, on successive spokes, that are far apart and in line.
/// `echoes` are in sweep order, and near to far within a spoke.
pub fn points(echoes: &[Echo]) -> Vec<Vec2> {
    let spokes: Vec<&[Echo]> = echoes.chunk_by(|a, b| a.direction == b.direction).collect();
    let mut found = Vec::new();
    for three in spokes.windows(3) {
        let (before, middle, after) = (three[0], three[1], three[2]);
        // Along a line, the reciprocal of the range is a sinusoid in the azimuth.
        let [first, second, whole] = [(before, middle), (middle, after), (before, after)]
            .map(|(a, b)| a[0].direction.perp(&b[0].direction));
        for (a, b) in before.iter().flat_map(|a| after.iter().map(move |b| (a, b))) {
            let gap = (a.range - b.range).abs() / 2.0;
            if gap < LEAST_GAP || gap > a.range.min(b.range) / 2.0 {
                continue;
            }
            let range = whole / (second / a.range + first / b.range);
            let tolerance = TOLERANCE + TOLERANCE_A_METRE * gap;
            let next = middle.get(middle.partition_point(|echo| echo.range < range - tolerance));
            if let Some(echo) = next.filter(|echo| echo.range < range + tolerance) {
                found.extend([a, echo, b].map(Echo::point));
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_is_found_where_it_is_grazed_even_across_a_lost_spoke_and_a_post_is_not() {
        let spoke = |index: i32| {
            let (sin, cos) = (0.9 * f64::from(index)).to_radians().sin_cos();
            let echo = |range| Echo {
                range,
                direction: Vec2::new(cos, sin),
                delay: 0.0,
                doppler_sign: 1.0,
                strength: 1.0,
            };
            [echo(4.0), echo(6.0 / sin)]
        };
        let found =
            points(&(5..100).filter(|index| *index != 8).flat_map(spoke).collect::<Vec<_>>());
        assert!(found.iter().all(|point| (point.y - 6.0).abs() < 1e-9 && point.x > 12.0));
        assert!(found.len() > 45 && found[0].x > 70.0, "{}", found.len());
    }
}
