//! Sparse rows `low ≤ A·x ≤ high`, over variables that each belong to a slot and, most of them, to a block.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// `None` for what all blocks share, such as the total purchase.
    pub block: Option<u32>,
    pub slot: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Rows {
    /// What one unit of each block's cost counts in the objective.
    pub shares: Vec<f64>,
    pub positions: Vec<Position>,
    /// Where each row's terms end.
    ends: Vec<u32>,
    terms: Vec<(u32, f64)>,
    bounds: Vec<(f64, f64)>,
    /// Where each variable last occurred.
    last_terms: Vec<u32>,
}

impl Rows {
    pub fn new(shares: Vec<f64>) -> Self {
        Self { shares, ..Self::default() }
    }

    pub fn add_variables(&mut self, positions: impl Iterator<Item = Position>) {
        self.positions.extend(positions);
        self.last_terms.resize(self.positions.len(), 0);
    }

    /// Adds a term to the row that [`Self::end_row`] will end. A variable may occur more than once.
    #[inline]
    pub fn add_term(&mut self, variable: usize, factor: f64) {
        let (earlier, start) = (self.last_terms[variable] as usize, self.start(self.ends.len()));
        match self.terms.get_mut(earlier).filter(|term| earlier >= start && term.0 as usize == variable) {
            Some(term) => term.1 += factor,
            None if factor == 0.0 => {}
            None => {
                self.last_terms[variable] = self.terms.len() as u32;
                self.terms.push((variable as u32, factor));
            }
        }
    }

    /// Bounds may be infinite.
    #[inline]
    pub fn end_row(&mut self, low: f64, high: f64) {
        let start = self.start(self.ends.len());
        if self.terms[start..].iter().any(|term| term.1 == 0.0) {
            self.terms.extract_if(start.., |term| term.1 == 0.0).for_each(drop);
        }
        self.ends.push(self.terms.len() as u32);
        self.bounds.push((low.min(high), high));
    }

    /// Keeps the first so many variables and rows.
    pub fn truncate(&mut self, variables: usize, rows: usize) {
        self.positions.truncate(variables);
        self.terms.truncate(self.start(rows));
        self.ends.truncate(rows);
        self.bounds.truncate(rows);
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn start(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |before| self.ends[before] as usize)
    }

    /// Variables with their factors, none of which is zero.
    #[inline]
    pub fn terms(&self, row: usize) -> &[(u32, f64)] {
        &self.terms[self.start(row)..self.ends[row] as usize]
    }

    #[inline]
    pub fn bounds(&self, row: usize) -> (f64, f64) {
        self.bounds[row]
    }

    /// The rows with a finite bound.
    pub(super) fn bounded(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).filter(|&row| self.bounds[row] != (f64::NEG_INFINITY, f64::INFINITY))
    }

    /// What one unit of a variable's cost counts in the objective.
    #[inline]
    pub fn share(&self, variable: usize) -> f64 {
        self.positions[variable].block.map_or(1.0, |block| self.shares[block as usize])
    }
}
