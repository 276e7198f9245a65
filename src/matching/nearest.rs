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

    /// Each point within `radius` of `centre`: its index, and its offset from the centre.
    pub fn within(&self, centre: Vec2, radius: f64) -> impl Iterator<Item = (usize, Vec2)> {
        self.around(centre, radius)
            .filter(move |(_, offset)| offset.norm_squared() <= radius * radius)
    }

    pub fn nearest(&self, centre: Vec2, radius: f64) -> Option<usize> {
        // Bits of positive floats sort as the floats do, and an integer minimum has no branch.
        let key =
            |index: usize, square: f64| u64::from((square as f32).to_bits()) << 32 | index as u64;
        let limit = key(0, radius * radius);
        let keys = self.around(centre, radius).map(|(i, offset)| key(i, offset.norm_squared()));
        let least = keys.fold(limit, u64::min);
        (least < limit).then_some(least as u32 as usize)
    }

    fn around(&self, centre: Vec2, radius: f64) -> impl Iterator<Item = (usize, Vec2)> {
        let (left, right) = (cell(centre.x - radius), cell(centre.x + radius));
        (cell(centre.y - radius)..cell(centre.y + radius) + 1)
            .flat_map(move |row| {
                let starts = &self.starts[row * SIDE..];
                &self.sorted[starts[left] as usize..starts[right + 1] as usize]
            })
            .map(move |(index, point)| (*index, point - centre))
    }
}
