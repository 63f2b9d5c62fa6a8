//! The parts of a tariff that have a memory, billed as a meter would. Their formulations only guide a plan.

use serde::{Deserialize, Serialize};

use super::PerSlot;

#[derive(Clone, Debug, PartialEq)]
pub struct Charge {
    pub rule: Rule,
    /// For each unit by which the billed power or energy rises in a slot.
    pub price: PerSlot,
    /// The slots with which a new period begins, in rising order.
    pub resets: Vec<usize>,
    /// At the end of the slot before the first.
    pub before: Register,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    Peak(Peak),
    /// Bills the period's imports beyond `above`, in slots of so many hours.
    Tier {
        above: f64,
        hours: f64,
    },
}

/// Bills the highest mean import of an interval.
#[derive(Clone, Debug, PartialEq)]
pub struct Peak {
    /// An interval counts where this is above zero in its last slot.
    pub active: PerSlot,
    /// The slots of an interval, and how many of the first one's lie before the horizon.
    pub interval: usize,
    pub elapsed: usize,
    pub minimum: f64,
    /// A period bills at least this share of the highest peak of so many before it.
    pub ratchet: (f64, usize),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Register {
    /// The period's peak or imported energy so far, and the power or energy that has been billed.
    pub level: f64,
    pub billed: f64,
    /// The sum of the purchases in an interval that is under way.
    pub partial: f64,
    /// The peaks of earlier periods, the latest last.
    pub earlier: Vec<f64>,
}

impl Peak {
    /// The least that a period bills after these.
    pub fn floor(&self, earlier: &[f64]) -> f64 {
        let (share, periods) = self.ratchet;
        earlier.iter().rev().take(periods).fold(self.minimum, |floor, peak| floor.max(share * peak))
    }

    /// The slots of its interval that have passed at the end of `slot`.
    pub fn passed(&self, slot: usize) -> usize {
        (self.elapsed + slot) % self.interval + 1
    }
}

impl Charge {
    pub fn begins_period(&self, slot: usize) -> bool {
        self.resets.binary_search(&slot).is_ok()
    }

    /// Moves `register` through `slot`, and returns what is due.
    pub fn book(&self, register: &mut Register, slot: usize, purchase: f64) -> f64 {
        if self.begins_period(slot) {
            if let Rule::Peak(Peak { ratchet: (_, periods), .. }) = self.rule {
                register.earlier.push(register.level);
                register.earlier.drain(..register.earlier.len().saturating_sub(periods));
            }
            (register.level, register.billed) = (0.0, 0.0);
        }
        let billed = match &self.rule {
            Rule::Tier { above, hours } => {
                register.level += hours * purchase.max(0.0);
                register.level - above
            }
            Rule::Peak(peak) => {
                register.partial += purchase;
                if peak.passed(slot) == peak.interval {
                    let mean = std::mem::take(&mut register.partial) / peak.interval as f64;
                    register.level = register.level.max(if peak.active[slot] > 0.0 { mean } else { 0.0 });
                }
                register.level.max(peak.floor(&register.earlier))
            }
        };
        let rise = (billed - register.billed).max(0.0);
        register.billed = register.billed.max(billed);
        self.price[slot] * rise
    }

    /// By slot, what `read` makes of the register after it and of what is due in it.
    pub fn series(&self, purchases: &[f64], read: impl Fn(&Register, f64) -> f64) -> Vec<f64> {
        let mut register = self.before.clone();
        let one = |(slot, &purchase): (usize, &f64)| {
            let due = self.book(&mut register, slot, purchase);
            read(&register, due)
        };
        purchases.iter().enumerate().map(one).collect()
    }
}
