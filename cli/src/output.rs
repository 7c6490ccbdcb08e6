//! What commands print: tables for people, JSON for programs.
//!
//! Results go to standard output, and all else to standard error. `println!` panics on a closed pipe, so commands
//! print through [`Output`] alone.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::{Context, Result};
use comfy_table::{CellAlignment, presets};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

/// Whoever read a stream has stopped. The command ends quietly.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct ClosedPipe;

/// The terminal, or the program that called.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Output {
    json: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json }
    }

    pub(crate) fn is_json(self) -> bool {
        self.json
    }

    /// Prints a command's result: `value` under `--json`, otherwise `text`.
    pub(crate) fn show<T: Display>(self, value: &impl Serialize, text: impl FnOnce() -> T) -> Result<()> {
        if self.json { self.json(value) } else { self.text(text()) }
    }

    /// Prints one line of JSON.
    pub(crate) fn json(self, value: &impl Serialize) -> Result<()> {
        self.write(|to| json_line(to, value))
    }

    /// Prints text and a line break. Control characters are shown, not obeyed.
    pub(crate) fn text(self, text: impl Display) -> Result<()> {
        self.write(|to| writeln!(to, "{}", printable(text).trim_end()))
    }

    /// Prints bytes as they are, such as CSV. A closed pipe is no error, so the command's exit code stands.
    pub(crate) fn write(self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        to_stdout(write).or_else(|error| if error.is::<ClosedPipe>() { Ok(()) } else { Err(error) })
    }

    /// Prints one item of an endless stream, and fails with [`ClosedPipe`] once nobody reads it.
    pub(crate) fn stream(self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        to_stdout(|to| if self.json { json_line(to, value) } else { writeln!(to, "{}", one_line(text())) })
    }

    /// Tells the person at the terminal something that is no part of the result.
    pub(crate) fn note(self, text: impl Display) {
        let _ = writeln!(io::stderr(), "{}", printable(text));
    }

    pub(crate) fn warn(self, text: impl Display) {
        self.note(format_args!("warning: {text}"));
    }

    /// A progress bar over `steps`, drawn only on a terminal.
    pub(crate) fn progress(self, what: &str, steps: u64) -> ProgressBar {
        if !io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta:>4}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        ProgressBar::new(steps)
            .with_style(style)
            .with_message(what.to_owned())
            .with_finish(indicatif::ProgressFinish::AndClear)
    }
}

fn json_line(to: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *to, value)?;
    writeln!(to)
}

fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut stdout = BufWriter::new(io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(ClosedPipe.into()),
        other => other.context("cannot write to standard output"),
    }
}

/// Escapes whatever could drive a terminal or reverse its text. Line breaks stay.
fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for c in text.to_string().chars() {
        if c != '\n' && (c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Users' text, made fit for one line of a terminal.
pub(crate) fn one_line(text: impl Display) -> String {
    printable(text).replace('\n', "\\n")
}

/// A table for people. A heading that starts with `>` aligns its column to the right.
pub(crate) struct Table(comfy_table::Table);

impl Table {
    pub(crate) fn new<T: AsRef<str>>(headings: impl IntoIterator<Item = T>) -> Self {
        let headings: Vec<T> = headings.into_iter().collect();
        let mut table = comfy_table::Table::new();
        table.load_preset(presets::NOTHING).set_style(comfy_table::TableComponent::HeaderLines, '─');
        table.set_header(headings.iter().map(|heading| one_line(heading.as_ref().trim_start_matches('>'))));
        for (column, heading) in table.column_iter_mut().zip(&headings) {
            column.set_padding((0, 2));
            if heading.as_ref().starts_with('>') {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        if let Some(last) = table.column_iter_mut().last() {
            last.set_padding((0, 0));
        }
        Self(table)
    }

    pub(crate) fn row<T: Display>(&mut self, cells: impl IntoIterator<Item = T>) -> &mut Self {
        self.0.add_row(cells.into_iter().map(one_line));
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The table, or a sentence in its place if it has no rows.
    pub(crate) fn or(&self, if_empty: impl Display) -> String {
        if self.is_empty() { if_empty.to_string() } else { self.to_string() }
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.trim_fmt())
    }
}

/// Lines of a name and a value, with the values aligned.
pub(crate) fn facts<N: AsRef<str>>(facts: impl IntoIterator<Item = (N, String)>) -> String {
    let facts: Vec<_> = facts.into_iter().collect();
    let width = facts.iter().map(|(name, _)| name.as_ref().chars().count()).max().unwrap_or(0);
    let lines: Vec<_> =
        facts.iter().map(|(name, value)| format!("{:width$}  {}", name.as_ref(), one_line(value))).collect();
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_drive_the_terminal_or_forge_a_row() {
        let mut table = Table::new(["Label", ">kWh"]);
        table.row(["\u{1b}[2Jcar\nforged", "1.5"]);
        assert_eq!(table.to_string().lines().last(), Some("\\u{1b}[2Jcar\\nforged  1.5"));
    }
}
