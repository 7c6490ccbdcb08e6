//! Which meter export a table is, and what its columns mean.

use super::{Direction, Options, Quality, Unit, Values};
use crate::table::{Convention, Table, is_number, key, listed, words};
use crate::{DateOrder, Decimal, Error, Stamped};

/// What each row's value measures.
pub(super) enum Shape {
    /// A column for each register.
    Wide(Vec<(usize, Direction)>),
    /// A row for each register, as Fluvius writes.
    Registers { register: usize, value: usize },
    /// A row for each change of a sensor, as Home Assistant writes.
    Sensors { sensor: usize, value: usize },
}

pub(super) struct Layout {
    pub format: &'static str,
    pub shape: Shape,
    pub time: Convention,
    pub unit: Option<Unit>,
    pub values: Option<Values>,
    pub decimal: Option<Decimal>,
    pub meter_column: Option<usize>,
    pub unit_column: Option<usize>,
    pub quality_column: Option<usize>,
    /// A column of remarks, or of yes and no, that may call a row estimated.
    pub estimate_column: Option<usize>,
}

pub(super) fn recognise(table: &Table<'_>, options: &Options) -> Result<Layout, Error> {
    const METER_COLUMNS: [&str; 14] = [
        "ean",
        "eancode",
        "codeean",
        "meter",
        "meterid",
        "nmi",
        "mpan",
        "mprn",
        "meterserial",
        "meteringpoint",
        "serial",
        "serialnumber",
        "meternumber",
        "deviceid",
    ];
    const QUALITY_COLUMNS: [&str; 6] =
        ["validatiestatus", "validationstatus", "statutdevalidation", "quality", "qualityflag", "status"];
    let given_meter = options.meter_column.as_ref().map(|name| table.column("--meter-column", name)).transpose()?;
    let plain = |format, shape| Layout {
        format,
        shape,
        time: Convention::default(),
        unit: None,
        values: None,
        decimal: None,
        meter_column: given_meter.or(table.find(&METER_COLUMNS)),
        unit_column: table.find(&["eenheid", "unit", "units", "unite", "uom", "unitofmeasurement"]),
        quality_column: table.find(&QUALITY_COLUMNS),
        estimate_column: table.find(&["estimated", "isestimated", "notes"]),
    };
    let local = |zone| Convention { zone: Some(zone), stamp: Some(Stamped::Start), ..Convention::default() };
    if let (Some(register), Some(value)) = (table.find(&["register", "registre"]), table.find(&["volume"])) {
        let is_fluvius = table.find(&["ean", "eancode", "codeean"]).is_some();
        let time = Convention { order: Some(DateOrder::Dmy), ..local("Europe/Brussels") };
        // Fluvius writes no thousands marks, so the only mark is the decimal one.
        let comma = table.filled(value).any(|cell| cell.contains(','));
        let decimal = Some(if comma { Decimal::Comma } else { Decimal::Point });
        let layout = plain("table", Shape::Registers { register, value });
        let fluvius = |layout| Layout { format: "Fluvius", time, values: Some(Values::Interval), decimal, ..layout };
        return Ok(if is_fluvius { fluvius(layout) } else { layout });
    }
    if let (Some(sensor), Some(value)) = (table.find(&["entityid"]), table.find(&["state"])) {
        return Ok(plain("Home Assistant", Shape::Sensors { sensor, value }));
    }
    let layout = plain("table", Shape::Wide(wide_columns(table, options)?));
    let has = |name: &str| table.names.iter().any(|known| known.to_lowercase().starts_with(name));
    Ok(if has("electricity 1") && table.find(&["hourstart", "date"]).is_some() {
        let (time, unit) = (local("Europe/Amsterdam"), Some(Unit::Kwh));
        Layout { format: "DSMR-reader", time, unit, values: Some(Values::Interval), ..layout }
    } else if table.find(&["time"]).is_some() && (has("import t1 kwh") || (has("import kwh") && has("l1 max w"))) {
        Layout { format: "HomeWizard", values: Some(Values::Cumulative), ..layout }
    } else if table.find(&["time"]).is_some() && has("import kwh") && has("export kwh") {
        // Its sockets and kWh meters have a header that anyone might write, so their values decide.
        Layout { format: "HomeWizard", ..layout }
    } else {
        layout
    })
}

fn wide_columns(table: &Table<'_>, options: &Options) -> Result<Vec<(usize, Direction)>, Error> {
    let mut columns = Vec::new();
    for (flag, names, direction) in
        [("--import", &options.import, Direction::Import), ("--export", &options.export, Direction::Export)]
    {
        for name in names {
            let column = table.column(flag, name)?;
            if columns.iter().any(|&(known, _)| known == column) {
                return Err(table.text.error(format!("{flag}: `{}` is named twice", table.names[column])));
            }
            columns.push((column, direction));
        }
    }
    if !columns.is_empty() {
        return Ok(columns);
    }
    for (column, name) in table.names.iter().enumerate() {
        let named = direction_in(name).or(["electricity1", "electricity2"]
            .iter()
            .any(|lead| key(name).starts_with(lead))
            .then_some(Direction::Import));
        let is_data = table.filled(column).next().is_none()
            || table.holds(column, |cell| cell.contains(|c: char| c.is_ascii_digit()));
        columns.extend(named.filter(|_| is_data && !is_other_quantity(name)).map(|direction| (column, direction)));
    }
    // Several columns of one direction add up only if they are tariffs or phases; one might be the others' total.
    let is_part = |&(column, _): &(usize, Direction)| words(&table.names[column]).iter().any(|word| is_tariff(word));
    let unclear = [Direction::Import, Direction::Export].into_iter().any(|direction| {
        let same: Vec<_> = columns.iter().filter(|(_, known)| *known == direction).collect();
        same.len() > 1 && !same.into_iter().all(is_part)
    });
    let is_stray = |(column, name): (usize, &String)| {
        unit_in(name).is_some_and(|unit| !unit.is_power())
            && !is_other_quantity(name)
            && columns.iter().all(|known| known.0 != column)
    };
    if columns.is_empty() || unclear || table.names.iter().enumerate().any(is_stray) {
        let numeric = (0..table.names.len()).filter(|&at| table.holds(at, is_number)).map(|at| &table.names[at]);
        let cause = "it is not clear which columns hold the energy taken and fed back; give --import and --export from";
        return Err(table.text.error(format!("{cause} {}", listed(numeric))));
    }
    Ok(columns)
}

/// What is not certain about columns that were chosen by their names alone.
pub(super) fn doubts(table: &Table<'_>, chosen: &[(usize, Direction)], is_used: impl Fn(usize) -> bool) -> Vec<String> {
    let mut doubts = Vec::new();
    for (column, name) in table.names.iter().enumerate().filter(|&(column, _)| !is_used(column)) {
        let is_chosen = chosen.iter().any(|&(known, _)| known == column);
        if let Some(doubt) = generation_doubt(name).filter(|_| is_chosen) {
            doubts.push(doubt);
        } else if !is_chosen && may_name_meters(table, column) {
            doubts.push(format!("`{name}` may tell meters apart and is left out; give --meter-column, or {REMEDY}"));
        } else if !is_chosen && table.holds(column, is_number) && !is_other_quantity(name) {
            doubts.push(format!("`{name}` holds numbers and is left out; {REMEDY}"));
        }
    }
    doubts.into_iter().map(|doubt| table.text.error(doubt).to_string()).collect()
}

pub(super) fn generation_doubt(name: &str) -> Option<String> {
    let is_generation = GENERATION.iter().any(|stem| key(name).contains(stem));
    is_generation.then(|| format!("`{name}` is read as energy fed back, but may be all that was generated; {REMEDY}"))
}

fn may_name_meters(table: &Table<'_>, column: usize) -> bool {
    const WORDS: [&str; 9] = ["id", "serial", "meter", "device", "site", "household", "customer", "house", "home"];
    let first = table.filled(column).next();
    words(&table.names[column]).iter().any(|word| WORDS.contains(&word.as_str()))
        && !table.holds(column, is_number)
        && table.filled(column).any(|cell| Some(cell) != first)
}

const REMEDY: &str = "name the columns with --import and --export";
const GENERATION: [&str; 4] = ["produc", "generat", "solar", "opwek"];

fn is_tariff(word: &str) -> bool {
    const NAMES: [&str; 14] = [
        "day", "night", "dag", "nacht", "peak", "offpeak", "dal", "piek", "low", "high", "normal", "normaal", "ht",
        "nt",
    ];
    NAMES.contains(&word) || matches!(word.as_bytes(), [b'1'..=b'9'] | [b't' | b'l', b'1'..=b'9'])
}

/// The direction that a name leaves no doubt about. `feed in` is used for both, and so is not here.
pub(super) fn direction_in(name: &str) -> Option<Direction> {
    const EXPORT: [&str; 5] = ["export", "inject", "return", "terug", "einspeis"];
    const IMPORT: [&str; 9] =
        ["import", "afname", "offtake", "prelev", "consum", "usage", "verbruik", "verbrauch", "bezug"];
    let words = words(name);
    let has = |stems: &[&str]| words.iter().any(|word| stems.iter().any(|stem| word.starts_with(stem)));
    match (has(&IMPORT), has(&EXPORT) || has(&GENERATION)) {
        (true, false) => Some(Direction::Import),
        (false, true) => Some(Direction::Export),
        _ => None,
    }
}

/// Reactive energy, gas, money and the like.
pub(super) fn is_other_quantity(name: &str) -> bool {
    const STEMS: [&str; 21] = [
        "standing",
        "tax",
        "kvar",
        "varh",
        "kva",
        "reacti",
        "capaciti",
        "inducti",
        "blind",
        "gas",
        "water",
        "m3",
        "cost",
        "price",
        "eur",
        "gbp",
        "piekvermogen",
        "max",
        "date",
        "time",
        "heat",
    ];
    words(name).iter().any(|word| STEMS.iter().any(|stem| word.starts_with(stem)))
}

/// The unit in a name such as `Import T1 kWh`.
pub(super) fn unit_in(name: &str) -> Option<Unit> {
    let words = words(name);
    // `kW·h` and `kW-hr` are energy.
    let joined = words.windows(2).filter(|pair| ["h", "hr", "hrs", "hour", "hours"].contains(&pair[1].as_str()));
    let energy = joined.filter_map(|pair| format!("{}h", pair[0]).parse().ok()).next();
    energy.or_else(|| words.iter().rev().find_map(|word| word.parse().ok()))
}

/// What a status says of its row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Has(Quality),
    /// Fluvius leaves the volume empty where nothing flowed.
    NothingFlowed,
    Missing,
    Unknown,
}

pub(super) fn status(cell: &str) -> Status {
    let status = key(cell);
    let starts = |stems: &[&str]| stems.iter().any(|stem| status.starts_with(stem));
    let measured = ["actual", "gevalideerd", "uitgelezen", "valid", "read", "measured", "ongevalideerd", "releve"];
    if ["", "a", "ok", "lu"].contains(&status.as_str()) || starts(&measured) {
        Status::Has(Quality::Actual)
    } else if ["e", "s", "f"].contains(&status.as_str())
        || starts(&["geschat", "estim", "substitut", "interpol", "voorlopig"])
    {
        Status::Has(Quality::Estimated)
    } else if starts(&["geenverbruik", "noconsumption", "pasdeconsommation", "aucuneconsommation"]) {
        Status::NothingFlowed
    } else if status == "n" || starts(&["geengegevens", "nodata", "missing", "invalid", "pasdedonnees"]) {
        Status::Missing
    } else {
        Status::Unknown
    }
}
