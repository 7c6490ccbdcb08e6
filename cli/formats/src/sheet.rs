//! CSV that is safe to open in a spreadsheet.

use crate::Decimal;

/// One cell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cell {
    /// Anything that a person may have typed.
    Text(String),
    /// A number with a decimal point, or nothing. Anything else is written as text.
    Number(String),
}

/// Rows under headings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sheet {
    /// The first row.
    pub headings: Vec<String>,
    /// The others.
    pub rows: Vec<Vec<Cell>>,
}

/// Puts an apostrophe before whatever a spreadsheet could take for a formula, even if it splits the cell at another
/// separator than ours. Control characters become spaces.
fn defused(text: &str) -> String {
    let (mut safe, mut at_start) = (String::with_capacity(text.len()), true);
    for c in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
        if at_start && "=+-@＝＋－＠".contains(c) {
            safe.push('\'');
        }
        at_start = matches!(c, ',' | ';') || (at_start && (c.is_whitespace() || c == '"'));
        safe.push(c);
    }
    safe
}

impl Sheet {
    /// UTF-8, with semicolons if numbers have a decimal comma. A byte-order mark leads only where there is text that
    /// Excel would garble without it.
    pub fn to_csv(&self, decimal: Decimal) -> Vec<u8> {
        let (separator, mark) = if decimal == Decimal::Comma { (b';', ",") } else { (b',', ".") };
        let is_number = |text: &str| {
            text.strip_prefix('-').unwrap_or(text).bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        };
        let written = |cell: &Cell| match cell {
            Cell::Number(number) if is_number(number) => number.replace('.', mark),
            Cell::Number(text) | Cell::Text(text) => defused(text),
        };
        let mut writer = csv::WriterBuilder::new().delimiter(separator).flexible(true).from_writer(Vec::new());
        let headings = self.headings.iter().cloned().map(Cell::Text).collect();
        for row in std::iter::once(&headings).chain(&self.rows) {
            writer.write_record(row.iter().map(written)).expect("memory takes any record");
        }
        let bytes = writer.into_inner().expect("memory needs no flush");
        if bytes.is_ascii() { bytes } else { ["\u{feff}".as_bytes(), &bytes].concat() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn csv(cells: Vec<Cell>, decimal: Decimal) -> String {
        String::from_utf8(Sheet { headings: vec!["a".into()], rows: vec![cells] }.to_csv(decimal)).unwrap()
    }

    #[test]
    fn formulas_stay_text_and_numbers_stay_numbers() {
        let texts = ["=1+1", " +31", "@dso", "\t-2", "x;=A1", "home-1"].map(|text| Cell::Text(text.into()));
        assert_eq!(csv(texts.into(), Decimal::Point), "a\n'=1+1, '+31,'@dso, '-2,x;'=A1,home-1\n");
        let numbers = ["-1.50", "", "-1+A1"].map(|text| Cell::Number(text.into()));
        assert_eq!(csv(numbers.into(), Decimal::Comma), "a\n-1,50;;'-1+A1\n");
        assert_eq!(csv(vec![Cell::Text("Café".into())], Decimal::Point), "\u{feff}a\nCafé\n");
    }
}
