//! Hadamard matrices: signs `H` of order `M` with `H·Hᵀ = M·I`, whose first row is all ones.
//!
//! Paley's construction gives the order `q + 1` for a prime `q ≡ 3 (mod 4)`, from the quadratic residues modulo `q`.
//! Sylvester's doubles an order: `[H H; H −H]`.

#[derive(Clone, Debug)]
pub struct Hadamard {
    order: usize,
    /// Paley's matrix before any doubling: by remainder modulo `q`, whether it is a square other than zero.
    is_square: Vec<bool>,
}

impl Hadamard {
    /// The smallest that these constructions give with at least `rows` rows.
    pub fn with_rows(rows: usize) -> Self {
        let is_prime = |q: usize| (2..=q.isqrt()).all(|factor| !q.is_multiple_of(factor));
        let paley_order = |order: usize| {
            let mut halves = (0..=order.trailing_zeros()).map(|times| order >> times);
            halves.find(|&core| core == 1 || (core % 4 == 0 && is_prime(core - 1)))
        };
        let mut orders = (rows.max(1)..).filter_map(|order| Some((order, paley_order(order)? - 1)));
        let (order, q) = orders.next().expect("every power of two is an order");
        let mut is_square = vec![false; q];
        (1..q).for_each(|root| is_square[root * root % q] = true);
        Self { order, is_square }
    }

    pub fn order(&self) -> usize {
        self.order
    }

    pub fn sign(&self, row: usize, column: usize) -> f64 {
        let (q, core) = (self.is_square.len(), self.is_square.len() + 1);
        let (i, j) = (row % core, column % core);
        let is_paley_positive = i == 0 || j == 0 || self.is_square[(q + j - i) % q];
        let is_doubling_positive = ((row / core) & (column / core)).count_ones().is_multiple_of(2);
        if is_paley_positive == is_doubling_positive { 1.0 } else { -1.0 }
    }
}
