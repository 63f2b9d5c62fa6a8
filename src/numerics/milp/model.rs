//! A mixed-integer linear program, and its presolve.
//!
//! ```text
//! minimise offset + Σ cost·x   subject to   low ≤ x ≤ high,   low ≤ A·x ≤ high,   x integer where marked,
//!                                           u·v = 0 for each exclusion
//! ```

/// How far a bound or a row may be missed. Values and factors are scaled to about one.
pub const FEASIBLE: f64 = 1e-9;
/// What cannot come nearer to its bound than this is still held to meet it.
pub const UNREACHABLE: f64 = 1e-7;
/// A value this near to an integer is one.
pub const INTEGRAL: f64 = 1e-6;
/// Of two variables that exclude each other, one is at most this.
pub const IDLE: f64 = 1e-8;
const PROPAGATION_PASSES: usize = 8;

/// Its bounds are finite.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub low: f64,
    pub high: f64,
    pub cost: f64,
    pub integer: bool,
}

#[derive(Clone, Debug)]
pub struct Row {
    pub terms: Vec<(usize, f64)>,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Either {
    Binary(usize),
    /// Two columns that are not negative.
    Exclusion([usize; 2]),
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    /// Shared by the same choice in all slots. These stand together, in the order of time.
    pub series: usize,
    pub slot: usize,
    pub either: Either,
}

#[derive(Clone, Debug, Default)]
pub struct Milp {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub choices: Vec<Choice>,
    pub offset: f64,
}

/// What presolve made of a column.
#[derive(Clone, Copy, Debug)]
pub enum Fate {
    Kept(usize),
    Fixed(f64),
}

impl Row {
    /// The least and most that the columns' bounds allow.
    pub fn reach(&self, columns: &[Column]) -> (f64, f64) {
        self.terms.iter().fold((0.0, 0.0), |(least, most), &(j, factor)| {
            let (a, b) = (factor * columns[j].low, factor * columns[j].high);
            (least + a.min(b), most + a.max(b))
        })
    }

    /// Adds up the terms of one column, and drops zeros.
    pub fn merge(&mut self) {
        self.terms.sort_by_key(|term| term.0);
        self.terms.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        self.terms.retain(|term| term.1 != 0.0);
    }

    /// Makes the largest factor one.
    pub fn normalise(&mut self) {
        let size = self.terms.iter().fold(0.0, |size: f64, term| size.max(term.1.abs()));
        self.terms.iter_mut().for_each(|term| term.1 /= size);
        (self.low, self.high) = (self.low / size, self.high / size);
    }

    /// Shrinks the factor of a 0/1 variable that at one of its values leaves an inequality with room to spare.
    fn tighten(&mut self, columns: &[Column]) {
        if self.high == f64::INFINITY {
            self.terms.iter_mut().for_each(|term| term.1 = -term.1);
            (self.low, self.high) = (f64::NEG_INFINITY, -self.low);
        }
        if self.low > f64::NEG_INFINITY {
            return;
        }
        let excess = self.reach(columns).1 - self.high;
        for (j, factor) in &mut self.terms {
            let Column { low, high, integer, .. } = columns[*j];
            if integer && (low, high) == (0.0, 1.0) && factor.abs() > excess {
                self.high -= (*factor - excess).max(0.0);
                *factor = excess.copysign(*factor);
            }
        }
    }
}

impl Milp {
    pub fn add_column(&mut self, (low, high): (f64, f64), cost: f64, integer: bool) -> usize {
        self.columns.push(Column { low, high, cost, integer });
        self.columns.len() - 1
    }

    pub fn add_row(&mut self, terms: Vec<(usize, f64)>, low: f64, high: f64) {
        let mut row = Row { terms, low, high };
        row.merge();
        self.rows.push(row);
    }

    pub fn cost(&self, values: &[f64]) -> f64 {
        self.offset + self.columns.iter().zip(values).map(|(column, value)| column.cost * value).sum::<f64>()
    }

    /// The same program within `columns`, without fixed columns and rows that cannot bind. `None` if it is infeasible.
    pub fn presolved(&self, mut columns: Vec<Column>) -> Option<(Self, Vec<Fate>)> {
        for _ in 0..PROPAGATION_PASSES {
            if !self.propagate(&mut columns)? {
                break;
            }
        }
        let mut small = Self { offset: self.offset, ..Self::default() };
        let fate = |x: &Column| {
            if x.high - x.low > FEASIBLE {
                return Fate::Kept(small.add_column((x.low, x.high), x.cost, x.integer));
            }
            small.offset += x.cost * x.low;
            Fate::Fixed(x.low)
        };
        let fates: Vec<_> = columns.iter().map(fate).collect();
        for row in &self.rows {
            let (least, most) = row.reach(&columns);
            if least > row.high + UNREACHABLE || most < row.low - UNREACHABLE {
                return None;
            }
            let low = if least < row.low - FEASIBLE { row.low } else { f64::NEG_INFINITY };
            let high = if most > row.high + FEASIBLE { row.high } else { f64::INFINITY };
            if low.is_infinite() && high.is_infinite() {
                continue;
            }
            let mut kept = Row { terms: Vec::new(), low, high };
            for &(j, factor) in &row.terms {
                match fates[j] {
                    Fate::Kept(j) => kept.terms.push((j, factor)),
                    Fate::Fixed(value) => {
                        (kept.low, kept.high) = (kept.low - factor * value, kept.high - factor * value)
                    }
                }
            }
            if !kept.terms.is_empty() {
                kept.tighten(&small.columns);
                kept.normalise();
                small.rows.push(kept);
            }
        }
        let kept = |j: usize| if let Fate::Kept(j) = fates[j] { Some(j) } else { None };
        for choice in &self.choices {
            let either = match choice.either {
                Either::Binary(j) => kept(j).map(Either::Binary),
                Either::Exclusion([u, v]) => kept(u).zip(kept(v)).map(|pair| Either::Exclusion(pair.into())),
            };
            small.choices.extend(either.map(|either| Choice { either, ..*choice }));
        }
        Some((small, fates))
    }

    /// Tightens each column's bounds by those of the others in its rows. Returns whether any moved much.
    pub fn propagate(&self, columns: &mut [Column]) -> Option<bool> {
        let mut moved = false;
        for row in &self.rows {
            let (least, most) = row.reach(columns);
            let (rise, fall) = (row.high - least, most - row.low);
            for &(j, factor) in &row.terms {
                let x = &mut columns[j];
                let width = x.high - x.low;
                if rise.min(fall) >= 0.99 * width * factor.abs() || width <= 0.0 || factor.abs() < INTEGRAL {
                    continue;
                }
                let (up, down) = if factor > 0.0 { (rise, fall) } else { (fall, rise) };
                let (mut low, mut high) = (x.high - down / factor.abs(), x.low + up / factor.abs());
                if x.integer {
                    (low, high) = ((low - INTEGRAL).ceil(), (high + INTEGRAL).floor());
                }
                if low.max(x.low) > high.min(x.high) + INTEGRAL {
                    return None;
                }
                x.high = high.clamp(x.low, x.high);
                x.low = low.clamp(x.low, x.high);
                moved |= x.high - x.low < 0.9 * width;
            }
        }
        for choice in &self.choices {
            let Either::Exclusion([u, v]) = choice.either else { continue };
            for (runs, other) in [(u, v), (v, u)] {
                if columns[runs].low > IDLE && columns[other].high > 0.0 {
                    (columns[other].low <= IDLE).then_some(())?;
                    (columns[other].low, columns[other].high, moved) = (0.0, 0.0, true);
                }
            }
        }
        Some(moved)
    }
}
