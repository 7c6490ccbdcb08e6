//! Actions in the units and local times that people use. Times are in Amsterdam, in 2025, as "10-02 18:00".

use gridtally_model::{MicroMoney, MilliWatts, Price};
use gridtally_proto::v1::{self, action::Kind, order_terms};

pub(crate) const QUARTER: i64 = 900;

pub(crate) fn time(text: &str) -> i64 {
    let local: jiff::civil::DateTime = format!("2025-{text}").parse().unwrap();
    local.in_tz("Europe/Amsterdam").unwrap().timestamp().as_second()
}

pub(crate) fn day(text: &str) -> i32 {
    let date: jiff::civil::Date = format!("2025-{text}").parse().unwrap();
    (date - jiff::civil::date(1970, 1, 1)).get_days()
}

pub(crate) fn kw(value: f64) -> i64 {
    MilliWatts::from_f64(value).unwrap().0
}

pub(crate) fn price(value: f64) -> i64 {
    Price::from_f64(value).unwrap().0
}

pub(crate) fn money(value: f64) -> i64 {
    MicroMoney::from_f64(value).unwrap().0
}

pub(crate) fn terms(kind: order_terms::Kind) -> v1::OrderTerms {
    v1::OrderTerms { kind: Some(kind), ..Default::default() }
}

fn bid(power: f64, limit: f64) -> v1::Bid {
    v1::Bid { max_mw: vec![kw(power)], price_micro: vec![price(limit)], ..Default::default() }
}

pub(crate) fn buy(power: f64, limit: f64) -> v1::OrderTerms {
    terms(order_terms::Kind::Buy(bid(power, limit)))
}

pub(crate) fn sell(power: f64, limit: f64) -> v1::OrderTerms {
    terms(order_terms::Kind::Sell(bid(power, limit)))
}

pub(crate) fn fixed(power: f64) -> v1::OrderTerms {
    terms(order_terms::Kind::Fixed(v1::FixedPower { power_mw: vec![kw(power)] }))
}

pub(crate) fn car(power: f64, kwh: f64, limit: f64) -> v1::OrderTerms {
    let v1::Bid { max_mw, price_micro, .. } = bid(power, limit);
    terms(order_terms::Kind::Ev(v1::Ev { max_mw, price_micro, energy_mwh: kw(kwh), ..Default::default() }))
}

pub(crate) fn battery(power: f64, kwh: f64) -> v1::OrderTerms {
    let (capacity_mwh, max_charge_mw, max_discharge_mw) = (kw(kwh), kw(power), kw(power));
    terms(order_terms::Kind::Battery(v1::Battery {
        capacity_mwh,
        max_charge_mw,
        max_discharge_mw,
        ..Default::default()
    }))
}

pub(crate) fn order(connection: &str, start: i64, intervals: u32, terms: v1::OrderTerms) -> Kind {
    let connection = connection.into();
    Kind::PlaceOrder(v1::PlaceOrder { connection, start, intervals, terms: Some(terms), label: String::new() })
}

/// Readings in watt-hours, negative for export.
pub(crate) fn readings(meter: &str, start: i64, net_wh: &[i32]) -> Kind {
    Kind::SubmitReadings(v1::SubmitReadings {
        meter: meter.into(),
        start,
        import_wh: net_wh.iter().map(|wh| wh.max(&0).unsigned_abs()).collect(),
        export_wh: net_wh.iter().map(|wh| wh.min(&0).unsigned_abs()).collect(),
        provisional: false,
    })
}

pub(crate) fn prices(start: i64, import: &[f64], export: &[f64]) -> v1::PublishPrices {
    let micro = |values: &[f64]| values.iter().map(|&value| price(value)).collect();
    v1::PublishPrices { start, import_micro: micro(import), export_micro: micro(export), correction: false }
}

pub(crate) fn assign(connection: &str, from: i64, account: &str) -> Kind {
    let holding = v1::Holding { from, account: account.into(), share: 1, pool: String::new() };
    Kind::AssignConnection(v1::AssignConnection { connection: connection.into(), holding: Some(holding) })
}

pub(crate) fn install(connection: &str, from: i64, meter: &str) -> Kind {
    let metering = v1::Metering { from, meter: meter.into(), agent: "meter".into() };
    Kind::InstallMeter(v1::InstallMeter { connection: connection.into(), metering: Some(metering) })
}

pub(crate) fn connect(id: &str, bus: &str) -> v1::SetConnection {
    v1::SetConnection {
        id: id.into(),
        bus: bus.into(),
        terminal: 0,
        import_limit_mw: kw(17.0),
        export_limit_mw: kw(10.0),
    }
}

pub(crate) fn propose(connection: &str, to: &str, start: i64, power: f64, agreed: f64) -> Kind {
    Kind::ProposeTrade(v1::ProposeTrade {
        connection: connection.into(),
        counterparty: to.into(),
        sells: true,
        start,
        intervals: 4,
        power_mw: vec![kw(power)],
        price_micro: vec![price(agreed)],
        max_charge_micro: price(0.1),
        terminal: None,
    })
}

pub(crate) fn accept(id: u64, connection: &str) -> Kind {
    Kind::AcceptTrade(v1::AcceptTrade { id, connection: connection.into(), terminal: None })
}

pub(crate) fn payment(account: &str, kind: v1::PaymentKind, amount: f64, reference: &str) -> Kind {
    let (account, reference) = (account.into(), reference.into());
    Kind::RecordPayment(v1::RecordPayment { account, kind: kind.into(), amount_micro: money(amount), reference })
}

pub(crate) fn motion(change: v1::motion::Change) -> Kind {
    Kind::ProposeMotion(v1::Motion { change: Some(change) })
}

/// A 350 V DC street: the substation at bus 0, and home k at bus k. Its last line may have a limit.
pub(crate) fn street(homes: usize, last_line_amps: Option<i64>) -> v1::SetNetwork {
    let line = |k: usize| v1::Line {
        from: (k - 1).to_string(),
        to: k.to_string(),
        r_nano_ohm: 50_000_000,
        limit_ma: last_line_amps.filter(|_| k == homes).map(|amps| amps * 1_000),
        ..Default::default()
    };
    v1::SetNetwork {
        network: Some(v1::Network {
            nominal_mv: 350_000,
            min_voltage_ppb: 900_000_000,
            max_voltage_ppb: 1_100_000_000,
            lines: (1..=homes).map(line).collect(),
            ..Default::default()
        }),
        substation: Some(v1::Substation { bus: "0".into(), voltage_ppb: Some(1_000_000_000), ..Default::default() }),
        connections: (1..=homes).map(|k| connect(&format!("c{k}"), &k.to_string())).collect(),
    }
}
