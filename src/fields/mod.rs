//! What the tables of a scenario or a plan are made of: series, ranges, faults and advice.

mod adviser;
mod builder;
mod calendar;
mod clock;
mod fault;
pub mod limits;
mod range;
mod series;
mod window;

pub use adviser::Adviser;
pub use builder::{Builder, unknown_name};
pub use calendar::{Calendar, Summary};
pub use clock::{DAY_MINUTES, Days, TimeOfDay, check_format};
pub use fault::{Excerpt, Fault, Place, ScenarioError, figure, nearest, suggestion};
pub use range::Range;
pub use series::{Forecast, History, Recording, Series, Values, fitted};
pub use window::{Sampler, Window};
