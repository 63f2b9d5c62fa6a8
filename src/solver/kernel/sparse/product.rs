//! Products of a sparse matrix with a vector, four rows at a time (the sliced ELLPACK format).

use super::super::lanes::*;

/// One term of each of four rows. A shorter row has factors of zero.
#[derive(Clone, Copy, Debug, Default)]
struct Terms {
    factors: [f64; WIDTH],
    columns: [u32; WIDTH],
}

#[derive(Clone, Debug)]
pub struct SlicedRows {
    /// Where each slice of four rows starts, and where the last ends.
    starts: Vec<u32>,
    terms: Vec<Terms>,
}

impl SlicedRows {
    /// Makes room for rows of these lengths.
    pub fn new(lengths: &[u32]) -> Self {
        let (mut starts, mut end) = (Vec::with_capacity(lengths.len() / WIDTH + 2), 0);
        starts.push(0);
        starts.extend(lengths.chunks(WIDTH).map(|slice| {
            end += slice.iter().copied().fold(0, u32::max);
            end
        }));
        Self { starts, terms: vec![Terms::default(); end as usize] }
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, index: u32, column: u32, factor: f64) {
        let terms = &mut self.terms[(self.starts[row / WIDTH] + index) as usize];
        (terms.columns[row % WIDTH], terms.factors[row % WIDTH]) = (column, factor);
    }

    /// The columns and factors of `row`, from its term `first` on.
    #[inline(always)]
    pub fn row(&self, row: usize, first: u32) -> impl Iterator<Item = (u32, f64)> {
        let slice = &self.terms[(self.starts[row / WIDTH] + first) as usize..self.starts[row / WIDTH + 1] as usize];
        slice
            .iter()
            .map(move |terms| (terms.columns[row % WIDTH], terms.factors[row % WIDTH]))
            .take_while(|term| term.1 != 0.0)
    }

    /// Four entries of the product with `vector`. With `SQUARED`, of the matrix whose factors are squared.
    #[inline(always)]
    pub fn times<S: Simd, const SQUARED: bool>(&self, simd: S, slice: usize, vector: &[Quad]) -> f64x4<S> {
        let (vector, mut total) = (vector.as_flattened(), zero(simd));
        for terms in &self.terms[self.starts[slice] as usize..self.starts[slice + 1] as usize] {
            let ([a, b, c, d], factors) = (terms.columns, on(simd, &terms.factors));
            let gathered = [vector[a as usize], vector[b as usize], vector[c as usize], vector[d as usize]];
            total += f64x4::load_array(simd, gathered) * if SQUARED { factors * factors } else { factors };
        }
        total
    }
}
