//! ORB descriptors on the Cartesian image, and Hamming matching with the ratio test.
//!
//! As in the systems that use it on radar, a keypoint has neither orientation nor scale: each of its
//! 256 bits tells which of two nearby pixels is the brighter.

use multiversion::multiversion;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Match;
use super::cartesian::{Image, SIDE, pixel_at};
use crate::features::keep_strongest;
use crate::geometry::Vec2;
use crate::radar::Scan;

/// Metres a pixel.
pub const PIXEL: f64 = 0.2592;
/// Pixels from a keypoint to the edge of its patch.
const REACH: usize = 10;
const PATCH: usize = 2 * REACH + 1;
const BITS: usize = 256;
const WORDS: usize = BITS / 64;

/// The pairs of pixels to compare, as places in a patch whose rows are 32 apart.
pub struct Pattern([[u16; 2]; BITS]);

/// One scan's descriptors, word by word, so that many are compared at once.
#[derive(Default)]
pub struct Descriptors {
    words: [Vec<u64>; WORDS],
    /// The landmark that each describes. Those beyond the image have none.
    landmarks: Vec<usize>,
}

impl Default for Pattern {
    fn default() -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut coordinate = || {
            let draws = StandardNormal.sample_iter(&mut random);
            let mut places = draws.map(|z: f64| (REACH as f64 * (1.0 + 0.6 * z)).round());
            places.find(|place| (0.0..PATCH as f64).contains(place)).unwrap_or(0.0) as u16
        };
        Self(std::array::from_fn(|_| [(); 2].map(|()| coordinate() * 32 + coordinate())))
    }
}

impl Pattern {
    /// `landmarks` are in lengths of `unit` metres, and the pixels grow likewise.
    pub fn describe(&self, scan: &Scan, landmarks: &[Vec2], unit: f64) -> Descriptors {
        let (landmarks, centres): (Vec<_>, Vec<_>) = (landmarks.iter().enumerate())
            .filter_map(|(index, point)| Some((index, pixel_at(point / PIXEL, REACH)?)))
            .unzip();
        let image = tracing::trace_span!("cartesian")
            .in_scope(|| Image::new(scan, PIXEL * unit, &centres, REACH));
        let mut words: [Vec<u64>; WORDS] = Default::default();
        for centre in centres {
            let descriptor = compare_pixels(&image, centre, self);
            words.iter_mut().zip(descriptor).for_each(|(words, word)| words.push(word));
        }
        Descriptors { words, landmarks }
    }
}

#[multiversion(targets = "simd")]
fn compare_pixels(image: &Image, centre: [usize; 2], pattern: &Pattern) -> [u64; WORDS] {
    let corner = (centre[1] - REACH) * SIDE + centre[0] - REACH;
    let mut patch = [0; 1024];
    for row in 0..PATCH {
        patch[row * 32..][..PATCH].copy_from_slice(&image.pixels[corner + row * SIDE..][..PATCH]);
    }
    let mut words = [0; WORDS];
    for (word, tests) in words.iter_mut().zip(pattern.0.as_chunks::<64>().0) {
        for [a, b] in tests {
            let darker = patch[usize::from(*a) % 1024] < patch[usize::from(*b) % 1024];
            *word = *word << 1 | u64::from(darker);
        }
    }
    words
}

/// Each previous descriptor with its nearest current one, if that is nearer than `ratio` times the
/// next. Of more than `most` such matches, the most distinct are kept.
pub fn matches(
    previous: &Descriptors,
    current: &Descriptors,
    ratio: f64,
    most: usize,
) -> Vec<Match> {
    let mut keys = vec![0; current.landmarks.len()];
    let mut found = Vec::new();
    for (index, &landmark) in previous.landmarks.iter().enumerate() {
        let wanted = std::array::from_fn(|word| previous.words[word][index]);
        let [best, second] = two_nearest(wanted, &current.words, &mut keys);
        let distinction = f64::from(second >> 16) / f64::from(best >> 16);
        if second != u32::MAX && distinction * ratio > 1.0 {
            let current = current.landmarks[usize::from(best as u16)];
            found.push((Match { previous: landmark, current }, distinction));
        }
    }
    keep_strongest(&mut found, most, |(_, distinction)| *distinction);
    found.into_iter().map(|(found, _)| found).collect()
}

/// The two least keys, each a Hamming distance above a 16-bit index.
#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512vl+avx512vpopcntdq",
    "x86_64+avx2+popcnt",
    "x86_64+sse4.2+popcnt"
))]
fn two_nearest(wanted: [u64; WORDS], words: &[Vec<u64>; WORDS], keys: &mut [u32]) -> [u32; 2] {
    let words = words.each_ref().map(|words| &words[..keys.len()]);
    let mut best = u32::MAX;
    for index in 0..keys.len() {
        let differing = |word: usize| u64::from((words[word][index] ^ wanted[word]).count_ones());
        keys[index] = ((0..WORDS).map(differing).sum::<u64>() as u32) << 16 | index as u32;
        best = best.min(keys[index]);
    }
    let others = keys.iter().map(|&key| if key == best { u32::MAX } else { key });
    [best, others.fold(u32::MAX, u32::min)]
}
