//! An auction's case, from the book, the firm positions and the forecasts.

use std::collections::BTreeMap;
use std::ops::Range;

use gridtally_model::{
    Case, CaseSpec, FlexOffer, FlexRequest, Invalid, Location, MilliVars, MilliWatts, Network, Order, OrderKind,
    Reactive, Series, Supply, Terminal, limits,
};
use gridtally_proto::v1;

use super::open::Book;
use super::overlap;
use super::rest::{can_trade, flex_remainder, remainder, series_of};
use crate::lists::{at, holding, series_at};
use crate::{Calendar, Execution, Fault};

/// Where an entry's intervals lie in a case.
pub(super) struct Placement {
    /// The case's intervals that the entry covers.
    pub(super) in_case: Range<usize>,
    /// The entry's own interval that comes first there.
    first: usize,
    intervals: usize,
}

impl Placement {
    pub(super) fn new(calendar: &Calendar, entry: &Range<i64>, horizon: &Range<i64>) -> Self {
        let shared = overlap(entry, horizon);
        let start = calendar.count(horizon.start, shared.start);
        Self {
            in_case: start..start + calendar.count(shared.start, shared.end),
            first: calendar.count(entry.start, shared.start),
            intervals: calendar.count(horizon.start, horizon.end),
        }
    }

    /// The entry's own intervals that the case covers.
    pub(super) fn in_entry(&self) -> Range<usize> {
        self.first..self.first + self.in_case.len()
    }

    /// The entry's interval nearest to one of the case's.
    fn nearest(&self, t: usize) -> usize {
        self.first + t.clamp(self.in_case.start, self.in_case.end - 1) - self.in_case.start
    }

    /// Moves sizes into the case, with zero outside the entry.
    fn sizes<T: Copy + Default + PartialEq>(&self, series: &mut Series<T>) {
        let inside = |t| if self.in_case.contains(&t) { series.at(self.nearest(t)) } else { T::default() };
        *series = series_of(self.intervals, inside);
    }

    /// Moves prices into the case, where a constant stays one.
    fn prices<T: Copy + PartialEq>(&self, series: &mut Series<T>) {
        *series = series_of(self.intervals, |t| series.at(self.nearest(t)));
    }

    fn order(&self, order: &mut Order) {
        let (start, end) = (self.in_case.start as u32, self.in_case.end as u32);
        match &mut order.kind {
            OrderKind::Fixed(power) => self.sizes(power),
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                self.sizes(&mut bid.min);
                self.sizes(&mut bid.max);
                self.prices(&mut bid.price);
            }
            OrderKind::Direct(trade) => {
                self.sizes(&mut trade.max);
                self.prices(&mut trade.price);
            }
            OrderKind::Ev(ev) => {
                // Its window bounds it, so its power may stay a constant as its price does.
                self.prices(&mut ev.max);
                self.prices(&mut ev.price);
                (ev.arrive, ev.depart) = (start, end);
            }
            OrderKind::Battery(battery) => {
                battery.window = (self.in_case != (0..self.intervals)).then_some((start, end))
            }
        }
        if let Reactive::Range { min, max } = &mut order.reactive {
            self.sizes(min);
            self.sizes(max);
        }
    }
}

/// The connections, and the network that they lie on.
struct Sites {
    connections: BTreeMap<String, v1::Connection>,
    network: Option<Network>,
}

impl Sites {
    fn get(&self, id: &str) -> Result<&v1::Connection, Fault> {
        self.connections.get(id).ok_or_else(|| Fault::Store(format!("the book names an unknown connection {id}")))
    }

    /// A device's place. If the network has since lost the terminal that it chose, it takes its connection's own.
    fn locate(&self, connection: &v1::Connection, chosen: Option<Terminal>) -> Location {
        let Some(network) = &self.network else { return Location::default() };
        let at = |terminal| Location { bus: connection.bus.clone(), terminal };
        chosen.map(at).filter(|it| network.check_location(it).is_ok()).unwrap_or(at(connection.terminal().into()))
    }
}

impl Execution<'_> {
    pub(super) fn build_case(&mut self, book: &Book, horizon: &Range<i64>) -> Result<Result<Case, Invalid>, Fault> {
        let connections = self.connections()?.into_iter().map(|it| (it.id.clone(), it)).collect();
        let sites = Sites { connections, network: self.network()? };
        let (rules, intervals) = (self.rules(), self.calendar.count(horizon.start, horizon.end));
        let (mut orders, mut covered) = (Vec::new(), BTreeMap::<&str, Vec<Range<usize>>>::new());
        for entry in &book.orders {
            let placement = Placement::new(&self.calendar, &self.times(entry.start, entry.intervals), horizon);
            if let Some(order) = self.book_order(entry, &placement, &sites, horizon)? {
                orders.push(order);
                for connection in [&entry.connection, &entry.seller_connection] {
                    covered.entry(connection).or_default().push(placement.in_case.clone());
                }
            }
        }
        for connection in sites.connections.values() {
            let covered = covered.get(connection.id.as_str()).map_or(&[][..], Vec::as_slice);
            orders.extend(self.background(connection, &sites, horizon, covered)?);
        }
        Ok(Case::new(CaseSpec {
            start: Some(horizon.start),
            interval_minutes: self.charter.interval_minutes,
            intervals: intervals as u32,
            design: rules.design().into(),
            peer: rules.peer.map(Into::into).unwrap_or_default(),
            supply: self.grid()?.substation.map(|it| self.supply(it, horizon.start, intervals)).transpose()?,
            orders,
            flex_offers: self.offers(book, &sites, horizon)?,
            flex_requests: self.requests(book, &sites, horizon),
            network: sites.network,
            ..Default::default()
        }))
    }

    /// What an entry brings to the auction, if anything.
    fn book_order(
        &self,
        entry: &v1::BookOrder,
        placement: &Placement,
        sites: &Sites,
        horizon: &Range<i64>,
    ) -> Result<Option<Order>, Fault> {
        if placement.in_case.is_empty() {
            return Ok(None);
        }
        let mut order = remainder(entry, self.charter.interval_minutes)?;
        if overlap(&self.fresh_times(entry), horizon).is_empty() && !can_trade(&order, placement.in_entry()) {
            return Ok(None);
        }
        placement.order(&mut order);
        let connection = sites.get(&entry.connection)?;
        let chosen = entry.terms.as_ref().and_then(|terms| terms.terminal).map(|_| order.location.terminal);
        if let OrderKind::Direct(trade) = &mut order.kind {
            trade.seller = sites.locate(sites.get(&entry.seller_connection)?, Some(trade.seller.terminal));
        }
        Ok(Some(Order {
            id: entry.id.to_string(),
            location: sites.locate(connection, chosen),
            owner: entry.account.clone(),
            pool: holding(connection, entry.start.max(horizon.start)).map(|it| it.pool.clone()).unwrap_or_default(),
            ..order
        }))
    }

    /// A connection's earlier results, its activated Flex, and its forecast wherever it has no order.
    fn background(
        &self,
        connection: &v1::Connection,
        sites: &Sites,
        horizon: &Range<i64>,
        covered: &[Range<usize>],
    ) -> Result<Vec<Order>, Fault> {
        let intervals = self.calendar.count(horizon.start, horizon.end);
        let mut loads = BTreeMap::<Location, Vec<(i64, i64)>>::new();
        for span in self.calendar.spans(horizon.start, intervals) {
            let mut plan = self.plan(span.day, &connection.id)?;
            for (t, k) in span.places().filter(|&(t, _)| t < plan.forecast_mw.len()).collect::<Vec<_>>() {
                if at(&plan.ordered, t) || covered.iter().any(|run| run.contains(&k)) {
                    plan.forecast_mw[t] = 0;
                }
            }
            let positions = plan.positions.iter().map(|it| (Some(it.terminal()), &it.power_mw, &it.reactive_mvar[..]));
            let duties = plan.flex.iter().map(|it| (Some(it.terminal()), &it.power_mw, &[][..]));
            for (terminal, power, reactive) in positions.chain(duties).chain([(None, &plan.forecast_mw, &[][..])]) {
                let location = sites.locate(connection, terminal.map(Into::into));
                let load = loads.entry(location).or_insert_with(|| vec![(0, 0); intervals]);
                for (t, k) in span.places() {
                    load[k] = (load[k].0 + at(power, t), load[k].1 + at(reactive, t));
                }
            }
        }
        loads.retain(|_, load| load.iter().any(|&it| it != (0, 0)));
        let bounded = |count: i64| count.clamp(-limits::POWER.0, limits::POWER.0);
        let order = |(location, load): (Location, Vec<(i64, i64)>)| {
            let reactive = series_of(intervals, |t| MilliVars(bounded(load[t].1)));
            Order {
                id: format!("firm:{}:{}", connection.id, location.terminal),
                location,
                kind: OrderKind::Fixed(series_of(intervals, |t| MilliWatts(bounded(load[t].0)))),
                reactive: match reactive == Series::default() {
                    true => Reactive::Zero,
                    false => Reactive::Range { min: reactive.clone(), max: reactive },
                },
                background: true,
                pool: holding(connection, horizon.start).map(|it| it.pool.clone()).unwrap_or_default(),
                ..Default::default()
            }
        };
        Ok(loads.into_iter().map(order).collect())
    }

    fn supply(&self, substation: v1::Substation, start: i64, intervals: usize) -> Result<Supply, Fault> {
        let prices = self.supply_prices_over(start, intervals)?;
        let mut passing = Vec::with_capacity(intervals);
        for span in self.calendar.spans(start, intervals) {
            let day = self.supply_day(span.day)?;
            passing.extend(span.in_day.map(|t| [at(&day.import_limit_mw, t), at(&day.export_limit_mw, t)]));
        }
        let limit = |side: usize, usual: Option<i64>| {
            let unlimited = usual.is_none() && passing.iter().all(|limits| limits[side] == 0);
            let usual = usual.map_or(limits::POWER, MilliWatts);
            let limit = |t: usize| if passing[t][side] == 0 { usual } else { MilliWatts(passing[t][side] - 1) };
            (!unlimited).then(|| series_of(intervals, limit))
        };
        Ok(Supply {
            import_price: series_of(intervals, |t| prices[t].import),
            export_price: series_of(intervals, |t| prices[t].export),
            import_limit: limit(0, substation.import_limit_mw),
            export_limit: limit(1, substation.export_limit_mw),
            voltage: substation.voltage_ppb.map(Into::into),
            bus: substation.bus,
        })
    }

    fn offers(&self, book: &Book, sites: &Sites, horizon: &Range<i64>) -> Result<Vec<FlexOffer>, Fault> {
        let mut offers = Vec::new();
        for entry in &book.offers {
            let placement = Placement::new(&self.calendar, &self.offer_times(entry), horizon);
            let Some(placed) = entry.offer.as_ref().filter(|_| !placement.in_case.is_empty()) else { continue };
            let mut offer = flex_remainder(entry, self.charter.interval_minutes)?;
            placement.sizes(&mut offer.max);
            offer.rebound.iter_mut().for_each(|rebound| placement.sizes(&mut rebound.max));
            let chosen = placed.terms.as_ref().and_then(|terms| terms.terminal).map(|_| offer.location.terminal);
            let location = sites.locate(sites.get(&placed.connection)?, chosen);
            offers.push(FlexOffer { id: entry.id.to_string(), location, ..offer });
        }
        Ok(offers)
    }

    fn requests(&self, book: &Book, sites: &Sites, horizon: &Range<i64>) -> Vec<FlexRequest> {
        let request = |entry: &v1::BookRequest| {
            let placement = Placement::new(&self.calendar, &self.request_times(entry), horizon);
            let request = entry.request.as_ref().filter(|_| !placement.in_case.is_empty())?;
            let network = sites.network.as_ref().filter(|_| !request.bus.is_empty());
            let bus_is_gone = network.is_some_and(|network| network.bus_index(&request.bus).is_none());
            let mut power = series_of(request.intervals as usize, |t| MilliWatts(series_at(&request.power_mw, t)));
            placement.sizes(&mut power);
            let (id, bus, direction) = (entry.id.to_string(), request.bus.clone(), request.direction().into());
            (!bus_is_gone).then_some(FlexRequest { id, bus, direction, power })
        };
        book.requests.iter().filter_map(request).collect()
    }
}
