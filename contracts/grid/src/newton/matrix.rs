//! The Newton matrix of one interval, factored with 2 × 2 pivots in a fixed order.
//!
//! Unknown `2k` is a voltage or a current, and unknown `2k + 1` the multiplier of the equation that determines it.
//! Such a pair makes a safe pivot whatever its diagonal holds, so the order never depends on the numbers, and one
//! pattern serves every interval.

use super::{Fill, Lanes};

/// Row by row. Of a diagonal block only the lower triangle counts.
type Block = [Lanes; 4];
/// The values of a pair of unknowns.
pub type Pair = [Lanes; 2];

/// The most block multiplications for one interval; a radial feeder takes one for each bus.
const MOST_WORK: u64 = 20_000_000;

/// Where entry (`i`, `j`) of a small dense matrix over some unknowns is kept.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    pub(super) i: u16,
    pub(super) j: u16,
    pub(super) at: u32,
}

/// Which blocks exist, and where each step of the elimination lands.
#[derive(Clone, Debug, Default)]
pub(super) struct Pattern {
    pub(super) pairs: usize,
    fill: Fill,
    targets: Vec<u32>,
}

impl Pattern {
    pub(super) fn new(pairs: usize, cliques: &[Vec<u32>]) -> Option<Self> {
        let mut pattern = Self { pairs, fill: Fill::new(pairs, cliques, MOST_WORK)?, targets: Vec::new() };
        for k in 0..pairs {
            let column = pattern.fill.column(k);
            for (i, &row) in column.iter().enumerate() {
                for &other in &column[..i] {
                    pattern.targets.push(pattern.block(row as usize, other as usize) as u32);
                }
            }
        }
        Some(pattern)
    }

    fn block(&self, row: usize, column: usize) -> usize {
        if row == column {
            return row;
        }
        let below = self.fill.column(column).partition_point(|&other| (other as usize) < row);
        self.pairs + self.fill.starts[column] + below
    }

    /// Where an entry on or below the diagonal is kept.
    pub(super) fn cell(&self, row: usize, column: usize) -> usize {
        4 * self.block(row / 2, column / 2) + 2 * (row % 2) + column % 2
    }

    /// The cells of a dense matrix over `unknowns`, leaving out the frozen ones. An unknown may appear twice.
    pub(super) fn cells(&self, unknowns: &[u32], frozen: &[bool]) -> Vec<Cell> {
        let free = || unknowns.iter().map(|&at| at as usize).enumerate().filter(|&(_, at)| !frozen[at]);
        let mut cells = Vec::new();
        for (i, row) in free() {
            for (j, column) in free().filter(|&(_, column)| column <= row) {
                cells.push(Cell { i: i as u16, j: j as u16, at: self.cell(row, column) as u32 });
            }
        }
        cells
    }

    pub(super) fn blocks(&self) -> usize {
        self.pairs + self.fill.rows.len()
    }

    /// The pairs before `end` that a right-hand side on `first` reaches.
    pub(super) fn path(&self, first: usize, end: usize) -> Vec<u32> {
        let parent = |&k: &u32| self.fill.column(k as usize).first().copied();
        let start = Some(first as u32).filter(|_| first < end);
        std::iter::successors(start, |k| parent(k).filter(|&next| (next as usize) < end)).collect()
    }
}

/// The matrix of several intervals; after [`Matrix::eliminate`], its factors.
#[derive(Clone, Debug)]
pub struct Matrix<'a> {
    pattern: &'a Pattern,
    blocks: Vec<Block>,
    eliminated: usize,
    next_target: usize,
}

impl<'a> Matrix<'a> {
    pub(super) fn new(pattern: &'a Pattern) -> Self {
        Self { pattern, blocks: vec![[Lanes::ZERO; 4]; pattern.blocks()], eliminated: 0, next_target: 0 }
    }

    pub(super) fn reset(&mut self, constant: &[f64]) {
        for (cell, &value) in self.blocks.as_flattened_mut().iter_mut().zip(constant) {
            *cell = Lanes::splat(value);
        }
        (self.eliminated, self.next_target) = (0, 0);
    }

    #[inline(always)]
    pub(super) fn add(&mut self, cells: &[Cell], entry: impl Fn(usize, usize) -> Lanes) {
        let values = self.blocks.as_flattened_mut();
        for cell in cells {
            values[cell.at as usize] += entry(cell.i.into(), cell.j.into());
        }
    }

    /// The diagonal entry of an unknown that is not yet eliminated.
    #[inline]
    pub fn diagonal(&mut self, unknown: usize) -> &mut Lanes {
        &mut self.blocks[unknown / 2][3 * (unknown % 2)]
    }

    /// Eliminates the pairs before `end`, and returns how many more of their eigenvalues are negative than positive,
    /// halved. That is zero where the problem is convex along the equations.
    pub fn eliminate(&mut self, end: usize) -> Lanes {
        let Pattern { pairs, fill, targets } = self.pattern;
        let (blocks, mut excess) = (&mut self.blocks[..], Lanes::ZERO);
        for k in self.eliminated..end {
            let [a, _, b, d] = blocks[k];
            let determinant = a * d - b * b;
            excess += determinant.zip(a, |det, a| if det < 0.0 { 0.0 } else { -1f64.copysign(a) });
            let scale = Lanes::ONE / determinant;
            let (p, q, r) = (d * scale, -(b * scale), a * scale);
            blocks[k] = [p, q, q, r];
            let first = pairs + fill.starts[k];
            for (i, &row) in fill.column(k).iter().enumerate() {
                let own = blocks[first + i];
                let l = [
                    own[0] * p + own[1] * q,
                    own[0] * q + own[1] * r,
                    own[2] * p + own[3] * q,
                    own[2] * q + own[3] * r,
                ];
                for (j, &target) in targets[self.next_target..][..i].iter().enumerate() {
                    let other = blocks[first + j];
                    let target = &mut blocks[target as usize];
                    target[0] -= l[0] * other[0] + l[1] * other[1];
                    target[1] -= l[0] * other[2] + l[1] * other[3];
                    target[2] -= l[2] * other[0] + l[3] * other[1];
                    target[3] -= l[2] * other[2] + l[3] * other[3];
                }
                self.next_target += i;
                let target = &mut blocks[row as usize];
                target[0] -= l[0] * own[0] + l[1] * own[1];
                target[2] -= l[2] * own[0] + l[3] * own[1];
                target[3] -= l[2] * own[2] + l[3] * own[3];
            }
        }
        self.eliminated = end;
        excess
    }

    /// One step of forward substitution. Leaves the pair divided by its pivot.
    #[inline(always)]
    fn push(&self, k: usize, pairs: &mut [Pair]) {
        let Pattern { pairs: count, fill, .. } = self.pattern;
        let scaled = times(&self.blocks[k], pairs[k]);
        pairs[k] = scaled;
        for (&row, block) in fill.column(k).iter().zip(&self.blocks[count + fill.starts[k]..]) {
            let [first, second] = times(block, scaled);
            let target = &mut pairs[row as usize];
            target[0] -= first;
            target[1] -= second;
        }
    }

    /// The first half of a solve. Pairs that are not eliminated are left with their reduced right-hand side.
    pub fn forward(&self, vector: &mut [Lanes]) {
        let pairs = vector.as_chunks_mut().0;
        (0..self.eliminated).for_each(|k| self.push(k, pairs));
    }

    /// [`Self::forward`] for a vector that is zero off `path`. Moves each pair on the path out of the vector, before
    /// and after its division by the pivot.
    pub fn forward_along(&self, path: &[u32], vector: &mut [Lanes], before: &mut [Pair], after: &mut [Pair]) {
        let pairs = vector.as_chunks_mut().0;
        for ((&k, before), after) in path.iter().zip(before).zip(after) {
            *before = pairs[k as usize];
            self.push(k as usize, pairs);
            *after = std::mem::take(&mut pairs[k as usize]);
        }
    }

    /// The second half of a solve. Pairs that are not eliminated must hold their solution.
    pub fn backward(&self, vector: &mut [Lanes]) {
        let Pattern { pairs: count, fill, .. } = self.pattern;
        let pairs: &mut [Pair] = vector.as_chunks_mut().0;
        for k in (0..self.eliminated).rev() {
            let mut sum = [Lanes::ZERO; 2];
            for (&row, block) in fill.column(k).iter().zip(&self.blocks[count + fill.starts[k]..]) {
                let known = pairs[row as usize];
                sum[0] += block[0] * known[0] + block[2] * known[1];
                sum[1] += block[1] * known[0] + block[3] * known[1];
            }
            let [first, second] = times(&self.blocks[k], sum);
            pairs[k][0] -= first;
            pairs[k][1] -= second;
        }
    }

    /// Solves for the eliminated unknowns, with the others held.
    pub fn solve(&self, vector: &mut [Lanes]) {
        self.forward(vector);
        vector[2 * self.eliminated..].fill(Lanes::ZERO);
        self.backward(vector);
    }
}

#[inline(always)]
fn times(block: &Block, pair: Pair) -> Pair {
    [block[0] * pair[0] + block[1] * pair[1], block[2] * pair[0] + block[3] * pair[1]]
}
