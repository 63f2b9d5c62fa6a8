//! The memory that planning takes, from the size of the program and of its factor.

use super::structured;
use crate::model::{Microgrid, Problem};

// In bytes, with all copies that a method keeps. `benches/memory.py` holds them against measured peaks.
const PER_VALUE: f64 = 420.0;
const PER_ROW: f64 = 1700.0;
const PER_FACTOR_ENTRY: f64 = 16.0;

/// The peak in bytes while any method plans `problem`, erring on the high side.
pub fn bytes_to_plan(problem: &Problem) -> u64 {
    let count = |grid: &Microgrid| {
        let formulations = grid.devices.iter().map(|device| &device.formulation);
        formulations.fold([0.0, 0.0], |[states, rows], own| {
            [states + f64::from(u8::from(own.state.is_some())), rows + own.rows.len() as f64]
        })
    };
    let counts: Vec<[f64; 2]> = problem.microgrids.iter().map(count).collect();
    let [states, rows] = [0, 1].map(|part| counts.iter().map(|count| count[part]).sum::<f64>());
    let (blocks, slots, named) = (counts.len() as f64, problem.horizon.slots as f64, problem.network.named());
    // Only limits that bind become rows, and no more bind than there are places.
    let across = 1.0 + named.len().min(counts.len() + problem.network.buses.len()) as f64;
    let entries = if rows == 0.0 && named.is_empty() && structured::is_cheapest(problem, true) {
        blocks * slots * slots
    } else {
        let through_time = slots * (states + across + 4.0).powi(2);
        // Beside the rows across blocks, a row meets its block's states, or else the balances.
        let block =
            |[states, rows]: &[f64; 2]| slots * (1.0 + states + rows) * (states.min(slots) + slots * across / 4.0);
        through_time.min(counts.iter().map(block).sum::<f64>() + (slots * across).powi(2) / 2.0)
    };
    let all_rows = slots * (blocks + states + rows + across);
    (PER_VALUE * problem.size() as f64 + PER_ROW * all_rows + PER_FACTOR_ENTRY * entries) as u64
}
