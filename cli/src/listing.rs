//! Records as rows, for spreadsheets and accounting software.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use gridtally_formats::Decimal;
use gridtally_formats::sheet::{Cell, Sheet};
use gridtally_model::MicroMoney;
use gridtally_proto::v1::{self as pb, LineKind, Quality, record::Kind};
use serde_json::{Map, Value};

use crate::describe::cause;
use crate::files;
use crate::local::date_of;
use crate::locale::{Locale, at, snake};
use crate::output::Output;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Subject {
    /// Each side of each trade, with its network charge
    Trades,
    /// Each interval of each Flex activation
    Activations,
    /// Network charges, tariffs, levies and fees, by member and day
    Charges,
    /// Each leg of each posting
    Postings,
    /// Each connection's metered, traded and shared energy in each interval
    Allocation,
}

/// How CSV is written.
#[derive(clap::Args, Clone, Copy)]
pub(crate) struct Dialect {
    /// The decimal mark in CSV: point, or comma, which also puts semicolons between cells
    #[arg(long, value_name = "MARK", default_value = "point")]
    pub decimal: Decimal,
}

/// Which part of the ledger.
#[derive(Clone)]
pub(crate) struct Scope {
    pub member: Option<String>,
    pub days: Range<i32>,
}

impl Scope {
    pub(crate) fn holds(&self, record: &pb::Record) -> bool {
        self.member.as_ref().is_none_or(|member| record.accounts.contains(member))
    }
}

/// Takes records in the ledger's order, and gives a sheet.
pub(crate) struct Listing {
    subject: Subject,
    scope: Scope,
    locale: Locale,
    rows: Vec<Vec<Cell>>,
    /// By connection, start and account, since a later settlement replaces an earlier one.
    allocation: BTreeMap<(String, i64, String), (Quality, [i64; 4])>,
}

/// Millionths of a kW, a kWh or the currency, exactly.
pub(crate) fn number(millionths: i64) -> Cell {
    Cell::Number(MicroMoney(millionths).to_string())
}

pub(crate) fn integer(value: u64) -> Cell {
    Cell::Number(value.to_string())
}

pub(crate) fn text(text: impl ToString) -> Cell {
    Cell::Text(text.to_string())
}

impl Listing {
    pub(crate) fn new(subject: Subject, scope: Scope, locale: Locale) -> Self {
        Self { subject, scope, locale, rows: Vec::new(), allocation: BTreeMap::new() }
    }

    pub(crate) fn add(&mut self, event: &pb::Event) {
        let Some(record) = event.record.as_ref().filter(|record| self.scope.holds(record)) else { return };
        let (account, height) =
            (record.accounts.first().map_or("", String::as_str), event.cursor.unwrap_or_default().height);
        let (locale, days) = (&self.locale, &self.scope.days);
        let dated = |start, interval| {
            Some(locale.after(start, interval)).filter(|start| days.contains(&locale.time.day_of(*start)))
        };
        match (self.subject, &record.kind) {
            (Subject::Trades, Some(Kind::Fill(fill))) => self.rows.extend(fill.trades.iter().filter_map(|trade| {
                let (start, side) =
                    (dated(fill.start, trade.interval as usize)?, if trade.power_mw > 0 { "buy" } else { "sell" });
                let who = [locale.time.rfc3339(start).as_str(), account, &fill.connection, side, &trade.counterparty]
                    .map(text);
                let figures =
                    [locale.energy([trade.power_mw.abs()]), trade.price_micro, trade.charge_micro].map(number);
                Some([&who[..], &figures, &[fill.order, fill.auction, height].map(integer)].concat())
            })),
            (Subject::Activations, Some(Kind::FlexActivated(duty))) => {
                self.rows.extend(duty.power_mw.iter().enumerate().filter(|(_, power)| **power != 0).filter_map(
                    |(interval, &power)| {
                        let start = locale.time.rfc3339(dated(duty.start, interval)?);
                        let who = [start.as_str(), account, &duty.connection, &snake(duty.direction())].map(text);
                        let figures = [power, at(&duty.price_micro, interval)].map(number);
                        Some([&who[..], &figures, &[duty.offer, duty.auction, height].map(integer)].concat())
                    },
                ));
            }
            (Subject::Charges, Some(Kind::Posting(posting))) if days.contains(&posting.day) => {
                let charges = [LineKind::NetworkCharge, LineKind::ImportTariff, LineKind::ExportTariff, LineKind::Fee];
                // Legs come in pairs: the member's, and then the payee's.
                let pairs = posting.legs.chunks_exact(2).filter(|pair| charges.contains(&pair[0].kind()));
                self.rows.extend(pairs.map(|pair| {
                    let (day, kind) = (date_of(posting.day).to_string(), snake(pair[0].kind()));
                    let who = [&day, &pair[0].account, &kind, &pair[0].name, &pair[1].account].map(text);
                    [
                        &who[..],
                        &[pair[0].energy_mwh, -pair[0].amount_micro].map(number),
                        &[posting.number, height].map(integer),
                    ]
                    .concat()
                }));
            }
            (Subject::Postings, Some(Kind::Posting(posting))) if days.contains(&posting.day) => {
                let (day, booked) =
                    (date_of(posting.day).to_string(), locale.time.rfc3339(event.time_ms.div_euclid(1_000)));
                self.rows.extend(posting.legs.iter().map(|leg| {
                    let what = [&day, &booked, &cause(posting), &leg.account, &snake(leg.kind()), &leg.name].map(text);
                    let figures = [leg.energy_mwh, (-leg.amount_micro).max(0), leg.amount_micro.max(0)].map(number);
                    [&[integer(posting.number)][..], &what, &figures, &[integer(height)]].concat()
                }));
            }
            (Subject::Allocation, Some(Kind::Settled(settled))) if days.contains(&settled.day) => {
                for (start, quality, energies) in intervals(settled, locale) {
                    self.allocation.insert((settled.connection.clone(), start, account.into()), (quality, energies));
                }
            }
            _ => {}
        }
    }

    pub(crate) fn finish(mut self) -> Sheet {
        for ((connection, start, account), (quality, [import, export, position, shared])) in self.allocation {
            if quality == Quality::Missing || (quality == Quality::NotHeld && position == 0) {
                continue;
            }
            let rest = import - export - position - shared;
            let who = [self.locale.time.rfc3339(start), connection, account, snake(quality)].map(text);
            let energies =
                [import, export, position, shared.max(0), (-shared).max(0), rest.max(0), (-rest).max(0)].map(number);
            self.rows.push([&who[..], &energies].concat());
        }
        let headings = match self.subject {
            Subject::Trades => {
                "start account connection side counterparty kwh price network_charge order auction block"
            }
            Subject::Activations => "start account connection direction change_kw price offer auction block",
            Subject::Charges => "day account kind name payee kwh amount posting block",
            Subject::Postings => "posting day booked cause account kind name kwh debit credit block",
            Subject::Allocation => {
                "start connection account quality import_kwh export_kwh traded_kwh shared_in_kwh shared_out_kwh \
                 supplier_import_kwh supplier_export_kwh"
            }
        };
        Sheet { headings: headings.split(' ').map(Into::into).collect(), rows: self.rows }
    }
}

/// Each interval's start, quality, and import, export, position and shared energy in mWh.
pub(crate) fn intervals<'a>(
    settled: &'a pb::Settled,
    locale: &'a Locale,
) -> impl Iterator<Item = (i64, Quality, [i64; 4])> + 'a {
    settled.quality().enumerate().map(|(interval, quality)| {
        let [import, export] = [&settled.import_wh, &settled.export_wh].map(|wh| 1_000 * i64::from(at(wh, interval)));
        let energies = [import, export, at(&settled.position_mwh, interval), at(&settled.shared_mwh, interval)];
        (locale.after(settled.start, interval), quality, energies)
    })
}

/// A sheet as a list of objects.
pub(crate) fn json(sheet: &Sheet) -> Value {
    let value = |cell: &Cell| match cell {
        Cell::Number(number) => number.parse().map_or(Value::Null, Value::Number),
        Cell::Text(text) => text.as_str().into(),
    };
    sheet
        .rows
        .iter()
        .map(|row| sheet.headings.iter().cloned().zip(row.iter().map(value)).collect::<Map<_, _>>())
        .collect()
}

/// Writes CSV to the file if there is one, or else prints CSV or JSON.
pub(crate) fn deliver(sheet: &Sheet, file: Option<&Path>, dialect: Dialect, out: Output) -> Result<()> {
    match file {
        Some(file) => {
            files::output(file, &sheet.to_csv(dialect.decimal), files::PRIVATE)?;
            let done = format!("Wrote {} to {}.", crate::locale::count(sheet.rows.len(), "row"), file.display());
            out.show(&serde_json::json!({"file": file.to_string_lossy(), "rows": sheet.rows.len()}), || done)
        }
        None if out.is_json() => out.json(&json(sheet)),
        None => out.write(|to| to.write_all(&sheet.to_csv(dialect.decimal))),
    }
}
