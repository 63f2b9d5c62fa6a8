//! From formulations to programs: feasibility, either-or choices, ties and limits.

mod backend;
mod choices;
mod columns;
pub mod coupling;
mod directions;
mod error;
mod game;
mod layout;
mod network;
mod parabola;
mod prepare;
mod program;
mod projector;
mod responder;
#[cfg(test)]
pub mod tests;
mod ties;
mod units;

pub use backend::bytes_to_plan;
pub use choices::best_alternative;
pub use coupling::{Auxiliary, Coupling, Row, Term};
pub use error::SolveError;
pub use game::{Equilibrium, LinearGame, Solver};
pub use network::Headroom;
pub use parabola::Parabola;
pub use prepare::{Yielded, attainable, prepare, yield_to_limits};
pub use projector::{Projector, nearest_schedules};
pub use responder::Responder;
