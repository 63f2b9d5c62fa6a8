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
