//! Devices with a state, four to a pack and one to a lane.
//!
//! A chain has two inputs `u` and a state `x` in each slot. A battery is charge, discharge and energy; a ramped generator
//! is its change of output and its output. A scalar Riccati recursion eliminates it:
//!
//! ```text
//! x[t] = a·x[t−1] + b·u[t] + offset         a = keep, b = effect
//! W = Σ b²·Dᵤ                               the inputs' Gramian
//! P = 1/Dₓ + (a²·P·G)[t+1]                  the Hessian of the cost-to-go
//! G = 1/(1 + W·P)                           a·G is the closed-loop transition
//! w = Σ b·Dᵤ·rᵤ,   p = rₓ + (a·G·(p − P·w))[t+1]
//! Δx[t] = G·(a·Δx[t−1] + w + W·p)
//! ```
//!
//! `P` sums positive terms only, so it stays accurate however widely `D` ranges.

use super::cell::{Cell, Multiplier};
use super::dense::Symmetric;
use super::lanes::*;
use super::tile::combine;

/// Cells per slot: the two inputs, then the state.
pub const PARTS: usize = 3;

/// Each slice has one value for all slots, or one for each slot.
#[derive(Clone, Copy, Debug)]
pub struct Chain<'a> {
    pub initial: f64,
    pub keep: &'a [f64],
    /// What one unit of each input adds to the state.
    pub effect: [&'a [f64]; 2],
    pub offset: &'a [f64],
    /// What one unit of each input, and of the state, supplies to the balance.
    pub supply: [f64; PARTS],
}

impl Chain<'_> {
    /// Fills unused lanes.
    const IDLE: Chain<'static> =
        Chain { initial: 0.0, keep: &[0.0], effect: [&[1.0], &[0.0]], offset: &[0.0], supply: [0.0; PARTS] };

    fn varies(&self) -> bool {
        [self.keep, self.effect[0], self.effect[1], self.offset].iter().any(|series| series.len() > 1)
    }
}

/// The state equation of a slot.
#[derive(Clone, Copy, Debug)]
struct Dynamics {
    keep: Lanes,
    effect: [Lanes; 2],
    offset: Lanes,
}

impl Dynamics {
    /// `keep` and `effect` in `slot`.
    #[inline(always)]
    fn at<S: Simd>(simd: S, all: &[Self], slot: usize) -> (f64x4<S>, [f64x4<S>; 2]) {
        let Self { keep, effect, .. } = Self::of(all, slot);
        (keep.on(simd), [effect[0].on(simd), effect[1].on(simd)])
    }

    #[inline(always)]
    fn of(all: &[Self], slot: usize) -> &Self {
        &all[slot.min(all.len() - 1)]
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Stage {
    /// The multiplier of the state equation.
    price: Multiplier,
    /// `W`.
    gramian: Lanes,
    /// `P`.
    cost_to_go: Lanes,
    /// `G`.
    gain: Lanes,
    /// `w` and `p`, for the current right-hand side.
    forced: Lanes,
    slope: Lanes,
    /// The generators of the semiseparable part of `M`: for `r > t`, `M[r, t] = left[r] · Π closed_loop · right[t]`.
    left: Lanes,
    closed_loop: Lanes,
    right: Lanes,
}

#[derive(Clone, Debug)]
pub struct Pack {
    initial: Lanes,
    /// One for all slots, or one for each.
    dynamics: Vec<Dynamics>,
    supply: [Lanes; PARTS],
    stages: Vec<Stage>,
}

impl Pack {
    pub fn new(chains: &[Chain], slots: usize) -> Self {
        let gather = |field: &dyn Fn(&Chain) -> f64| {
            Lanes(std::array::from_fn(|i| field(chains.get(i).unwrap_or(&Chain::IDLE))))
        };
        let dynamics = |t: usize| {
            let at = |series: &[f64]| series[t.min(series.len() - 1)];
            Dynamics {
                keep: gather(&|chain| at(chain.keep)),
                effect: [0, 1].map(|i| gather(&|chain| at(chain.effect[i]))),
                offset: gather(&|chain| at(chain.offset)),
            }
        };
        Self {
            initial: gather(&|chain| chain.initial),
            dynamics: (0..if chains.iter().any(Chain::varies) { slots } else { 1 }).map(dynamics).collect(),
            supply: [0, 1, 2].map(|i| gather(&|chain| chain.supply[i])),
            stages: vec![Stage::default(); slots],
        }
    }

    pub fn prices(&mut self) -> impl Iterator<Item = &mut Multiplier> {
        self.stages.iter_mut().map(|stage| &mut stage.price)
    }

    #[inline(always)]
    fn supply<S: Simd>(&self, simd: S) -> [f64x4<S>; PARTS] {
        [self.supply[0].on(simd), self.supply[1].on(simd), self.supply[2].on(simd)]
    }

    /// Takes `length` steps, sets the states and gradients afresh, and adds to each slot's `supplied`.
    pub fn advance(&mut self, cells: &mut [[Cell; PARTS]], length: f64, balance: &[Lanes], supplied: &mut [Lanes]) {
        vectorised!(simd => {
            let supply = self.supply(simd);
            let mut level = self.initial.on(simd);
            for (t, ([first, second, state], supplied)) in cells.iter_mut().zip(supplied).enumerate() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let offset = Dynamics::of(&self.dynamics, t).offset.on(simd);
                let inputs = [first.advance(simd, length), second.advance(simd, length)];
                level = keep.mul_add(level, effect[0].mul_add(inputs[0], effect[1].mul_add(inputs[1], offset)));
                state.value.set(level);
                add_supply(supplied, supply, [inputs[0], inputs[1], level]);
            }
            let mut next = zero(simd);
            for (t, ([first, second, state], stage)) in cells.iter_mut().zip(&mut self.stages).enumerate().rev() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let (price, balance) = (stage.price.advance(simd, length), entry(balance, t));
                first.set_gradient(less(supply[0] * balance, effect[0], price));
                second.set_gradient(less(supply[1] * balance, effect[1], price));
                state.set_gradient(supply[2] * balance + price - next);
                next = keep * price;
            }
        });
    }

    /// Runs the Riccati recursion, and adds the pack's term of `M`: its diagonal to `own`, the rest to `matrix`.
    pub fn factor(&mut self, cells: &[[Cell; PARTS]], own: &mut [Lanes], matrix: &mut Symmetric) {
        vectorised!(simd => {
            let supply = self.supply(simd);
            let mut later = zero(simd);
            for (t, ([first, second, state], stage)) in cells.iter().zip(&mut self.stages).enumerate().rev() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let gramian = effect[0] * effect[0] * first.inverse_hessian.on(simd) + effect[1] * effect[1] * second.inverse_hessian.on(simd);
                let cost_to_go = 1.0 / state.inverse_hessian.on(simd) + later;
                let gain = 1.0 / (gramian * cost_to_go + 1.0);
                later = keep * keep * cost_to_go * gain;
                stage.gramian.set(gramian);
                stage.cost_to_go.set(cost_to_go);
                stage.gain.set(gain);
            }
            let mut state_variance = zero(simd);
            for (t, (([first, second, _], stage), own)) in cells.iter().zip(&mut self.stages).zip(own).enumerate() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let (first, second) = (first.inverse_hessian.on(simd), second.inverse_hessian.on(simd));
                let is_inert = stage.gramian.on(simd).simd_eq(0.0);
                let per_gramian = is_inert.select(zero(simd), 1.0 / stage.gramian.on(simd));
                // What the inputs can supply in the null space of `effect`, which leaves the state alone.
                let determinant = supply[0] * effect[1] - supply[1] * effect[0];
                let in_null_space = is_inert.select(
                    supply[0] * supply[0] * first + supply[1] * supply[1] * second,
                    first * second * determinant * determinant * per_gramian,
                );
                let (innovation, closed_loop) = (stage.gramian.on(simd) * stage.gain.on(simd), keep * stage.gain.on(simd));
                let by_inputs = (supply[0] * effect[0] * first + supply[1] * effect[1] * second) * per_gramian;
                let left = supply[2] * closed_loop - by_inputs * keep * innovation * stage.cost_to_go.on(simd);
                let direct = supply[2] + by_inputs;
                own.add(left * left * state_variance + direct * direct * innovation + in_null_space);
                stage.left.set(left);
                stage.closed_loop.set(closed_loop);
                stage.right.set(left * closed_loop * state_variance + direct * innovation);
                state_variance = closed_loop * closed_loop * state_variance + innovation;
            }
            self.add_couplings(simd, matrix);
        });
    }

    #[inline(always)]
    fn add_couplings<S: Simd>(&self, simd: S, matrix: &mut Symmetric) {
        for (panel, own_stages) in self.stages.chunks(WIDTH).enumerate() {
            let (above, tile) = matrix.panel_mut(panel).as_flattened_mut().split_at_mut(panel * WIDTH);
            let mut carried = [zero(simd); WIDTH];
            for ((row, stage), unit) in tile.iter_mut().zip(own_stages).zip(&Lanes::UNITS).rev() {
                stage.couple(&mut carried, row);
                for (carried, left) in carried.iter_mut().zip(stage.left.0) {
                    *carried = unit.on(simd).mul_add(left, *carried);
                }
            }
            for (row, stage) in above.iter_mut().zip(&self.stages).rev() {
                stage.couple(&mut carried, row);
            }
        }
    }

    /// Adds to `supplied` the change that the right-hand sides alone would make.
    pub fn predict(&mut self, cells: &[[Cell; PARTS]], supplied: &mut [Lanes]) {
        vectorised!(simd => {
            self.sweep_back(simd, cells, None);
            let supply = self.supply(simd);
            let mut level = zero(simd);
            for (t, (([first, second, _], stage), supplied)) in cells.iter().zip(&self.stages).zip(supplied).enumerate() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let price = stage.forward(keep, &mut level);
                let inputs = [first.step_for(-effect[0] * price), second.step_for(-effect[1] * price)];
                add_supply(supplied, supply, [inputs[0], inputs[1], level]);
            }
        });
    }

    /// Sets the steps, given the change of the balance prices.
    pub fn resolve(&mut self, cells: &mut [[Cell; PARTS]], balance: &[Lanes]) {
        vectorised!(simd => {
            self.sweep_back(simd, cells, Some(balance));
            let supply = self.supply(simd);
            let mut level = zero(simd);
            for (t, ([first, second, state], stage)) in cells.iter_mut().zip(&mut self.stages).enumerate() {
                let (keep, effect) = Dynamics::at(simd, &self.dynamics, t);
                let (price, balance) = (stage.forward(keep, &mut level), entry(balance, t));
                stage.price.step.set(price);
                first.step.set(first.step_for(less(supply[0] * balance, effect[0], price)));
                second.step.set(second.step_for(less(supply[1] * balance, effect[1], price)));
                state.step.set(level);
            }
        });
    }

    #[inline(always)]
    fn sweep_back<S: Simd>(&mut self, simd: S, cells: &[[Cell; PARTS]], balance: Option<&[Lanes]>) {
        let supply = self.supply(simd);
        let mut later = zero(simd);
        for (t, ([first, second, state], stage)) in cells.iter().zip(&mut self.stages).enumerate().rev() {
            let (_, effect) = Dynamics::at(simd, &self.dynamics, t);
            let balance = balance.map_or(0.0, |prices| entry(prices, t));
            let inputs = [first.step_for(supply[0] * balance), second.step_for(supply[1] * balance)];
            let forced = effect[0].mul_add(inputs[0], effect[1] * inputs[1]);
            let slope = supply[2].mul_add(balance, state.rhs.on(simd)) + later;
            later = stage.closed_loop.on(simd) * less(slope, stage.cost_to_go.on(simd), forced);
            stage.forced.set(forced);
            stage.slope.set(slope);
        }
    }
}

#[inline(always)]
fn add_supply<S: Simd>(total: &mut Lanes, supply: [f64x4<S>; PARTS], values: [f64x4<S>; PARTS]) {
    let inputs = supply[1].mul_add(values[1], supply[0].mul_add(values[0], total.on(values[0].simd)));
    total.set(supply[2].mul_add(values[2], inputs));
}

impl Stage {
    /// Carries the state's step through this slot, and returns the step of its price.
    #[inline(always)]
    fn forward<S: Simd>(&self, keep: f64x4<S>, level: &mut f64x4<S>) -> f64x4<S> {
        let simd = keep.simd;
        let (forced, slope, gain) = (self.forced.on(simd), self.slope.on(simd), self.gain.on(simd));
        let price = gain * self.cost_to_go.on(simd).mul_sub(keep.mul_add(*level, forced), slope);
        *level = self.closed_loop.on(simd).mul_add(*level, gain * self.gramian.on(simd).mul_add(slope, forced));
        price
    }

    /// Adds this slot's row of a panel. `carried` holds, for each chain, the panel's four later slots.
    #[inline(always)]
    fn couple<S: Simd>(&self, carried: &mut [f64x4<S>; WIDTH], row: &mut Lanes) {
        row.set(combine(row.on(carried[0].simd), *carried, self.right.0));
        for (carried, closed_loop) in carried.iter_mut().zip(&self.closed_loop.0) {
            *carried *= *closed_loop;
        }
    }
}
