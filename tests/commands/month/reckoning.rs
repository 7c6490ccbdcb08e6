//! October 2025 in Amsterdam, and its bills worked out from first principles. Nothing here calls the product.

use std::collections::BTreeMap;

use jiff::civil::{Weekday, date};
use jiff::{Timestamp, Zoned};

pub(super) const HOMES: usize = 55;
/// Thirty days of 96 quarter hours, and the 26th with 100.
pub(super) const INTERVALS: usize = 30 * 96 + 100;

/// The index of a quarter hour of October, by the local clock.
pub(super) fn interval(day: i8, hour: i8) -> usize {
    ((date(2025, 10, day).at(hour, 0, 0, 0).in_tz("Europe/Amsterdam").unwrap().timestamp().as_second() - start(0))
        / 900) as usize
}

/// When a quarter hour begins: October did at 22:00 UTC.
pub(super) fn start(interval: usize) -> i64 {
    1_759_269_600 + 900 * interval as i64
}

fn local(interval: usize) -> Zoned {
    Timestamp::from_second(start(interval)).unwrap().in_tz("Europe/Amsterdam").unwrap()
}

/// What really flowed at home `home`, from 1: Wh drawn and fed in. Every third has a solar roof.
pub(super) fn flow(home: usize, interval: usize) -> (u32, u32) {
    let (quarter, day) = ((interval + 88) % 96, interval / 96);
    let used = 40 + (home * 7_919 + interval * 104_729 + home * interval) % 173;
    let sun = 18usize.saturating_sub(quarter.abs_diff(46)) * (11 + (day * 37 + home) % 53);
    let made = if home.is_multiple_of(3) { sun } else { 0 };
    (used.saturating_sub(made) as u32, made.saturating_sub(used) as u32)
}

/// What the supplier charges and pays for a kWh, in millionths.
pub(super) fn prices(interval: usize) -> (i64, i64) {
    let wholesale = 20_000 + (interval as i64 / 4 * 7_717) % 140_000 - if interval % 500 < 9 { 170_000 } else { 0 };
    (wholesale + 61_300, wholesale - 4_100)
}

/// On the 15th at noon, home-7 leaves and home-8 moves into its house, which leaves home-8's to a newcomer.
fn holder(home: usize, t: usize) -> String {
    match home {
        7 if t >= interval(15, 12) => "home-8".into(),
        8 if t >= interval(15, 12) => "newcomer".into(),
        _ => format!("home-{home}"),
    }
}

/// On the 2nd from 12:00 to 14:00, home-3 sells 1 kW to home-1 for 0.15.
fn position_wh(home: usize, t: usize) -> i128 {
    let sign = i128::from(home == 1) - i128::from(home == 3);
    if (interval(2, 12)..interval(2, 14)).contains(&t) { 250 * sign } else { 0 }
}

/// What an account pays, by the kind and name of the line, in 10^-15 of a euro: µWh times millionths for a kWh.
pub(super) type Lines = BTreeMap<(&'static str, &'static str), i128>;
const EURO: i128 = 1_000_000_000_000_000;

/// Each account's lines, and what the supplier alone would have billed it, if the meters show `metered`.
pub(super) fn reckon(metered: impl Fn(usize, usize) -> (u32, u32)) -> BTreeMap<String, (Lines, i128)> {
    let mut bills = BTreeMap::<String, (Lines, i128)>::new();
    let (new_tariff, moved, traded) = (interval(20, 0), interval(15, 12), interval(2, 12)..interval(2, 14));
    let holders = [0, moved].map(|t| (0..=HOMES).map(|home| holder(home, t)).collect::<Vec<_>>());
    for t in 0..INTERVALS {
        let (time, (import_price, export_price)) = (local(t), prices(t));
        let is_peak = !matches!(time.weekday(), Weekday::Saturday | Weekday::Sunday) && (7..23).contains(&time.hour());
        let position = |home| if traded.contains(&t) { position_wh(home, t) * 1_000_000 } else { 0 };
        let meters: Vec<_> = (1..=HOMES)
            .map(|home| metered(home, t))
            .map(|(drawn, fed)| [drawn, fed].map(|wh| i128::from(wh) * 1_000_000))
            .collect();
        let deviations: Vec<_> =
            meters.iter().zip(1..).map(|([drawn, fed], home)| drawn - fed - position(home)).collect();
        let (need, spare): (i128, i128) =
            (deviations.iter().map(|it| *it.max(&0)).sum(), deviations.iter().map(|it| -it.min(&0)).sum());
        // Proportional at first; then static, with equal shares capped at own use.
        let receives = |deviation: i128| match t < new_tariff {
            true => deviation.max(0) * need.min(spare) / need.max(1),
            false => deviation.max(0).min(spare / HOMES as i128),
        };
        let shared: i128 = deviations.iter().map(|deviation| receives(*deviation)).sum();
        let community_price = if t < new_tariff { i128::from(import_price + export_price) / 2 } else { 120_000 };
        for ((&[drawn, fed], &deviation), home) in meters.iter().zip(&deviations).zip(1..) {
            let (received, given) = (receives(deviation), (-deviation).max(0) * shared / spare.max(1));
            let network_price = match (t < new_tariff, is_peak) {
                (true, true) => 70_000,
                (true, false) => 40_000,
                (false, true) => 85_000,
                (false, false) => 35_000,
            };
            let monthly_fee = if t < new_tariff { 3 * EURO } else { 9 * EURO / 2 };
            let (lines, alone) = bills.entry(holders[usize::from(t >= moved)][home].clone()).or_default();
            for (line, amount) in [
                (("energy_bought", ""), position(home).max(0) * 150_000),
                (("energy_sold", ""), position(home).min(0) * 150_000),
                (("shared_in", ""), received * community_price),
                (("shared_out", ""), -given * community_price),
                (("supplier_import", ""), (deviation.max(0) - received) * i128::from(import_price)),
                (("supplier_export", ""), (deviation.min(0) + given) * i128::from(export_price)),
                (("import_tariff", "Network"), drawn * network_price),
                (("import_tariff", "Energy tax"), drawn * 101_540),
                (("fee", "=Membership"), monthly_fee / 31 / if time.day() == 26 { 100 } else { 96 }),
            ] {
                *lines.entry(line).or_default() += amount;
            }
            *alone += drawn * i128::from(import_price) - fed * i128::from(export_price);
        }
    }
    bills
}

fn rounded(amount: i128, unit: i128) -> i64 {
    ((amount.abs() + unit / 2) / unit * amount.signum()) as i64
}

pub(super) fn cents(amount: i128) -> i64 {
    rounded(amount, EURO / 100)
}

/// The total in cents. The first twenty homes pay 21% on what they buy, and home-3 also charges 9% on what it sells.
pub(super) fn total(account: &str, lines: &Lines) -> i64 {
    let sum = |sales: bool| -> i64 {
        let is_sale = |kind| ["energy_sold", "shared_out", "supplier_export"].contains(kind);
        lines.iter().filter(|((kind, _), _)| is_sale(kind) == sales).map(|(_, amount)| cents(*amount)).sum()
    };
    let pays_vat = account.strip_prefix("home-").is_some_and(|home| home.parse::<usize>().unwrap() <= 20);
    let vat = |base: i64, percent: i64| rounded((base * percent).into(), 100);
    sum(false)
        + sum(true)
        + vat(sum(false), if pays_vat { 21 } else { 0 })
        + vat(sum(true), if account == "home-3" { 9 } else { 0 })
}
