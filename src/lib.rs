//! The Nash equilibrium of competing microgrids, from prices alone.
//!
//! Build or load a [`Scenario`], give a [`Controller`] a [`Plan`], and answer its probes until it dispatches:
//!
//! ```
//! use gridnash::{Controller, Plan, PowerUnit, Scenario, Step, Table};
//!
//! let diesel = Table::named("diesel").with("max", 50).with("cost_linear", 0.2);
//! let north = Table::named("north").with("generators", [diesel]);
//! let keys = Table::default().with("horizon", Table::default().with("slots", 2)).with("microgrids", [north]);
//! let mut controller = Controller::new(Scenario::new(PowerUnit::Kilowatt, keys)?);
//!
//! let mut step = controller.plan(&Plan::new(0).microgrid("north", Table::default().with("demand", [80, 95])))?;
//! let dispatch = loop {
//!     match step {
//!         Step::Probe(probe) => {
//!             let prices: Vec<f64> = probe.total().iter().map(|total| 0.08 + 0.001 * total).collect();
//!             step = controller.answer(&probe, &prices)?;
//!         }
//!         Step::Dispatch(dispatch) => break dispatch,
//!     }
//! };
//! // The marginal bill, 0.08 + 0.002 · purchase, meets the diesel's cost at a purchase of 60.
//! assert!((dispatch.device("north", "diesel", "power").unwrap()[1] - 35.0).abs() < 0.01);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The controller also takes the JSON messages of the daemon's protocol:
//!
//! ```
//! use gridnash::{Controller, Scenario};
//!
//! let text = r#"
//!     format = 1
//!     power_unit = "kW"
//!     horizon = { slots = 2 }
//!     microgrids = [{ name = "north", generators = [{ name = "diesel", max = 50, cost_linear = 0.2 }] }]
//! "#;
//! let mut controller = Controller::new(Scenario::from_text(text, ".")?);
//! let reply = controller.handle_json(r#"{"type": "plan", "horizon": 0, "microgrids": {"north": {"demand": [80, 95]}}}"#);
//! assert!(reply.starts_with(r#"{"type":"probe""#));
//! # Ok::<(), gridnash::ScenarioError>(())
//! ```

#![forbid(unsafe_code)]

mod api;
mod cancel;
mod cli;
mod controller;
mod daemon;
mod devices;
mod dispatch;
mod distributed;
mod equilibrium;
mod fields;
mod learning;
mod memory;
mod methods;
mod model;
mod numerics;
mod operation;
mod scenario;
mod series;
mod study;
mod text;
mod threads;

pub use api::{Dispatch, Error, Plan, Probe, Step, Table};
#[doc(hidden)]
pub use cli::main;
pub use controller::Controller;
pub use distributed::algorithms as game;
pub use fields::{Fault, ScenarioError};
pub use methods::Status;
pub use model::PowerUnit;
pub use scenario::Scenario;
