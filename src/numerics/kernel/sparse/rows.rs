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

    /// Makes room for so many more variables, with the rows and terms that devices usually give them.
    pub fn reserve(&mut self, variables: usize) {
        self.positions.reserve(variables);
        self.terms.reserve(2 * variables);
        self.ends.reserve(variables / 2);
        self.bounds.reserve(variables / 2);
    }

    pub fn add_variables(&mut self, positions: impl Iterator<Item = Position>) {
        self.positions.extend(positions);
    }

    /// Adds a term to the row that [`Self::end_row`] will end. A variable may occur more than once.
    #[inline]
    pub fn add_term(&mut self, variable: usize, factor: f64) {
        if self.last_terms.len() <= variable {
            self.last_terms.resize(self.positions.len(), 0);
        }
        let (earlier, start) = (self.last_terms[variable] as usize, self.start(self.ends.len()));
        match self.terms.get_mut(earlier).filter(|term| earlier >= start && term.0 as usize == variable) {
            Some(term) => term.1 += factor,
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

    /// Adds an equation for each slot. In each, `pattern` has different variables: the slot's index after the one given,
    /// with a factor for all slots or for each.
    pub fn add_equations(&mut self, pattern: &[(usize, &[f64])], targets: impl ExactSizeIterator<Item = f64>) {
        self.terms.reserve(pattern.len() * targets.len());
        self.ends.extend((0..targets.len()).map(|slot| {
            for &(first, factors) in pattern {
                let factor = *factors.get(slot).unwrap_or(&factors[0]);
                if factor != 0.0 {
                    self.terms.push(((first + slot) as u32, factor));
                }
            }
            self.terms.len() as u32
        }));
        self.bounds.extend(targets.map(|target| (target, target)));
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

    pub(super) fn term_count(&self) -> usize {
        self.terms.len()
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

    /// Those of them whose bounds differ.
    pub(super) fn ranges(&self) -> impl Iterator<Item = usize> {
        self.bounded().filter(|&row| self.bounds[row].0 < self.bounds[row].1)
    }

    /// What one unit of a variable's cost counts in the objective.
    #[inline]
    pub fn share(&self, variable: usize) -> f64 {
        self.positions[variable].block.map_or(1.0, |block| self.shares[block as usize])
    }
}
