//! An outcome as JSON.

use std::io::{self, Write};

use gridtally_market::{BusPrice, Report};
use gridtally_model::{Case, Limit, LimitKind, Network, NetworkKind, Outcome, Party, Price, PriceParts, Status, Trade};

use super::json::Json;

/// How much of an outcome to write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// All but the trades.
    #[default]
    Usual,
    /// The trades too.
    Trades,
}

/// Writes an outcome of `case`, and the network's state if there is a report, as one line of JSON.
pub fn write_result(
    to: &mut dyn Write,
    case: &Case,
    outcome: &Outcome,
    report: Option<&Report>,
    detail: Detail,
) -> io::Result<()> {
    let mut writer = Writer { case, to, result: Ok(()) };
    let mut json = Json::default();
    json.object(|json| {
        json.key("status").text(match outcome.status {
            Status::Cleared => "cleared",
            Status::Violated => "violated",
            Status::GaveUp => "gave_up",
        });
        json.key("design").text(case.design.name());
        json.key("clearing_version").number::<0>(outcome.version);
        json.key("welfare").number::<2>(outcome.welfare);
        millionths(json.key("supply_kw"), &outcome.supply);
        millionths(json.key("losses_kw"), &outcome.losses);
        millionths(json.key("energy_price"), &outcome.energy_price);
        writer.limits(json, outcome);
        json.key("orders").object(|json| writer.orders(json, outcome));
        json.key("activations").object(|json| {
            for activation in &outcome.activations {
                json.key(&case.flex_offers[activation.offer as usize].id).object(|json| {
                    millionths(json.key("kw"), &activation.power);
                    millionths(json.key("price"), &activation.price);
                });
            }
        });
        if let Some(report) = report {
            json.key("bus_prices").list(&report.prices, |json, it| writer.bus_price(json, it));
            case.network.iter().for_each(|network| writer.network(json, network, report));
        }
        if detail == Detail::Trades {
            json.key("trades").list(&outcome.trades, |json, it| writer.trade(json, it));
        }
    });
    json.bytes.push(b'\n');
    writer.result.and_then(|()| writer.to.write_all(&json.bytes))
}

struct Writer<'a> {
    case: &'a Case,
    to: &'a mut dyn Write,
    result: io::Result<()>,
}

impl Writer<'_> {
    /// Writes an object, and passes on what has gathered while it is still in the processor's cache.
    fn object(&mut self, json: &mut Json, fields: impl FnOnce(&mut Json)) {
        json.object(fields);
        if json.bytes.len() > 60_000 {
            if self.result.is_ok() {
                self.result = self.to.write_all(&json.bytes);
            }
            json.bytes.clear();
        }
    }

    fn limits(&mut self, json: &mut Json, outcome: &Outcome) {
        let case = self.case;
        json.key("violations").list(&outcome.violations, |json, violation| {
            self.object(json, |json| {
                limit(json, case, violation.limit).key("excess").number::<2>(violation.excess_micro)
            });
        });
        json.key("binding").list(&outcome.binding, |json, binding| {
            self.object(json, |json| {
                limit(json, case, binding.limit).key("shadow_price").number::<3>(binding.shadow_price_nano);
                if binding.exponent > 0 {
                    json.bytes.extend(format!("e{}", binding.exponent).bytes());
                }
            });
        });
    }

    fn orders(&mut self, json: &mut Json, outcome: &Outcome) {
        for (order, dispatch) in self.case.orders.iter().zip(&outcome.dispatch) {
            self.object(json.key(&order.id), |json| {
                millionths(json.key("kw"), &dispatch.power);
                millionths(json.key("price"), &dispatch.price);
                if !dispatch.reactive.is_empty() {
                    millionths(json.key("kvar"), &dispatch.reactive);
                }
                if !dispatch.seller_price.is_empty() {
                    millionths(json.key("seller_price"), &dispatch.seller_price);
                }
            });
        }
    }

    fn bus_price(&mut self, json: &mut Json, BusPrice { location, price, parts, .. }: &BusPrice) {
        let PriceParts { losses, congestion, voltage, cause } = parts;
        let by_interval = |part: &[Price], t: usize| part.get(t).map_or(0, |price| price.0);
        let named = self.case.network.as_ref().is_some_and(|network| conductor_names(network).is_some());
        self.object(json, |json| {
            json.key("bus").text(&location.bus);
            if named {
                json.key("connection").text(location.terminal.name());
            }
            millionths(json.key("price"), price);
            let energy =
                |t: usize| price[t].0 - by_interval(losses, t) - by_interval(congestion, t) - by_interval(voltage, t);
            json.key("energy").numbers::<2>((0..price.len()).map(energy));
            for (name, part) in [("losses", losses), ("congestion", congestion), ("voltage", voltage)] {
                json.key(name).numbers::<2>((0..price.len()).map(|t| by_interval(part, t)));
            }
            if !cause.is_empty() {
                json.key("limit").list(cause, |json, &cause| match cause.checked_sub(1) {
                    Some(place) => json.number::<0>(place),
                    None => json.raw("null"),
                });
            }
        });
    }

    fn network(&mut self, json: &mut Json, network: &Network, report: &Report) {
        let (names, mut last) = (conductor_names(network), Repeats::default());
        json.key("buses").object(|json| {
            for (bus, voltages) in network.buses().iter().zip(&report.voltage_pu) {
                self.object(json.key(bus), |json| last.by_conductor::<2>(json.key("voltage_pu"), names, voltages));
            }
        });
        let mut last = Repeats::default();
        let lines = network.lines.iter().zip(report.current_a.iter().zip(&report.loading));
        json.key("lines").list(lines, |json, (line, (currents, loading))| {
            self.object(json, |json| {
                json.key("from").text(&line.from);
                json.key("to").text(&line.to);
                last.by_conductor::<1>(json.key("current_a"), names, currents);
                if !loading.is_empty() {
                    rounded::<2>(json.key("loading"), loading);
                }
            });
        });
    }

    fn trade(&mut self, json: &mut Json, trade: &Trade) {
        let orders = &self.case.orders;
        self.object(json, |json| {
            json.key("interval").number::<0>(trade.interval);
            for (side, party) in [("buyer", trade.buyer), ("seller", trade.seller)] {
                match party {
                    Party::Order(at) => json.key(side).text(&orders[at as usize].id),
                    Party::Grid => json.key(side).raw("null"),
                }
            }
            json.key("kw").number::<2>(trade.power);
            json.key("price").number::<2>(trade.price);
            json.key("buyer_charge").number::<2>(trade.buyer_charge);
            json.key("seller_charge").number::<2>(trade.seller_charge);
        });
    }
}

/// The last few values written, with their text. Lines in series share a current, and a dead end shares a voltage.
#[derive(Default)]
struct Repeats<'a> {
    recent: std::collections::VecDeque<(&'a [Vec<f64>; 3], Vec<u8>)>,
}

impl<'a> Repeats<'a> {
    fn by_conductor<const T: usize>(&mut self, json: &mut Json, names: Option<[&str; 3]>, values: &'a [Vec<f64>; 3]) {
        if let Some((_, text)) = self.recent.iter().find(|(other, _)| *other == values) {
            return json.raw(text);
        }
        let start = json.bytes.len();
        match names {
            None => rounded::<T>(json, &values[0]),
            Some(names) => json.object(|json| {
                let present = names.iter().zip(values).filter(|(_, series)| !series.is_empty());
                present.for_each(|(name, series)| rounded::<T>(json.key(name), series));
            }),
        }
        self.recent.truncate(31);
        self.recent.push_front((values, json.bytes[start..].to_vec()));
    }
}

fn conductor_names(network: &Network) -> Option<[&'static str; 3]> {
    match network.kind {
        NetworkKind::DcBipolar => Some(["+", "n", "-"]),
        NetworkKind::AcThreePhase => Some(["a", "b", "c"]),
        NetworkKind::Dc | NetworkKind::Ac => None,
    }
}

fn millionths<T: Copy + Into<i64>>(json: &mut Json, values: &[T]) {
    json.numbers::<2>(values.iter().map(|&value| value.into()));
}

fn rounded<const T: usize>(json: &mut Json, values: &[f64]) {
    let scale = f64::from(1000u32.pow(T as u32));
    json.numbers::<T>(values.iter().map(|value| (value * scale + 0.5f64.copysign(*value)) as i64));
}

fn limit<'a>(json: &'a mut Json, case: &Case, limit: Limit) -> &'a mut Json {
    json.key("interval").number::<0>(limit.interval);
    json.key("kind").text(match limit.kind {
        LimitKind::Import => "import",
        LimitKind::Export => "export",
        LimitKind::LineCurrent => "line_current",
        LimitKind::LinePowerFrom => "line_power_from",
        LimitKind::LinePowerTo => "line_power_to",
        LimitKind::VoltageLow => "voltage_low",
        LimitKind::VoltageHigh => "voltage_high",
        LimitKind::DeviceCurrent => "device_current",
        LimitKind::Shortage => "shortage",
        LimitKind::Surplus => "surplus",
        LimitKind::StateOfCharge => "state_of_charge",
        LimitKind::FlexRequest => "flex_request",
        LimitKind::Undeliverable => "undeliverable",
    });
    json.key("limit").text(&limit.describe(case));
    json.key("unit").text(limit.kind.unit());
    json
}
