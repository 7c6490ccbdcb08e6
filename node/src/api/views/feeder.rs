//! The network, and its voltages, currents and prices in one interval of an auction. No order is shown.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use gridtally_market::Report;
use gridtally_model::{Case, Limit, LimitKind, Network, Outcome};
use gridtally_proto::v1 as pb;
use prost::Message;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::at;
use crate::api::access::GRID;
use crate::api::{Api, ApiError, Reader};
use crate::lock;

/// A time slider asks for one auction many times over.
#[derive(Default)]
pub(in crate::api) struct LastAuction(Mutex<Option<Arc<Cleared>>>);

struct Cleared {
    number: u64,
    case: Case,
    outcome: Outcome,
    network_id: String,
}

/// A network as a drawing needs it.
#[derive(Serialize)]
pub(crate) struct Feeder {
    /// The same for equal networks and supply buses, so that a caller can keep its drawing.
    id: String,
    kind: &'static str,
    min_voltage_pu: f64,
    max_voltage_pu: f64,
    supply_bus: Option<usize>,
    buses: Vec<Bus>,
    lines: Vec<[usize; 2]>,
}

#[derive(Default, Serialize)]
struct Bus {
    name: String,
    at: Option<[i64; 2]>,
    connections: Vec<String>,
}

/// One interval. Its lists follow the network's buses and lines.
#[derive(Default, Serialize)]
pub(crate) struct Flow {
    network: String,
    /// The price at the supply bus, which holds everywhere if the design has no locational prices.
    energy_micro: i64,
    /// For each terminal that has prices.
    prices: BTreeMap<&'static str, Vec<Option<Quote>>>,
    voltage_pu: Vec<[Option<f32>; 3]>,
    /// In the conductor that carries most.
    current_a: Vec<f32>,
    loading: Vec<Option<f32>>,
    /// By the number that quotes name them by.
    binding: BTreeMap<u32, Place>,
    broken: Vec<Place>,
}

/// A price; its parts due to losses, congestion and voltage; and the binding limit that moves it most, or 0.
#[derive(Clone, Serialize)]
struct Quote(i64, i64, i64, i64, u32);

/// A limit, and where to mark it.
#[derive(Serialize)]
struct Place {
    words: String,
    bus: Option<usize>,
    line: Option<u32>,
}

fn network_id(network: Option<&pb::Network>, supply_bus: Option<&str>) -> String {
    let encoded = network.map(Message::encode_to_vec).unwrap_or_default();
    hex::encode(&Sha256::new().chain_update(encoded).chain_update(supply_bus.unwrap_or_default()).finalize()[..8])
}

fn unsound(why: impl std::fmt::Display) -> ApiError {
    ApiError::Invalid(format!("the network's state cannot be worked out: {why}"))
}

impl Api {
    /// The network of an auction, or else the one in force. One lossless bus is none.
    pub(crate) fn feeder(&self, reader: &Reader, auction: Option<u64>) -> Result<Option<Feeder>, ApiError> {
        let grid = self.grid(reader, pb::GetGridRequest {})?;
        let (network, supply_bus) = match auction.map(|number| self.cleared(number)).transpose()? {
            Some(it) => (it.case.network.clone(), it.case.supply.as_ref().map(|supply| supply.bus.clone())),
            None => {
                let network = grid.network.as_ref().map(Network::try_from).transpose().map_err(unsound)?;
                (network, grid.substation.map(|substation| substation.bus))
            }
        };
        let Some(network) = network else { return Ok(None) };
        let mut buses: Vec<_> =
            network.buses().iter().map(|name| Bus { name: name.clone(), ..Bus::default() }).collect();
        for point in &network.coordinates {
            if let Some(bus) = network.bus_index(&point.bus) {
                buses[bus].at = Some([point.x, point.y]);
            }
        }
        for connection in self.view(|view| view.connections())? {
            if let Some(bus) = network.bus_index(&connection.bus) {
                buses[bus].connections.push(connection.id);
            }
        }
        Ok(Some(Feeder {
            id: network_id(Some(&(&network).into()), supply_bus.as_deref()),
            kind: network.kind.name(),
            min_voltage_pu: network.min_voltage.to_f64(),
            max_voltage_pu: network.max_voltage.to_f64(),
            supply_bus: supply_bus.and_then(|bus| network.bus_index(&bus)),
            buses,
            lines: network.line_ends().to_vec(),
        }))
    }

    /// The interval of an auction that begins at `start`.
    pub(crate) fn flow(&self, reader: &Reader, auction: u64, start: i64) -> Result<Flow, ApiError> {
        reader.require(GRID)?;
        let cleared = self.cleared(auction)?;
        let Cleared { case, outcome, network_id, .. } = &*cleared;
        let nth = start.saturating_sub(case.start.unwrap_or(0)).div_euclid(60 * i64::from(case.interval_minutes));
        let interval = u32::try_from(nth).ok().filter(|nth| *nth < case.intervals);
        let interval =
            interval.ok_or_else(|| ApiError::NotFound(format!("auction {auction} does not span that time")))?;
        let report = gridtally_market::report_interval(case, outcome, interval).map_err(unsound)?;

        let binding = outcome.binding.iter().zip(1..).filter(|(it, _)| it.limit.interval == interval);
        let broken = outcome.violations.iter().filter(|it| it.limit.interval == interval);
        let first = |series: &Vec<f64>| series.first().map(|value| *value as f32);
        let greatest =
            |conductors: &[Vec<f64>; 3]| conductors.iter().filter_map(first).map(f32::abs).fold(0.0, f32::max);
        Ok(Flow {
            network: network_id.clone(),
            energy_micro: at(&outcome.energy_price, interval as usize).0,
            prices: case.network.as_ref().map(|network| quotes(network, &report)).unwrap_or_default(),
            voltage_pu: report.voltage_pu.iter().map(|conductors| conductors.each_ref().map(first)).collect(),
            current_a: report.current_a.iter().map(greatest).collect(),
            loading: report.loading.iter().map(first).collect(),
            binding: binding.map(|(it, number)| (number, place(case, &it.limit))).collect(),
            broken: broken.map(|it| place(case, &it.limit)).collect(),
        })
    }

    fn cleared(&self, number: u64) -> Result<Arc<Cleared>, ApiError> {
        if let Some(kept) = lock(&self.last_auction.0).clone().filter(|kept| kept.number == number) {
            return Ok(kept);
        }
        let stored = self.shared.store.auction(self.auction_height(number)?)?;
        let case = stored.case.unwrap_or_default();
        let cleared = Arc::new(Cleared {
            number: stored.auction.unwrap_or_default().number,
            network_id: network_id(case.network.as_ref(), case.supply.as_ref().map(|supply| supply.bus.as_str())),
            case: Case::try_from(&case).map_err(unsound)?,
            outcome: Outcome::try_from(&stored.outcome.unwrap_or_default()).map_err(unsound)?,
        });
        *lock(&self.last_auction.0) = Some(cleared.clone());
        Ok(cleared)
    }
}

fn quotes(network: &Network, report: &Report) -> BTreeMap<&'static str, Vec<Option<Quote>>> {
    let mut quotes = BTreeMap::new();
    for it in &report.prices {
        let Some(bus) = network.bus_index(&it.location.bus) else { continue };
        let [price, losses, congestion, voltage] =
            [&it.price, &it.parts.losses, &it.parts.congestion, &it.parts.voltage].map(|series| at(series, 0).0);
        let by_bus = quotes.entry(it.location.terminal.name()).or_insert_with(|| vec![None; network.buses().len()]);
        by_bus[bus] = Some(Quote(price, losses, congestion, voltage, at(&it.parts.cause, 0)));
    }
    quotes
}

fn place(case: &Case, limit: &Limit) -> Place {
    let supply_bus = || case.network.as_ref()?.bus_index(&case.supply.as_ref()?.bus);
    let (bus, line) = match limit.kind {
        LimitKind::Import | LimitKind::Export => (supply_bus(), None),
        LimitKind::VoltageLow | LimitKind::VoltageHigh => (Some(limit.element as usize), None),
        LimitKind::LineCurrent | LimitKind::LinePowerFrom | LimitKind::LinePowerTo => (None, Some(limit.element)),
        _ => (None, None),
    };
    Place { words: limit.describe(case), bus, line }
}
