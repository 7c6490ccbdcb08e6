//! One auction: a network, a connection to the wider grid, and orders.

use std::ops::Deref;

use crate::invalid::{at_most, ordered, series, within};
use crate::{
    Design, FlexOffer, FlexRequest, Invalid, MilliWatts, Network, Order, PeerRules, Price, Ratio, Series, check_text,
    limits,
};

/// The connection to the wider grid.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Supply {
    /// Where it feeds the network.
    pub bus: String,
    /// What the supplier charges.
    pub import_price: Series<Price>,
    /// What the supplier pays; never above the import price.
    pub export_price: Series<Price>,
    /// The most drawn, summed over poles or phases.
    pub import_limit: Option<Series<MilliWatts>>,
    /// The most fed back, summed over poles or phases.
    pub export_limit: Option<Series<MilliWatts>>,
    /// The voltage held at its bus, per unit. Otherwise it is free within the band.
    pub voltage: Option<Ratio>,
}

/// A case as written, before [`Case::new`] has checked it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CaseSpec {
    /// For people.
    pub title: String,
    /// When interval 0 begins, in Unix seconds, if that is known. No auction reads it.
    pub start: Option<i64>,
    /// The length of each interval.
    pub interval_minutes: u32,
    /// How many intervals there are.
    pub intervals: u32,
    /// The rule that clears it.
    pub design: Design,
    /// The step sizes of the `peer` design.
    pub peer: PeerRules,
    /// None means one lossless bus.
    pub network: Option<Network>,
    /// None means an island.
    pub supply: Option<Supply>,
    /// The book.
    pub orders: Vec<Order>,
    /// Flex that may be activated.
    pub flex_offers: Vec<FlexOffer>,
    /// Flex that the DSO asks for.
    pub flex_requests: Vec<FlexRequest>,
}

/// A valid auction. Its orders, offers and requests are sorted by id, so their order of arrival is gone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Case(CaseSpec);

impl Case {
    /// Checks a case, naming the first element at fault.
    pub fn new(mut spec: CaseSpec) -> Result<Self, Invalid> {
        let (intervals, network) = (spec.intervals, spec.network.as_ref());
        check_text("title", &spec.title, limits::TITLE_BYTES)?;
        within("interval_minutes", spec.interval_minutes, 1, limits::INTERVAL_MINUTES)?;
        within("intervals", intervals, 1, limits::INTERVALS)?;
        let entries = spec.orders.len() + spec.flex_offers.len() + spec.flex_requests.len();
        at_most("orders", entries, limits::ORDERS)?;
        at_most("orders times intervals", entries * intervals as usize, limits::ORDER_INTERVALS)?;
        spec.peer.check()?;
        spec.supply.as_ref().map_or(Ok(()), |supply| supply.check(intervals, network))?;
        spec.orders.iter().try_for_each(|order| order.check(intervals, network))?;
        spec.flex_offers.iter().try_for_each(|offer| offer.check(intervals, network))?;
        spec.flex_requests.iter().try_for_each(|request| request.check(intervals, network))?;
        sort_by_id("order", &mut spec.orders, |order| &order.id)?;
        sort_by_id("Flex offer", &mut spec.flex_offers, |offer| &offer.id)?;
        sort_by_id("Flex request", &mut spec.flex_requests, |request| &request.id)?;
        Ok(Self(spec))
    }

    /// The case as plain data, to change and check again.
    pub fn into_spec(self) -> CaseSpec {
        self.0
    }

    /// An order's place in the book, which is also its place in an outcome's dispatch.
    pub fn order_index(&self, id: &str) -> Option<usize> {
        self.orders.binary_search_by(|order| order.id.as_str().cmp(id)).ok()
    }
}

impl Deref for Case {
    type Target = CaseSpec;
    fn deref(&self) -> &CaseSpec {
        &self.0
    }
}

fn sort_by_id<T>(what: &str, items: &mut [T], id: impl Fn(&T) -> &String) -> Result<(), Invalid> {
    items.sort_by(|a, b| id(a).cmp(id(b)));
    match items.windows(2).find(|pair| id(&pair[0]) == id(&pair[1])) {
        Some(pair) => Err(Invalid::new(format_args!("{what} {:?}, id", id(&pair[0])), "is used twice")),
        None => Ok(()),
    }
}

impl Supply {
    /// Checks the supply for a case of `intervals` on `network`.
    pub fn check(&self, intervals: u32, network: Option<&Network>) -> Result<(), Invalid> {
        let fields = || {
            check_text("bus", &self.bus, limits::NAME_BYTES)?;
            network.map(|network| network.check_bus("bus", &self.bus)).transpose()?;
            series("import_price", &self.import_price, intervals, -limits::PRICE, limits::PRICE)?;
            series("export_price", &self.export_price, intervals, -limits::PRICE, limits::PRICE)?;
            ordered(["export_price", "import_price"], &self.export_price, &self.import_price)?;
            for (field, limit) in [("import_limit_kw", &self.import_limit), ("export_limit_kw", &self.export_limit)] {
                limit.iter().try_for_each(|limit| series(field, limit, intervals, MilliWatts::ZERO, limits::POWER))?;
            }
            let held = |voltage| within("voltage_pu", voltage, Ratio(100_000_000), Ratio(2_000_000_000));
            self.voltage.map_or(Ok(()), held)
        };
        fields().map_err(|fault: Invalid| fault.within("supply"))
    }
}
