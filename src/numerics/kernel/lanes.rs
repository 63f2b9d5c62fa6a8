//! Four numbers that one vector instruction works on.
//!
//! Lanes are summed in one fixed order, so all processors with a fused multiply-add compute the same bits.

pub use fearless_simd::{f64x4, prelude::*};

pub const WIDTH: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(32))]
pub struct Lanes(pub [f64; WIDTH]);

impl Lanes {
    pub const fn all(value: f64) -> Self {
        Self([value; WIDTH])
    }

    /// Each has a one in its own lane.
    pub const UNITS: [Self; WIDTH] =
        [Self([1., 0., 0., 0.]), Self([0., 1., 0., 0.]), Self([0., 0., 1., 0.]), Self([0., 0., 0., 1.])];

    #[inline(always)]
    pub fn on<S: Simd>(&self, simd: S) -> f64x4<S> {
        f64x4::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, vector: f64x4<S>) {
        vector.store_array(&mut self.0);
    }

    #[inline(always)]
    pub fn add<S: Simd>(&mut self, vector: f64x4<S>) {
        self.set(self.on(vector.simd) + vector);
    }
}

/// Four numbers of a series that is also read number by number, as a flat slice.
pub type Quad = [f64; WIDTH];

#[inline(always)]
pub fn on<S: Simd>(simd: S, quad: &Quad) -> f64x4<S> {
    f64x4::load_array_ref(simd, quad)
}

#[inline(always)]
pub fn zero<S: Simd>(simd: S) -> f64x4<S> {
    f64x4::splat(simd, 0.0)
}

/// `from − a·b`.
#[inline(always)]
pub fn less<S: Simd>(from: f64x4<S>, a: f64x4<S>, b: impl SimdInto<f64x4<S>, S>) -> f64x4<S> {
    (-a).mul_add(b, from)
}

#[inline(always)]
pub fn sum<S: Simd>(vector: f64x4<S>) -> f64 {
    let [a, b, c, d] = vector.to_array();
    (a + c) + (b + d)
}

/// The sum of each vector's lanes.
#[inline(always)]
pub fn sums<S: Simd>(vectors: [f64x4<S>; WIDTH]) -> f64x4<S> {
    let (simd, [a, b, c, d]) = (vectors[0].simd, vectors);
    let ([a, b], [c, d]) = ([a.to_array(), b.to_array()], [c.to_array(), d.to_array()]);
    let first = on(simd, &[a[0], b[0], a[2], b[2]]) + on(simd, &[a[1], b[1], a[3], b[3]]);
    let second = on(simd, &[c[0], d[0], c[2], d[2]]) + on(simd, &[c[1], d[1], c[3], d[3]]);
    let ((first_low, first_high), (second_low, second_high)) = (first.split(), second.split());
    first_low.combine(second_low) + first_high.combine(second_high)
}

/// Entry `index` of a series that is stored four to a vector.
#[inline(always)]
pub fn entry(series: &[Lanes], index: usize) -> f64 {
    series[index / WIDTH].0[index % WIDTH]
}

#[inline(always)]
pub fn entry_mut(series: &mut [Lanes], index: usize) -> &mut f64 {
    &mut series[index / WIDTH].0[index % WIDTH]
}

/// Compiles a block for each instruction set, and runs the best that this processor has.
macro_rules! vectorised {
    ($simd:ident => $body:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $body)
    };
}
pub(super) use vectorised;
