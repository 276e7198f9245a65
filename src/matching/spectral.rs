//! Cen and Newman's choice among proposed matches (Algorithm 2): the largest set that keeps its
//! shape, read from the principal eigenvector of the matches' pairwise compatibility.

use multiversion::multiversion;
use rustc_hash::FxHashSet;

use super::distances::Distances;
use super::{Match, Pair, rounded};

const MOST_ITERATIONS: usize = 30;
/// The eigenvector's largest element. Integers make the sums fast, and the same on any processor.
const FULL_SCALE: f32 = 1023.0;

/// The matches that agree best, no landmark twice, and at most `share` of those proposed.
/// A distance that changes by `tolerance` halves the compatibility.
pub fn select(proposed: &[Match], pairs: &[Pair], tolerance: f64, share: f64) -> Vec<Match> {
    if pairs.is_empty() {
        return Vec::new();
    }
    let matrix = compatibilities(&Distances::new(pairs), pairs.len(), tolerance as f32);
    let eigenvector = principal_eigenvector(&matrix, pairs.len());
    let reward = |index: usize| f64::from(eigenvector[index]).powi(2);
    let mean_reward = (0..pairs.len()).map(reward).sum::<f64>() / pairs.len() as f64;

    // The slack keeps a perfect set, whose rewards are all equal, from failing by rounding.
    let mut order: Vec<_> = (0..pairs.len()).filter(|&i| reward(i) >= 0.99 * mean_reward).collect();
    order.sort_by_key(|&index| std::cmp::Reverse(eigenvector[index]));
    let (mut previous, mut current) = (FxHashSet::default(), FxHashSet::default());
    let unclaimed = |found: &Match| {
        !previous.contains(&found.previous)
            && current.insert(found.current)
            && previous.insert(found.previous)
    };
    let most = (share * pairs.len() as f64).ceil() as usize;
    order.into_iter().map(|index| proposed[index]).filter(unclaimed).take(most).collect()
}

#[multiversion(targets = "simd")]
fn compatibilities(distances: &Distances, size: usize, tolerance: f32) -> Vec<u8> {
    let square = tolerance * tolerance;
    let mut matrix = vec![0; size * size];
    for (index, row) in matrix.chunks_exact_mut(size).enumerate() {
        for (cell, change) in row.iter_mut().zip(distances.changes(index)) {
            *cell = rounded(255.0 * square / (square + change * change)) as u8;
        }
    }
    matrix
}

/// By power iteration; not normalised.
fn principal_eigenvector(matrix: &[u8], size: usize) -> Vec<i32> {
    let mut vector = vec![1; size];
    let mut product = vec![0; size];
    for _ in 0..MOST_ITERATIONS {
        multiply(matrix, &vector, &mut product);
        let scale = FULL_SCALE / product.iter().fold(1, |a, &b| a.max(b)) as f32;
        let mut change = 0;
        for (old, &new) in vector.iter_mut().zip(&product) {
            let new = rounded(new as f32 * scale) as i16;
            change = change.max((new - std::mem::replace(old, new)).abs());
        }
        if change <= 4 {
            break;
        }
    }
    product
}

#[multiversion(targets = "simd")]
fn multiply(matrix: &[u8], vector: &[i16], product: &mut [i32]) {
    for (row, sum) in matrix.chunks_exact(vector.len()).zip(product) {
        *sum = row.iter().zip(vector).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
    }
}
