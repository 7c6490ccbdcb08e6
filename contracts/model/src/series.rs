//! A value for each interval.

/// One value for all intervals, or one for each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series<T>(Vec<T>);

impl<T: Copy + PartialEq> Series<T> {
    /// The same value in every interval.
    pub fn constant(value: T) -> Self {
        Self(vec![value])
    }

    /// The value in an interval of the case that the series was validated for.
    pub fn at(&self, interval: usize) -> T {
        self.0[if self.0.len() == 1 { 0 } else { interval }]
    }

    /// The values as written: one, or one for each interval.
    pub fn values(&self) -> &[T] {
        &self.0
    }
}

impl<T: Default> Default for Series<T> {
    fn default() -> Self {
        Self(vec![T::default()])
    }
}

impl<T> From<Vec<T>> for Series<T> {
    fn from(values: Vec<T>) -> Self {
        Self(values)
    }
}

impl<T> FromIterator<T> for Series<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}
