//! The system that joins the intervals: a sparse positive definite LDLᵀ.

use gridtally_grid::newton::{Fill, elimination_order};

/// The most multiplications for one factorisation: a few seconds.
const MOST_WORK: u64 = 4_000_000_000;

pub(super) struct Cholesky {
    /// Each row's place in the order of elimination.
    place: Vec<u32>,
    fill: Fill,
    /// For each column, where the rows begin that follow one another to its end.
    dense_from: Vec<usize>,
    /// For each row, the columns that have an entry in it, and where.
    across: Vec<Vec<(u32, u32)>>,
    /// The diagonal, then the entries below it.
    pub(super) values: Vec<f64>,
    work: Vec<f64>,
}

impl Cholesky {
    /// `None` if the matrix, in which each clique is dense, is too large to factor.
    pub(super) fn new(size: usize, mut cliques: Vec<Vec<u32>>) -> Option<Self> {
        let mut place = vec![0; size];
        elimination_order(size, &cliques).into_iter().enumerate().for_each(|(new, old)| place[old] = new as u32);
        cliques.iter_mut().flatten().for_each(|row| *row = place[*row as usize]);
        let fill = Fill::new(size, &cliques, MOST_WORK)?;
        let (mut across, mut dense_from) = (vec![Vec::new(); size], Vec::new());
        for k in 0..size {
            let (start, rows) = (fill.starts[k], fill.column(k));
            rows.iter().enumerate().for_each(|(i, &row)| across[row as usize].push((k as u32, (start + i) as u32)));
            let gap = rows.windows(2).rposition(|pair| pair[0] + 1 != pair[1]);
            dense_from.push(start + gap.map_or(0, |gap| gap + 1));
        }
        Some(Self { values: vec![0.0; size + fill.rows.len()], work: vec![0.0; size], place, fill, dense_from, across })
    }

    /// Where an entry is kept in [`Self::values`].
    pub(super) fn slot(&self, a: u32, b: u32) -> u32 {
        let (a, b) = (self.place[a as usize], self.place[b as usize]);
        let (row, column) = (a.max(b), a.min(b) as usize);
        if a == b {
            return a;
        }
        let (dense, start) = (self.dense_from[column], self.fill.starts[column]);
        let at = match row.checked_sub(self.fill.rows[dense]) {
            Some(offset) => dense + offset as usize,
            None => start + self.fill.rows[start..dense].partition_point(|&other| other < row),
        };
        (self.place.len() + at) as u32
    }

    pub(super) fn add_to_diagonal(&mut self, amount: f64) {
        self.values[..self.place.len()].iter_mut().for_each(|value| *value += amount);
    }

    pub(super) fn factor(&mut self) {
        let (diagonal, below) = self.values.split_at_mut(self.place.len());
        let (Fill { starts, rows }, work) = (&self.fill, &mut self.work[..]);
        for (j, across) in self.across.iter().enumerate() {
            let own = starts[j]..starts[j + 1];
            rows[own.clone()].iter().zip(&below[own.clone()]).for_each(|(&row, &value)| work[row as usize] = value);
            let mut pivot = diagonal[j];
            for &(k, at) in across {
                let (k, at) = (k as usize, at as usize);
                let scale = below[at] * diagonal[k];
                pivot -= scale * below[at];
                let (dense, end) = (self.dense_from[k].max(at + 1), starts[k + 1]);
                for (&row, &value) in rows[at + 1..dense].iter().zip(&below[at + 1..dense]) {
                    work[row as usize] -= scale * value;
                }
                if dense < end {
                    work[rows[dense] as usize..]
                        .iter_mut()
                        .zip(&below[dense..end])
                        .for_each(|(to, value)| *to -= scale * value);
                }
            }
            // A pivot that cancellation has eaten is only known to be small.
            diagonal[j] = pivot.abs().max(1e-15 * diagonal[j].abs());
            let inverse = 1.0 / diagonal[j];
            rows[own.clone()]
                .iter()
                .zip(&mut below[own])
                .for_each(|(&row, value)| *value = work[row as usize] * inverse);
        }
    }

    pub(super) fn solve(&mut self, vector: &mut [f64]) {
        let (diagonal, below) = self.values.split_at(self.place.len());
        let (fill, work) = (&self.fill, &mut self.work[..]);
        let column = |k: usize| fill.column(k).iter().zip(&below[fill.starts[k]..]);
        self.place.iter().zip(&*vector).for_each(|(&place, &value)| work[place as usize] = value);
        for k in 0..work.len() {
            let known = work[k];
            column(k).for_each(|(&row, value)| work[row as usize] -= value * known);
        }
        for k in (0..work.len()).rev() {
            work[k] = column(k).fold(work[k] / diagonal[k], |rest, (&row, value)| rest - value * work[row as usize]);
        }
        self.place.iter().zip(vector).for_each(|(&place, value)| *value = work[place as usize]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_ring() {
        let mut ring = Cholesky::new(6, (0..6).map(|k| vec![k, (k + 1) % 6]).collect()).unwrap();
        for k in 0..6 {
            for (other, value) in [(k, 3.0), ((k + 1) % 6, -1.0)] {
                let slot = ring.slot(k, other) as usize;
                ring.values[slot] = value;
            }
        }
        ring.factor();
        let mut vector = [-5.0, 2.0, 3.0, 4.0, 5.0, 12.0];
        ring.solve(&mut vector);
        assert!(vector.iter().zip(1..).all(|(value, k)| (value - f64::from(k)).abs() < 1e-12), "{vector:?}");
    }
}
