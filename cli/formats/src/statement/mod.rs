//! A member's statement, laid out as a PDF. It does no sums: every figure is the ledger's, already in words.

mod page;

use self::page::{HEIGHT, Page, Style, WIDTH};

const LEFT: f32 = 62.0;
const RIGHT: f32 = WIDTH - 56.0;
const TOP: f32 = 70.0;
const BOTTOM: f32 = HEIGHT - 76.0;
/// Where the figures' columns end.
const COLUMNS: [f32; 4] = [RIGHT - 190.0, RIGHT - 122.0, RIGHT - 74.0, RIGHT];
const LINE: f32 = 14.0;

const BODY: Style = Style { size: 9.5, bold: false, grey: 0.0 };
const BOLD: Style = Style { bold: true, ..BODY };
const FAINT: Style = Style { grey: 0.4, ..BODY };
const SMALL: Style = Style { size: 7.5, ..FAINT };

/// How a row of the table looks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Emphasis {
    /// An ordinary row.
    #[default]
    Plain,
    /// It introduces the rows below it.
    Heading,
    /// It sums the rows above it.
    Sum,
}

/// A row of the table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Row {
    /// Its number, if it has one.
    pub number: String,
    /// What it is for.
    pub title: String,
    /// The energy, its mean price, the VAT rate and the amount; any may be empty.
    pub figures: [String; 4],
    /// How it looks.
    pub emphasis: Emphasis,
}

/// All that a statement says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statement {
    /// Such as "Statement 12".
    pub title: String,
    /// The community's name, and then its details.
    pub issuer: Vec<String>,
    /// The member's name, and then its address.
    pub recipient: Vec<String>,
    /// Names and values, such as the period.
    pub facts: Vec<(String, String)>,
    /// What it comes to, in a few words, and the amount.
    pub result: (String, String),
    /// The headings of the figures.
    pub headings: [String; 4],
    /// The table.
    pub rows: Vec<Row>,
    /// Paragraphs below the table, each under a heading.
    pub notes: Vec<(String, String)>,
    /// The small print on every page.
    pub footer: String,
}

/// The pages so far, and how far down the last is filled.
struct Layout {
    full: Vec<Page>,
    page: Page,
    y: f32,
}

impl Layout {
    /// Turns the page unless `height` still fits, and says whether it did.
    fn make_room(&mut self, height: f32) -> bool {
        let turns = self.y + height > BOTTOM;
        if turns {
            self.full.push(std::mem::replace(&mut self.page, Page::new()));
            self.y = TOP;
        }
        turns
    }

    fn paragraph(&mut self, text: &str, style: Style, width: f32) {
        for line in style.wrap(text, width) {
            self.make_room(0.0);
            self.page.text(LEFT, self.y, style, &line);
            self.y += style.size * 1.42;
        }
    }

    fn figures(&mut self, figures: &[String; 4], style: Style) {
        COLUMNS.iter().zip(figures).for_each(|(end, figure)| self.page.text_ending_at(*end, self.y, style, figure));
    }

    fn headings(&mut self, headings: &[String; 4]) {
        self.figures(headings, FAINT);
        self.page.shade([LEFT, RIGHT], self.y + 5.0, 0.6, 0.0);
        self.y += LINE + 5.0;
    }
}

impl Statement {
    /// A4 pages. Latin scripts are shown as they are, and others in Latin letters. The same statement gives the same
    /// bytes.
    pub fn to_pdf(&self) -> Vec<u8> {
        let mut layout = Layout { full: Vec::new(), page: Page::new(), y: TOP };
        self.letterhead(&mut layout);
        self.table(&mut layout);
        for (heading, text) in &self.notes {
            layout.y += 8.0;
            layout.make_room(2.0 * LINE);
            layout.paragraph(heading, BOLD, RIGHT - LEFT);
            layout.paragraph(text, BODY, RIGHT - LEFT);
        }
        let mut pages = layout.full;
        pages.push(layout.page);
        let count = pages.len();
        for (page, number) in pages.iter_mut().zip(1..) {
            page.text(LEFT, HEIGHT - 44.0, SMALL, &self.footer);
            page.text_ending_at(RIGHT, HEIGHT - 44.0, SMALL, &format!("{}, page {number} of {count}", self.title));
        }
        page::document(&self.title, pages)
    }

    fn letterhead(&self, layout: &mut Layout) {
        const FACTS_LEFT: f32 = RIGHT - 200.0;
        const VALUES_LEFT: f32 = FACTS_LEFT + 62.0;
        layout.page.text(FACTS_LEFT, TOP, Style { size: 15.0, ..BOLD }, &self.title);
        let mut facts_end = TOP + 20.0;
        for (name, value) in &self.facts {
            layout.page.text(FACTS_LEFT, facts_end, FAINT, name);
            for line in BODY.wrap(value, RIGHT - VALUES_LEFT) {
                layout.page.text(VALUES_LEFT, facts_end, BODY, &line);
                facts_end += LINE;
            }
        }
        let width = FACTS_LEFT - LEFT - 20.0;
        for (place, line) in self.issuer.iter().enumerate() {
            layout.paragraph(line, if place == 0 { Style { size: 15.0, ..BOLD } } else { FAINT }, width);
        }
        // Where the window of an envelope lies.
        layout.y = (layout.y + LINE).max(170.0);
        self.recipient.iter().for_each(|line| layout.paragraph(line, Style { size: 10.5, ..BODY }, width));

        layout.y = layout.y.max(facts_end).max(215.0) + 16.0;
        layout.make_room(70.0);
        layout.page.shade([LEFT, RIGHT], layout.y, 36.0, 0.94);
        layout.page.text(LEFT + 12.0, layout.y + 22.5, Style { size: 11.0, ..BODY }, &self.result.0);
        layout.page.text_ending_at(RIGHT - 12.0, layout.y + 23.0, Style { size: 14.0, ..BOLD }, &self.result.1);
        layout.y += 64.0;
    }

    fn table(&self, layout: &mut Layout) {
        layout.headings(&self.headings);
        for row in &self.rows {
            let style = if row.emphasis == Emphasis::Plain { BODY } else { BOLD };
            let title_end = if row.figures[0].is_empty() { COLUMNS[1] } else { COLUMNS[0] - 56.0 };
            let lines = style.wrap(&row.title, title_end - LEFT - 20.0);
            layout.y += if row.emphasis == Emphasis::Plain { 0.0 } else { 5.0 };
            if layout.make_room(LINE * lines.len() as f32) {
                layout.headings(&self.headings);
            }
            if row.emphasis == Emphasis::Sum {
                layout.page.shade([LEFT, RIGHT], layout.y - 12.0, 0.4, 0.55);
            }
            layout.page.text(LEFT, layout.y, FAINT, &row.number);
            layout.figures(&row.figures, style);
            for line in lines {
                layout.page.text(LEFT + 20.0, layout.y, style, &line);
                layout.y += LINE;
            }
            layout.y += if row.emphasis == Emphasis::Sum { 6.0 } else { 1.0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_statement_runs_on_to_numbered_pages() {
        let row = |number: usize| Row { number: number.to_string(), title: "Levy (a) \\ ".repeat(6), ..Row::default() };
        let statement =
            Statement { title: "Statement 7".into(), rows: (1..=60).map(row).collect(), ..Statement::default() };
        let pdf = String::from_utf8_lossy(&statement.to_pdf()).into_owned();
        assert!(pdf.contains("(60)") && pdf.contains("(Statement 7, page 2 of 2)"), "{pdf}");
    }
}
