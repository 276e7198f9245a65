//! Rigid motion keeps distances, so two true matches are as far apart in one scan as in the other.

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
    pub fn changes(&self, index: usize) -> impl Iterator<Item = f32> {
        let [a, b] = [0, 2].map(|first| {
            let (xs, ys) = (&self.columns[first], &self.columns[first + 1]);
            let (x0, y0) = (xs[index], ys[index]);
            xs.iter().zip(ys).map(move |(x, y)| ((x - x0) * (x - x0) + (y - y0) * (y - y0)).sqrt())
        });
        a.zip(b).map(|(previous, current)| previous - current)
    }
}
