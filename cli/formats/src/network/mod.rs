//! Network files: OpenDSS scripts, MATPOWER cases, tables of lines and gridtally's own cases.
//!
//! A [`Feeder`] keeps everything electrical that its file holds, and [`Feeder::flow`] solves that. Auctions know
//! less (one voltage level, symmetrical lines, constant power), so [`Feeder::to_case`] says what it gives up.

mod flow;
mod from_case;

mod matpower;
mod opendss;
mod physics;
mod spreadsheet;
mod to_case;

use std::path::{Path, PathBuf};

use gridtally_model::{Case, NetworkKind, Price};

pub use flow::{Flow, FlowOptions, Series, Totals, Violation};

use crate::{Decimal, Error, Text};
use physics::{Circuit, abs};

/// What settles a network file's ambiguities. Each field is a flag of the same name; most are for tables of lines.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The code page of files that have no byte-order mark.
    pub encoding: Option<String>,
    /// The physics of a table's lines.
    pub kind: Option<NetworkKind>,
    /// A table's nominal voltage: line to line on AC, pole to return on DC.
    pub nominal_v: Option<f64>,
    /// Where a table's network is fed.
    pub supply_bus: Option<String>,
    /// The voltage there.
    pub supply_pu: Option<f64>,
    /// The base on which a table's impedances are per unit.
    pub base_mva: Option<f64>,
    /// The table of the line codes that a table of lines names.
    pub line_codes: Option<PathBuf>,
    /// A table of loads.
    pub loads: Option<PathBuf>,
    /// The tables' decimal mark.
    pub decimal: Option<Decimal>,
}

/// What a case needs that a network file does not say. Each field is a flag of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CaseOptions {
    /// `ac` for a balanced case of a three-phase network.
    pub kind: Option<NetworkKind>,
    /// The length of an interval; otherwise 15 minutes.
    pub interval_minutes: Option<u32>,
    /// How many there are; otherwise a day's where the loads have shapes, and one where not.
    pub intervals: Option<u32>,
    /// When the first begins.
    pub start: Option<jiff::Timestamp>,
    /// The lowest voltage allowed.
    pub min_pu: Option<f64>,
    /// The highest voltage allowed.
    pub max_pu: Option<f64>,
    /// What the supplier charges for a kWh.
    pub import_price: Option<Price>,
    /// What it pays for one.
    pub export_price: Option<Price>,
}

enum Content {
    Circuit(Circuit),
    /// A table's prices and intervals are stand-ins, unlike a case file's.
    Case {
        case: Case,
        from_table: bool,
    },
}

/// A network with its sources and loads, as a file describes it.
pub struct Feeder {
    name: String,
    format: &'static str,
    content: Content,
    warnings: Vec<String>,
}

impl Feeder {
    /// Reads a file in any known format, and the files that it pulls in.
    pub fn read(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let text = Text::read_as(path, options.encoding.as_deref())?;
        let mut warnings: Vec<String> = text.encoding_warning().into_iter().collect();
        let (format, content) = if text.as_str().trim_start().starts_with('{') {
            ("case", Content::Case { case: crate::case::read(&text)?, from_table: false })
        } else if matpower::is_case(text.as_str()) {
            ("MATPOWER", Content::Circuit(matpower::read(&text, &mut warnings)?))
        } else if opendss::is_script(text.as_str()) {
            ("OpenDSS", Content::Circuit(opendss::read(&text, options.encoding.clone(), &mut warnings)?))
        } else {
            (
                "table of lines",
                Content::Case { case: spreadsheet::read(&text, options, &mut warnings)?, from_table: true },
            )
        };
        let for_tables = [
            ("--nominal-v", options.nominal_v.is_some()),
            ("--supply-bus", options.supply_bus.is_some()),
            ("--supply-pu", options.supply_pu.is_some()),
            ("--base-mva", options.base_mva.is_some()),
            ("--line-codes", options.line_codes.is_some()),
            ("--loads", options.loads.is_some()),
        ];
        match for_tables.iter().find(|(_, given)| *given && !matches!(content, Content::Case { from_table: true, .. }))
        {
            Some((flag, _)) => {
                Err(text.error(format!("{flag} is for tables of lines; this {format} file says that itself")))
            }
            None => Ok(Self { name: text.name().to_owned(), format, content, warnings }),
        }
    }

    /// The format that the file was recognised as.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// Solves the power flow.
    pub fn flow(&self, options: &FlowOptions) -> Result<Flow, Error> {
        self.flow_with(options, |_| {})
    }

    /// Solves the power flow, and hands `each` every step's node names and voltages.
    pub fn flow_with(
        &self,
        options: &FlowOptions,
        mut each: impl FnMut(&mut dyn Iterator<Item = (&str, f64)>),
    ) -> Result<Flow, Error> {
        let (mut warnings, mut options) = (self.warnings.clone(), options.clone());
        let converted;
        let circuit = match &self.content {
            Content::Circuit(circuit) => circuit,
            Content::Case { case, .. } => {
                options.series |= case.intervals > 1;
                let mut notes = Vec::new();
                converted = from_case::circuit(case, &mut notes).map_err(|cause| Error::new(&self.name, cause))?;
                warnings.extend(self.named(notes));
                &converted
            }
        };
        let mut flow = flow::run(circuit, &options, |volts| {
            let named = circuit.nodes.iter().zip(volts).filter(|(node, _)| !node.name.is_empty());
            each(&mut named.map(|(node, &volts)| (node.name.as_str(), abs(volts))));
        })
        .map_err(|cause| Error::new(&self.name, cause))?;
        warnings.extend(self.named(flow.warnings));
        flow.warnings = warnings;
        Ok(flow)
    }

    /// The network as an auction sees it, with its loads as fixed orders; and all that this approximates or leaves out.
    pub fn to_case(&self, options: &CaseOptions) -> Result<(Case, Vec<String>), Error> {
        let mut notes = Vec::new();
        let title = format!("Imported from {}", Path::new(&self.name).file_name().unwrap_or_default().display());
        let case = match &self.content {
            Content::Circuit(circuit) => to_case::convert(circuit, options, &mut notes),
            Content::Case { case, .. } => Ok(case.clone().into_spec()),
        };
        let keeps_own = matches!(self.content, Content::Case { from_table: false, .. });
        let case = case.and_then(|spec| to_case::finish(spec, (!keeps_own).then_some(title), options, &mut notes));
        let case = case.map_err(|cause| Error::new(&self.name, cause))?;
        Ok((case, self.warnings.iter().cloned().chain(self.named(notes)).collect()))
    }

    fn named(&self, notes: Vec<String>) -> impl Iterator<Item = String> {
        notes.into_iter().map(|note| Error::new(&self.name, note).to_string())
    }
}
