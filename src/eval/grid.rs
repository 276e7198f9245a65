//! Square grids that wrap round, so that what they hold can spread any way without being moved.

/// Cells a side of a tile. A scan's points then fall on few pages of memory, not on one a row.
const TILE: i64 = 32;

/// Where a cell is stored. `side` is a multiple of the tile's.
pub fn index(side: i64, x: i64, y: i64) -> usize {
    let (x, y) = (x.rem_euclid(side), y.rem_euclid(side));
    ((y / TILE * (side / TILE) + x / TILE) * TILE * TILE + y % TILE * TILE + x % TILE) as usize
}

/// Rounds down without the call that `f64::floor` is on plain x86-64.
pub fn floor(value: f64) -> i64 {
    let truncated = value as i64;
    truncated.saturating_sub(i64::from((truncated as f64) > value))
}
