//! The choice of method and its options.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::distributed::algorithms::Method;
use crate::distributed::{Algorithm, Tuning};
use crate::equilibrium::{Conduct, MethodError};
use crate::learning::Options;
use crate::model::{Formulation, Problem, Role};

/// A way to reach the equilibrium.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MethodName {
    /// Learns a model of the market from quoted prices.
    #[default]
    PriceModel,
    /// Each microgrid uses only its own data and the quoted prices.
    PriceSignal,
    /// Each microgrid perturbs its purchases, and sees only its own devices and bills.
    Payoff,
    /// Each agent sees only the value of its own cost.
    OnePoint,
    /// Gradient tracking on undirected graphs.
    GradientTracking,
    /// Gradient tracking on directed graphs.
    PushPull,
    /// Primal-dual iteration for shared limits.
    Geno,
    /// `geno` with one player waking at a time.
    AsyncGeno,
    /// Projected gradient steps with all gradients known.
    GradientPlay,
    /// Solves the game on the known price function.
    Exact,
}

impl MethodName {
    /// Refuses either-or choices under a method that needs convex sets. A store's direction seldom is one, and every
    /// method settles it somehow.
    pub fn check_choices(self, problem: &Problem) -> Result<(), MethodError> {
        let mut devices =
            problem.microgrids.iter().flat_map(|grid| grid.devices.iter().map(move |device| (grid, device)));
        let is_choice = |x: &Formulation| x.has_binaries() || x.state.is_none() && !x.exclusions.is_empty();
        match devices.find(|(_, device)| is_choice(&device.formulation)) {
            Some((grid, device)) if !matches!(self, Self::Exact | Self::PriceModel) => {
                let (table, name) = (device.kind.table, &device.name);
                let cause = match device.kind.role {
                    Role::Reactive => format!("{name} both gives and takes power under a `power_factor_min`"),
                    Role::Imbalance => "day_ahead expects `short + long` to be negative".into(),
                    Role::Meter => format!("{table} pays more for exports than imports cost"),
                    _ => format!("{table}.{name} switches on and off"),
                };
                let place = format!("microgrids.{}", grid.name);
                Err(MethodError::unsuited(format!(
                    "{self} needs convex sets, but {place}.{cause}; use price-model or exact"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Every method, in the order of the manual.
    pub const ALL: &[Self] = &[
        Self::PriceModel,
        Self::PriceSignal,
        Self::Payoff,
        Self::OnePoint,
        Self::GradientTracking,
        Self::PushPull,
        Self::Geno,
        Self::AsyncGeno,
        Self::GradientPlay,
        Self::Exact,
    ];

    /// The name in scenario files and on the command line.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::PriceModel => "price-model",
            Self::PriceSignal => "price-signal",
            Self::Payoff => "payoff",
            Self::OnePoint => "one-point",
            Self::GradientTracking => "gradient-tracking",
            Self::PushPull => "push-pull",
            Self::Geno => "geno",
            Self::AsyncGeno => "async-geno",
            Self::GradientPlay => "gradient-play",
            Self::Exact => "exact",
        }
    }

    /// Whether the method learns from quoted prices instead of knowing the market.
    pub fn asks_prices(self) -> bool {
        matches!(self, Self::PriceModel | Self::PriceSignal | Self::Payoff | Self::OnePoint)
    }
}

impl fmt::Display for MethodName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.as_str())
    }
}

/// The `[method]` table of a scenario.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The way to reach the equilibrium.
    pub name: MethodName,
    /// How much of its effect on the price a microgrid takes into account. Only `price-model` and `exact` have a choice.
    pub conduct: Conduct,
    /// The most price queries, or iterations of a method that asks for no prices. Default: the method's own budget.
    pub max_rounds: Option<usize>,
    /// The estimated relative error of the purchases at which to stop.
    #[schemars(extend("exclusiveMinimum" = 0, "exclusiveMaximum" = 1))]
    pub tolerance: f64,
    /// Seeds every random choice.
    pub seed: u64,
    /// For `price-signal` and `payoff`: the microgrids in the whole market. Default: those in this file.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub participants: Option<usize>,
    /// For `payoff`: the place of this file's first microgrid among the participants, from 1. Its others follow.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub position: Option<usize>,
    /// For `price-signal`: the power that every microgrid adds to measure the slope.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub probe_step: Option<f64>,
    #[serde(flatten)]
    pub tuning: Tuning,
}

/// A company's place in the market for one plan or step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Company {
    /// The microgrids that take part now, in place of the scenario's `participants`.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub participants: Option<usize>,
    /// In place of the scenario's `position`.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub position: Option<usize>,
    /// Others have left or joined: it plans now, without what it remembers of the market.
    pub afresh: bool,
    /// An operator keeps the network's limits, and answers each probe with a `toll`.
    pub has_operator: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: MethodName::default(),
            conduct: Conduct::default(),
            max_rounds: None,
            tolerance: 1e-4,
            seed: 0,
            participants: None,
            position: None,
            probe_step: None,
            tuning: Tuning::default(),
        }
    }
}

impl Settings {
    /// Refuses a conduct that the method does not have.
    pub fn check_conduct(&self) -> Result<(), MethodError> {
        if self.conduct == Conduct::Nash || matches!(self.name, MethodName::PriceModel | MethodName::Exact) {
            return Ok(());
        }
        let message = format!(
            "is {}, but {} seeks only the Nash equilibrium; use price-model or exact",
            self.conduct.as_str(),
            self.name
        );
        Err(MethodError::Unsuited { field: "method.conduct".into(), message })
    }

    /// These settings for a company with `own` microgrids.
    pub fn of_company(mut self, company: Company, own: usize) -> Result<Self, MethodError> {
        let refused = |key: &str, message| Err(MethodError::Unsuited { field: format!("company.{key}"), message });
        if company.has_operator && self.name != MethodName::Payoff {
            return refused("has_operator", format!("is true, but {} takes no tolls; use payoff", self.name));
        }
        if let Some(count) = company.participants.filter(|count| !(own..=1_000_000).contains(count)) {
            return refused("participants", format!("is {count}; give from this daemon's own {own} to a million"));
        }
        (self.participants, self.position) =
            (company.participants.or(self.participants), company.position.or(self.position));
        Ok(self)
    }

    /// The most probes of a horizon. Where `max_rounds` counts iterations, it does not count these.
    pub fn probe_budget(&self) -> usize {
        match self.name {
            name if name.asks_prices() => self.budget(),
            name => self.max_rounds.filter(|_| name == MethodName::Exact).unwrap_or(50),
        }
    }

    pub fn budget(&self) -> usize {
        self.max_rounds.unwrap_or(match self.name {
            MethodName::Payoff => 200,
            name if name.asks_prices() => 50,
            _ => 20_000,
        })
    }

    pub(super) fn learning(&self) -> Options {
        let Self { conduct, tolerance, seed, participants, probe_step, .. } = *self;
        Options { conduct, rounds: self.budget(), tolerance, seed, participants, probe_step }
    }

    /// The method, if it is one of the papers'.
    pub fn algorithm(&self) -> Option<Algorithm<'_>> {
        let method = match self.name {
            MethodName::GradientPlay => Method::GradientPlay,
            MethodName::GradientTracking => Method::GradientTracking,
            MethodName::PushPull => Method::PushPull,
            MethodName::Geno => Method::Geno,
            MethodName::AsyncGeno => Method::AsyncGeno,
            MethodName::OnePoint => Method::OnePoint,
            MethodName::PriceModel | MethodName::PriceSignal | MethodName::Payoff | MethodName::Exact => return None,
        };
        let Self { tolerance, seed, ref tuning, .. } = *self;
        Some(Algorithm { name: self.name.as_str(), method, iterations: self.budget(), tolerance, seed, tuning })
    }

    /// For `payoff`: how many participants stand before a file's `own` microgrids.
    pub fn participants_before(&self, own: usize) -> Result<usize, MethodError> {
        let participants = self.participants.unwrap_or(own);
        let last = participants.saturating_sub(own) + 1;
        let message = match self.position {
            Some(position) if (1..=last).contains(&position) => return Ok(position - 1),
            None if last == 1 || self.name != MethodName::Payoff => return Ok(0),
            None => format!(
                "is missing; number the market's microgrids from 1 to {participants}, and give the number of this \
                 file's first"
            ),
            Some(position) => format!(
                "is {position}, but with {own} of {participants} participants in this file it must be from 1 to {last}"
            ),
        };
        Err(MethodError::Unsuited { field: "method.position".into(), message })
    }
}
