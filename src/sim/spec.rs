//! What to simulate: a scenario and its options, as in `city,seed=3,scans=400`.

use serde_yaml::Value;

use crate::error::{Result, bail};

use crate::schema::{Leaf, Setting, choice, settings};

choice! {
    /// The worlds.
    pub enum Scenario {
        City = "city",
        Highway = "highway",
        Open = "open",
        Tunnel = "tunnel",
        Coast = "coast",
    }
}

choice! {
    /// How the vehicle or vessel moves.
    pub enum Motion {
        Travel = "travel",
        Rest = "rest",
        Crawl = "crawl",
    }
}

choice! {
    /// What carries a marine radar.
    pub enum Vessel {
        Ship = "ship",
        Boat = "boat",
    }
}

choice! {
    /// What goes wrong with whole scans.
    pub enum Fault {
        None = "none",
        Blank = "blank",
        Noise = "noise",
        Gap = "gap",
        Blocked = "blocked",
        Lorry = "lorry",
    }
}

choice! {
    /// What happens to spokes on their way from the radar.
    pub enum Packets {
        Turns = "turns",
        Clean = "clean",
        Lost = "lost",
        Repeated = "repeated",
        Reordered = "reordered",
        Mixed = "mixed",
    }
}

settings! {
    /// The options that may follow a scenario's name.
    pub struct Options {
        /// Chooses the route, the world and the noise.
        seed: usize = 1, 0..=1_000_000_000;
        /// Turns of the antenna.
        scans: Option<usize> = None, 1..=100_000;
        /// A trajectory file to follow.
        route: String = String::new();
        /// `crawl` is 0.05 m/s.
        motion: Motion = Motion::Travel;
        /// A boat has a small radar, a lagoon, and turns of 40° a scan.
        vessel: Vessel = Vessel::Ship;
        /// No land at all.
        open_water: bool = false;
        /// Every other spoke has a downward chirp.
        alternating_chirp: bool = false;
        /// Metres that the radar is ahead of the rear axle.
        mount_x: f64 = 0.0, -100.0..=100.0;
        /// Metres that the radar is to the left of it.
        mount_y: f64 = 0.0, -100.0..=100.0;
        /// Degrees that the radar is turned counter-clockwise.
        mount_yaw: f64 = 0.0, -360.0..=360.0;
        /// Spokes in a turn.
        spokes: Option<usize> = None, 32..=5600;
        /// Bins in a spoke. They share the same range.
        bins: Option<usize> = None, 64..=65_535;
        /// Strikes at scan 40 of every 100.
        fault: Fault = Fault::None;
        /// How many scans the fault lasts.
        fault_scans: Option<usize> = None, 1..=60;
        /// Anything but `turns` sends spokes one by one, and mishandles 5 % as it says.
        packets: Packets = Packets::Turns;
    }
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub scenario: Scenario,
    pub options: Options,
}

impl Spec {
    pub fn parse(text: &str) -> Result<Self> {
        let mut parts = text.split(',').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let Some(scenario) = Scenario::parse(&name.into()) else {
            bail!("unknown scenario `{name}`; expected {}", Scenario::expected());
        };
        let mut spec = Self { scenario, options: Options::default() };
        for part in parts.filter(|part| !part.is_empty()) {
            let Some((key, value)) = part.split_once('=') else {
                bail!("simulator option `{part}`: expected KEY=VALUE, such as {scenario},seed=3");
            };
            spec.set(key.trim(), value.trim())?;
        }
        Ok(spec)
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let mut fields = self.options.fields();
        let Some(field) = fields.iter_mut().find(|field| field.key.eq_ignore_ascii_case(key))
        else {
            let keys: Vec<_> = fields.iter().map(|field| field.key.as_str()).collect();
            bail!("unknown simulator option `{key}`; expected one of {}", keys.join(", "));
        };
        if !field.assign(&Value::from(value)) {
            bail!("simulator option `{key}` is {value}; expected {}", field.expected);
        }
        Ok(())
    }

    pub fn seed(&self) -> u64 {
        self.options.seed as u64
    }

    pub fn at_sea(&self) -> bool {
        self.scenario == Scenario::Coast
    }

    /// Refuses options that would otherwise do nothing.
    pub fn check(&self) -> Result<()> {
        let Self { scenario, options } = self;
        if self.at_sea() && (options.alternating_chirp || options.fault == Fault::Lorry) {
            bail!("`alternating_chirp` and `fault=lorry` need a scenario on land, not `coast`");
        }
        if !self.at_sea() && (options.open_water || options.vessel != Vessel::Ship) {
            bail!("`open_water` and `vessel` need the scenario `coast`, not `{scenario}`");
        }
        if !options.route.is_empty() && options.motion != Motion::Travel {
            bail!("`route` and `motion` both say how to move; give one of them");
        }
        Ok(())
    }
}
