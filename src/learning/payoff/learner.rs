//! One microgrid. It is given its own devices, its own prices and the order of the rounds, and nothing else.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::cycle::Cycle;
use super::descent::{Bill, Charge, Descent, Point};
use super::protocol::{NARROW, Protocol, Question, Round};
use super::series::{difference, mean, rms};
use super::slopes::{Slope, Slopes};
use crate::dispatch::{Responder, SolveError};
use crate::equilibrium::tangent::{self, DeviationTest, NONCONVEX};
use crate::learning::by_time::{ByTime, lined_up};
use crate::model::vector::add_scaled;
use crate::model::{Horizon, Microgrid, Schedule};

/// The share of the tolerance that is left to the slopes. The rest is the steps'.
const SLOPES_SHARE: f64 = 0.4;
/// Purchases count as at least this share of the microgrid's size, since zero has no relative error.
const LEAST_SCALE: f64 = 0.2;

/// What a microgrid hands on to its next horizon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    size: f64,
    is_measured: bool,
    /// The price and the slope.
    slots: ByTime<(f64, Slope)>,
}

#[derive(Clone)]
struct Plan {
    schedule: Schedule,
    warning: Option<String>,
}

pub struct Learner {
    responder: Responder,
    tolerance: f64,
    /// A typical power, of which probes are shares.
    size: f64,
    slopes: Slopes,
    cycle: Cycle,
    /// The last plan that was quoted, or else the first.
    plan: Plan,
    next_plan: Option<Plan>,
    /// Present once a plan has been quoted.
    descent: Option<Descent>,
    wide_response: Vec<f64>,
    deviations: DeviationTest,
    /// Whether it was within the tolerance at the last poll.
    pub is_content: bool,
}

/// One microgrid's part of an outcome.
pub struct Report {
    pub schedule: Schedule,
    pub prices: Vec<f64>,
    pub slopes: Vec<f64>,
    pub saving: f64,
    /// The estimated relative error of the purchases.
    pub error: f64,
    /// Reasons not to say `converged`.
    pub caveats: Vec<String>,
    pub warning: Option<String>,
}

impl Learner {
    pub fn new(
        grid: &Microgrid,
        horizon: Horizon,
        (index, participants): (usize, usize),
        tolerance: f64,
        (times, kept): (&[u32], Option<&Kept>),
    ) -> Result<Self, SolveError> {
        let size = size_of(grid);
        // A common probe can be compared with earlier ones only while all keep their sizes.
        let (size, price, slopes) = match kept.and_then(|kept| Some((kept, lined_up(&kept.slots, times)?))) {
            Some((kept, slots)) if (0.2..5.0).contains(&(kept.size / size)) => {
                let (price, slopes) = slots.into_iter().unzip();
                (kept.size, price, Slopes::resume(slopes, kept.is_measured))
            }
            _ => (size, vec![0.0; horizon.slots], Slopes::unknown(horizon.slots, participants, size)),
        };
        let mut responder = Responder::new(grid, horizon);
        Ok(Self {
            plan: respond(&mut responder, &Bill { price, curvature: slopes.values() })?,
            responder,
            tolerance,
            size,
            slopes,
            cycle: Cycle::new(index, size),
            next_plan: None,
            descent: None,
            wide_response: vec![0.0; horizon.slots],
            deviations: DeviationTest::default(),
            is_content: false,
        })
    }

    /// `says_yes` is for a poll.
    pub fn bid(&mut self, protocol: &Protocol, round: Round, says_yes: bool) -> Result<Vec<f64>, SolveError> {
        let share = match round {
            Round::Step | Round::LastStep => return self.step(protocol, round),
            Round::Common(share) | Round::Wide(share) => share,
            Round::Alone(turn) => self.cycle.probe_alone(turn),
            Round::Signs(round) => self.cycle.probe_with_signs(protocol, round),
            Round::Poll(_) => protocol.reach() * f64::from(says_yes),
        };
        Ok(self.plan.schedule.purchase.iter().map(|purchase| purchase + share * self.size).collect())
    }

    fn step(&mut self, protocol: &Protocol, round: Round) -> Result<Vec<f64>, SolveError> {
        let Some(descent) = &self.descent else { return Ok(self.plan.schedule.purchase.clone()) };
        self.slopes.adopt();
        let (slopes, bounds) = (self.slopes.values(), self.slopes.bounds());
        let bill = match round {
            Round::LastStep => descent.last_step(&slopes, &bounds, 2 * protocol.block()),
            _ => descent.step(&slopes, &bounds),
        };
        Ok(self.next_plan.insert(respond(&mut self.responder, &bill)?).schedule.purchase.clone())
    }

    /// The plan that it has last bid.
    pub fn latest_plan(&self) -> &Schedule {
        &self.next_plan.as_ref().unwrap_or(&self.plan).schedule
    }

    /// Takes the operator's toll. That of the first round is zero.
    pub fn charge(&mut self, price: &[f64], weight: &[f64]) {
        self.descent.iter_mut().for_each(|x| x.charge = Charge { price: price.into(), weight: weight.into() });
    }

    /// Takes the prices of its last bid.
    pub fn observe(&mut self, protocol: &Protocol, round: Round, prices: &[f64]) {
        if let Some(plan) = self.next_plan.take() {
            self.plan = plan;
        }
        let point = Point { purchase: self.plan.schedule.purchase.clone(), price: prices.to_vec() };
        let Some(descent) = &mut self.descent else {
            self.descent = Some(Descent::new(protocol.participants, self.size, point));
            return;
        };
        let base = &descent.point.price;
        match round {
            Round::Step | Round::LastStep => descent.advance(point, &self.slopes.bounds(), self.cycle.noise),
            Round::Common(share) if protocol.is_settled => self.slopes.response = difference(prices, base, share),
            Round::Common(share) => {
                // Until a cycle has measured it, the noise may be anything.
                let rough = if self.slopes.is_measured { SQRT_2 * self.cycle.noise / share } else { f64::INFINITY };
                let noise = if protocol.is_rough { rough } else { 0.0 };
                self.slopes.track(difference(prices, base, share), noise);
            }
            Round::Wide(share) if protocol.is_settled => {
                let noise = 10.0 * self.cycle.noise / rms(base.iter().copied()).max(f64::MIN_POSITIVE);
                self.deviations.add(base, &self.slopes.response, share, prices, noise.max(0.3 * self.tolerance));
            }
            Round::Wide(share) => self.wide_response = difference(prices, base, share),
            Round::Alone(turn) => {
                let rise = difference(prices, base, 1.0);
                if let Some(slopes) = self.cycle.add_turn(protocol, turn, rise, &self.slopes.response) {
                    self.slopes.measure(slopes, 0.0);
                }
            }
            Round::Signs(round) => {
                if let Some((slopes, noise)) = self.cycle.add_signs(protocol, round, &difference(prices, base, 1.0)) {
                    self.slopes.measure(slopes, noise);
                }
            }
            Round::Poll(_) => {}
        }
    }

    /// Its own answer to a poll. `must_be_heard` holds if some participants are in other daemons.
    pub fn answer(&mut self, protocol: &Protocol, question: Question, must_be_heard: bool) -> Result<bool, SolveError> {
        // Noise that could drown another's yes would put the daemons out of step.
        let own_yes = rms(self.slopes.values()) * protocol.reach() * self.size;
        let is_drowned = must_be_heard && protocol.is_rough && own_yes < 100.0 * self.cycle.noise;
        // A flat price carries no answers at all, so they must follow from the prices alone.
        let is_flat = self.slopes.response.iter().all(|&response| response == 0.0);
        let is_mute = must_be_heard && is_flat && (!protocol.is_rough || self.cycle.noise == 0.0);
        Ok(match question {
            Question::Measure if is_mute => !protocol.has_cycled || self.slopes.drift() > 0.0,
            Question::Measure => {
                let is_stale = self.slope_error() > SLOPES_SHARE * self.tolerance;
                is_drowned || !self.slopes.is_measured || (is_stale && self.slopes.is_time_for_cycle())
            }
            Question::Widen => self.cycle.was_too_narrow(&self.slopes.response, &self.wide_response, self.tolerance),
            Question::LookFurther => {
                !is_mute && self.deviations.is_in_doubt(&self.plan.schedule.purchase, &self.slopes.values())
            }
            Question::Continue => {
                self.slopes.adopt();
                self.descent.iter_mut().for_each(Descent::relax);
                self.is_content = self.slopes.is_measured && self.slope_error() + self.step_error()? <= self.tolerance;
                if is_mute { self.descent.iter().any(Descent::has_price_moved) } else { is_drowned || !self.is_content }
            }
        })
    }

    /// Whether the prices of a poll show that someone said yes.
    pub fn hears_yes(&self, protocol: &Protocol, prices: &[f64]) -> bool {
        let Some(Descent { point, .. }) = &self.descent else { return true };
        let narrow = NARROW * rms(self.slopes.response.iter().copied());
        let quiet = if protocol.is_rough { 6.0 * self.cycle.noise } else { narrow };
        rms(difference(prices, &point.price, 1.0)) > quiet + 1e-12 * rms(prices.iter().copied())
    }

    /// The participants have found the prices rough.
    pub fn widen(&mut self, protocol: &Protocol) {
        self.cycle.widen(protocol, &self.slopes.response, &self.wide_response);
        self.slopes.discard(protocol.participants, self.size, &self.wide_response);
    }

    /// Whether more steps on these slopes are of no use.
    pub fn is_at_rest(&mut self) -> Result<bool, SolveError> {
        Ok(self.step_error()? <= (1.0 - SLOPES_SHARE) * self.tolerance)
    }

    fn step_error(&mut self) -> Result<f64, SolveError> {
        let Some(descent) = &self.descent else { return Ok(f64::INFINITY) };
        let response = respond(&mut self.responder, &descent.full_response(&self.slopes.values()))?;
        Ok(self.distance_to(&response))
    }

    /// A slope that is off by some share moves the purchase by at most that share.
    fn slope_error(&self) -> f64 {
        let Some(descent) = &self.descent else { return f64::INFINITY };
        let (slopes, errors) = (self.slopes.values(), self.slopes.errors());
        let least = descent.least_slope().max(f64::MIN_POSITIVE);
        let moved = |t: usize| descent.point.purchase[t] * errors[t] / (slopes[t] + errors[t] + least);
        rms((0..slopes.len()).map(moved)) / self.scale()
    }

    fn distance_to(&self, other: &Plan) -> f64 {
        rms(difference(&other.schedule.purchase, &self.plan.schedule.purchase, self.scale()))
    }

    fn scale(&self) -> f64 {
        rms(self.plan.schedule.purchase.iter().copied()).max(LEAST_SCALE * self.size)
    }

    /// A participant that seems to be missing.
    pub fn silent_participant(&self) -> Option<usize> {
        self.cycle.silent
    }

    pub fn report(&self, grid: &Microgrid, hours: f64) -> Result<Report, SolveError> {
        let (Plan { schedule, warning }, slopes) = (self.plan.clone(), self.slopes.values());
        let mut responder = self.responder.clone();
        let (prices, error) = match &self.descent {
            Some(descent) => {
                let response = respond(&mut responder, &descent.full_response(&slopes))?;
                (descent.point.price.clone(), self.slope_error() + self.distance_to(&response))
            }
            None => (vec![0.0; slopes.len()], f64::INFINITY),
        };
        let mut paid = prices.clone();
        self.descent.iter().for_each(|descent| add_scaled(&mut paid, 1.0, &descent.charge.price));
        let caveats = [
            (
                !self.slopes.is_measured,
                "the rounds ran out before payoff had measured the market's slopes, so the Nash gap is a guess; allow \
                 at least 50, and three more for each participant",
            ),
            (self.slopes.is_falling(), "the price falls with the purchase in some slots; payoff took it as flat there"),
            (self.deviations.may_pay_alone(&schedule.purchase, &slopes), NONCONVEX),
        ];
        Ok(Report {
            saving: tangent::saving_on_tangent(grid, &mut responder, &schedule, (&paid, &slopes), hours)?,
            caveats: caveats.into_iter().filter(|caveat| caveat.0).map(|caveat| caveat.1.into()).collect(),
            schedule,
            prices,
            slopes,
            error,
            warning,
        })
    }

    pub fn kept(&self, protocol: &Protocol, times: &[u32]) -> Option<Kept> {
        let prices = self.descent.as_ref().filter(|_| self.slopes.is_measured)?.point.price.iter().copied();
        let slots = times.iter().copied().zip(prices.zip(self.slopes.kept())).collect();
        Some(Kept { size: self.size, is_measured: !protocol.is_rough, slots })
    }
}

fn respond(responder: &mut Responder, bill: &Bill) -> Result<Plan, SolveError> {
    let schedule = responder.respond(&bill.price, &bill.curvature, None)?;
    Ok(Plan { schedule, warning: responder.warning() })
}

/// The mean demand, or for a microgrid that mostly trades, a quarter of the range of its purchase.
fn size_of(grid: &Microgrid) -> f64 {
    let size = |(t, demand): (usize, &f64)| {
        let ((least, most), (floor, ceiling)) = (grid.purchase_reach(t), grid.connection.bounds(t));
        demand.abs().max((most.min(ceiling) - least.max(floor)) / 4.0)
    };
    Some(mean(grid.demand.iter().enumerate().map(size))).filter(|size| size.is_normal()).unwrap_or(1.0)
}
