//! The papers' algorithms on graphs: for any game, and for that between microgrids.

pub mod algorithms;
mod microgrids;

pub use microgrids::{Algorithm, GraphShape, OnePoint, Scaling, Tuning, check, solve, step_bound};
