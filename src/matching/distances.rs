//! Rigid motion keeps distances, so two true matches are as far apart in one scan as in the other.

#![allow(
    clippy::needless_range_loop,
    reason = "kernels vectorise even where iterators are not inlined"
)]

use super::Pair;

/// Pairs laid out for comparing one with all the others.
pub struct Distances {
    columns: [Vec<f32>; 4],
}

impl Distances {
    pub fn new(pairs: &[Pair]) -> Self {
        let row = |pair: &Pair| [pair.previous.x, pair.previous.y, pair.current.x, pair.current.y];
        let column = |index: usize| pairs.iter().map(|pair| row(pair)[index] as f32).collect();
        Self { columns: std::array::from_fn(column) }
    }

    /// For each pair, by how much its distance from pair `index` differs between the scans.
    #[inline(always)]
    pub fn changes(&self, index: usize, changes: &mut [f32]) {
        let size = changes.len();
        let [a, b, c, d] = &self.columns;
        let (a, b, c, d) = (&a[..size], &b[..size], &c[..size], &d[..size]);
        let from = [a[index], b[index], c[index], d[index]];
        let length = |x: f32, y: f32| (x * x + y * y).sqrt();
        for other in 0..size {
            changes[other] = length(a[other] - from[0], b[other] - from[1])
                - length(c[other] - from[2], d[other] - from[3]);
        }
    }
}
