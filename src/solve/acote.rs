//! acote
