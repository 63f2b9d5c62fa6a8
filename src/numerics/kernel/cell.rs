//! The kernel's variables, four to a cell: each has a box and a quadratic cost.
//!
//! Both methods fold the bounds into a diagonal inverse Hessian `D` and a right-hand side `r`, so that a Newton step is
//!
//! ```text
//! Δx = D·(r + AᵀΔy)
//! ```

use super::lanes::*;

/// Curvature added to every Newton step, so that a variable with a linear cost has a finite one.
pub const PRIMAL_REGULARISATION: f64 = 1e-8;

/// Sets the right-hand sides of some cells for a step, and says whether it also changed `D`.
pub type Assemble<'a> = &'a (dyn Fn(&mut [Cell]) -> bool + Sync);

/// One bound, with what the interior-point method keeps for it.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Bound {
    pub limit: Lanes,
    pub slack: Lanes,
    pub dual: Lanes,
    /// One over the regularised slack.
    pub inverse: Lanes,
    /// What the step aims `slack · dual` at.
    pub target: Lanes,
}

/// Fields that one pass uses together stand together, to share cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct Cell {
    /// The cost is `quadratic/2 · value² + linear · value`.
    pub quadratic: Lanes,
    pub linear: Lanes,
    pub value: Lanes,
    pub step: Lanes,
    /// `D`, the diagonal of the inverse Hessian, with the bounds' terms.
    pub inverse_hessian: Lanes,
    /// `r`.
    pub rhs: Lanes,
    /// The gradient of the Lagrangian, `q·x + c − Aᵀy`: zero at an optimum inside the box.
    pub gradient: Lanes,
    /// −1 or 1 where the active-set method holds the value at its low or high bound.
    pub active: Lanes,
    pub low: Bound,
    pub high: Bound,
}

impl Cell {
    /// Fills unused lanes: its optimum is zero, far from both bounds.
    pub fn idle() -> Self {
        let bound = |limit| Bound { limit: Lanes::all(limit), ..Bound::default() };
        Self { quadratic: Lanes::all(1.0), low: bound(-1.0), high: bound(1.0), ..Self::default() }
    }

    pub fn cost(&self) -> f64 {
        (0..WIDTH)
            .map(|lane| (self.quadratic.0[lane] / 2.0 * self.value.0[lane] + self.linear.0[lane]) * self.value.0[lane])
            .sum()
    }

    /// The least of `(Aᵀy)·(value − x)` for `x` in the box.
    pub fn farkas(&self) -> [f64; WIDTH] {
        std::array::from_fn(|lane| {
            let value = self.value.0[lane];
            let price = self.quadratic.0[lane] * value + self.linear.0[lane] - self.gradient.0[lane];
            price * (value - if price > 0.0 { self.high.limit.0[lane] } else { self.low.limit.0[lane] })
        })
    }

    /// Moves by `length` steps and returns the new value.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, simd: S, length: f64) -> f64x4<S> {
        let value = self.step.on(simd).mul_add(length, self.value.on(simd));
        self.value.set(value);
        value
    }

    /// Sets the gradient, given `Aᵀy`.
    #[inline(always)]
    pub fn set_gradient<S: Simd>(&mut self, price: f64x4<S>) {
        let simd = price.simd;
        self.gradient.set(self.quadratic.on(simd).mul_add(self.value.on(simd), self.linear.on(simd)) - price);
    }

    /// The step, given `AᵀΔy`.
    #[inline(always)]
    pub fn step_for<S: Simd>(&self, price: f64x4<S>) -> f64x4<S> {
        self.inverse_hessian.on(price.simd) * (self.rhs.on(price.simd) + price)
    }

    /// The projected-gradient residual `|x − clamp(x − gradient)|`: zero exactly at an optimum.
    #[inline(always)]
    pub fn projected_gradient<S: Simd>(&self, simd: S) -> f64x4<S> {
        let value = self.value.on(simd);
        self.gradient.on(simd).max(value - self.high.limit.on(simd)).min(value - self.low.limit.on(simd)).abs()
    }
}

/// The multiplier of four equations.
#[derive(Clone, Copy, Debug, Default)]
pub struct Multiplier {
    pub value: Lanes,
    pub step: Lanes,
}

impl Multiplier {
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, simd: S, length: f64) -> f64x4<S> {
        self.value.add(self.step.on(simd) * length);
        self.value.on(simd)
    }
}
