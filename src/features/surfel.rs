//! Surface points: the returns around each strong one, summed up as a weighted Gaussian.
//!
//! Seeding them at the strongest returns, and not in the cells of a grid, makes a pole or a corner
//! give the same surfel from scan to scan.

use crate::geometry::{Mat2, Vec2, perpendicular};
use crate::radar::{Echo, Scan};

/// A patch of surface as measured, with skew and Doppler shift still in it.
#[derive(Clone, Copy, Debug)]
pub struct Surfel {
    /// The weighted mean of its returns. The strength is that of the strongest.
    pub centre: Echo,
    /// The covariance of its returns.
    pub spread: Mat2,
}

/// How far a surfel reaches from its seed.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub metres: f64,
    /// Across the beam it reaches at least this far, since the beam smears a far target.
    pub radians: f64,
}

/// The fewest returns that make a surfel. A real target shows in neighbouring spokes; noise doesn't.
const MIN_RETURNS: usize = 3;

struct Return {
    point: nalgebra::Vector2<f32>,
    range: f32,
    strength: f32,
    beam: u16,
}

pub fn surfels(scan: &Scan, reach: Reach) -> Vec<Surfel> {
    let rays: Vec<Echo> = (0..scan.beams.len()).map(|beam| scan.echo(beam, 0.0, 0.0)).collect();
    let mut returns = Vec::with_capacity(scan.beams.iter().map(|beam| beam.peaks().len()).sum());
    let mut first_of_beam = vec![0];
    for (index, (beam, ray)) in scan.beams.iter().zip(&rays).enumerate() {
        returns.extend(beam.peaks().iter().map(|peak| {
            let range = beam.range_of(peak.bin.into());
            let point = (ray.direction * range).cast();
            Return { point, range: range as f32, strength: peak.strength, beam: index as u16 }
        }));
        first_of_beam.push(returns.len());
    }
    let key = |(index, found): (usize, &Return)| {
        u64::from(!found.strength.to_bits()) << 32 | index as u64
    };
    let mut strongest_first: Vec<u64> = returns.iter().enumerate().map(key).collect();
    strongest_first.sort_unstable();

    let mut claimed = vec![false; returns.len()];
    let mut surfels = Vec::new();
    for seed in strongest_first.into_iter().map(|key| key as u32 as usize) {
        if claimed[seed] || returns[seed].range <= 0.0 {
            continue;
        }
        let seed = &returns[seed];
        let beam = usize::from(seed.beam);
        let along = rays[beam].direction;
        let width = reach.metres.max(reach.radians * f64::from(seed.range));
        let min_cosine = 1.0 - (width / f64::from(seed.range)).min(1.0).powi(2) / 2.0;
        let within = |ray: &&Echo| ray.direction.dot(&along) >= min_cosine;
        // The two ends of the scan are a turn apart in time, so no surfel spans them.
        let first = beam - rays[..beam].iter().rev().take_while(within).count();
        let end = beam + 1 + rays[beam + 1..].iter().take_while(within).count();

        let (along, across) =
            ((along / reach.metres).cast(), (perpendicular(along) / width).cast());
        let nearby = first_of_beam[first]..first_of_beam[end];
        let mut moments = Moments::default();
        for (other, claimed) in returns[nearby.clone()].iter().zip(&mut claimed[nearby]) {
            let offset = other.point - seed.point;
            if offset.dot(&along).powi(2) + offset.dot(&across).powi(2) <= 1.0 {
                *claimed = true;
                moments.add(offset.cast(), other.strength.into(), &rays[usize::from(other.beam)]);
            }
        }
        surfels.extend(moments.surfel(seed));
    }
    surfels
}

/// Weighted sums about the seed.
#[derive(Default)]
struct Moments {
    count: usize,
    weight: f64,
    offset: Vec2,
    square: Mat2,
    delay: f64,
    doppler_sign: f64,
}

impl Moments {
    fn add(&mut self, offset: Vec2, weight: f64, ray: &Echo) {
        self.count += 1;
        self.weight += weight;
        self.offset += offset * weight;
        self.square += offset * offset.transpose() * weight;
        self.delay += ray.delay * weight;
        self.doppler_sign += ray.doppler_sign * weight;
    }

    fn surfel(&self, seed: &Return) -> Option<Surfel> {
        if self.count < MIN_RETURNS {
            return None;
        }
        let offset = self.offset / self.weight;
        let mean = seed.point.cast() + offset;
        let centre = Echo {
            range: mean.norm(),
            direction: mean.try_normalize(1e-6)?,
            delay: self.delay / self.weight,
            doppler_sign: self.doppler_sign / self.weight,
            strength: seed.strength.into(),
        };
        Some(Surfel { centre, spread: self.square / self.weight - offset * offset.transpose() })
    }
}
