//! The small dense matrices of single elements.

use std::ops::{Index, IndexMut};

pub(crate) type Complex = num_complex::Complex<f64>;

pub(crate) fn abs(value: Complex) -> f64 {
    value.norm_sqr().sqrt()
}

pub(crate) fn polar(size: f64, degrees: f64) -> Complex {
    let (sin, cos) = degrees.to_radians().sin_cos();
    Complex::new(size * cos, size * sin)
}

/// A square matrix.
#[derive(Clone, Default)]
pub(crate) struct Matrix {
    size: usize,
    cells: Vec<Complex>,
}

impl Matrix {
    pub(crate) fn from_fn(size: usize, cell: impl Fn(usize, usize) -> Complex) -> Self {
        Self { size, cells: (0..size * size).map(|at| cell(at / size, at % size)).collect() }
    }

    pub(crate) fn diagonal(size: usize, value: Complex) -> Self {
        Self::from_fn(size, |row, column| if row == column { value } else { Complex::ZERO })
    }

    pub(crate) fn zero(size: usize) -> Self {
        Self::diagonal(size, Complex::ZERO)
    }

    /// The phase matrix of positive- and zero-sequence values.
    pub(crate) fn of_sequences(size: usize, positive: Complex, zero: Complex) -> Self {
        let mutual = (zero - positive) / 3.0;
        Self::from_fn(size, |row, column| if row == column { positive + mutual } else { mutual })
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn map(&self, change: impl Fn(Complex) -> Complex) -> Self {
        Self::from_fn(self.size, |row, column| change(self[(row, column)]))
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        Self::from_fn(self.size, |row, column| self[(row, column)] + other[(row, column)])
    }

    /// This admittance in series between two ends.
    pub(crate) fn between_ends(&self) -> Self {
        let size = self.size;
        Self::from_fn(2 * size, |row, column| {
            self[(row % size, column % size)] * if row / size == column / size { 1.0 } else { -1.0 }
        })
    }

    /// This admittance to ground at each of two ends.
    pub(crate) fn at_both_ends(&self) -> Self {
        let size = self.size;
        Self::from_fn(2 * size, |row, column| {
            self[(row % size, column % size)] * f64::from(row / size == column / size)
        })
    }

    /// Adds an admittance between two conductors.
    pub(crate) fn connect(&mut self, a: usize, b: usize, admittance: Complex) {
        for (cell, sign) in [((a, a), 1.0), ((b, b), 1.0), ((a, b), -1.0), ((b, a), -1.0)] {
            self[cell] += admittance * sign;
        }
    }

    /// One row times a vector.
    #[inline]
    pub(crate) fn row_times(&self, row: usize, vector: &[Complex]) -> Complex {
        self.cells[row * self.size..][..self.size].iter().zip(vector).map(|(cell, value)| cell * value).sum()
    }

    /// Kron's reduction: the impedances that remain when one conductor is at 0 V throughout.
    pub(crate) fn without(&self, gone: usize) -> Self {
        Self::from_fn(self.size - 1, |row, column| {
            let (row, column) = (row + usize::from(row >= gone), column + usize::from(column >= gone));
            self[(row, column)] - self[(row, gone)] * self[(gone, column)] / self[(gone, gone)]
        })
    }

    /// Gauss-Jordan with row pivoting.
    pub(crate) fn inverse(&self) -> Option<Self> {
        let size = self.size;
        let (mut left, mut right) = (self.clone(), Self::diagonal(size, Complex::ONE));
        for at in 0..size {
            let best = (at..size).max_by(|&a, &b| left[(a, at)].norm_sqr().total_cmp(&left[(b, at)].norm_sqr()))?;
            let scale = left[(best, at)].inv();
            for side in [&mut left, &mut right] {
                for column in 0..size {
                    side.cells.swap(at * size + column, best * size + column);
                    side[(at, column)] *= scale;
                }
            }
            for row in (0..size).filter(|&row| row != at) {
                let factor = left[(row, at)];
                for side in [&mut left, &mut right] {
                    for column in 0..size {
                        let above = side[(at, column)];
                        side[(row, column)] -= factor * above;
                    }
                }
            }
        }
        right.cells.iter().all(|cell| cell.norm_sqr().is_finite()).then_some(right)
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = Complex;
    fn index(&self, (row, column): (usize, usize)) -> &Complex {
        &self.cells[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut Complex {
        &mut self.cells[row * self.size + column]
    }
}
