//! Writes a case file that reads back as the same case.

use std::fmt::Display;

use gridtally_model::{
    Battery, Case, Design, Direction, FlexOffer, Line, Location, MilliWatts, Network, NetworkKind, Order, OrderKind,
    PeerRules, Ratio, Reactive, Series, Supply, Terminal,
};

use super::VERSION;
use super::json::Json;
use super::read::DIRECTIONS;

/// The case as JSON, with one line for each line of the network and each order. Defaults are left out.
pub fn write(case: &Case) -> String {
    let mut json = Json::default();
    json.object(|json| {
        json.new_line(1).put("version", VERSION);
        if !case.title.is_empty() {
            json.new_line(1).key("title").text(&case.title);
        }
        if let Some(start) = case.start.and_then(|start| jiff::Timestamp::from_second(start).ok()) {
            json.new_line(1).key("start").text(&start.to_string());
        }
        json.new_line(1).put("interval_minutes", case.interval_minutes);
        json.new_line(1).put("intervals", case.intervals);
        if case.design != Design::default() {
            json.new_line(1).key("design").text(case.design.name());
        }
        if case.peer != PeerRules::default() {
            json.new_line(1).key("peer").object(|json| {
                json.put("trade_kwh", case.peer.trade_size).put("price_step", case.peer.price_step);
                json.put("penalty_step", case.peer.penalty_step).put("rounds", case.peer.rounds);
            });
        }
        case.network.iter().for_each(|it| json.new_line(1).key("network").object(|json| network(json, it)));
        case.supply.iter().for_each(|it| json.new_line(1).key("supply").object(|json| supply(json, it)));
        json.new_line(1).key("orders").list(&case.orders, |json, it| json.new_line(2).object(|json| order(json, it)));
        json.rows("flex_offers", &case.flex_offers, offer);
        json.rows("flex_requests", &case.flex_requests, |json, request| {
            json.name("id", &request.id).name("bus", &request.bus).direction(request.direction);
            json.series("kw", &request.power);
        });
    });
    String::from_utf8_lossy(&json.bytes).into_owned() + "\n"
}

impl Json {
    fn put(&mut self, field: &str, number: impl Display) -> &mut Self {
        self.key(field).raw(number.to_string());
        self
    }

    fn unless<T: Display + PartialEq>(&mut self, field: &str, number: T, default: T) -> &mut Self {
        if number == default { self } else { self.put(field, number) }
    }

    fn nonzero<T: Display + PartialEq + Default>(&mut self, field: &str, number: T) -> &mut Self {
        self.unless(field, number, T::default())
    }

    fn maybe(&mut self, field: &str, number: Option<impl Display>) -> &mut Self {
        match number {
            Some(number) => self.put(field, number),
            None => self,
        }
    }

    fn name(&mut self, field: &str, text: &str) -> &mut Self {
        if !text.is_empty() {
            self.key(field).text(text);
        }
        self
    }

    /// A series of millionths.
    fn series<T: Copy + PartialEq + Into<i64>>(&mut self, field: &str, series: &Series<T>) -> &mut Self {
        match series.values() {
            &[only] => self.key(field).number::<2>(only),
            values => self.key(field).numbers::<2>(values.iter().map(|&value| value.into())),
        }
        self
    }

    fn location(&mut self, [bus, connection]: [&str; 2], location: &Location) -> &mut Self {
        let terminal = if location.terminal == Terminal::All { "" } else { location.terminal.name() };
        self.name(bus, &location.bus).name(connection, terminal)
    }

    fn direction(&mut self, direction: Direction) -> &mut Self {
        self.name("direction", DIRECTIONS.iter().find(|(_, it)| *it == direction).map_or("", |(name, _)| name))
    }

    fn rows<T>(&mut self, field: &str, items: &[T], write: impl Fn(&mut Self, &T)) {
        if !items.is_empty() {
            self.new_line(1).key(field).list(items, |json, item| json.new_line(2).object(|json| write(json, item)));
        }
    }
}

fn network(json: &mut Json, network: &Network) {
    json.name("kind", network.kind.name()).put("nominal_v", network.nominal);
    json.put("min_pu", network.min_voltage).put("max_pu", network.max_voltage);
    match &network.grounded_bus {
        Some(bus) => json.name("grounded_bus", bus).put("neutral_max_pu", network.neutral_max_voltage),
        None => json.nonzero("neutral_max_pu", network.neutral_max_voltage),
    };
    json.rows("lines", &network.lines, |json, it| line(json, it, network.kind));
    json.rows("shunts", &network.shunts, |json, shunt| {
        json.name("bus", &shunt.bus).nonzero("kw", shunt.power).nonzero("kvar", shunt.reactive);
    });
    json.rows("coordinates", &network.coordinates, |json, place| {
        json.name("bus", &place.bus).put("x", MilliWatts(place.x)).put("y", MilliWatts(place.y));
    });
}

fn line(json: &mut Json, line: &Line, kind: NetworkKind) {
    json.name("from", &line.from).name("to", &line.to).put("r_ohm", line.r);
    let three_phase = kind == NetworkKind::AcThreePhase;
    for (field, ohms, needed) in
        [("x_ohm", line.x, kind.is_ac()), ("r0_ohm", line.r0, three_phase), ("x0_ohm", line.x0, three_phase)]
    {
        json.maybe(field, (needed || ohms.0 != 0).then_some(ohms));
    }
    json.maybe("limit_a", line.current_limit).maybe("limit_kva", line.power_limit);
    if line.conductors != Default::default() {
        json.name("conductors", &line.conductors.to_string());
    }
}

fn supply(json: &mut Json, supply: &Supply) {
    json.name("bus", &supply.bus).maybe("voltage_pu", supply.voltage);
    json.series("import_price", &supply.import_price).series("export_price", &supply.export_price);
    for (field, limit) in [("import_limit_kw", &supply.import_limit), ("export_limit_kw", &supply.export_limit)] {
        limit.iter().for_each(|limit| _ = json.series(field, limit));
    }
}

fn order(json: &mut Json, order: &Order) {
    let kind = match order.kind {
        OrderKind::Fixed(_) => "fixed",
        OrderKind::Buy(_) => "buy",
        OrderKind::Sell(_) => "sell",
        OrderKind::Ev(_) => "ev",
        OrderKind::Battery(_) => "battery",
        OrderKind::Direct(_) => "direct",
    };
    json.name("id", &order.id).name("kind", kind).location(["bus", "connection"], &order.location);
    match &order.kind {
        OrderKind::Fixed(power) => _ = json.series("kw", power),
        OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
            if bid.min != Series::default() {
                json.series("min_kw", &bid.min);
            }
            json.series("max_kw", &bid.max).series("price", &bid.price).nonzero("price_slope", bid.slope);
        }
        OrderKind::Ev(ev) => {
            json.series("max_kw", &ev.max).put("arrive", ev.arrive).put("depart", ev.depart);
            json.put("energy_kwh", ev.energy)
                .unless("efficiency", ev.efficiency, Ratio::ONE)
                .series("price", &ev.price);
        }
        OrderKind::Battery(it) => battery(json, it),
        OrderKind::Direct(trade) => {
            json.location(["seller_bus", "seller_connection"], &trade.seller).series("max_kw", &trade.max);
            json.series("price", &trade.price).put("max_charge", trade.max_charge);
        }
    }
    match &order.reactive {
        Reactive::Zero => {}
        Reactive::PowerFactor(factor) => _ = json.put("power_factor", factor),
        Reactive::Range { min, max } => _ = json.series("min_kvar", min).series("max_kvar", max),
    }
    json.maybe("limit_a", order.current_limit).nonzero("background", order.background);
    json.name("owner", &order.owner).name("pool", &order.pool);
    let wishes = &order.preferences;
    for (field, names) in
        [("partners", &wishes.partners), ("tags", &wishes.tags)].into_iter().filter(|it| !it.1.is_empty())
    {
        json.key(field).list(names, |json, name| json.text(name));
    }
    if !wishes.premiums.is_empty() {
        json.key("premiums").list(&wishes.premiums, |json, it| {
            json.object(|json| _ = json.name("partner", &it.partner).put("price", it.price))
        });
    }
    json.nonzero("supplier_share", wishes.supplier_share);
}

fn battery(json: &mut Json, battery: &Battery) {
    json.put("capacity_kwh", battery.capacity).put("max_charge_kw", battery.max_charge);
    json.put("max_discharge_kw", battery.max_discharge).put("soc_start", battery.soc_start);
    json.nonzero("soc_min", battery.soc_min).unless("soc_max", battery.soc_max, Ratio::ONE);
    json.unless("soc_end", battery.soc_end, battery.soc_start);
    json.unless("charge_efficiency", battery.charge_efficiency, Ratio::ONE);
    json.unless("discharge_efficiency", battery.discharge_efficiency, Ratio::ONE);
    json.nonzero("self_discharge_per_hour", battery.self_discharge_per_hour).nonzero("wear_price", battery.wear_price);
    json.maybe("arrive", battery.window.map(|window| window.0)).maybe("depart", battery.window.map(|window| window.1));
}

fn offer(json: &mut Json, offer: &FlexOffer) {
    json.name("id", &offer.id).location(["bus", "connection"], &offer.location).direction(offer.direction);
    json.series("max_kw", &offer.max).put("energy_kwh", offer.energy).put("price", offer.price);
    json.nonzero("standby_price", offer.standby_price);
    if let Some(rebound) = &offer.rebound {
        json.series("rebound_kw", &rebound.max).unless("efficiency", rebound.efficiency, Ratio::ONE);
    }
}
