//! Settings that say how to read the input.

use crate::schema::settings;

settings! {
    /// Where the spokes come from.
    pub struct InputSettings {
        /// The driver's topic. Its message type is discovered.
        topic: String = "radar_data/fft_data".into();
    }
}
