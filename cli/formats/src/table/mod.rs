//! Tables as spreadsheets and portals save them: any separator, titles above, totals below.

mod clock;
mod columns;
mod dates;
mod number;
mod stamp;
mod timeline;

use csv::StringRecord;

pub(crate) use clock::time_zone;
pub use number::Decimal;
pub(crate) use number::{Numbers, is_blank, is_number};
pub use stamp::DateOrder;
pub(crate) use stamp::instant;
pub(crate) use timeline::{Convention, Timeline, When};
pub use timeline::{Stamped, TimeOptions};

use crate::{Error, Text};

/// The most rows in one table.
const MAX_ROWS: usize = 4_000_000;
/// The most cells in one row: a day of minutes, and some to spare.
const MAX_COLUMNS: usize = 2_000;
/// How far down the header may stand.
const PREAMBLE_ROWS: usize = 60;

/// One row, with the line on which it starts.
#[derive(Clone)]
pub(crate) struct Row {
    pub line: usize,
    cells: StringRecord,
}

impl Row {
    pub(crate) fn new(line: usize, cells: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { line, cells: cells.into_iter().collect() }
    }

    /// A cell without its padding, or nothing where the row is short.
    pub(crate) fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or("").trim();
        // `="0123"` is how exports keep a spreadsheet from turning an id into a number.
        let quoted = cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        quoted.map_or(cell, str::trim)
    }

    /// The cells up to the last one that holds anything.
    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }

    pub(crate) fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    fn is_comment(&self) -> bool {
        let first = self.cell(0);
        // A spreadsheet's error values start with a hash too, and they are data gone wrong.
        let spreadsheet_error = first.starts_with("##") || first.ends_with(['!', '?']) || first == "#N/A";
        (first.starts_with('#') && !spreadsheet_error) || first.starts_with("```")
    }

    fn is_summary(&self) -> bool {
        const WORDS: [&str; 12] =
            ["total", "totals", "totaal", "sum", "summe", "gesamt", "average", "avg", "mean", "min", "max", "subtotal"];
        let label = self.cells().find(|cell| !cell.is_empty() && !is_number(cell));
        label.is_some_and(|label| words(label).last().is_some_and(|word| WORDS.contains(&word.as_str())))
    }
}

/// Splits a file into rows, leaving out empty ones, and says which separator it has.
pub(crate) fn rows(text: &Text) -> Result<(Vec<Row>, u8), Error> {
    let content = text.as_str();
    let declared = content.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let separator = declared.filter(u8::is_ascii).unwrap_or_else(|| separator_of(content));
    let mut rows = Vec::new();
    let (mut line, mut counted) = (1, 0);
    for record in reader(content, separator).into_records().skip(usize::from(declared.is_some())) {
        let cells = record.map_err(|cause| text.error_at(line, cause))?;
        // A record's position is that of the empty lines before it.
        let from = cells.position().map_or(counted, |position| position.byte() as usize);
        let start = from + content.bytes().skip(from).take_while(|&byte| byte == b'\n').count();
        line += content.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count();
        counted = start;
        if cells.len() > MAX_COLUMNS || rows.len() == MAX_ROWS {
            let limit = format!("the limit is {MAX_ROWS} rows of {MAX_COLUMNS} cells; split the file");
            return Err(text.error_at(line, limit));
        }
        // A quote that is never closed would swallow the rows after it.
        if cells.iter().any(|cell| cell.lines().skip(1).any(|rest| rest.contains(char::from(separator)))) {
            return Err(text.error_at(line, "a quote opens here and runs on into the next rows"));
        }
        let row = Row { line, cells };
        if row.width() > 0 {
            rows.push(row);
        }
    }
    // A spreadsheet that expected another separator keeps each line whole in its first column.
    if !rows.is_empty() && rows.iter().all(|row| row.width() == 1) {
        let separator = separator_of(&rows[rows.len() - 1].cells[0]);
        for row in &mut rows {
            let inner = reader(&row.cells[0], separator).into_records().next();
            row.cells = inner.and_then(Result::ok).filter(|cells| cells.len() <= MAX_COLUMNS).unwrap_or_default();
        }
        return Ok((rows, separator));
    }
    Ok((rows, separator))
}

fn reader(content: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(content.as_bytes())
}

/// The comma comes last because it is also a decimal mark.
fn separator_of(content: &str) -> u8 {
    let lines: Vec<&str> = content.lines().filter(|line| !line.trim().is_empty()).take(200).collect();
    let lines_with = |separator: u8| {
        let outside_quotes = |line: &&&str| line.split('"').step_by(2).any(|part| part.contains(char::from(separator)));
        lines.iter().filter(outside_quotes).count()
    };
    let most = b"\t;,|".map(lines_with).into_iter().max().unwrap_or(0).max(1);
    b"\t;,|".iter().copied().find(|&separator| 4 * lines_with(separator) >= 3 * most).unwrap_or(b',')
}

/// A name in lower-case ASCII words, so that spelling, accents and punctuation do not matter.
pub(crate) fn words(name: &str) -> Vec<String> {
    let plain = deunicode::deunicode(&name.replace('€', " eur ").replace('£', " gbp ")).to_lowercase();
    plain.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// [`words`] run together.
pub(crate) fn key(name: &str) -> String {
    words(name).concat()
}

/// Up to twenty names, for a message.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(20).map(|name| format!("`{}`", name.as_ref())).collect();
    shown.join(", ") + if names.next().is_some() { ", …" } else { "" }
}

/// The one of `names` that the user means: by its whole name, by its words, or by a part.
pub(crate) fn choose(names: &[impl AsRef<str>], wanted: &str) -> Result<usize, String> {
    let (wanted_key, wanted_words) = (key(wanted), words(wanted));
    let tests: [&dyn Fn(&str) -> bool; 4] = [
        &|name| name == wanted,
        &|name| key(name) == wanted_key,
        &|name| wanted_words.iter().all(|word| words(name).contains(word)),
        &|name| wanted_key.len() > 2 && key(name).contains(&wanted_key),
    ];
    for test in tests {
        let found: Vec<usize> = (0..names.len()).filter(|&at| test(names[at].as_ref())).collect();
        match found[..] {
            [] => {}
            [one] => return Ok(one),
            _ => return Err(format!("`{wanted}` fits several: {}", listed(found.iter().map(|&at| &names[at])))),
        }
    }
    Err(format!("`{wanted}` is not among {}", listed(names)))
}

/// Named columns and the rows below them.
pub(crate) struct Table<'a> {
    pub text: &'a Text,
    /// `column 1`, `column 2` and so on where the file names none.
    pub names: Vec<String>,
    pub has_header: bool,
    pub rows: Vec<Row>,
    pub separator: u8,
    pub warnings: Vec<String>,
}

impl<'a> Table<'a> {
    /// A table whose rows carry dates; what stands above the first date is title and header.
    pub(crate) fn of_times(text: &'a Text) -> Result<Self, Error> {
        let (rows, separator) = rows(text)?;
        if rows.is_empty() {
            return Err(text.error("is empty"));
        }
        let first = first_dated(&rows, stamp::looks_like_date)
            .or_else(|| first_dated(&rows, stamp::looks_like_serial))
            .ok_or_else(|| {
                text.error("has no rows with a date; it is empty below its header, or in no known format")
            })?;
        let is_header = |row: &Row| row.filled() > 1 && !row.cells().any(is_number);
        let fits =
            |row: &Row| is_header(row) && !is_units(row) && (!row.is_comment() || row.width() >= rows[first].width());
        let header = (0..first).filter(|&at| fits(&rows[at])).max_by_key(|&at| rows[at].filled());
        // With no header, a broken first row must not pass for a title.
        let like_data = |row: &Row| row.width() == rows[first].width() && row.cells().any(is_number);
        let first =
            header.map_or(first - rows[..first].iter().rev().take_while(|row| like_data(row)).count(), |at| at + 1);
        Self::below(text, rows, separator, header, first)
    }

    /// A table whose header is the first row that `is_header` accepts.
    pub(crate) fn with_header(text: &'a Text, is_header: impl Fn(&Row) -> bool) -> Result<Option<Self>, Error> {
        let (rows, separator) = rows(text)?;
        let header = rows.iter().take(PREAMBLE_ROWS).position(is_header);
        header.map(|at| Self::below(text, rows, separator, header, at + 1)).transpose()
    }

    /// A table made from the records of a JSON or XML file.
    pub(crate) fn of_records(text: &'a Text, records: Vec<(usize, Vec<(String, String)>)>) -> Result<Self, Error> {
        let (mut names, mut rows) = (Vec::<String>::new(), Vec::new());
        for (line, fields) in records {
            let mut cells = vec![String::new(); names.len()];
            for (name, value) in fields {
                match names.iter().position(|known| *known == name) {
                    Some(column) => cells[column] = value,
                    None if names.len() == 200 => return Err(text.error_at(line, "records have over 200 fields")),
                    None => {
                        names.push(name);
                        cells.push(value);
                    }
                }
            }
            rows.push(Row::new(line, cells));
        }
        if rows.is_empty() {
            return Err(text.error("has no records"));
        }
        Ok(Self { text, names, has_header: true, rows, separator: b',', warnings: Vec::new() })
    }

    fn below(
        text: &'a Text,
        mut rows: Vec<Row>,
        separator: u8,
        header: Option<usize>,
        first: usize,
    ) -> Result<Self, Error> {
        let header = header.map(|at| rows[at].clone());
        rows.drain(..first);
        let mut names: Vec<String> = match &header {
            Some(header) => header.cells().map(|name| name.trim_start_matches('#').trim().to_owned()).collect(),
            None => vec![String::new(); rows.first().map_or(0, Row::width)],
        };
        // `a` and `m` are names as well as units, so units must stand above numbers or dates.
        let is_measure = |cell: &str| is_blank(cell) || is_number(cell) || stamp::looks_like_date(cell);
        let heads_measures = |units: &Row, below: &Row| {
            units.cells().enumerate().all(|(at, unit)| unit.is_empty() || is_measure(below.cell(at)))
                && below.cells().any(is_number)
        };
        if header.is_some()
            && matches!(&rows[..], [units, below, ..] if is_units(units) && heads_measures(units, below))
        {
            let units = rows.remove(0);
            let named = names.iter_mut().zip(units.cells()).filter(|(_, unit)| !unit.is_empty());
            named.for_each(|(name, unit)| *name = format!("{name} [{unit}]"));
        }
        for (column, name) in names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
            *name = format!("column {}", column + 1);
        }
        let repeats_header = |row: &Row| header.as_ref().is_some_and(|header| header.cells().eq(row.cells()));
        rows.retain(|row| !row.is_comment() && !repeats_header(row));
        let mut warnings = Vec::new();
        while let Some(row) = rows.pop_if(|row| row.is_summary() && !row.cells().any(stamp::looks_like_date)) {
            warnings.push(text.error_at(row.line, "left out as a row of totals").to_string());
        }
        if let Some(row) = rows.iter().find(|row| row.width() > names.len()) {
            let (cells, columns) = (row.width(), names.len());
            let cause = format!("has {cells} cells where the table has {columns}; is a decimal comma left unquoted?");
            return Err(text.error_at(row.line, cause));
        }
        if rows.is_empty() {
            return Err(text.error("has a header but no rows"));
        }
        Ok(Self { text, names, has_header: header.is_some(), rows, separator, warnings })
    }

    /// The first column whose [`key`] is one of `keys`.
    pub(crate) fn find(&self, keys: &[&str]) -> Option<usize> {
        keys.iter().find_map(|wanted| self.names.iter().position(|name| key(name) == *wanted))
    }

    /// The column that a flag names, or numbers from 1.
    pub(crate) fn column(&self, flag: &str, wanted: &str) -> Result<usize, Error> {
        match wanted.parse::<usize>() {
            Ok(number) if (1..=self.names.len()).contains(&number) && !self.names.iter().any(|name| name == wanted) => {
                Ok(number - 1)
            }
            _ => choose(&self.names, wanted).map_err(|cause| self.text.error(format!("{flag}: {cause}"))),
        }
    }

    /// The cells of a column that hold anything.
    pub(crate) fn filled(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !is_blank(cell))
    }

    /// Whether a column's first cells are mostly of one kind.
    pub(crate) fn holds(&self, column: usize, kind: impl Fn(&str) -> bool) -> bool {
        let cells: Vec<&str> = self.filled(column).take(25).collect();
        !cells.is_empty() && 2 * cells.iter().filter(|cell| kind(cell)).count() >= cells.len()
    }

    /// An error about one cell.
    pub(crate) fn error(&self, row: &Row, column: usize, cause: impl std::fmt::Display) -> Error {
        self.text.error_at(row.line, format!("`{}` in `{}` {cause}", row.cell(column), self.names[column]))
    }
}

/// The first row of data, passing over details such as `Exported,2024-01-31` above the header.
fn first_dated(rows: &[Row], is_date: fn(&str) -> bool) -> Option<usize> {
    let head = &rows[..rows.len().min(PREAMBLE_ROWS)];
    let is_header = |row: &Row| !row.cells().any(|cell| is_date(cell) || is_number(cell)) && !row.is_summary();
    (0..head.len()).find(|&at| {
        let row = &head[at];
        let labelled = !is_date(row.cell(0)) && !row.cells().any(|cell| is_number(cell) && !is_date(cell));
        let detail = labelled && head[at..].iter().any(|later| is_header(later) && later.filled() >= row.filled());
        row.cells().any(is_date) && row.width() > 1 && !row.is_comment() && !detail
    })
}

/// A row such as `,kWh,EUR/MWh` under the names.
fn is_units(row: &Row) -> bool {
    const UNITS: &str = "w kw mw wh kwh mwh kvarh kvar kva mva v kv a ka m km ohm ohms o m3 s min h \
        eur gbp usd sek nok dkk chf ct c p cent cents ore per utc cet cest";
    row.cells().all(|cell| words(cell).iter().all(|word| UNITS.split(' ').any(|unit| unit == word)))
}
