//! The largest set of matches that all agree with each other: a maximum clique, found exactly by
//! branch and bound with a colouring bound, unless that takes more than a fixed amount of work.

use multiversion::multiversion;

use crate::matching::Pair;
use crate::matching::distances::Distances;

/// Words of bit set that one search may go through: about half a millisecond.
const BUDGET: usize = 400_000;

/// Which vertices are joined, as a row of bits for each. None is joined to itself.
pub struct Graph {
    size: usize,
    words: usize,
    bits: Vec<u64>,
}

impl Graph {
    /// Joins two pairs if the distance between them changes by no more than `tolerance`.
    fn consistent(pairs: &[Pair], tolerance: f64) -> Self {
        let (size, words) = (pairs.len(), pairs.len().div_ceil(64));
        Self { size, words, bits: join(&Distances::new(pairs), size, tolerance as f32) }
    }

    fn row(&self, vertex: usize) -> &[u64] {
        &self.bits[vertex * self.words..][..self.words]
    }

    fn everything(&self) -> Vec<u64> {
        let word = |index: usize| u64::MAX >> (64 * (index + 1)).saturating_sub(self.size);
        (0..self.words).map(word).collect()
    }

    /// Removes the vertex with the fewest neighbours, again and again, and returns the vertices last
    /// removed first, with the number of them that were left when they first made a clique.
    fn core_order(&self) -> (Vec<usize>, usize) {
        let degree = |vertex| self.row(vertex).iter().map(|word| word.count_ones() as i32).sum();
        let mut degrees: Vec<i32> = (0..self.size).map(degree).collect();
        let mut left: Vec<usize> = (0..self.size).collect();
        let mut removed = Vec::new();
        while let Some(place) = (0..left.len()).min_by_key(|&place| degrees[left[place]]) {
            if degrees[left[place]] as usize == left.len() - 1 {
                break;
            }
            let vertex = left.swap_remove(place);
            members(self.row(vertex)).for_each(|neighbour| degrees[neighbour] -= 1);
            removed.push(vertex);
        }
        let clique = left.len();
        left.extend(removed.into_iter().rev());
        (left, clique)
    }
}

#[multiversion(targets = "simd")]
fn join(distances: &Distances, size: usize, tolerance: f32) -> Vec<u64> {
    let mut flags = vec![0u8; size.next_multiple_of(64)];
    let mut bits = Vec::with_capacity(size * size.div_ceil(64));
    for vertex in 0..size {
        for (flag, change) in flags.iter_mut().zip(distances.changes(vertex)) {
            *flag = u8::from(change.abs() <= tolerance);
        }
        flags[vertex] = 0;
        for word in flags.as_chunks::<8>().0.as_chunks::<8>().0 {
            // The product gathers the low bits of eight bytes in its top byte.
            let pack =
                |bytes| (u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
            bits.push(u64::from_le_bytes(word.map(pack)));
        }
    }
    bits
}

fn members(set: &[u64]) -> impl Iterator<Item = usize> {
    set.iter().enumerate().flat_map(|(index, &word)| {
        let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
        rests
            .take_while(|&rest| rest != 0)
            .map(move |rest| 64 * index + rest.trailing_zeros() as usize)
    })
}

/// The indices, rising, of the most pairs whose distances all change by at most `tolerance`.
pub fn largest_consistent(pairs: &[Pair], tolerance: f64) -> Vec<usize> {
    // With the innermost core first, greedy colouring gives tight bounds.
    let (order, clique) = Graph::consistent(pairs, tolerance).core_order();
    let ordered: Vec<Pair> = order.iter().map(|&index| pairs[index]).collect();
    let graph = Graph::consistent(&ordered, tolerance);

    let mut search =
        Search { graph: &graph, best: (0..clique).collect(), chosen: Vec::new(), work: 0 };
    search.extend(graph.everything());
    let mut best: Vec<usize> = search.best.into_iter().map(|vertex| order[vertex]).collect();
    best.sort_unstable();
    best
}

struct Search<'a> {
    graph: &'a Graph,
    best: Vec<usize>,
    chosen: Vec<usize>,
    work: usize,
}

impl Search<'_> {
    /// Tries each way to add to `chosen` from `candidates`, which are all joined to all of it.
    fn extend(&mut self, mut candidates: Vec<u64>) {
        if self.chosen.len() > self.best.len() {
            self.best.clone_from(&self.chosen);
        }
        for (vertex, colours) in self.colour(&candidates).into_iter().rev() {
            if self.chosen.len() + colours <= self.best.len() || self.work > BUDGET {
                return;
            }
            self.chosen.push(vertex);
            self.extend(
                candidates.iter().zip(self.graph.row(vertex)).map(|(a, b)| a & b).collect(),
            );
            self.chosen.pop();
            candidates[vertex / 64] &= !(1 << (vertex % 64));
        }
    }

    /// Each vertex with the number of colours used up to it. No clique has two of one colour.
    fn colour(&mut self, candidates: &[u64]) -> Vec<(usize, usize)> {
        let (mut uncoloured, mut free) = (candidates.to_vec(), candidates.to_vec());
        let mut coloured = Vec::new();
        let mut colours = 0;
        while uncoloured.iter().any(|&word| word != 0) {
            colours += 1;
            free.copy_from_slice(&uncoloured);
            for word in 0..free.len() {
                while free[word] != 0 {
                    let bit = free[word].trailing_zeros() as usize;
                    free[word] ^= 1 << bit;
                    uncoloured[word] ^= 1 << bit;
                    let joined = &self.graph.row(64 * word + bit)[word..];
                    free[word..].iter_mut().zip(joined).for_each(|(free, joined)| *free &= !joined);
                    coloured.push((64 * word + bit, colours));
                }
            }
        }
        self.work += (coloured.len() + 1) * (candidates.len() + 4);
        coloured
    }
}
