//! Linear constraints across microgrids and slots, with variables of their own.

/// Adds `Σ (quadratic/2·y² + linear·y)` to the cost per hour, and `low ≤ Σ factor·term ≤ high` for each row.
/// Any bound may be infinite.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Coupling {
    pub variables: Vec<Auxiliary>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Auxiliary {
    pub low: f64,
    pub high: f64,
    pub linear: f64,
    pub quadratic: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub terms: Vec<(Term, f64)>,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    Purchase {
        microgrid: usize,
        slot: usize,
    },
    /// A device's net supply.
    Supply {
        microgrid: usize,
        device: usize,
        slot: usize,
    },
    Auxiliary(usize),
}

impl Coupling {
    pub fn is_empty(&self) -> bool {
        self.variables.is_empty() && self.rows.is_empty()
    }
}
