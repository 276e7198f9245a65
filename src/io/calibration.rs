//! From a radar's counts to metres and ROS axes. Every reader goes through here, so the same
//! measurements give the same spokes, bit for bit, whatever carried them.

use std::f64::consts::TAU;

use crate::config::{InputSettings, Settings};
use crate::error::{Result, bail};
use crate::radar::{Chirp, Spoke};

/// How every message about a missing bin size starts.
pub const NO_BIN_SIZE: &str = "the input does not say how long a range bin is";

/// Navtech's two encoders.
const ENCODER_SIZES: [u32; 2] = [5_600, 16_000];

/// Where bins lie, in metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub resolution: f64,
    pub offset: f64,
}

impl Scale {
    pub fn spoke(self, time: i64, azimuth: f64, chirp: Chirp, power: Vec<u8>) -> Spoke {
        Spoke {
            time,
            azimuth,
            range_resolution: self.resolution,
            range_offset: self.offset,
            chirp,
            power,
        }
    }
}

/// The settings that override the input, or stand in for what it does not say.
#[derive(Clone, Debug)]
pub struct Calibration {
    pub input: InputSettings,
    pub resolution: Option<f64>,
    fallback_resolution: Option<f64>,
    offset: Option<f64>,
}

impl Calibration {
    pub fn new(settings: &Settings) -> Self {
        let sensor = settings.sensor();
        Self {
            input: settings.input.clone(),
            resolution: sensor.range_resolution,
            fallback_resolution: sensor.fallback_range_resolution,
            offset: sensor.range_offset,
        }
    }

    /// `stated` is what the input says.
    pub fn scale(&self, stated: Option<Scale>) -> Result<Scale> {
        let offset = self.offset.or(stated.map(|scale| scale.offset)).unwrap_or(0.0);
        let stated = stated.map(|scale| scale.resolution).filter(|resolution| *resolution != 0.0);
        let Some(resolution) = self.resolution.or(stated).or(self.fallback_resolution) else {
            bail!("{NO_BIN_SIZE}: set `sensor.range_resolution` to it, in metres");
        };
        Ok(Scale { resolution, offset })
    }

    /// The user's encoder size, or the input's, or the smallest usual one that holds `highest`.
    pub fn encoder_size(&self, stated: Option<u32>, highest: u16) -> u32 {
        let [small, large] = ENCODER_SIZES;
        let usual = if u32::from(highest) < small { small } else { large };
        self.input.encoder_size.map(|size| size as u32).or(stated).unwrap_or(usual)
    }

    /// The azimuth of an encoder count.
    pub fn azimuth(&self, count: u16, encoder_size: u32) -> Result<f64> {
        if u32::from(count) > encoder_size {
            bail!(
                "its encoder reads {count}, but has only {encoder_size} counts a turn; set `input.encoder_size`"
            );
        }
        Ok(self.handed(TAU * f64::from(count) / f64::from(encoder_size)))
    }

    /// An angle that grows the way that the radar counts, in ROS axes.
    pub fn handed(&self, angle: f64) -> f64 {
        if self.input.clockwise { -angle } else { angle }
    }

    /// `flagged` is what the input says of spoke number `index`.
    pub fn chirp(&self, index: usize, flagged: Option<Chirp>) -> Chirp {
        match (self.input.alternating_chirp, flagged) {
            (None | Some(true), Some(chirp)) => chirp,
            (Some(true), None) if index % 2 == 1 => Chirp::Down,
            _ => Chirp::Up,
        }
    }
}
