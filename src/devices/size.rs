//! A device's `size`, which multiplies its ratings and its energies.

use serde_json::{Value, json};

use super::KINDS;

const POWERS: [&str; 13] = [
    "min",
    "max",
    "charge_min",
    "charge_max",
    "discharge_max",
    "available",
    "available_forecast",
    "apparent_max",
    "output_max",
    "intake_max",
    "ramp_per_hour",
    "power_initial",
    "cost_capital",
];
const ENERGIES: [&str; 8] = [
    "capacity",
    "energy",
    "energy_initial",
    "energy_min",
    "energy_max",
    "energy_final",
    "energy_final_tolerance",
    "delivered",
];

/// Applies each `size` in a microgrid's checked keys, whose files have been read.
pub fn resize(microgrid: &mut Value) {
    for table in KINDS.iter().map(|kind| kind.table).chain(["inverters"]) {
        let devices = microgrid.get_mut(table).and_then(Value::as_array_mut).into_iter().flatten();
        for keys in devices.filter_map(Value::as_object_mut) {
            let Some(size) = keys.get("size").and_then(Value::as_f64) else { continue };
            let sized =
                keys.iter_mut().filter(|(key, _)| POWERS.contains(&key.as_str()) || ENERGIES.contains(&key.as_str()));
            sized.for_each(|(_, series)| multiply(series, size));
        }
    }
}

fn multiply(series: &mut Value, size: f64) {
    match series {
        Value::Number(number) => *series = json!(size * number.as_f64().unwrap_or(0.0)),
        Value::Array(values) => values.iter_mut().for_each(|value| multiply(value, size)),
        Value::Object(file) if file.contains_key("recording") => drop(file.insert("factor".into(), json!(size))),
        Value::Object(calendar) => {
            let values = calendar.iter_mut().filter(|(key, _)| ["default", "periods", "value"].contains(&key.as_str()));
            values.for_each(|(_, value)| multiply(value, size));
        }
        _ => {}
    }
}
