//! shi_tomasi
