//! Prices in columns. The known formats differ only in what they leave unsaid.

use super::unit::currency_in;
use super::{Options, PriceUnit, Prices, Quote, Series, pick};
use crate::table::{Convention, Numbers, Row, Table, Timeline, is_blank, is_number, key, words};
use crate::{DateOrder, Error, Stamped};

/// What a format's files do not say about themselves.
#[derive(Default)]
struct Format {
    name: &'static str,
    time: Convention,
    unit: Option<PriceUnit>,
    currency: Option<&'static str>,
    /// The price columns, where the format fixes them.
    columns: Vec<usize>,
    /// The column that names each row's zone, where no header does.
    zone_column: Option<usize>,
}

/// SMARD's columns under the zone codes that everyone else uses.
const SMARD_ZONES: [(&str, &[&str]); 16] = [
    ("DE-LU", &["deutschland", "germany"]),
    ("BE", &["belgi"]),
    ("DK1", &["danemark1", "denmark1"]),
    ("DK2", &["danemark2", "denmark2"]),
    ("FR", &["fran"]),
    ("NL", &["niederlande", "netherlands"]),
    ("NO2", &["norw"]),
    ("AT", &["osterreich", "austria"]),
    ("PL", &["pol"]),
    ("SE4", &["schweden", "sweden"]),
    ("CH", &["schweiz", "switzerland"]),
    ("CZ", &["tschechien", "czech"]),
    ("IT-North", &["ital", "northernitaly"]),
    ("SI", &["slo"]),
    ("HU", &["ungarn", "hungary"]),
    ("DE-AT-LU", &["deatlu"]),
];

fn recognise(table: &Table<'_>) -> Format {
    let all = || 0..table.names.len();
    let starting = |prefix: &str| all().find(|&at| key(&table.names[at]).starts_with(prefix));
    let european =
        |zone| Convention { zone, order: Some(DateOrder::Dmy), stamp: Some(Stamped::Start), ..Default::default() };
    let per_mwh = Some(PriceUnit::PerMwh);
    let take = table.find(&["takefromsystem", "priceshortage", "consume", "afnemen"]);
    let feed = table.find(&["feedintosystem", "pricesurplus", "feed", "invoeden"]);
    let quarter_column = table.find(&["ptu", "pte", "isp"]);
    let smard_times =
        table.find(&["datumvon", "startdate"]).or(table.find(&["anfang", "uhrzeit", "timeofday", "start"]));
    let smard_names =
        table.names.iter().any(|name| name.to_lowercase().contains("[€/mwh]") && smard_zone(name).is_some());
    if starting("mtu").is_some() {
        Format { name: "ENTSO-E CSV", time: european(None), ..Default::default() }
    } else if smard_times.is_some() && smard_names {
        Format { name: "SMARD", time: european(Some("Europe/Berlin")), ..Default::default() }
    } else if starting("deliverystart").is_some() {
        Format { name: "Nord Pool", time: european(None), unit: per_mwh, ..Default::default() }
    } else if let (Some(take), Some(feed), Some(_)) = (take, feed, quarter_column) {
        // TenneT's English export writes 03/19/2022, and its Dutch one 19-03-2022.
        let slashes = table.rows[0].cells().any(|cell| cell.matches('/').count() == 2);
        let order = Some(if slashes { DateOrder::Mdy } else { DateOrder::Dmy });
        let time = Convention { order, quarter_column, ..european(Some("Europe/Amsterdam")) };
        Format {
            name: "TenneT",
            time,
            unit: per_mwh,
            currency: Some("EUR"),
            columns: vec![take, feed],
            zone_column: None,
        }
    } else {
        octopus(table).unwrap_or(Format { name: "table", ..Default::default() })
    }
}

/// Octopus's own list, or the one of energy-stats.uk: time, local time, region's letter, region's name, pence.
fn octopus(table: &Table<'_>) -> Option<Format> {
    let time = Convention { stamp: Some(Stamped::Start), minutes: Some(30), ..Default::default() };
    let unit = Some(PriceUnit::CentsPerKwh);
    let format = Format { name: "Octopus Agile", time, unit, currency: Some("GBP"), ..Default::default() };
    let own: Vec<usize> = ["valueincvat", "valueexcvat"].iter().filter_map(|&name| table.find(&[name])).collect();
    if !own.is_empty() {
        return Some(Format { columns: own, ..format });
    }
    let all = || 0..table.names.len();
    let letter = all().find(|&at| table.holds(at, |cell| matches!(cell.as_bytes(), [b'A'..=b'P'])));
    let region = all().find(|&at| table.holds(at, |cell| cell.len() > 4 && cell.starts_with(char::is_alphabetic)));
    (!table.has_header && letter.is_some() && region.is_some()).then_some(Format { zone_column: region, ..format })
}

fn smard_zone(name: &str) -> Option<&'static str> {
    let name = key(name);
    SMARD_ZONES.iter().find(|(_, starts)| starts.iter().any(|start| name.starts_with(start))).map(|(code, _)| *code)
}

/// The columns that may hold prices: those named so, or else any with numbers.
fn price_columns(table: &Table<'_>, timeline: &Timeline<'_>, options: &Options) -> Vec<usize> {
    const PRICE_WORDS: [&str; 7] = ["price", "preis", "prijs", "prix", "pris", "precio", "tarif"];
    let filled: Vec<usize> =
        (0..table.names.len()).filter(|&at| !timeline.uses(at) && table.filled(at).next().is_some()).collect();
    let numeric =
        |&at: &usize| table.holds(at, |cell| is_number(cell.split(' ').next().unwrap_or(cell)) || is_number(cell));
    let named = |&at: &usize| {
        let name = &table.names[at];
        let asked_for = options.series.as_ref().is_some_and(|wanted| key(wanted) == key(name));
        let per_energy = PriceUnit::named_in(name).is_some() && (name.contains('/') || key(name).contains("per"));
        asked_for
            || per_energy
            || currency_in(name).is_some()
            || PRICE_WORDS.iter().any(|word| key(name).contains(word))
    };
    let is_volume =
        |at: usize| words(&table.names[at]).iter().any(|word| ["mw", "mwh", "kw", "kwh"].contains(&&**word));
    let choices: [Vec<usize>; 3] = [
        filled.iter().copied().filter(named).filter(numeric).collect(),
        filled.iter().copied().filter(named).collect(),
        filled.iter().copied().filter(numeric).filter(|&at| !is_volume(at)).collect(),
    ];
    choices.into_iter().find(|columns| !columns.is_empty()).unwrap_or_default()
}

pub(super) fn read(table: &Table<'_>, options: &Options, prices: &mut Prices) -> Result<Series, Error> {
    const ZONE_COLUMNS: [&str; 9] =
        ["area", "zone", "biddingzone", "pricearea", "pricezone", "deliveryarea", "region", "country", "mapcode"];
    let format = recognise(table);
    prices.format = format.name;
    prices.warnings.clone_from(&table.warnings);
    let timeline = Timeline::new(table, &options.time, format.time)?;
    let columns =
        if format.columns.is_empty() { price_columns(table, &timeline, options) } else { format.columns.clone() };
    let (zone_column, sequence_column) = (format.zone_column.or(table.find(&ZONE_COLUMNS)), table.find(&["sequence"]));
    let sequence_of = |row: &Row| words(row.cell(sequence_column?)).last()?.parse::<u32>().ok();
    let groups = timeline.series(|row| (zone_column.map_or("", |column| row.cell(column)), sequence_of(row)));

    let mut zones: Vec<&str> = groups.iter().map(|((zone, _), _)| *zone).collect();
    zones.sort_unstable();
    zones.dedup();
    if zones.len() * columns.len() > 10_000 {
        return Err(table.text.error("has more than the limit of 10000 price series"));
    }
    let choices: Vec<(&str, usize)> =
        zones.iter().flat_map(|&zone| columns.iter().map(move |&at| (zone, at))).collect();
    let names: Vec<String> =
        choices.iter().map(|&(zone, at)| series_name(table, &format, zone, at, columns.len())).collect();
    let chosen = pick(table.text, &names, options)?;
    let (zone, column) = choices[chosen];

    let numbers = Numbers::of(table, &columns, options.time.decimal)?;
    let unit = unit(table, &format, column, numbers, options, prices)?;
    let mut quotes = Vec::new();
    for ((_, sequence), rows) in groups.iter().filter(|((name, _), _)| *name == zone) {
        for (&at, when) in rows.iter().zip(timeline.intervals(rows, &mut prices.warnings)?) {
            let row = &table.rows[at];
            match (when, numbers.get(row, column)?) {
                (Some(when), Some(price)) => {
                    quotes.push(Quote { when, per_kwh: unit.per_kwh(price), sequence: *sequence, line: row.line });
                }
                (None, Some(_)) => {
                    let cause = "never came, as the clocks went forward; its price is left out";
                    prices.warnings.push(timeline.error(row, cause).to_string());
                }
                (_, None) => {}
            }
        }
    }
    let mut blank = table.rows.iter().filter(|row| is_blank(row.cell(column)));
    if let Some(row) = blank.next() {
        let cause = format!("has no price; such rows are left out ({} in all)", 1 + blank.count());
        prices.warnings.push(timeline.error(row, &cause).to_string());
    }
    let stated = uniform(table, &["currency"])?.and_then(currency_in);
    let currency = stated.or_else(|| currency_in(&table.names[column])).or(format.currency.map(str::to_owned));
    Ok(Series { name: names[chosen].clone(), currency, quotes })
}

fn series_name(table: &Table<'_>, format: &Format, zone: &str, column: usize, columns: usize) -> String {
    let name = &table.names[column];
    let short = name.split('[').next().unwrap_or(name).trim();
    match (zone, format.name) {
        ("", "SMARD") => smard_zone(name).unwrap_or(short).to_owned(),
        ("", "Nord Pool") => short.to_owned(),
        ("", _) => name.clone(),
        _ if columns == 1 => zone.to_owned(),
        _ => format!("{zone} {name}"),
    }
}

/// The value of a column that must be the same in every row.
fn uniform<'t>(table: &'t Table<'_>, keys: &[&str]) -> Result<Option<&'t str>, Error> {
    let Some(column) = table.find(keys) else { return Ok(None) };
    let first = table.filled(column).next();
    match table.rows.iter().find(|row| {
        !is_blank(row.cell(column)) && first.is_some_and(|first| !first.eq_ignore_ascii_case(row.cell(column)))
    }) {
        Some(row) => Err(table.error(row, column, "differs from the rows above; split the file")),
        None => Ok(first),
    }
}

fn unit(
    table: &Table<'_>,
    format: &Format,
    column: usize,
    numbers: Numbers<'_>,
    options: &Options,
    prices: &mut Prices,
) -> Result<PriceUnit, Error> {
    /// No market's prices all stay below this in cents, or for a MWh.
    const LARGEST_GUESSED_PER_KWH: f64 = 2.0;
    let name = &table.names[column];
    let stated = PriceUnit::named_in(name).or(uniform(table, &["unit", "units"])?.and_then(PriceUnit::named_in));
    if let Some(unit) = options.unit.or(stated).or(format.unit) {
        return Ok(unit);
    }
    let cause = format!("`{name}` has no unit");
    for row in &table.rows {
        if numbers.get(row, column)?.is_some_and(|price| price.abs() > LARGEST_GUESSED_PER_KWH) {
            return Err(table
                .text
                .error_at(row.line, format!("{cause}; give --unit mwh, --unit kwh or --unit ct/kwh")));
        }
    }
    prices
        .guesses
        .push(table.text.error(format!("{cause} and looks to be per kWh; confirm with --unit kwh")).to_string());
    Ok(PriceUnit::PerKwh)
}
