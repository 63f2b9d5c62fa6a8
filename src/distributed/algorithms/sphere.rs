//! The sphere on which the payoff-based method samples its directions: `z = Πg/‖Πg‖`, with `g` standard normal
//! and `Π` the projector onto the free directions.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Ball;
use crate::model::vector::{add_scaled, dot, norm};

/// A safety ball that may be flat: it extends only in the directions that are not held.
#[derive(Clone, Debug)]
pub struct Sphere {
    pub ball: Ball,
    /// By variable: whether it may move at all.
    free: Vec<bool>,
    /// Further held directions, orthonormal.
    held: Vec<Vec<f64>>,
}

impl Sphere {
    pub fn new(ball: Ball) -> Self {
        Self { free: vec![true; ball.centre.len()], held: Vec::new(), ball }
    }

    /// Takes a variable out of the sphere. All such calls come before the first [`Self::hold`].
    pub fn freeze(&mut self, variable: usize) {
        self.free[variable] = false;
    }

    /// Takes a direction out of the sphere.
    pub fn hold(&mut self, mut direction: Vec<f64>) {
        let before = norm(&direction);
        self.flatten(&mut direction);
        let after = norm(&direction);
        if after > 1e-8 * before {
            self.held.push(direction.into_iter().map(|value| value / after).collect());
        }
    }

    /// Removes from `direction` what does not lie in the sphere's space.
    pub fn flatten(&self, direction: &mut [f64]) {
        for (value, _) in direction.iter_mut().zip(&self.free).filter(|(_, free)| !**free) {
            *value = 0.0;
        }
        for held in &self.held {
            add_scaled(direction, -dot(direction, held), held);
        }
    }

    pub fn dimension(&self) -> usize {
        self.free.iter().filter(|&&free| free).count() - self.held.len()
    }

    /// Overwrites `direction` with a uniformly random unit vector; with zero if there is no room for one.
    pub fn sample(&self, random: &mut ChaCha8Rng, direction: &mut [f64]) {
        direction.fill_with(|| random.sample(StandardNormal));
        self.flatten(direction);
        let factor = if self.dimension() == 0 { 0.0 } else { 1.0 / norm(&*direction) };
        direction.iter_mut().for_each(|value| *value *= factor);
    }
}
