//! The numbers that a key takes.

use serde_json::Value;

use super::fault::figure;
use super::limits::MAX_NUMBER;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    least: f64,
    most: f64,
    above: f64,
    below: f64,
}

impl Range {
    pub const ANY: Self =
        Self { least: f64::NEG_INFINITY, most: f64::INFINITY, above: f64::NEG_INFINITY, below: f64::INFINITY };
    pub const NOT_NEGATIVE: Self = Self { least: 0.0, ..Self::ANY };
    pub const FRACTION: Self = Self { most: 1.0, ..Self::NOT_NEGATIVE };
    pub const POSITIVE: Self = Self { above: 0.0, ..Self::ANY };

    /// This range, narrowed by the keywords of a JSON Schema.
    pub fn within(self, schema: &Value) -> Self {
        let bound = |keyword: &str| schema.get(keyword).and_then(Value::as_f64).unwrap_or(f64::NAN);
        Self {
            least: self.least.max(bound("minimum")),
            most: self.most.min(bound("maximum")),
            above: self.above.max(bound("exclusiveMinimum")),
            below: self.below.min(bound("exclusiveMaximum")),
        }
    }

    pub fn holds(&self, value: f64) -> bool {
        self.bounds(value) && value.abs() <= MAX_NUMBER
    }

    /// Like `holds`, but of any size.
    pub fn bounds(&self, value: f64) -> bool {
        self.least <= value && value <= self.most && self.above < value && value < self.below
    }

    /// The cause and remedy if `value` lies outside.
    pub fn check(&self, value: f64) -> Result<(), String> {
        if self.holds(value) { Ok(()) } else { Err(format!("is {}; {}", figure(value), self.remedy(value))) }
    }

    /// The cause and remedy for the first value that lies outside.
    pub fn check_all(&self, values: &[f64]) -> Result<(), String> {
        let Some(index) = values.iter().position(|value| !self.holds(*value)) else { return Ok(()) };
        Err(format!("has {} at index {index}; {}", figure(values[index]), self.remedy(values[index])))
    }

    pub fn remedy(&self, value: f64) -> String {
        if value.is_nan() {
            "give a finite number".into()
        } else if self.most.min(self.below) == 1.0 && self.least < 1.0 && (1.0..=100.0).contains(&value) {
            format!("it is a fraction of 1, not a percentage: write {}", figure(value / 100.0))
        } else if value < self.least && self.least == 0.0 {
            "give its size, which is 0 or more".into()
        } else if value < self.least {
            format!("it must be at least {}", figure(self.least))
        } else if value > self.most {
            format!("it must be at most {}", figure(self.most))
        } else if value.abs() > MAX_NUMBER {
            format!("give a finite number within ±{MAX_NUMBER:e}, or leave the key out if it is to set no limit")
        } else if value <= self.above {
            format!("it must be more than {}", figure(self.above))
        } else {
            format!("it must be less than {}", figure(self.below))
        }
    }
}
