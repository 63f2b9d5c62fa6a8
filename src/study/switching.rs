//! A source that switches on and off, in the plant: it follows the plan as far as its times and its ramp allow.

use super::balancing::{Lever, Reach, Switch};
use crate::model::{Commitment, Device, Running};

/// Its lever in slot `t`, where the plan has it `wanted` on, at `planned`.
pub fn lever(device: &Device, rules: &Commitment, t: usize, before: Running, (wanted, planned): (bool, f64)) -> Lever {
    let (formulation, is_free) = (&device.formulation, rules.may_switch(t, before));
    let on = rules.is_available(t) && if is_free { wanted } else { before.on };
    let mut running = [rules.range(t, before); 3];
    running[Reach::Emergency as usize].0 = rules.min[t].min(rules.max[t]);
    let (bounds, otherwise) = if on { (running, [(0.0, 0.0); 3]) } else { ([(0.0, 0.0); 3], running) };
    let mut idling = Vec::new();
    formulation.run(before, true, 0.0, &mut idling);
    let cost = formulation.cost_per_hour(t, |i| idling[i]);
    let power = &formulation.variables[0];
    Lever {
        bounds,
        marginal_cost: power.linear[t] + power.quadratic * (rules.min[t] + rules.max[t]),
        switch: Some(Switch { on, otherwise, is_free: is_free && rules.is_available(t), cost }),
        ..Lever::new(Some(device.kind.role), planned, bounds[Reach::Physical as usize])
    }
}
