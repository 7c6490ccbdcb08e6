//! Numbers with either decimal mark. The mark is settled once for the file, never cell by cell.

use std::str::FromStr;

use super::{Row, Table};
use crate::Error;

/// The mark between a number's whole and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl FromStr for Decimal {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("expected point or comma"),
        }
    }
}

impl Decimal {
    /// Reads a cell. Thousands marks must stand three digits apart.
    pub(crate) fn parse(self, cell: &str) -> Option<f64> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (sign, digits) = signed(cell);
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let thousands = whole.chars().find(|c| c.is_whitespace() || ['\'', '’'].contains(c)).unwrap_or(other);
        let groups = || whole.split(thousands);
        let lead = groups().next()?;
        let grouped = (1..=3).contains(&lead.len()) && !lead.starts_with('0') && groups().skip(1).all(|g| g.len() == 3);
        if !(lead.len() == whole.len() || grouped) || !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
            return None;
        }
        let mut plain: String = groups().collect();
        if whole.len() < digits.len() {
            plain.extend([".", fraction]);
        }
        plain.parse::<f64>().ok().filter(|value| value.is_finite()).map(|value| sign * value)
    }
}

/// Takes off a minus in any of its spellings, and a currency sign.
fn signed(cell: &str) -> (f64, &str) {
    const MINUS: [char; 3] = ['-', '−', '–'];
    const PADDING: [char; 5] = ['€', '$', '£', ' ', '\u{a0}'];
    let cell = cell.trim_matches(PADDING);
    let bracketed = || cell.strip_prefix('(')?.strip_suffix(')');
    match cell.strip_prefix(MINUS).or_else(|| cell.strip_suffix(MINUS)).or_else(bracketed) {
        Some(size) => (-1.0, size.trim_matches(PADDING)),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    }
}

/// Whether a cell says that there is no value.
pub(crate) fn is_blank(cell: &str) -> bool {
    const BLANK: [&str; 13] =
        ["", "-", "–", "--", "n/a", "n/e", "na", "#n/a", "nan", "null", "none", "unknown", "unavailable"];
    BLANK.iter().any(|blank| blank.eq_ignore_ascii_case(cell))
}

pub(crate) fn is_number(cell: &str) -> bool {
    Decimal::Point.parse(cell).or_else(|| Decimal::Comma.parse(cell)).is_some()
}

/// Reads the numbers of one table.
#[derive(Clone, Copy)]
pub(crate) struct Numbers<'a> {
    table: &'a Table<'a>,
    decimal: Decimal,
}

impl<'a> Numbers<'a> {
    /// Settles the decimal mark from the first cell of `columns` that can be read in only one way.
    pub(crate) fn of(table: &'a Table<'a>, columns: &[usize], given: Option<Decimal>) -> Result<Self, Error> {
        let with = |decimal| Ok(Self { table, decimal });
        if let Some(decimal) = given {
            return with(decimal);
        }
        let mut doubtful = None;
        for (row, &column) in table.rows.iter().flat_map(|row| columns.iter().map(move |column| (row, column))) {
            let cell = without_unit(row.cell(column), &table.names[column]);
            match (Decimal::Point.parse(cell), Decimal::Comma.parse(cell)) {
                (Some(_), None) => return with(Decimal::Point),
                (None, Some(_)) => return with(Decimal::Comma),
                (Some(one), Some(other)) if one != other => doubtful = doubtful.or(Some((row, column))),
                _ => {}
            }
        }
        match doubtful {
            // Whoever separates cells with commas has no decimal comma.
            Some((row, column)) if table.separator != b',' || row.cell(column).contains(',') => {
                let cause = "may have a decimal mark or a thousands mark; give --decimal point or --decimal comma";
                Err(table.error(row, column, cause))
            }
            _ => with(Decimal::Point),
        }
    }

    /// A cell's value, or nothing where it is blank.
    pub(crate) fn get(&self, row: &Row, column: usize) -> Result<Option<f64>, Error> {
        let cell = row.cell(column);
        if is_blank(cell) {
            return Ok(None);
        }
        match self.decimal.parse(without_unit(cell, &self.table.names[column])) {
            Some(value) if value.abs() < 1e12 => Ok(Some(value)),
            Some(_) => Err(self.table.error(row, column, "is too large")),
            None if is_number(cell) => {
                Err(self.table.error(row, column, "has another decimal mark than the rest of the file; see --decimal"))
            }
            None => Err(self.table.error(row, column, "is not a number")),
        }
    }
}

/// A unit beside a number is passed over only where the column's name gives the same one.
fn without_unit<'a>(cell: &'a str, name: &str) -> &'a str {
    match cell.rsplit_once(' ') {
        Some((number, unit))
            if unit.chars().all(char::is_alphabetic) && super::words(name).contains(&unit.to_lowercase()) =>
        {
            number
        }
        _ => cell,
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point};

    #[test]
    fn spellings_of_numbers() {
        for (cell, value) in [("1,234.5", 1234.5), ("−0.25", -0.25), ("(2)", -2.0), (".005", 0.005), ("1.5e-3", 0.0015)]
        {
            assert_eq!(Point.parse(cell), Some(value), "{cell}");
        }
        for (cell, value) in [("1.234,5", 1234.5), ("1\u{a0}234,5", 1234.5), ("0,25-", -0.25), ("€ 12", 12.0)] {
            assert_eq!(Comma.parse(cell), Some(value), "{cell}");
        }
        for cell in
            ["0,125", "12,34", "1234,567", "1.2.3", "inf", "1e999", "--1", "", ".", "1 2", "1 000,100", "12 kWh"]
        {
            assert_eq!(Point.parse(cell), None, "{cell}");
        }
    }
}
