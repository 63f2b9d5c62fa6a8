//! The inverse of a simplex basis: a sparse LU factorisation, with updates in product form.
//!
//! ```text
//! B⁻¹ = E_k ⋯ E_1 · U⁻¹ · L⁻¹        each factor is a sequence of etas:   x[p] ← x[p]/pivot,   x[i] ← x[i] − e[i]·x[p]
//! ```
//!
//! A column's position in the basis is the row that it pivots on. Slacks are unit columns and need no eta. Singletons
//! cause no fill, and what is left is eliminated column by column with threshold pivoting.

/// Smaller entries are rounding.
pub const TINY: f64 = 1e-13;
/// A pivot is at least this share of its column's largest entry.
const THRESHOLD: f64 = 0.1;
const SINGULAR: f64 = 1e-10;

/// The rows or columns of a sparse matrix.
#[derive(Clone, Debug, Default)]
pub struct Sparse {
    ends: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Sparse {
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(entries);
        self.ends.push(self.entries.len());
    }

    #[inline]
    pub fn line(&self, index: usize) -> &[(usize, f64)] {
        &self.entries[if index == 0 { 0 } else { self.ends[index - 1] }..self.ends[index]]
    }

    pub fn size(&self) -> usize {
        self.entries.len()
    }

    pub fn transposed(&self, lines: usize) -> Self {
        let (mut next, mut sum) = (vec![0; lines], 0);
        self.entries.iter().for_each(|entry| next[entry.0] += 1);
        next.iter_mut().for_each(|count| (*count, sum) = (sum, sum + *count));
        let mut entries = vec![(0, 0.0); sum];
        for index in 0..self.ends.len() {
            for &(line, value) in self.line(index) {
                entries[next[line]] = (index, value);
                next[line] += 1;
            }
        }
        Self { ends: next, entries }
    }

    fn truncate(&mut self, lines: usize) {
        self.ends.truncate(lines);
        self.entries.truncate(self.ends.last().copied().unwrap_or(0));
    }
}

#[derive(Clone, Debug, Default)]
struct Etas {
    /// Each one's row, and the inverse of its pivot.
    pivots: Vec<(usize, f64)>,
    columns: Sparse,
}

impl Etas {
    fn push(&mut self, row: usize, pivot: f64, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.pivots.push((row, 1.0 / pivot));
        self.columns.push(entries.into_iter().filter(|entry| entry.0 != row));
    }

    fn truncate(&mut self, count: usize) {
        self.pivots.truncate(count);
        self.columns.truncate(count);
    }

    fn apply(&self, x: &mut [f64]) {
        for (k, &(row, inverse)) in self.pivots.iter().enumerate() {
            if x[row].abs() > TINY {
                let value = x[row] * inverse;
                x[row] = value;
                self.columns.line(k).iter().for_each(|&(i, entry)| x[i] -= entry * value);
            }
        }
    }

    /// For etas that pivot on each row at most once, and never touch it afterwards.
    fn transposed(&self, rows: usize) -> Self {
        let (by_row, mut result) = (self.columns.transposed(rows), Self::default());
        let mut is_pivot = vec![false; rows];
        self.pivots.iter().for_each(|pivot| is_pivot[pivot.0] = true);
        let others = (0..rows).filter(|&row| !is_pivot[row]).map(|row| (row, 1.0));
        for (row, inverse) in others.chain(self.pivots.iter().rev().copied()) {
            if inverse != 1.0 || !by_row.line(row).is_empty() {
                result.pivots.push((row, inverse));
                result.columns.push(by_row.line(row).iter().map(|&(k, entry)| (self.pivots[k].0, entry)));
            }
        }
        result
    }
}

#[derive(Clone, Debug, Default)]
pub struct Factor {
    forward: [Etas; 2],
    backward: [Etas; 2],
    updates: Etas,
}

impl Factor {
    /// Factors the `basic` columns of `matrix`, which pivot on the rows that are `open`. Returns each one's row, unless
    /// it depends on the others; as many rows are then left open.
    pub fn new(matrix: &Sparse, basic: &[usize], open: &mut [bool]) -> (Self, Vec<Option<usize>>) {
        let mut active = Sparse::default();
        basic.iter().for_each(|&j| active.push(matrix.line(j).iter().copied().filter(|entry| open[entry.0])));
        let by_row = active.transposed(open.len());
        let (mut placed, mut lower, mut upper) = (vec![None; basic.len()], Etas::default(), Etas::default());

        let mut counts: Vec<_> = (0..basic.len()).map(|k| active.line(k).len()).collect();
        let (mut stack, mut last): (Vec<_>, _) = ((0..basic.len()).filter(|&k| counts[k] == 1).collect(), Vec::new());
        while let Some(k) = stack.pop() {
            let Some(&(row, pivot)) = active.line(k).iter().find(|entry| open[entry.0]) else { continue };
            (placed[k], open[row]) = (Some(row), false);
            last.push((k, row, pivot));
            for &(other, _) in by_row.line(row) {
                counts[other] -= 1;
                stack.extend((counts[other] == 1).then_some(other));
            }
        }

        let unplaced = |row: usize| by_row.line(row).iter().filter(|entry| placed[entry.0].is_none()).count();
        let mut in_row: Vec<_> = (0..open.len()).map(unplaced).collect();
        stack.extend((0..open.len()).filter(|&row| open[row] && in_row[row] == 1));
        while let Some(row) = stack.pop() {
            let Some(&(k, pivot)) = by_row.line(row).iter().find(|entry| placed[entry.0].is_none()) else { continue };
            (placed[k], open[row]) = (Some(row), false);
            lower.push(row, pivot, matrix.line(basic[k]).iter().copied());
            for &(other, _) in active.line(k).iter().filter(|entry| open[entry.0]) {
                in_row[other] -= 1;
                stack.extend((in_row[other] == 1).then_some(other));
            }
        }

        let mut rest: Vec<_> = (0..basic.len()).filter(|&k| placed[k].is_none()).collect();
        rest.sort_by_key(|&k| counts[k]);
        let (first, mut x, mut filled) = (lower.pivots.len(), vec![0.0; open.len()], Vec::new());
        let (mut nucleus, mut column) = (Etas::default(), Vec::new());
        for k in rest {
            for &(i, value) in matrix.line(basic[k]) {
                x[i] = value;
                filled.push(i);
            }
            for eta in first..lower.pivots.len() {
                let value = x[lower.pivots[eta].0];
                if value.abs() > TINY {
                    for &(i, entry) in lower.columns.line(eta) {
                        filled.extend((x[i] == 0.0).then_some(i));
                        x[i] -= entry * value;
                    }
                }
            }
            column.clear();
            column
                .extend(filled.drain(..).map(|i| (i, std::mem::take(&mut x[i]))).filter(|entry| entry.1.abs() > TINY));
            active.line(k).iter().filter(|entry| open[entry.0]).for_each(|entry| in_row[entry.0] -= 1);
            let largest = column.iter().filter(|entry| open[entry.0]).fold(0.0, |most, entry| entry.1.abs().max(most));
            let stable =
                column.iter().filter(|entry| open[entry.0] && entry.1.abs() >= SINGULAR.max(THRESHOLD * largest));
            let Some(&(row, pivot)) = stable.min_by_key(|entry| in_row[entry.0]) else { continue };
            nucleus.push(row, pivot, column.iter().copied().filter(|entry| !open[entry.0]));
            (placed[k], open[row]) = (Some(row), false);
            if column.iter().any(|entry| open[entry.0]) {
                lower.push(row, 1.0, column.iter().filter(|entry| open[entry.0]).map(|&(i, value)| (i, value / pivot)));
            }
        }
        for (eta, &pivot) in nucleus.pivots.iter().enumerate().rev() {
            upper.pivots.push(pivot);
            upper.columns.push(nucleus.columns.line(eta).iter().copied());
        }
        last.into_iter()
            .rev()
            .for_each(|(k, row, pivot)| upper.push(row, pivot, matrix.line(basic[k]).iter().copied()));
        let backward = [upper.transposed(open.len()), lower.transposed(open.len())];
        (Self { forward: [lower, upper], backward, updates: Etas::default() }, placed)
    }

    /// `x ← B⁻¹·x`
    pub fn solve(&self, x: &mut [f64]) {
        self.forward.iter().chain([&self.updates]).for_each(|etas| etas.apply(x));
    }

    /// `x ← B⁻ᵀ·x`
    pub fn solve_transposed(&self, x: &mut [f64]) {
        for (k, &(row, inverse)) in self.updates.pivots.iter().enumerate().rev() {
            x[row] = self.updates.columns.line(k).iter().fold(x[row], |sum, &(i, entry)| sum - entry * x[i]) * inverse;
        }
        self.backward.iter().for_each(|etas| etas.apply(x));
    }

    /// Replaces the column at `row` by one of which `entering` is the solve.
    pub fn update(&mut self, row: usize, pivot: f64, entering: &[(usize, f64)]) {
        self.updates.push(row, pivot, entering.iter().copied());
    }

    pub fn updates(&self) -> usize {
        self.updates.pivots.len()
    }

    pub fn undo_updates(&mut self, kept: usize) {
        self.updates.truncate(kept);
    }

    /// The entries of the factorisation, and of its updates.
    pub fn size(&self) -> (usize, usize) {
        (self.forward.iter().map(|etas| etas.columns.size()).sum(), self.updates.columns.size())
    }
}
