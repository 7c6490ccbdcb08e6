//! Sparse LU factors for matrices with the symmetric pattern of a network.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Mul, Range, SubAssign};

use super::Complex;

/// The most multiplications in one factorisation; a feeder of a million nodes needs a twentieth of it.
const MAX_WORK: usize = 1_000_000_000;
/// Added to the degree of a node that carries current in or out, so that dead ends and chains go before it.
const LATE: usize = 4;

/// A cell of a matrix: a complex number, or a block that need not commute.
pub(super) trait Cell: Copy + Default + Mul<Output = Self> + SubAssign {
    fn inverse(self) -> Option<Self>;
}

impl Cell for Complex {
    fn inverse(self) -> Option<Self> {
        Some(self.inv()).filter(|inverse| inverse.norm_sqr().is_finite())
    }
}

/// The order of elimination, and where the factors are not zero. Places count in that order.
pub(super) struct Pattern {
    /// Each node's place.
    pub place: Vec<usize>,
    starts: Vec<usize>,
    /// For each place, the later places that it is joined to, ascending.
    later: Vec<usize>,
}

impl Pattern {
    /// Orders by minimum degree. Gives nothing for a network too densely meshed to solve.
    pub(super) fn new(mut neighbours: Vec<Vec<usize>>, is_port: &[bool]) -> Option<Self> {
        for (node, list) in neighbours.iter_mut().enumerate() {
            list.retain(|&other| other != node);
            list.sort_unstable();
            list.dedup();
        }
        let rank = |node: usize, list: &[usize]| Reverse((list.len() + LATE * usize::from(is_port[node]), node));
        let mut queue: BinaryHeap<_> = neighbours.iter().enumerate().map(|(node, list)| rank(node, list)).collect();
        let (mut place, mut order, mut work) = (vec![usize::MAX; neighbours.len()], Vec::new(), 0);
        while let Some(entry @ Reverse((_, node))) = queue.pop() {
            if place[node] != usize::MAX || entry != rank(node, &neighbours[node]) {
                continue;
            }
            place[node] = order.len();
            let clique = std::mem::take(&mut neighbours[node]);
            work += clique.len() * clique.len();
            if work > MAX_WORK {
                return None;
            }
            for &member in &clique {
                let list = &mut neighbours[member];
                list.binary_search(&node).ok().map(|at| list.remove(at));
                for &other in clique.iter().filter(|&&other| other != member) {
                    if let Err(at) = list.binary_search(&other) {
                        list.insert(at, other);
                    }
                }
                queue.push(rank(member, list));
            }
            order.push(clique);
        }
        let (mut starts, mut later) = (vec![0], Vec::new());
        for clique in order {
            later.extend(clique.iter().map(|&node| place[node]));
            later[starts[starts.len() - 1]..].sort_unstable();
            starts.push(later.len());
        }
        Some(Self { place, starts, later })
    }

    #[inline]
    fn span(&self, place: usize) -> Range<usize> {
        self.starts[place]..self.starts[place + 1]
    }

    /// The places that a right-hand side at `ports` reaches. Solving for these needs no others.
    pub(super) fn core(&self, is_port: &[bool]) -> Vec<bool> {
        let mut reached = vec![false; self.place.len()];
        self.place.iter().zip(is_port).for_each(|(&place, &port)| reached[place] = port);
        for place in 0..reached.len() {
            if reached[place] {
                self.later[self.span(place)].iter().for_each(|&later| reached[later] = true);
            }
        }
        reached
    }
}

/// A matrix, and after [`Factors::factor`] its factors.
pub(super) struct Factors<T> {
    diagonal: Vec<T>,
    lower: Vec<T>,
    upper: Vec<T>,
}

impl<T: Cell> Factors<T> {
    pub(super) fn zero(pattern: &Pattern) -> Self {
        let cells = |count| vec![T::default(); count];
        Self {
            diagonal: cells(pattern.place.len()),
            lower: cells(pattern.later.len()),
            upper: cells(pattern.later.len()),
        }
    }

    /// The cell at two places, which the pattern must join.
    pub(super) fn cell(&mut self, pattern: &Pattern, row: usize, column: usize) -> &mut T {
        let span = pattern.span(row.min(column));
        let at = span.start + pattern.later[span].partition_point(|&later| later < row.max(column));
        match row.cmp(&column) {
            std::cmp::Ordering::Equal => &mut self.diagonal[row],
            std::cmp::Ordering::Less => &mut self.upper[at],
            std::cmp::Ordering::Greater => &mut self.lower[at],
        }
    }

    /// Factors in place, or gives the place whose pivot is zero.
    pub(super) fn factor(&mut self, pattern: &Pattern) -> Result<(), usize> {
        for place in 0..self.diagonal.len() {
            let inverse = self.diagonal[place].inverse().ok_or(place)?;
            self.diagonal[place] = inverse;
            for down in pattern.span(place) {
                let factor = self.lower[down] * inverse;
                self.lower[down] = factor;
                for across in pattern.span(place) {
                    let change = factor * self.upper[across];
                    *self.cell(pattern, pattern.later[down], pattern.later[across]) -= change;
                }
            }
        }
        Ok(())
    }

    /// The first half of a solve, over ascending `places` outside which `values` are zero.
    pub(super) fn forward<V: Copy + SubAssign>(&self, pattern: &Pattern, places: &[usize], values: &mut [V])
    where
        T: Mul<V, Output = V>,
    {
        for &place in places {
            let (span, value) = (pattern.span(place), values[place]);
            for (&later, &factor) in pattern.later[span.clone()].iter().zip(&self.lower[span]) {
                values[later] -= factor * value;
            }
        }
    }

    /// The second half, for `places` whose later neighbours are among them or already solved.
    pub(super) fn backward<V: Copy + SubAssign>(&self, pattern: &Pattern, places: &[usize], values: &mut [V])
    where
        T: Mul<V, Output = V>,
    {
        for &place in places.iter().rev() {
            let (span, mut value) = (pattern.span(place), values[place]);
            for (&later, &factor) in pattern.later[span.clone()].iter().zip(&self.upper[span]) {
                value -= factor * values[later];
            }
            values[place] = self.diagonal[place] * value;
        }
    }
}
