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

/// All of a scan's peaks, without its bins.
pub struct Returns {
    /// For each beam, its direction and moment.
    rays: Vec<Echo>,
    returns: Vec<Return>,
    first_of_beam: Vec<usize>,
}

impl Returns {
    pub fn of(scan: &Scan) -> Self {
        let rays: Vec<Echo> = (0..scan.beams.len()).map(|beam| scan.echo(beam, 0.0, 0.0)).collect();
        let mut returns = Vec::with_capacity(8 * rays.len());
        let mut first_of_beam = Vec::with_capacity(rays.len() + 1);
        for (index, (beam, ray)) in scan.beams.iter().zip(&rays).enumerate() {
            first_of_beam.push(returns.len());
            returns.extend(beam.peaks().iter().map(|peak| {
                let range = beam.range_of(peak.bin.into());
                let point = (ray.direction * range).cast();
                Return { point, range: range as f32, strength: peak.strength, beam: index as u16 }
            }));
        }
        first_of_beam.push(returns.len());
        Self { rays, returns, first_of_beam }
    }

    /// The strongest first.
    pub fn surfels(&self, reach: Reach) -> Vec<Surfel> {
        let Self { rays, returns, first_of_beam } = self;
        let mut claimed = vec![false; returns.len()];
        let mut members = vec![0; returns.len() + 1];
        let mut surfels = Vec::with_capacity(returns.len() / MIN_RETURNS);
        for seed in self.strongest_first() {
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
            // Gathered without a branch, which would be mispredicted at every member.
            let mut count = 0;
            let nearby = first_of_beam[first]..first_of_beam[end];
            for (index, other) in nearby.clone().zip(&returns[nearby]) {
                let offset = other.point - seed.point;
                members[count] = index;
                count +=
                    usize::from(offset.dot(&along).powi(2) + offset.dot(&across).powi(2) <= 1.0);
            }
            let mut moments = Moments::default();
            for &index in &members[..count] {
                let other = &returns[index];
                let offset = (other.point - seed.point).cast();
                claimed[index] = true;
                moments.add(offset, other.strength.into(), &rays[usize::from(other.beam)]);
            }
            // What the seam cuts would seem to keep its bearing.
            let is_cut = |&index: &usize| [0, rays.len() - 1].contains(&returns[index].beam.into());
            if !members[..count].iter().any(is_cut) {
                surfels.extend(moments.surfel(seed));
            }
        }
        surfels
    }

    /// By counting, since strengths are whole steps of power.
    fn strongest_first(&self) -> Vec<usize> {
        let rank = |found: &Return| usize::from(u8::MAX - found.strength as u8);
        let mut starts = [0; 257];
        self.returns.iter().for_each(|found| starts[rank(found) + 1] += 1);
        (1..starts.len()).for_each(|rank| starts[rank] += starts[rank - 1]);
        let mut order = vec![0; self.returns.len()];
        for (index, found) in self.returns.iter().enumerate() {
            order[starts[rank(found)]] = index;
            starts[rank(found)] += 1;
        }
        order
    }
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
