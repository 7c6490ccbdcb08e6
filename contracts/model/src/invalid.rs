//! What is wrong with an input, and where.

use std::fmt::Display;

use crate::Series;

/// An input that breaks a rule. Fields go by their names in the case format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
#[non_exhaustive]
pub struct Invalid {
    /// The element and field, such as `order "ev1", max_kw`.
    pub place: String,
    /// What is wrong there.
    pub cause: String,
}

impl Invalid {
    /// A fault at `place`.
    pub fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }

    /// The same fault, placed inside a larger element.
    pub fn within(self, element: impl Display) -> Self {
        Self { place: format!("{element}, {}", self.place), ..self }
    }
}

/// Refuses text that is too long, or that could move a terminal's cursor or reorder what is shown around it.
pub fn check_text(field: &str, text: &str, most_bytes: usize) -> Result<(), Invalid> {
    if text.len() > most_bytes {
        return Err(Invalid::new(field, format!("has {} bytes; the limit is {most_bytes}", text.len())));
    }
    let steers = |c: &char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    match text.chars().find(steers) {
        Some(c) => Err(Invalid::new(field, format!("holds the control character {}", c.escape_unicode()))),
        None => Ok(()),
    }
}

pub(crate) fn name(field: &str, text: &str) -> Result<(), Invalid> {
    require(!text.is_empty(), field, "is empty")?;
    check_text(field, text, crate::limits::NAME_BYTES)
}

pub(crate) fn require(holds: bool, field: &str, cause: impl Display) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid::new(field, cause)) }
}

pub(crate) fn within<T: PartialOrd + Display>(field: &str, value: T, low: T, high: T) -> Result<(), Invalid> {
    require(low <= value && value <= high, field, format_args!("{value} is outside {low} to {high}"))
}

pub(crate) fn at_most(field: &str, count: usize, most: usize) -> Result<(), Invalid> {
    require(count <= most, field, format_args!("there are {count}; the limit is {most}"))
}

pub(crate) fn series<T>(field: &str, series: &Series<T>, intervals: u32, low: T, high: T) -> Result<(), Invalid>
where
    T: Copy + PartialOrd + Display,
{
    let values = series.values();
    let count = values.len();
    let fits = count == 1 || count == intervals as usize;
    require(fits, field, format_args!("has {count} values; give one, or one for each of the {intervals} intervals"))?;
    match values.iter().position(|value| *value < low || *value > high) {
        Some(_) if count == 1 => within(field, values[0], low, high),
        Some(t) => within(&format!("{field}[{t}]"), values[t], low, high),
        None => Ok(()),
    }
}

/// Requires `low ≤ high` in every interval, of two series whose lengths are already checked.
pub(crate) fn ordered<T>(fields: [&str; 2], low: &Series<T>, high: &Series<T>) -> Result<(), Invalid>
where
    T: Copy + PartialOrd + Display,
{
    match (0..low.values().len().max(high.values().len())).find(|&t| low.at(t) > high.at(t)) {
        Some(t) => {
            let cause = format!("{} is above {} ({}) in interval {t}", low.at(t), fields[1], high.at(t));
            Err(Invalid::new(fields[0], cause))
        }
        None => Ok(()),
    }
}
