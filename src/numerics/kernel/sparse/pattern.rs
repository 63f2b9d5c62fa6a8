//! Where a sparse symmetric matrix and its triangular factor have tiles of 4 × 4 numbers.
//!
//! Every entry under the diagonal is a sum of products `factor · scale[index]`, of which only the scales change. A
//! column of the factor has the matrix's tiles, and those of its children in the elimination tree.

use std::ops::Range;

use super::super::lanes::WIDTH;
use super::halves::Halves;

const NONE: u32 = u32::MAX;
pub const TILE_SIZE: usize = WIDTH * WIDTH;

#[derive(Clone, Copy, Debug)]
pub struct Product {
    /// The entry: `4·row + column % 4` as given, and then counted from the start of its column of tiles.
    pub entry: u32,
    pub index: u32,
    pub factor: f64,
}

/// Where a column's parts start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Column {
    pub tiles: u32,
    pub products: u32,
    pub left: u32,
}

/// The tiles of an earlier column from some row on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tail {
    pub column: u32,
    pub first: u32,
    pub count: u32,
}

#[derive(Clone, Debug)]
pub struct Pattern {
    /// One more than there are columns.
    columns: Vec<Column>,
    pub products: Vec<Product>,
    /// By row, and in each by column: the tails that start in it.
    pub left: Vec<Tail>,
    /// Each tile's row of tiles. A column starts with its diagonal tile.
    pub rows: Vec<u32>,
    pub halves: Halves,
}

impl Product {
    /// Adds `factor · scale[index]` to `K[row, column]`, under the diagonal.
    #[inline]
    pub fn new(row: u32, column: usize, index: u32, factor: f64) -> Self {
        Self { entry: row * WIDTH as u32 + (column % WIDTH) as u32, index, factor }
    }
}

impl Pattern {
    /// `counts` says how many of the products each column of tiles takes.
    pub fn new(mut products: Vec<Product>, counts: &[u32]) -> Self {
        let count = counts.len();
        let (mut columns, mut rows) = (vec![Column::default(); count + 1], Vec::<u32>::with_capacity(6 * count));
        let [mut seen_in, mut offsets, mut first_child, mut sibling] = [(); 4].map(|()| vec![NONE; count]);
        for j in 0..count {
            let (own, start) = (&mut products[columns[j].products as usize..][..counts[j] as usize], rows.len());
            let mut include = |rows: &mut Vec<u32>, row: u32| {
                if std::mem::replace(&mut seen_in[row as usize], j as u32) != j as u32 {
                    rows.push(row);
                }
            };
            include(&mut rows, j as u32);
            let mut child = first_child[j] as usize;
            while child != NONE as usize {
                for tile in columns[child].tiles + 2..columns[child + 1].tiles {
                    let row = rows[tile as usize];
                    include(&mut rows, row);
                }
                child = sibling[child] as usize;
            }
            own.iter().for_each(|product| include(&mut rows, product.entry / TILE_SIZE as u32));
            rows[start..].sort_unstable();
            rows[start..].iter().zip(0..).for_each(|(&row, offset)| offsets[row as usize] = offset);
            for Product { entry, .. } in own {
                let (row, column) = (*entry as usize / WIDTH, *entry as usize % WIDTH);
                *entry = offsets[row / WIDTH] * TILE_SIZE as u32 + (column * WIDTH + row % WIDTH) as u32;
            }
            if let Some(&parent) = rows.get(start + 1) {
                sibling[j] = std::mem::replace(&mut first_child[parent as usize], j as u32);
            }
            (columns[j + 1].tiles, columns[j + 1].products) = (rows.len() as u32, columns[j].products + counts[j]);
        }
        let left = transpose(&mut columns, &rows);
        let halves = Halves::new(count, |j| &rows[columns[j].tiles as usize + 1..columns[j + 1].tiles as usize]);
        Self { columns, products, left, rows, halves }
    }

    pub fn columns(&self) -> usize {
        self.columns.len() - 1
    }

    #[inline(always)]
    pub fn first_tile(&self, j: usize) -> usize {
        self.columns[j].tiles as usize
    }

    /// Each of these columns with the next, where its parts end.
    #[inline(always)]
    pub fn spans(&self, columns: Range<usize>) -> std::slice::ArrayWindows<'_, Column, 2> {
        self.columns[columns.start..=columns.end].array_windows()
    }
}

/// Lists the tiles left of the diagonal by row, and sets where each row starts.
fn transpose(columns: &mut [Column], rows: &[u32]) -> Vec<Tail> {
    let count = columns.len() - 1;
    rows.iter().for_each(|&row| columns[row as usize].left += 1);
    let mut end = 0;
    for column in columns.iter_mut() {
        end += column.left.saturating_sub(1);
        column.left = end;
    }
    let mut left = vec![Tail::default(); end as usize];
    for k in (0..count).rev() {
        let end = columns[k + 1].tiles;
        for tile in columns[k].tiles + 1..end {
            let place = &mut columns[rows[tile as usize] as usize].left;
            *place -= 1;
            left[*place as usize] = Tail { column: k as u32, first: tile, count: end - tile };
        }
    }
    left
}
