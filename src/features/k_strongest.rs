//! k_strongest
