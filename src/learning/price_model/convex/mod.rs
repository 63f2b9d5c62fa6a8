//! The market as the gradient of a convex cost, as an optimal power flow's nodal prices are.
//!
//! It needs no smoothness, and no round for each microgrid. Its plans are dispatched only once they have been quoted.

mod axis;
mod competitive;
mod curvature;
mod market;
mod master;
mod memory;
mod planes;
mod refusals;
mod responses;
mod strategic;

pub use competitive::Competitive;
pub use market::Market;
pub use memory::Memory;
pub use strategic::Strategic;
