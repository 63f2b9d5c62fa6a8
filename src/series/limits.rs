//! The sizes past which a file is refused.

use super::error::{ReadError, Result};

/// The most that a file may have, and of what.
pub struct Limit(pub usize, &'static str);

/// Of a file, and of all that it unpacks to.
pub const BYTES: Limit = Limit(1 << 30, "bytes (1 GiB) of data");
pub const ROWS: Limit = Limit(20_000_000, "rows");
pub const COLUMNS: Limit = Limit(100_000, "columns");
pub const CELLS: Limit = Limit(150_000_000, "cells");
pub const PARTS: Limit = Limit(10_000, "sheets, packed files or lists of records");
/// Of JSON and XML, which are held as trees.
pub const NODES: Limit = Limit(10_000_000, "values or elements");
/// Of xls and ods, whose sheets are held with all their empty cells.
pub const DENSE_CELLS: Limit = Limit(20_000_000, "cells");
/// Of Green Button, where each is compared with every other.
pub const SERIES: Limit = Limit(1000, "series");
pub const DEPTH: usize = 128;
/// Archives within archives.
pub const PACKINGS: usize = 3;
/// Of one series, from its first value to its last.
pub const SLOTS: i64 = 20_000_000;
pub const YEARS: i64 = 100;

impl Limit {
    pub fn check(self, count: impl TryInto<usize>) -> Result<()> {
        if count.try_into().is_ok_and(|count| count <= self.0) { Ok(()) } else { Err(self.exceeded()) }
    }

    pub fn exceeded(self) -> ReadError {
        let Self(most, what) = self;
        fault!("the file is too large: it has more than {most} {what}; export fewer columns or a shorter time")
    }
}

pub fn too_deep(limit: usize) -> ReadError {
    fault!("the file nests deeper than {limit} levels; save the data alone as CSV")
}
