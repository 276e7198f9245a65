//! A radar simulator, written from the physics.
