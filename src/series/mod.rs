//! Load files, read into evenly spaced series.
//!
//! A file goes through [`formats`] to sheets of cells, through [`layout`] to columns of times and values, through
//! [`time`] to a [`recording`] of values with their intervals, perhaps into another [`year`], and through [`slots`]
//! to even steps. Whatever a cell leaves open is tried each way on the whole file, and judged by its [`fit`]. If more
//! than one reading remains, the reader stops and asks.

#[macro_use]
mod error;
mod cells;
mod combine;
mod fit;
mod formats;
mod gaps;
mod layout;
mod limits;
mod notes;
mod options;
mod part;
mod reader;
mod recording;
mod slots;
mod time;
mod time_series;
mod year;
mod zone;

#[cfg(test)]
mod tests;

pub use cells::unit::Quantity;
pub use options::FileTable;
pub use reader::{Input, Preview, Reader};
pub use time_series::TimeSeries;
pub use zone::{Zone, utc_text};
