//! Programs in, solutions out. Nothing here knows a microgrid.

pub mod kernel;
pub mod milp;
