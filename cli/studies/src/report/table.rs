//! Tables of text and figures.

use serde_json::Value;

/// One entry of a table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cell {
    Text(String),
    Number(f64),
    /// Does not apply.
    Empty,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<f64> for Cell {
    fn from(value: f64) -> Self {
        if value.is_finite() { Self::Number(value) } else { Self::Empty }
    }
}

impl From<usize> for Cell {
    fn from(count: usize) -> Self {
        Self::Number(count as f64)
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

#[derive(Clone, Debug)]
struct Column {
    /// In CSV and JSON.
    key: &'static str,
    heading: &'static str,
    /// None for text.
    decimals: Option<usize>,
}

/// One table of a report.
#[derive(Clone, Debug)]
pub struct Table {
    /// The stem of its CSV file.
    pub(crate) name: &'static str,
    title: &'static str,
    columns: Vec<Column>,
    rows: Vec<Vec<Cell>>,
}

/// A figure to so many decimals, never as minus zero.
pub(crate) fn number(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    match text.strip_prefix('-') {
        Some(size) if size.bytes().all(|byte| matches!(byte, b'0' | b'.')) => size.to_owned(),
        _ => text,
    }
}

impl Table {
    pub(crate) fn new(name: &'static str, title: &'static str) -> Self {
        Self { name, title, columns: Vec::new(), rows: Vec::new() }
    }

    pub(crate) fn text(mut self, key: &'static str, heading: &'static str) -> Self {
        self.columns.push(Column { key, heading, decimals: None });
        self
    }

    pub(crate) fn figure(mut self, key: &'static str, heading: &'static str, decimals: usize) -> Self {
        self.columns.push(Column { key, heading, decimals: Some(decimals) });
        self
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = Cell>) {
        self.rows.push(row.into_iter().collect());
    }

    /// What it shows.
    pub fn title(&self) -> &str {
        self.title
    }

    /// Each column's heading, and whether it holds figures.
    pub fn headings(&self) -> impl Iterator<Item = (&str, bool)> {
        self.columns.iter().map(|column| (column.heading, column.decimals.is_some()))
    }

    /// The rows as people read them.
    pub fn rows(&self) -> impl Iterator<Item = Vec<String>> {
        let shown = |(cell, column): (&Cell, &Column)| match cell {
            Cell::Text(text) => text.clone(),
            Cell::Number(value) => number(*value, column.decimals.unwrap_or(0)),
            Cell::Empty => "–".to_owned(),
        };
        self.rows.iter().map(move |row| row.iter().zip(&self.columns).map(shown).collect())
    }

    pub(super) fn to_json(&self) -> Value {
        let entry = |(cell, column): (&Cell, &Column)| {
            let value = match cell {
                Cell::Text(text) => text.as_str().into(),
                Cell::Number(value) => serde_json::from_str(&exact(*value)).unwrap_or_default(),
                Cell::Empty => Value::Null,
            };
            (column.key.to_owned(), value)
        };
        self.rows.iter().map(|row| Value::Object(row.iter().zip(&self.columns).map(entry).collect())).collect()
    }

    pub(super) fn to_csv(&self) -> std::io::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(self.columns.iter().map(|column| column.key))?;
        for row in &self.rows {
            csv.write_record(row.iter().map(|cell| match cell {
                // A spreadsheet would run such text as a formula.
                Cell::Text(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => format!("'{text}"),
                Cell::Text(text) => text.clone(),
                Cell::Number(value) => exact(*value),
                Cell::Empty => String::new(),
            }))?;
        }
        csv.into_inner().map_err(|error| error.into_error())
    }
}

/// To the millionth, which is all that an outcome holds.
fn exact(value: f64) -> String {
    number(value, 6).trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_in_a_spreadsheet_and_a_figure_stays_a_figure() {
        let mut table = Table::new("bills", "Bills").text("member", "Member").figure("bill", "Bill", 2);
        table.push(["=1+1".into(), (-1.5).into()]);
        table.push(["a,b".into(), (-1e-9).into()]);
        table.push(["c".into(), 100.0.into()]);
        table.push(["d".into(), f64::NAN.into()]);
        assert_eq!(table.to_csv().unwrap(), b"member,bill\n'=1+1,-1.5\n\"a,b\",0\nc,100\nd,\n");
    }
}
