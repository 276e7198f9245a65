//! Settings that say what is published, and in which frames.

use crate::error::Result;
use crate::schema::settings;

settings! {
    /// Names in the TF tree.
    pub struct FrameSettings {
        /// The fixed frame in which the pose is given.
        odom: String = "odom".into();
        /// The vehicle's frame. If empty, the pose is the radar's and no mount is needed.
        base: String = String::new();
        /// The radar's frame. If empty, the message's frame, or else `radar`.
        sensor: String = String::new();
    }
}

settings! {
    /// What the node publishes.
    pub struct NodeSettings {
        frames: FrameSettings = Default::default();
        /// Publish the pose on `/tf` too.
        publish_tf: bool = true;
        /// Publish the odometry frame as the child of the moving frame, not as its parent.
        invert_tf: bool = false;
    }
}

impl NodeSettings {
    pub(super) fn check(&self) -> Result<()> {
        Ok(())
    }
}
