//! Reads a case file.

use gridtally_model::{
    Battery, Bid, Case, CaseSpec, Coordinates, DirectTrade, Direction, Ev, FlexOffer, FlexRequest, Line, Location,
    MilliWatts, Network, NetworkKind, NetworkSpec, Order, OrderKind, PeerRules, Preferences, Premium, Ratio, Reactive,
    Rebound, Shunt, Supply, limits,
};

use super::VERSION;
use super::object::Object;
use crate::{Error, Text};

pub(super) const DIRECTIONS: [(&str, Direction); 2] = [("up", Direction::Up), ("down", Direction::Down)];

/// Reads and checks a case. An error names the line, the element and the field.
pub fn read(text: &Text) -> Result<Case, Error> {
    let root = Object::root(text)?;
    if let Some(version) = root.optional::<u32>("version")?.filter(|version| !(1..=VERSION).contains(version)) {
        return Err(root.error("version", format_args!("{version} is unknown; this release reads up to {VERSION}")));
    }
    root.allow(&[
        &["version", "title", "start", "interval_minutes", "intervals", "design", "peer"],
        &["network", "supply", "orders", "flex_offers", "flex_requests"],
    ])?;
    let (interval_minutes, intervals) = (root.required("interval_minutes")?, root.required("intervals")?);
    if !(1..=limits::INTERVALS).contains(&intervals) {
        return Err(root.error("intervals", format_args!("{intervals} is outside 1 to {}", limits::INTERVALS)));
    }
    if !root.has("orders") {
        return Err(root.error("orders", "is missing; write [] for none"));
    }
    let network = root.object("network")?.as_ref().map(network).transpose()?;
    let on = network.as_ref();
    // Each element is checked as it is read, while its line is known.
    let spec = CaseSpec {
        title: root.or_default("title")?,
        start: start(&root)?,
        interval_minutes,
        intervals,
        design: root.word("design")?,
        peer: root.object("peer")?.as_ref().map(peer).transpose()?.unwrap_or_default(),
        supply: root
            .object("supply")?
            .map(|it| checked(&it, supply(&it)?, |supply| supply.check(intervals, on)))
            .transpose()?,
        orders: root
            .each("orders", "order", |it| checked(it, order(it, intervals)?, |order| order.check(intervals, on)))?,
        flex_offers: root
            .each("flex_offers", "Flex offer", |it| checked(it, offer(it)?, |offer| offer.check(intervals, on)))?,
        flex_requests: root
            .each("flex_requests", "Flex request", |it| checked(it, request(it)?, |it| it.check(intervals, on)))?,
        network,
    };
    Case::new(spec).map_err(|fault| if root.has(&fault.place) { root.locate(&fault) } else { text.error(fault) })
}

fn checked<T>(
    object: &Object,
    value: T,
    check: impl Fn(&T) -> Result<(), gridtally_model::Invalid>,
) -> Result<T, Error> {
    check(&value).map_err(|fault| object.locate(&fault)).map(|()| value)
}

fn start(root: &Object) -> Result<Option<i64>, Error> {
    let parse = |start: String| start.parse::<jiff::Timestamp>().map(|start| start.as_second());
    let start = root.optional("start")?.map(parse).transpose();
    start.map_err(|_| root.error("start", "must be a time with its offset, such as 2025-06-01T00:00:00Z"))
}

fn peer(object: &Object) -> Result<PeerRules, Error> {
    object.allow(&[&["trade_kwh", "price_step", "penalty_step", "rounds"]])?;
    let usual = PeerRules::default();
    let rules = PeerRules {
        trade_size: object.or("trade_kwh", usual.trade_size)?,
        price_step: object.or("price_step", usual.price_step)?,
        penalty_step: object.or("penalty_step", usual.penalty_step)?,
        rounds: object.or("rounds", usual.rounds)?,
    };
    checked(object, rules, PeerRules::check)
}

fn network(object: &Object) -> Result<Network, Error> {
    let fields =
        ["kind", "nominal_v", "min_pu", "max_pu", "grounded_bus", "neutral_max_pu", "lines", "shunts", "coordinates"];
    object.allow(&[&fields])?;
    let kinds = [NetworkKind::Dc, NetworkKind::DcBipolar, NetworkKind::Ac, NetworkKind::AcThreePhase];
    let kind = object.choice("kind", &kinds.map(|kind| (kind.name(), kind)))?;
    let bipolar = kind == NetworkKind::DcBipolar;
    let spec = NetworkSpec {
        kind,
        nominal: object.required("nominal_v")?,
        min_voltage: object.required("min_pu")?,
        max_voltage: object.required("max_pu")?,
        grounded_bus: object.optional("grounded_bus")?,
        neutral_max_voltage: if bipolar {
            object.required("neutral_max_pu")?
        } else {
            object.or_default("neutral_max_pu")?
        },
        lines: object.each("lines", "line", |it| line(it, kind))?,
        shunts: object.each("shunts", "shunt", |it| {
            it.allow(&[&["bus", "kw", "kvar"]])?;
            Ok(Shunt { bus: it.required("bus")?, power: it.or_default("kw")?, reactive: it.or_default("kvar")? })
        })?,
        coordinates: object.each("coordinates", "coordinates", |it| {
            it.allow(&[&["bus", "x", "y"]])?;
            let millionths = |field| it.required::<MilliWatts>(field).map(|value| value.0);
            Ok(Coordinates { bus: it.required("bus")?, x: millionths("x")?, y: millionths("y")? })
        })?,
    };
    Network::new(spec).map_err(|fault| {
        let place =
            fault.place.strip_prefix("network, line ").and_then(|rest| rest.split(' ').next()?.parse::<usize>().ok());
        let in_lines = place.and_then(|place| object.nth("lines", place));
        in_lines.as_ref().unwrap_or(object).locate(&fault)
    })
}

fn line(object: &Object, kind: NetworkKind) -> Result<Line, Error> {
    object.allow(&[&["from", "to", "r_ohm", "x_ohm", "r0_ohm", "x0_ohm", "limit_a", "limit_kva", "conductors"]])?;
    // One list of lines may serve several kinds of network, each of which reads the impedances that it needs.
    let zero_sequence =
        |field| if kind == NetworkKind::AcThreePhase { object.required(field) } else { object.or_default(field) };
    Ok(Line {
        from: object.required("from")?,
        to: object.required("to")?,
        r: object.required("r_ohm")?,
        x: object.or_default("x_ohm")?,
        r0: zero_sequence("r0_ohm")?,
        x0: zero_sequence("x0_ohm")?,
        current_limit: object.optional("limit_a")?,
        power_limit: object.optional("limit_kva")?,
        conductors: object.word("conductors")?,
    })
}

fn supply(object: &Object) -> Result<Supply, Error> {
    object.allow(&[&["bus", "import_price", "export_price", "import_limit_kw", "export_limit_kw", "voltage_pu"]])?;
    Ok(Supply {
        bus: object.or_default("bus")?,
        import_price: object.required("import_price")?,
        export_price: object.required("export_price")?,
        import_limit: object.optional("import_limit_kw")?,
        export_limit: object.optional("export_limit_kw")?,
        voltage: object.optional("voltage_pu")?,
    })
}

fn location(object: &Object, [bus, connection]: [&str; 2]) -> Result<Location, Error> {
    Ok(Location { bus: object.or_default(bus)?, terminal: object.word(connection)? })
}

/// A kind of order: its own fields, and their reader.
type Kind = (&'static [&'static str], fn(&Object, u32) -> Result<OrderKind, Error>);

const COMMON: &[&str] = &[
    "id",
    "kind",
    "bus",
    "connection",
    "power_factor",
    "min_kvar",
    "max_kvar",
    "limit_a",
    "owner",
    "pool",
    "partners",
    "premiums",
    "tags",
    "supplier_share",
];
const BID: &[&str] = &["max_kw", "min_kw", "price", "price_slope"];
const BATTERY: &[&str] = &[
    "capacity_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "soc_start",
    "soc_min",
    "soc_max",
    "soc_end",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_per_hour",
    "wear_price",
    "arrive",
    "depart",
];
const KINDS: [(&str, Kind); 6] = [
    ("fixed", (&["kw", "background"], |it, _| it.required("kw").map(OrderKind::Fixed))),
    ("buy", (BID, |it, _| bid(it).map(OrderKind::Buy))),
    ("sell", (BID, |it, _| bid(it).map(OrderKind::Sell))),
    ("ev", (&["max_kw", "arrive", "depart", "energy_kwh", "efficiency", "price"], ev)),
    ("battery", (BATTERY, battery)),
    ("direct", (&["seller_bus", "seller_connection", "max_kw", "price", "max_charge"], |it, _| direct(it))),
];

fn order(object: &Object, intervals: u32) -> Result<Order, Error> {
    if !object.has("kind") {
        object.allow(&KINDS.iter().map(|(_, (fields, _))| *fields).chain([COMMON]).collect::<Vec<_>>())?;
    }
    let (fields, read_kind) = object.choice("kind", &KINDS)?;
    object.allow(&[COMMON, fields])?;
    let premium = |it: &Object| {
        it.allow(&[&["partner", "price"]])?;
        Ok(Premium { partner: it.required("partner")?, price: it.required("price")? })
    };
    Ok(Order {
        id: object.required("id")?,
        location: location(object, ["bus", "connection"])?,
        kind: read_kind(object, intervals)?,
        reactive: reactive(object)?,
        current_limit: object.optional("limit_a")?,
        background: object.or_default("background")?,
        owner: object.or_default("owner")?,
        pool: object.or_default("pool")?,
        preferences: Preferences {
            partners: object.or_default("partners")?,
            premiums: object.each("premiums", "premium", premium)?,
            tags: object.or_default("tags")?,
            supplier_share: object.or_default("supplier_share")?,
        },
    })
}

fn reactive(object: &Object) -> Result<Reactive, Error> {
    match (object.optional("power_factor")?, object.has("min_kvar") || object.has("max_kvar")) {
        (None, false) => Ok(Reactive::Zero),
        (Some(factor), false) => Ok(Reactive::PowerFactor(factor)),
        (None, true) => Ok(Reactive::Range { min: object.required("min_kvar")?, max: object.required("max_kvar")? }),
        (Some(_), true) => {
            Err(object.error("power_factor", "cannot stand beside min_kvar and max_kvar; give one or the other"))
        }
    }
}

fn bid(object: &Object) -> Result<Bid, Error> {
    Ok(Bid {
        min: object.or_default("min_kw")?,
        max: object.required("max_kw")?,
        price: object.required("price")?,
        slope: object.or_default("price_slope")?,
    })
}

fn ev(object: &Object, intervals: u32) -> Result<OrderKind, Error> {
    // A car may stay beyond the end of the case.
    let (arrive, depart): (u32, u32) = (object.required("arrive")?, object.required("depart")?);
    if arrive > depart {
        return Err(object.error("arrive", format_args!("{arrive} is after depart ({depart})")));
    }
    Ok(OrderKind::Ev(Ev {
        max: object.required("max_kw")?,
        arrive: arrive.min(intervals),
        depart: depart.min(intervals),
        energy: object.required("energy_kwh")?,
        efficiency: object.or("efficiency", Ratio::ONE)?,
        price: object.required("price")?,
    }))
}

fn battery(object: &Object, intervals: u32) -> Result<OrderKind, Error> {
    let (soc_start, soc_max): (Ratio, _) = (object.required("soc_start")?, object.or("soc_max", Ratio::ONE)?);
    let window = (object.or("arrive", 0)?, object.or("depart", intervals)?);
    Ok(OrderKind::Battery(Battery {
        capacity: object.required("capacity_kwh")?,
        max_charge: object.required("max_charge_kw")?,
        max_discharge: object.required("max_discharge_kw")?,
        soc_start,
        soc_min: object.or_default("soc_min")?,
        soc_max,
        soc_end: object.or("soc_end", soc_start.min(soc_max))?,
        charge_efficiency: object.or("charge_efficiency", Ratio::ONE)?,
        discharge_efficiency: object.or("discharge_efficiency", Ratio::ONE)?,
        self_discharge_per_hour: object.or_default("self_discharge_per_hour")?,
        wear_price: object.or_default("wear_price")?,
        window: (object.has("arrive") || object.has("depart")).then_some(window),
    }))
}

fn direct(object: &Object) -> Result<OrderKind, Error> {
    Ok(OrderKind::Direct(DirectTrade {
        seller: location(object, ["seller_bus", "seller_connection"])?,
        max: object.required("max_kw")?,
        price: object.required("price")?,
        max_charge: object.required("max_charge")?,
    }))
}

fn offer(object: &Object) -> Result<FlexOffer, Error> {
    object.allow(&[
        &["id", "bus", "connection", "direction", "max_kw", "energy_kwh", "price", "standby_price"],
        &["rebound_kw", "efficiency"],
    ])?;
    let rebound = match object.optional("rebound_kw")? {
        Some(max) => Some(Rebound { max, efficiency: object.or("efficiency", Ratio::ONE)? }),
        None if object.has("efficiency") => return Err(object.error("efficiency", "needs rebound_kw")),
        None => None,
    };
    Ok(FlexOffer {
        id: object.required("id")?,
        location: location(object, ["bus", "connection"])?,
        direction: object.choice("direction", &DIRECTIONS)?,
        max: object.required("max_kw")?,
        energy: object.required("energy_kwh")?,
        price: object.required("price")?,
        standby_price: object.or_default("standby_price")?,
        rebound,
    })
}

fn request(object: &Object) -> Result<FlexRequest, Error> {
    object.allow(&[&["id", "bus", "direction", "kw"]])?;
    Ok(FlexRequest {
        id: object.required("id")?,
        bus: object.or_default("bus")?,
        direction: object.choice("direction", &DIRECTIONS)?,
        power: object.required("kw")?,
    })
}
