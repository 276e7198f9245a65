//! Neighbours among one scan's landmarks.

use crate::geometry::Vec2;

const CELL: f64 = 2.0;
/// Cells along a side. Points beyond the grid share its border cells.
const SIDE: usize = 160;

/// Points sorted into a grid around the radar.
pub struct Neighbours {
    /// Where each cell starts in `sorted`, row by row.
    starts: Vec<u32>,
    sorted: Vec<(usize, Vec2)>,
}

fn cell(coordinate: f64) -> usize {
    ((coordinate / CELL + (SIDE / 2) as f64) as u32 as usize).min(SIDE - 1)
}

impl Neighbours {
    pub fn new(points: &[Vec2]) -> Self {
        let place = |point: &Vec2| cell(point.y) * SIDE + cell(point.x);
        let mut starts = vec![0; SIDE * SIDE + 1];
        points.iter().for_each(|point| starts[place(point)] += 1);
        let mut end = 0;
        for start in &mut starts {
            end += *start;
            *start = end;
        }
        let mut sorted = vec![(0, Vec2::zeros()); points.len()];
        for (index, point) in points.iter().enumerate() {
            starts[place(point)] -= 1;
            sorted[starts[place(point)] as usize] = (index, *point);
        }
        Self { starts, sorted }
    }

    /// Visits each point within `radius` of `centre`: its index, and its offset from the centre.
    #[inline]
    pub fn within(&self, centre: Vec2, radius: f64, mut visit: impl FnMut(usize, Vec2)) {
        self.around(centre, radius, |index, x, y| {
            if x * x + y * y <= radius * radius {
                visit(index, Vec2::new(x, y));
            }
        });
    }

    pub fn nearest(&self, centre: Vec2, radius: f64) -> Option<usize> {
        // Bits of positive floats sort as the floats do, and an integer minimum has no branch.
        let key =
            |index: usize, square: f64| u64::from((square as f32).to_bits()) << 32 | index as u64;
        let limit = key(0, radius * radius);
        let mut least = limit;
        self.around(centre, radius, |index, x, y| least = least.min(key(index, x * x + y * y)));
        (least < limit).then_some(least as u32 as usize)
    }

    #[inline(always)]
    fn around(&self, centre: Vec2, radius: f64, mut visit: impl FnMut(usize, f64, f64)) {
        let (left, right) = (cell(centre.x - radius), cell(centre.x + radius));
        for row in cell(centre.y - radius)..cell(centre.y + radius) + 1 {
            let starts = &self.starts[row * SIDE..];
            for (index, point) in &self.sorted[starts[left] as usize..starts[right + 1] as usize] {
                visit(*index, point.x - centre.x, point.y - centre.y);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matching::samples::points;

    #[test]
    fn the_grid_agrees_with_a_full_search_even_beyond_its_edge() {
        let cloud = points(3000, 200.0, 1);
        let neighbours = Neighbours::new(&cloud);
        for centre in points(300, 220.0, 2) {
            let distance = |index: &usize| (cloud[*index] - centre).norm();
            let near: Vec<usize> =
                (0..cloud.len()).filter(|index| distance(index) <= 5.0).collect();
            let mut count = 0;
            neighbours.within(centre, 5.0, |_, _| count += 1);
            assert_eq!(count, near.len());
            let nearest = near.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            assert_eq!(neighbours.nearest(centre, 5.0), nearest);
        }
    }
}
