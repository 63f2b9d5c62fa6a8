//! The solver against Clarabel, and the pieces that other modules' tests share.

mod against_clarabel;
pub mod audit;
pub mod fixtures;
mod invariance;
mod iterations;
mod network;
pub mod oracle;
mod promises;
pub mod random;
mod random_rows;
mod random_sites;
mod rows;
mod yielding;
