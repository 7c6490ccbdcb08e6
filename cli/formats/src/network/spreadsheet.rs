//! A table of lines, as a grid operator's spreadsheet holds it, with tables of line codes and loads beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use gridtally_model::{
    BadNumber, Case, CaseSpec, Line, Location, MilliAmps, MilliVars, MilliVolts, MilliWatts, NanoOhms, Network,
    NetworkKind, NetworkSpec, Order, OrderKind, Ratio, Reactive, Series, Supply, Terminal,
};

use super::Options;
use super::flow::DEFAULT_BAND;
use crate::table::{Numbers, Row, Table, is_blank, key, listed, words};
use crate::{Error, Text};

const FROM: &[&str] =
    &["from", "frombus", "fromnode", "bus1", "fbus", "node1", "start", "startnode", "sending", "van", "von"];
const TO: &[&str] = &["to", "tobus", "tonode", "bus2", "tbus", "node2", "end", "endnode", "receiving", "naar", "nach"];
const CODE: &[&str] = &["linecode", "code", "cabletype", "stdtype", "cable", "conductor", "type"];
const NAME: &[&str] = &["name", "id", "line", "linename", "lineid"];
/// The words that may stand for `r`, `x`, `r0` and `x0`.
const IMPEDANCES: [&[&str]; 4] = [&["r", "r1", "resistance"], &["x", "x1", "reactance"], &["r0"], &["x0"]];

/// A table, and which of its columns have been read.
struct Sheet<'a> {
    table: &'a Table<'a>,
    numbers: Numbers<'a>,
    read: BTreeSet<usize>,
}

/// What a table of lines or of line codes says about conductors.
struct Conductors {
    impedances: [Option<usize>; 4],
    limit_a: Option<usize>,
    /// The column that gives each row's unit of length.
    units: Option<usize>,
}

/// The length that a name ends in, such as `km` or `1000 ft`.
fn metres(unit: &str) -> Option<f64> {
    let size = |word: &str| match word.trim_end_matches('s') {
        "m" | "meter" | "metre" => Some(1.0),
        "km" | "kilometer" | "kilometre" => Some(1e3),
        "ft" | "foot" | "feet" => Some(0.3048),
        "kft" => Some(304.8),
        "mi" | "mile" => Some(1609.344),
        _ => None,
    };
    let words = words(unit);
    words.iter().enumerate().rev().find_map(|(at, word)| {
        let (digits, name) = word.split_at(word.find(|c: char| !c.is_ascii_digit())?);
        let count = if digits.is_empty() { at.checked_sub(1).map_or("", |before| &words[before]) } else { digits };
        // A lone digit belongs to a name such as `R 1`.
        Some(size(name).filter(|_| word != "ms")? * count.parse().ok().filter(|count| *count >= 10.0).unwrap_or(1.0))
    })
}

fn open<'a>(text: &'a Text, wanted: &[&[&str]], missing: &str) -> Result<Table<'a>, Error> {
    let is_header = |row: &Row| wanted.iter().all(|keys| row.cells().any(|cell| keys.contains(&key(cell).as_str())));
    Table::with_header(text, is_header)?.ok_or_else(|| text.error(missing))
}

impl<'a> Sheet<'a> {
    fn new(table: &'a Table<'a>, options: &Options) -> Result<Self, Error> {
        // Names such as `1.2` are no evidence of a decimal mark.
        let names = [FROM, TO, CODE, NAME, &["bus", "node"]].map(|keys| table.find(keys));
        let columns: Vec<usize> = (0..table.names.len()).filter(|&at| !names.contains(&Some(at))).collect();
        Ok(Self { table, numbers: Numbers::of(table, &columns, options.decimal)?, read: BTreeSet::new() })
    }

    fn find(&mut self, keys: &[&str]) -> Option<usize> {
        self.table.find(keys).inspect(|&column| self.read.extend([column]))
    }

    /// The column whose first word is one of `leads`.
    fn led_by(&mut self, leads: &[&str]) -> Result<Option<usize>, Error> {
        let names = &self.table.names;
        let found: Vec<usize> = (0..names.len())
            .filter(|&at| words(&names[at]).first().is_some_and(|word| leads.contains(&word.as_str())))
            .collect();
        if found.len() > 1 {
            return Err(self
                .table
                .text
                .error(format!("keep only one of the columns {}", listed(found.iter().map(|&at| &names[at])))));
        }
        self.read.extend(&found);
        Ok(found.first().copied())
    }

    fn optional(&self, row: &Row, column: Option<usize>) -> Result<Option<f64>, Error> {
        column.map_or(Ok(None), |column| self.numbers.get(row, column))
    }

    fn number(&self, row: &Row, column: usize) -> Result<f64, Error> {
        self.numbers.get(row, column)?.ok_or_else(|| self.table.error(row, column, "needs a number"))
    }

    /// A row's unit of length, from the name of a column or else from the column of units.
    fn metres(&self, row: &Row, column: usize, units: Option<usize>) -> Option<f64> {
        metres(&self.table.names[column].replace("mΩ", "")).or_else(|| metres(row.cell(units?)))
    }

    fn conductors(&mut self) -> Result<Conductors, Error> {
        let [r, x, r0, x0] = IMPEDANCES.map(|leads| self.led_by(leads));
        let limit_a = self.find(&[
            "limita",
            "maxia",
            "imaxa",
            "imax",
            "ratinga",
            "ampacity",
            "ampacitya",
            "normamps",
            "ratedcurrenta",
            "maxcurrenta",
            "maxika",
        ]);
        Ok(Conductors { impedances: [r?, x?, r0?, x0?], limit_a, units: self.find(&["units", "unit"]) })
    }

    fn limit_a(&self, row: &Row, conductors: &Conductors) -> Result<Option<f64>, Error> {
        let in_ka = conductors.limit_a.is_some_and(|column| key(&self.table.names[column]).ends_with("ka"));
        Ok(self.optional(row, conductors.limit_a)?.map(|limit| limit * if in_ka { 1e3 } else { 1.0 }))
    }

    /// A row's ohms: for a metre, or for the whole line.
    fn ohms(&self, row: &Row, column: usize, per_metres: Option<f64>, options: &Options) -> Result<f64, Error> {
        let name = &self.table.names[column];
        let has = |word: &str| words(name).iter().any(|known| known == word);
        let spelt = name.to_lowercase().replace('ω', "ohm").replace("milli-", "milli").replace("micro-", "micro");
        let prefixed = |prefixes: &[&str]| {
            let mut parts = spelt.split(|c: char| !c.is_alphabetic());
            parts
                .any(|part| part.trim_end_matches('s').strip_suffix("ohm").is_some_and(|lead| prefixes.contains(&lead)))
        };
        let unit = match (options.base_mva, options.nominal_v) {
            _ if per_metres.is_none() && (name.contains('/') || has("per")) && !has("unit") && !has("phase") => {
                let cause = format!("`{name}` is per a length that is not known; name it as in `r_ohm_per_km`");
                return Err(self.table.text.error(cause));
            }
            _ if prefixed(&["m", "milli"]) => 1e-3,
            _ if prefixed(&["µ", "μ", "u", "micro"]) => 1e-6,
            _ if prefixed(&["k", "kilo"]) => 1e3,
            _ if has("ohm") || has("ohms") || name.contains(['Ω', '\u{2126}']) || per_metres.is_some() => 1.0,
            (Some(mva), Some(volts)) if mva > 0.0 => volts * volts / (1e6 * mva),
            _ => {
                let cause = format!(
                    "`{name}` has no unit; name it `{name}_ohm` or `{name}_ohm_per_km`, or give --base-mva if it is per unit"
                );
                return Err(self.table.text.error(cause));
            }
        };
        Ok(self.number(row, column)? * unit / per_metres.unwrap_or(1.0))
    }

    fn unread(&self) -> Option<String> {
        let (table, names) = (self.table, NAME);
        let unread = (0..table.names.len())
            .filter(|at| !self.read.contains(at) && !names.contains(&key(&table.names[*at]).as_str()));
        let unread: Vec<&String> =
            unread.filter(|&at| table.filled(at).any(|cell| cell != "0")).map(|at| &table.names[at]).collect();
        unread.first().map(|_| table.text.error(format!("these columns are not read: {}", listed(&unread))).to_string())
    }
}

/// Ohms for a metre of each line code, and its rating.
type Codes = BTreeMap<String, ([Option<f64>; 4], Option<f64>)>;

fn line_codes(lines: &Text, options: &Options, warnings: &mut Vec<String>) -> Result<Codes, Error> {
    let beside = Path::new(lines.name()).with_file_name("LineCodes.csv");
    let path = options.line_codes.clone().or(beside.is_file().then_some(beside));
    let path = path.ok_or_else(|| {
        lines.error("has no column such as r_ohm; add one, or give the table of its codes with --line-codes")
    })?;
    let text = Text::read_as(path, options.encoding.as_deref())?;
    let names = [&["name"], CODE].concat();
    let table = open(&text, &[&names], "has no column `name` or `code`")?;
    let mut sheet = Sheet::new(&table, options)?;
    let (name, conductors) = (sheet.find(&names).unwrap_or(0), sheet.conductors()?);
    let mut codes = Codes::new();
    for row in &table.rows {
        let mut ohms = [None; 4];
        for (ohms, column) in ohms.iter_mut().zip(conductors.impedances) {
            let Some(column) = column else { continue };
            let per = sheet
                .metres(row, column, conductors.units)
                .ok_or_else(|| table.error(row, column, "needs a unit of length, as in r_ohm_per_km"))?;
            *ohms = Some(sheet.ohms(row, column, Some(per), options)?);
        }
        if codes.insert(row.cell(name).to_lowercase(), (ohms, sheet.limit_a(row, &conductors)?)).is_some() {
            return Err(table.error(row, name, "is defined twice"));
        }
    }
    warnings.extend(sheet.unread());
    Ok(codes)
}

/// The lines in service, and which of `r`, `x`, `r0` and `x0` they all have.
fn lines(
    sheet: &mut Sheet<'_>,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<(Vec<Line>, [bool; 4]), Error> {
    let table = sheet.table;
    let ends = [FROM, TO].map(|keys| sheet.find(keys).unwrap_or(0));
    let (conductors, length) = (sheet.conductors()?, sheet.led_by(&["length", "len", "lengte", "lange"])?);
    let (status, limit_kva) =
        (sheet.find(&["status", "inservice", "enabled", "closed", "state"]), sheet.find(&["limitkva", "ratingkva"]));
    let code = if conductors.impedances[0].is_none() {
        Some(sheet.find(CODE).ok_or_else(|| table.text.error("has no column such as r_ohm"))?)
    } else {
        None
    };
    let codes = code.map(|_| line_codes(table.text, options, warnings)).transpose()?.unwrap_or_default();
    if let Some(phases) =
        table.find(&["phases"]).filter(|&at| table.filled(at).all(|cell| ["abc", "3"].contains(&key(cell).as_str())))
    {
        sheet.read.insert(phases);
    }
    let (mut lines, mut has) = (Vec::new(), [true; 4]);
    for row in &table.rows {
        if let Some(status) = status {
            match key(row.cell(status)).as_str() {
                "" | "1" | "closed" | "true" | "yes" | "on" | "inservice" => {}
                "0" | "open" | "false" | "no" | "off" | "outofservice" => continue,
                _ => return Err(table.error(row, status, "is neither closed nor open")),
            }
        }
        let length_m = || {
            let column = length.ok_or_else(|| {
                table.text.error("gives impedances for a unit of length, but has no column such as length_m")
            })?;
            let unit = sheet
                .metres(row, column, conductors.units)
                .ok_or_else(|| table.error(row, column, "has no unit; name the column length_m or length_km"))?;
            Ok::<_, Error>(sheet.number(row, column)? * unit)
        };
        let (mut ohms, mut limit_a) = ([None; 4], sheet.limit_a(row, &conductors)?);
        if let Some(code) = code {
            let (per_metre, rating) = codes
                .get(&row.cell(code).to_lowercase())
                .ok_or_else(|| table.error(row, code, "is not in the table of line codes"))?;
            let length_m = length_m()?;
            (ohms, limit_a) = (per_metre.map(|ohms| Some(ohms? * length_m)), limit_a.or(*rating));
        }
        for (ohms, column) in ohms.iter_mut().zip(conductors.impedances) {
            let Some(column) = column else { continue };
            let per = sheet.metres(row, column, None);
            *ohms = Some(sheet.ohms(row, column, per, options)? * per.map_or(Ok(1.0), |_| length_m())?);
        }
        has = [0, 1, 2, 3].map(|at| has[at] && ohms[at].is_some());
        let at_row = |cause: &dyn std::fmt::Display| table.text.error_at(row.line, cause);
        let [r, x, r0, x0] = ohms.map(|ohms| {
            NanoOhms::from_f64(ohms.unwrap_or(0.0)).map_err(|cause| at_row(&format_args!("an impedance {cause}")))
        });
        let too_large = |cause: BadNumber| at_row(&format_args!("a limit {cause}"));
        let [from, to] = ends.map(|column| row.cell(column).to_owned());
        let line = Line {
            current_limit: limit_a.map(MilliAmps::from_f64).transpose().map_err(too_large)?,
            power_limit: sheet.optional(row, limit_kva)?.map(MilliWatts::from_f64).transpose().map_err(too_large)?,
            ..Line { from, to, r: r?, x: x?, r0: r0?, x0: x0?, ..Line::default() }
        };
        // Checked alone first, so that a fault has its line of the file.
        let alone = NetworkSpec { lines: vec![line.clone()], ..network(NetworkKind::AcThreePhase, MilliVolts::ONE) };
        Network::new(alone).map_err(|fault| at_row(&fault.to_string().replace("line 0 ", "line ")))?;
        lines.push(line);
    }
    Ok((lines, has))
}

fn network(kind: NetworkKind, nominal: MilliVolts) -> NetworkSpec {
    let [min_voltage, max_voltage] = [DEFAULT_BAND.0, DEFAULT_BAND.1].map(|pu| Ratio((pu * 1e9).round() as i64));
    NetworkSpec { kind, nominal, min_voltage, max_voltage, ..NetworkSpec::default() }
}

/// The loads in a table, each at the bus in column `bus`.
fn loads(sheet: &mut Sheet<'_>, bus: usize, network: &Network, own_table: bool) -> Result<Vec<Order>, Error> {
    let table = sheet.table;
    let Some(kw) = sheet.find(&["kw", "pkw", "loadkw", "plkw", "powerkw"]) else {
        return if own_table { Err(table.text.error("has no column `kw`")) } else { Ok(Vec::new()) };
    };
    let (kvar, factor) =
        (sheet.find(&["kvar", "qkvar", "loadkvar", "qlkvar"]), sheet.find(&["pf", "powerfactor", "cosphi"]));
    let phase = if own_table && network.kind == NetworkKind::AcThreePhase {
        sheet.find(&["phase", "phases", "connection"])
    } else {
        None
    };
    let name = table.find(&["name", "id"]).filter(|_| own_table);
    let mut orders = Vec::new();
    for row in table.rows.iter().filter(|row| own_table || !is_blank(row.cell(kw))) {
        let at_row = |cause: &dyn std::fmt::Display| table.text.error_at(row.line, cause);
        let terminal = match phase.map_or("", |column| row.cell(column)).to_ascii_lowercase().as_str() {
            "" => Terminal::All,
            "l1" => Terminal::A,
            "l2" => Terminal::B,
            "l3" => Terminal::C,
            other => other.parse().map_err(|fault| at_row(&fault))?,
        };
        let too_large = |cause: BadNumber| at_row(&format_args!("a power {cause}"));
        let reactive = match (sheet.optional(row, kvar)?, sheet.optional(row, factor)?) {
            _ if !network.kind.is_ac() => Reactive::Zero,
            (Some(kvar), _) => {
                let kvar = Series::constant(MilliVars::from_f64(kvar).map_err(too_large)?);
                Reactive::Range { min: kvar.clone(), max: kvar }
            }
            (None, Some(factor)) => Reactive::PowerFactor(Ratio::from_f64(factor).map_err(too_large)?),
            (None, None) => Reactive::Zero,
        };
        let order = Order {
            id: name.map_or_else(
                || format!("load-{}{}", if own_table { "" } else { "line-" }, orders.len() + 1),
                |column| row.cell(column).to_owned(),
            ),
            location: Location { bus: row.cell(bus).to_owned(), terminal },
            kind: OrderKind::Fixed(Series::constant(MilliWatts::from_f64(sheet.number(row, kw)?).map_err(too_large)?)),
            reactive,
            ..Order::default()
        };
        order.check(1, Some(network)).map_err(|fault| at_row(&fault))?;
        orders.push(order);
    }
    Ok(orders)
}

pub(super) fn read(text: &Text, options: &Options, warnings: &mut Vec<String>) -> Result<Case, Error> {
    let unknown = "is not an OpenDSS script, a MATPOWER case, a case file, or a table with columns `from` and `to`";
    let table = open(text, &[FROM, TO], unknown)?;
    let nominal_v = options
        .nominal_v
        .ok_or_else(|| text.error("a table of lines has no voltage; give one, such as --nominal-v 400"))?;
    let mut sheet = Sheet::new(&table, options)?;
    let (mut lines, has) = lines(&mut sheet, options, warnings)?;
    let kind = match (options.kind, has) {
        (None | Some(NetworkKind::AcThreePhase), [true, true, true, true]) => NetworkKind::AcThreePhase,
        (None, [true, true, ..]) => NetworkKind::Ac,
        (None, _) => {
            return Err(text.error("has resistances alone; give --kind dc if they are of the loop, or --kind ac"));
        }
        (Some(NetworkKind::AcThreePhase), _) => {
            return Err(text.error("--kind ac_three_phase needs columns for x, r0 and x0"));
        }
        (Some(NetworkKind::DcBipolar), _) => return Err(text.error("--kind: write a bipolar network as a case file")),
        (Some(kind), _) => kind,
    };
    if (has[1] && !kind.is_ac()) || ((has[2] || has[3]) && kind != NetworkKind::AcThreePhase) {
        warnings.push(
            text.error(format!("the impedances that kind {} does not have are left out", kind.name())).to_string(),
        );
    }
    for line in lines.iter_mut().filter(|_| kind != NetworkKind::AcThreePhase) {
        (line.x, line.r0, line.x0) =
            (if kind.is_ac() { line.x } else { NanoOhms::ZERO }, NanoOhms::ZERO, NanoOhms::ZERO);
    }
    let fed: BTreeSet<&String> = lines.iter().map(|line| &line.to).collect();
    let heads: BTreeSet<&String> = lines.iter().map(|line| &line.from).filter(|bus| !fed.contains(bus)).collect();
    let head = heads.first().filter(|_| heads.len() == 1).map(|&bus| bus.clone());
    let bus = options
        .supply_bus
        .clone()
        .or(head)
        .ok_or_else(|| text.error("no single bus heads the lines; name the fed one with --supply-bus"))?;
    let nominal = MilliVolts::from_f64(nominal_v).map_err(|cause| text.error(format!("--nominal-v {cause}")))?;
    let network = Network::new(NetworkSpec { lines, ..network(kind, nominal) }).map_err(|fault| text.error(fault))?;
    let mut orders = loads(&mut sheet, table.find(TO).unwrap_or(0), &network, false)?;
    warnings.extend(table.warnings.iter().cloned().chain(sheet.unread()));
    if let Some(path) = &options.loads {
        let text = Text::read_as(path, options.encoding.as_deref())?;
        let table = open(&text, &[&["bus", "node"]], "has no column `bus`")?;
        let mut sheet = Sheet::new(&table, options)?;
        let bus = sheet.find(&["bus", "node"]).unwrap_or(0);
        orders.extend(loads(&mut sheet, bus, &network, true)?);
        warnings.extend(table.warnings.iter().cloned().chain(sheet.unread()));
    }
    let voltage = Ratio::from_f64(options.supply_pu.unwrap_or(1.0))
        .map_err(|cause| text.error(format!("--supply-pu {cause}")))?;
    let supply = Some(Supply { bus, voltage: Some(voltage), ..Supply::default() });
    Case::new(CaseSpec {
        interval_minutes: 15,
        intervals: 1,
        network: Some(network),
        supply,
        orders,
        ..CaseSpec::default()
    })
    .map_err(|fault| text.error(fault))
}
