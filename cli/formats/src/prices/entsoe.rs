//! ENTSO-E's price document (IEC 62325-451-3, type A44).

use super::{Options, PriceUnit, Prices, Quote, Series, pick};
use crate::table::{Decimal, When, instant};
use crate::xml::Element;
use crate::{Error, Text};

/// Curve A03 lets a few bytes stand for any number of prices.
const MAX_PRICES: i64 = 4_000_000;

pub(super) fn read(text: &Text, root: &Element, options: &Options, prices: &mut Prices) -> Result<Series, Error> {
    if root.name == "Acknowledgement_MarketDocument" {
        let reason = root.get("Reason/text").unwrap_or("no reason given");
        return Err(text.error(format!("is ENTSO-E's refusal of a request, not prices: {reason}")));
    }
    if root.name != "Publication_MarketDocument" {
        return Err(
            text.error_at(root.line, format!("<{}> is neither ENTSO-E's nor TenneT's price document", root.name))
        );
    }
    if let Some(kind) = root.at("type").filter(|kind| kind.text() != "A44") {
        return Err(text.error_at(kind.line, format!("is a document of type {}; prices are type A44", kind.text())));
    }
    prices.format = "ENTSO-E XML";
    let mut names: Vec<String> = root.all("TimeSeries").map(name).collect();
    names.sort();
    names.dedup();
    let chosen = names.swap_remove(pick(text, &names, options)?);
    let mut found = Series { name: chosen, currency: None, quotes: Vec::new() };
    for series in root.all("TimeSeries").filter(|series| name(series) == found.name) {
        let currency = series.get("currency_Unit.name").map(crate::error::printable);
        if found.currency.is_some() && currency != found.currency {
            return Err(text.error_at(series.line, "the currency changes here; split the file"));
        }
        found.currency = currency;
        for period in series.all("Period") {
            read_period(text, series, period, &mut found.quotes)?;
        }
    }
    Ok(found)
}

fn name(series: &Element) -> String {
    let zone = series.get("in_Domain.mRID").unwrap_or("prices");
    match series.get("contract_MarketAgreement.type") {
        None | Some("A01") => zone.to_owned(),
        Some("A07") => format!("{zone} intraday"),
        Some(other) => format!("{zone} {other}"),
    }
}

fn read_period(text: &Text, series: &Element, period: &Element, quotes: &mut Vec<Quote>) -> Result<(), Error> {
    let unit = series.need(text, "price_Measure_Unit.name", PriceUnit::named_in)?;
    let sequence =
        series.get("classificationSequence_AttributeInstanceComponent.position").and_then(|n| n.parse().ok());
    let repeats = match series.get("curveType") {
        None | Some("A01") => false,
        Some("A03") => true,
        Some(other) => return Err(text.error_at(series.line, format!("curve type {other} is not supported"))),
    };
    let start = period.need(text, "timeInterval/start", instant)?;
    let end = period.need(text, "timeInterval/end", instant)?;
    let step = period.need(text, "resolution", seconds)?;
    let count = (end - start) / step;
    if count < 1 || (end - start) % step != 0 {
        return Err(text.error_at(period.line, "this period is not a whole number of its intervals"));
    }
    if quotes.len() as i64 + count > MAX_PRICES {
        return Err(text.error_at(period.line, format!("the limit is {MAX_PRICES} prices")));
    }
    let mut points = Vec::new();
    for point in period.all("Point") {
        let position = point.need(text, "position", |n| n.parse().ok().filter(|n| (1..=count).contains(n)))?;
        let amount = |cell: &str| Decimal::Point.parse(cell).filter(|price| !cell.contains(',') && price.abs() < 1e12);
        points.push((position, unit.per_kwh(point.need(text, "price.amount", amount)?), point.line));
    }
    points.sort_by_key(|&(position, ..)| position);
    for (at, &(position, per_kwh, line)) in points.iter().enumerate() {
        let next: i64 = points.get(at + 1).map_or(count + 1, |&(next, ..)| next);
        for position in position..if repeats { next.max(position + 1) } else { position + 1 } {
            let when = When { start: start + (position - 1) * step, end: start + position * step };
            quotes.push(Quote { when, per_kwh, sequence, line });
        }
    }
    Ok(())
}

fn seconds(resolution: &str) -> Option<i64> {
    let duration: jiff::SignedDuration = resolution.parse().ok()?;
    Some(duration.as_secs()).filter(|&seconds| seconds >= 60)
}
