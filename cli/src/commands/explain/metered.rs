//! The readings, prices and tariffs behind a line that follows the meter.

use std::collections::BTreeMap;

use anyhow::Result;
use gridtally_proto::v1::{self as pb, LineKind, Quality, RecordKind, record::Kind};
use serde_json::json;

use super::{Inquiry, Section, few};
use crate::access::{filter, reply};
use crate::listing::intervals;
use crate::local::{date_of, utc};
use crate::locale::{count, daily, fixed, spaced, whole};

/// By connection and start: the quality, and import, export, position and shared energy.
type Settled = BTreeMap<(String, i64), (Quality, [i64; 4])>;

pub(super) async fn sections(inquiry: &Inquiry<'_>) -> Result<Vec<Section>> {
    let (locale, tariffs) = (&inquiry.wallet.locale, tariffs(inquiry).await?);
    if inquiry.line.kind() == LineKind::Fee {
        return Ok(vec![tariffs]);
    }
    let (mut settled, mut readings) = (Settled::new(), Vec::new());
    for (height, record) in inquiry.records_in_view(&[RecordKind::Readings, RecordKind::Settled]).await? {
        match record {
            Kind::Settled(it) if inquiry.days.contains(&it.day) => {
                settled.extend(
                    intervals(&it, locale)
                        .map(|(start, quality, energies)| ((it.connection.clone(), start), (quality, energies))),
                );
            }
            Kind::Readings(pb::Readings { readings: Some(read), corrected, .. })
                if (0..read.import_wh.len()).any(|interval| inquiry.in_view(locale.after(read.start, interval))) =>
            {
                readings.push((height, read, corrected));
            }
            _ => {}
        }
    }
    settled.retain(|_, (quality, energies)| {
        *quality != Quality::Missing && (*quality != Quality::NotHeld || energies[2] != 0)
    });
    let mut sections = vec![tariffs, by_meter(inquiry, &readings), unmeasured(inquiry, &settled)];
    if inquiry.by_interval {
        sections.push(by_interval(inquiry, &settled).await?);
    }
    Ok(sections)
}

/// What the tariffs of the days in view say about this line.
async fn tariffs(inquiry: &Inquiry<'_>) -> Result<Section> {
    let (locale, line) = (&inquiry.wallet.locale, inquiry.line);
    let set = pb::RecordFilter { to_height: inquiry.issued.height, ..filter("", &[RecordKind::Tariff]) };
    let mut known = BTreeMap::from([(inquiry.wallet.charter.first_day, (0, pb::Tariff::default()))]);
    for event in inquiry.wallet.session.records(set).await? {
        if let Some(Kind::Tariff(tariff)) = event.record.and_then(|record| record.kind) {
            known.insert(
                tariff.from_day.max(inquiry.wallet.charter.first_day),
                (event.cursor.unwrap_or_default().height, tariff),
            );
        }
    }
    let in_force: BTreeMap<_, _> = inquiry.days.iter().filter_map(|day| known.range(..=day).next_back()).collect();
    let mut section = Section::new("tariffs", "The tariff", ["From", "Says", "In block"]);
    for (day, (height, tariff)) in in_force {
        let charge = tariff.charges.iter().find(|charge| charge.name == line.name).cloned().unwrap_or_default();
        let says = match line.kind() {
            LineKind::SharedIn | LineKind::SharedOut => {
                let price = tariff
                    .community_price_micro
                    .map_or("midway between the supplier's two prices".into(), |price| locale.price(price));
                format!("sharing is {}, at {price}", spaced(tariff.sharing_key()))
            }
            LineKind::ImportTariff => {
                let periods = charge.periods.iter().map(|it| {
                    format!("{} {}, otherwise ", locale.price(it.import_micro), daily(it.window.unwrap_or_default()))
                });
                periods.chain([locale.price(charge.import_micro)]).collect()
            }
            LineKind::ExportTariff => locale.price(charge.export_micro),
            LineKind::Fee => {
                let fees = [(charge.per_month_micro, "month"), (charge.per_day_micro, "day")]
                    .into_iter()
                    .filter(|(fee, _)| *fee != 0);
                fees.map(|(fee, per)| format!("{} {} a {per}", whole(fee), locale.currency))
                    .collect::<Vec<_>>()
                    .join(" and ")
            }
            _ => continue,
        };
        section.add(
            json!({"from": date_of(*day), "says": says, "block": height}),
            [date_of(*day).to_string(), says.clone(), height.to_string()],
        );
    }
    Ok(section)
}

/// The table joins a meter's reports that follow on from each other; the JSON has each.
fn by_meter(inquiry: &Inquiry<'_>, readings: &[(u64, pb::SubmitReadings, u32)]) -> Section {
    let locale = &inquiry.wallet.locale;
    let mut section = Section::new(
        "readings",
        "What your meter reported",
        ["Meter", "For", ">kWh drawn", ">kWh fed in", "In block", ""],
    );
    let end = |read: &pb::SubmitReadings| locale.after(read.start, read.import_wh.len());
    let sum = |wh: &[u32]| 1_000 * wh.iter().copied().map(i64::from).sum::<i64>();
    section.rows.extend(readings.iter().map(|(height, read, corrected)| {
        json!({
            "meter": read.meter, "start": utc(read.start), "end": utc(end(read)),
            "import_kwh": whole(sum(&read.import_wh)), "export_kwh": whole(sum(&read.export_wh)),
            "provisional": read.provisional, "corrected": corrected, "block": height,
        })
    }));
    for run in readings.chunk_by(|(_, a, was), (_, b, is)| {
        (&a.meter, end(a), a.provisional, was + is) == (&b.meter, b.start, b.provisional, 0)
    }) {
        let ((_, first, corrected), (_, last, _)) = (&run[0], &run[run.len() - 1]);
        let [drawn, fed] =
            [run.iter().map(|it| sum(&it.1.import_wh)).sum(), run.iter().map(|it| sum(&it.1.export_wh)).sum()];
        let note = match corrected {
            0 if first.provisional => "provisional".into(),
            0 => String::new(),
            _ => format!("corrects {}", count(*corrected as usize, "earlier reading")),
        };
        let (when, blocks) = (locale.time.show_between(first.start, end(last)), few(run.iter().map(|it| it.0)));
        section.table.row([first.meter.clone(), when, fixed(drawn, 3), fixed(fed, 3), blocks, note]);
    }
    section
}

fn unmeasured(inquiry: &Inquiry<'_>, settled: &Settled) -> Section {
    let heading = "Where no reading came, it was taken from a week before, or else from your trades or the forecast";
    let (mut section, locale) = (
        Section::new("estimates", heading, ["Connection", "When", ">kWh drawn", ">kWh fed in"]),
        &inquiry.wallet.locale,
    );
    let estimated: Vec<_> = settled.iter().filter(|(_, (quality, _))| *quality == Quality::Estimated).collect();
    for run in estimated.chunk_by(|(a, _), (b, _)| (&a.0, locale.after(a.1, 1)) == (&b.0, b.1)) {
        let ((connection, start), [drawn, fed]) =
            (run[0].0, [0, 1].map(|part| run.iter().map(|(_, (_, energies))| energies[part]).sum()));
        let json = json!({
            "connection": connection, "start": utc(*start), "intervals": run.len(), "import_kwh": whole(drawn),
            "export_kwh": whole(fed),
        });
        section.add(json, [connection.clone(), locale.span(*start, run.len() as u32), fixed(drawn, 3), fixed(fed, 3)]);
    }
    section
}

async fn by_interval(inquiry: &Inquiry<'_>, settled: &Settled) -> Result<Section> {
    let (wallet, day) = (inquiry.wallet, inquiry.days.first().copied().unwrap_or(0));
    let (start, end) = (wallet.locale.time.day_start(day), wallet.locale.time.day_start(day + 1));
    let request = pb::GetPricesRequest { start, intervals: ((end - start) / wallet.locale.interval_seconds()) as u32 };
    let prices = reply(wallet.session.query().get_prices(request).await)?.intervals;
    let heading = "Each interval in kWh, where drawn − fed in − traded − shared = supplier; and the supplier's \
        prices as they stand now";
    let columns = [
        "Start",
        "Connection",
        "Reading",
        ">Drawn",
        ">Fed in",
        ">Traded",
        ">Shared",
        ">Supplier",
        ">Import",
        ">Export",
    ];
    let mut section = Section::new("intervals", heading, columns);
    for ((connection, start), &(quality, [drawn, fed, traded, shared])) in settled {
        let (rest, price) =
            (drawn - fed - traded - shared, prices.iter().find(|it| it.start == *start).copied().unwrap_or_default());
        let json = json!({
            "start": utc(*start), "connection": connection, "quality": crate::locale::snake(quality),
            "import_kwh": whole(drawn), "export_kwh": whole(fed), "traded_kwh": whole(traded),
            "shared_kwh": whole(shared), "supplier_kwh": whole(rest), "import_price": whole(price.import_micro),
            "export_price": whole(price.export_micro),
        });
        let (energies, prices) = (
            [drawn, fed, traded, shared, rest].map(|it| fixed(it, 3)),
            [price.import_micro, price.export_micro].map(|it| fixed(it, 4)),
        );
        section.add(
            json,
            [wallet.locale.time.clock(*start), connection.clone(), spaced(quality)]
                .into_iter()
                .chain(energies)
                .chain(prices),
        );
    }
    Ok(section)
}
