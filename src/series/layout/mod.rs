//! Where a sheet keeps its header, its data, its times and its values.

mod body;
mod columns;
mod remarks;
mod table;
mod time_columns;
mod time_form;
mod time_search;
mod values;
mod wide;

pub use table::Table;
pub use time_columns::TimeColumns;
pub use time_form::Source;
pub use time_search::{Count, Day, Within};
pub use values::{read_values, unit_of};
pub use wide::unfold;
