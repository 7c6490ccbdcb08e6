//! What a study found, and its forms: text, JSON, CSV and one self-contained page.

mod axis;
mod page;
mod plot;
mod table;

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

pub(crate) use plot::{Curve, Plot};
pub use table::Table;
pub(crate) use table::{Cell, number};

use crate::Error;

/// A study's result.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub(crate) study: &'static str,
    pub(crate) title: &'static str,
    pub(crate) case_title: String,
    pub(crate) findings: Vec<String>,
    pub(crate) tables: Vec<Table>,
    /// Tables too long for a terminal.
    pub(crate) details: Vec<Table>,
    pub(crate) plots: Vec<Plot>,
    pub(crate) method: Vec<String>,
}

impl Report {
    /// The main results in sentences.
    pub fn findings(&self) -> &[String] {
        &self.findings
    }

    /// The tables that are short enough to print.
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    /// The findings, and every table as a list of rows keyed like its CSV file's columns.
    pub fn to_json(&self) -> Value {
        let tables = self.tables.iter().chain(&self.details);
        let tables: Map<_, _> = tables.map(|table| (table.name.to_owned(), table.to_json())).collect();
        json!({"study": self.study, "case": self.case_title, "findings": self.findings, "tables": tables})
    }

    /// Writes `report.html` and a CSV file for each table into `dir`, and returns their paths, the page first.
    pub fn write(&self, dir: &Path) -> Result<Vec<PathBuf>, Error> {
        let failed = |path: &Path| {
            let path = path.to_owned();
            move |source| Error::Write { path, source }
        };
        std::fs::create_dir_all(dir).map_err(failed(dir))?;
        let mut files = vec![(dir.join("report.html"), page::render(self).into_bytes())];
        for table in self.tables.iter().chain(&self.details) {
            let path = dir.join(format!("{}.csv", table.name));
            let bytes = table.to_csv().map_err(failed(&path))?;
            files.push((path, bytes));
        }
        files.iter().try_for_each(|(path, bytes)| std::fs::write(path, bytes).map_err(failed(path)))?;
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }
}
