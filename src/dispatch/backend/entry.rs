//! One variable in one slot: its bounds, its cost and its part of the last answer.

#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    pub low: f64,
    pub high: f64,
    pub quadratic: f64,
    pub linear: f64,
    pub value: f64,
    pub gradient: f64,
}
