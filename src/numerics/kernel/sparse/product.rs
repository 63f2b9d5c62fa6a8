//! Products of a sparse matrix with a vector, four rows at a time (the blocked sparse diagonal format).
//!
//! An equation repeats from slot to slot, so four rows in turn mostly have their terms in four columns in turn. Such a
//! piece of a diagonal takes one vector instruction.

use super::super::lanes::*;

/// A vector with zeros on both sides, which the pieces at its ends reach into.
#[derive(Clone, Debug)]
pub struct Padded(Vec<Quad>);

impl Padded {
    pub fn new(quads: usize) -> Self {
        Self(vec![Quad::default(); quads + 2])
    }

    pub fn quads(&self) -> &[Quad] {
        &self.0[1..self.0.len() - 1]
    }

    pub fn quads_mut(&mut self) -> &mut [Quad] {
        let end = self.0.len() - 1;
        &mut self.0[1..end]
    }

    /// With the padding.
    #[inline(always)]
    pub fn entries(&self) -> &[f64] {
        self.0.as_flattened()
    }
}

/// Four entries of a diagonal, some of which may be zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Piece {
    pub factors: Quad,
    /// Its first column among a padded vector's entries.
    first: u32,
}

impl Piece {
    /// The entries that its factors multiply.
    #[inline(always)]
    pub fn operands<S: Simd>(&self, simd: S, entries: &[f64]) -> f64x4<S> {
        f64x4::from_slice(simd, &entries[self.first as usize..self.first as usize + WIDTH])
    }
}

#[derive(Clone, Debug)]
pub struct Diagonals {
    /// Where the pieces of each four rows start, and where the last end.
    starts: Vec<u32>,
    pieces: Vec<Piece>,
}

impl Diagonals {
    /// Both sizes are in fours. `terms` gives a row's columns, each once, with their factors, in two parts.
    pub fn new<'a>(rows: usize, columns: usize, mut terms: impl FnMut(usize) -> [&'a [(u32, f64)]; 2]) -> Self {
        let (mut starts, mut pieces) = (Vec::with_capacity(rows + 1), Vec::<Piece>::with_capacity(3 * columns));
        // How many pieces there were once the last with this first column was added.
        let mut ends = vec![0; (columns + 1) * WIDTH];
        for slice in 0..rows {
            let start = pieces.len() as u32;
            starts.push(start);
            for lane in 0..WIDTH {
                for part in terms(slice * WIDTH + lane) {
                    for &(column, factor) in part {
                        let first = column + (WIDTH - lane) as u32;
                        let end = &mut ends[first as usize];
                        if *end <= start {
                            pieces.push(Piece { first, ..Piece::default() });
                            *end = pieces.len() as u32;
                        }
                        pieces[*end as usize - 1].factors[lane] = factor;
                    }
                }
            }
        }
        starts.push(pieces.len() as u32);
        Self { starts, pieces }
    }

    /// The transpose, with each of its rows times that row's weight.
    pub fn transposed(&self, weights: &[Lanes]) -> Self {
        let mut starts = vec![0; weights.len() + 2];
        self.transposed_pieces(|slice, _| starts[slice + 2] += 1);
        (2..starts.len()).for_each(|slice| starts[slice] += starts[slice - 1]);
        let mut pieces = vec![Piece::default(); starts[weights.len() + 1] as usize];
        self.transposed_pieces(|slice, Piece { factors, first }| {
            let factors = std::array::from_fn(|lane| factors[lane] * weights[slice].0[lane]);
            pieces[starts[slice + 1] as usize] = Piece { factors, first };
            starts[slice + 1] += 1;
        });
        starts.pop();
        Self { starts, pieces }
    }

    /// A piece that straddles two fours of columns gives a piece to each.
    #[inline(always)]
    fn transposed_pieces(&self, mut visit: impl FnMut(usize, Piece)) {
        for (pieces, first_row) in self.slices(0).zip((WIDTH as u32..).step_by(WIDTH)) {
            for &Piece { factors, first } in pieces {
                let (next, shift) = (first as usize / WIDTH, first as usize % WIDTH);
                if shift == 0 {
                    visit(next - 1, Piece { factors, first: first_row });
                    continue;
                }
                let mut both = [Quad::default(); 2];
                both.as_flattened_mut()[shift..shift + WIDTH].copy_from_slice(&factors);
                for side in (0..2).filter(|&side| both[side] != Quad::default()) {
                    visit(
                        next + side - 1,
                        Piece { factors: both[side], first: first_row + (side * WIDTH) as u32 - shift as u32 },
                    );
                }
            }
        }
    }

    /// The pieces of each four rows, from the four with this index on.
    #[inline(always)]
    pub fn slices(&self, first: usize) -> impl Iterator<Item = &[Piece]> {
        let pieces = &self.pieces[..];
        self.starts[first..].array_windows().map(move |&[start, end]| &pieces[start as usize..end as usize])
    }
}

/// Four entries of a product, given the pieces of their rows and a padded vector's entries.
#[inline(always)]
pub fn times<S: Simd>(simd: S, pieces: &[Piece], entries: &[f64]) -> f64x4<S> {
    let mut total = zero(simd);
    for piece in pieces {
        total = on(simd, &piece.factors).mul_add(piece.operands(simd, entries), total);
    }
    total
}

/// A vector, read in another order.
#[derive(Clone, Copy)]
pub struct Permuted<'a> {
    pub entries: &'a [f64],
    pub order: &'a [[u32; WIDTH]],
}

impl Permuted<'_> {
    /// The entries at four places of its order.
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, &[a, b, c, d]: &[u32; WIDTH]) -> f64x4<S> {
        let entries = self.entries;
        on(simd, &[entries[a as usize], entries[b as usize], entries[c as usize], entries[d as usize]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dispatch::tests::random::Draw;

    fn product(matrix: &Diagonals, vector: &[f64]) -> Vec<f64> {
        let mut padded = Padded::new(vector.len() / WIDTH);
        padded.quads_mut().as_flattened_mut().copy_from_slice(vector);
        vectorised!(simd => matrix.slices(0).flat_map(|pieces| times(simd, pieces, padded.entries()).to_array()).collect())
    }

    /// Whole numbers, so that the sums are exact.
    #[test]
    fn products_are_those_of_the_dense_matrix_and_its_weighted_transpose() {
        for seed in 0..50 {
            let mut draw = Draw::ordinary(seed);
            let mut numbers =
                |count: usize| (0..count).map(|_| draw.one_of(&[0., 0., 0., 1., -2., 3.])).collect::<Vec<_>>();
            let (dense, x, y) = ((0..8).map(|_| numbers(12)).collect::<Vec<_>>(), numbers(12), numbers(8));
            let sparse = |row: &Vec<f64>| (0..).zip(row.iter().copied()).filter(|term| term.1 != 0.0).collect();
            let rows: Vec<Vec<_>> = dense.iter().map(sparse).collect();
            let matrix = Diagonals::new(2, 3, |row| [&rows[row], &[]]);
            let expected: Vec<f64> = dense.iter().map(|row| row.iter().zip(&x).map(|(a, x)| a * x).sum()).collect();
            assert_eq!(product(&matrix, &x), expected, "seed {seed}");

            let weights = [Lanes([1.0, 2.0, 3.0, 4.0]); 3];
            let column = |j: usize| entry(&weights, j) * dense.iter().zip(&y).map(|(row, y)| row[j] * y).sum::<f64>();
            assert_eq!(
                product(&matrix.transposed(&weights), &y),
                (0..12).map(column).collect::<Vec<_>>(),
                "seed {seed}"
            );
        }
    }
}
