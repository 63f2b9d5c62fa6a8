//! The sizes past which a file is refused.

use super::error::ReadError;

/// Of a file, and of all that it unpacks to.
pub const BYTES: u64 = 1 << 30;
pub const ROWS: usize = 20_000_000;
pub const COLUMNS: usize = 100_000;
pub const CELLS: usize = 150_000_000;
/// Sheets, files in archives, or lists of records.
pub const PARTS: usize = 10_000;
/// Of JSON and XML, which are held as trees.
pub const NODES: usize = 10_000_000;
pub const DEPTH: usize = 128;
/// Archives within archives.
pub const PACKINGS: usize = 3;
/// Of xls and ods, whose sheets are held with all their empty cells.
pub const DENSE_CELLS: usize = 20_000_000;
/// Of one series, from its first value to its last.
pub const SLOTS: i64 = 20_000_000;
pub const YEARS: i64 = 100;

pub fn exceeded(what: &str, limit: impl std::fmt::Display) -> ReadError {
    ReadError::new(format!(
        "the file is too large: it has more than {limit} {what}; export fewer columns or a shorter time"
    ))
}

pub fn too_many_bytes() -> ReadError {
    exceeded("GiB of data", BYTES >> 30)
}

pub fn too_many_parts() -> ReadError {
    exceeded("sheets, packed files or lists of records", PARTS)
}

pub fn too_many_nodes() -> ReadError {
    exceeded("values or elements", NODES)
}

pub fn too_deep(limit: usize) -> ReadError {
    ReadError::new(format!("the file nests deeper than {limit} levels; save the data alone as CSV"))
}
