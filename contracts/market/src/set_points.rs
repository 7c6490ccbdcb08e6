//! What the DSO still chooses once a market has fixed all active power: the supply's voltage and reactive power.

use gridtally_grid::newton::Anchor;
use gridtally_model::{
    Case, CaseSpec, Location, MilliVars, MilliWatts, Order, OrderKind, Outcome, Price, Ratio, Reactive, Reference,
    Series,
};

use crate::site::Site;
use crate::{nodal, unless_zero};

/// Gives an outcome the nominal voltages and the least reactive powers.
pub(crate) fn start(site: &Site, outcome: &mut Outcome) {
    let reference = |anchor: &Anchor| Reference {
        terminal: site.terminal(anchor),
        voltage: vec![Ratio((anchor.nominal_pu * 1e9).round() as i64); site.intervals()],
        price: outcome.energy_price.clone(),
        ..Reference::default()
    };
    outcome.references = site.circuit.anchors.iter().map(reference).collect();
    for ((order, dispatch), wiring) in site.case.orders.iter().zip(&mut outcome.dispatch).zip(&site.circuit.wiring) {
        if let (Reactive::Range { min, max }, Some(_)) = (&order.reactive, wiring.reactive) {
            let least = (0..site.intervals()).map(|t| MilliVars::ZERO.clamp(min.at(t), max.at(t)));
            dispatch.reactive = unless_zero(least.collect());
        }
    }
}

/// Whether there is anything to choose.
pub(crate) fn are_free(site: &Site) -> bool {
    let has_range = |order: &Order| match &order.reactive {
        Reactive::Range { min, max } => (0..site.intervals()).any(|t| min.at(t) < max.at(t)),
        _ => false,
    };
    site.circuit.anchors.iter().any(|anchor| anchor.free)
        || site.circuit.is_ac() && site.case.orders.iter().any(has_range)
}

/// Gives some intervals the set points with the least violation, then the least losses. They keep their own if the
/// solver finds none at its first attempt, since any set points make a valid outcome.
pub(crate) fn choose(site: &Site, outcome: &mut Outcome, intervals: &[usize]) {
    let best = frozen(site.case, outcome, intervals).and_then(|case| nodal::clear_at_first_attempt(&case));
    let Some(best) = best.filter(|best| best.references.len() == outcome.references.len()) else { return };
    intervals.iter().enumerate().for_each(|(k, &t)| copy((&best, k), outcome, t));
}

/// Copies the set points of one outcome's interval `k` into another's interval `t`.
pub(crate) fn copy((from, k): (&Outcome, usize), to: &mut Outcome, t: usize) {
    to.references.iter_mut().zip(&from.references).for_each(|(to, from)| to.voltage[t] = from.voltage[k]);
    for (to, from) in to.dispatch.iter_mut().zip(&from.dispatch) {
        if !(to.reactive.is_empty() && from.reactive.is_empty()) {
            to.reactive.resize(to.power.len(), MilliVars::ZERO);
            to.reactive[t] = from.reactive.get(k).copied().unwrap_or_default();
            to.reactive = unless_zero(std::mem::take(&mut to.reactive));
        }
    }
}

fn pick<T: Copy + PartialEq>(series: &mut Series<T>, intervals: &[usize]) {
    *series = intervals.iter().map(|&t| series.at(t)).collect();
}

/// Some intervals of the case, with every order fixed at its dispatch. After the orders come the selling ends of direct
/// trades, and idle stand-ins that keep the buses of Flex offers in the network.
fn frozen(case: &Case, outcome: &Outcome, intervals: &[usize]) -> Option<Case> {
    let at = |location: &Location, kind| Order { location: location.clone(), kind, ..Order::default() };
    let (mut orders, mut others) = (Vec::new(), Vec::new());
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        let fixed =
            |sign: i64| OrderKind::Fixed(intervals.iter().map(|&t| MilliWatts(sign * dispatch.power[t].0)).collect());
        let mut reactive = order.reactive.clone();
        if let Reactive::Range { min, max } = &mut reactive {
            [min, max].into_iter().for_each(|bound| pick(bound, intervals));
        }
        orders.push(Order { reactive, current_limit: order.current_limit, ..at(&order.location, fixed(1)) });
        if let OrderKind::Direct(trade) = &order.kind {
            others.push(at(&trade.seller, fixed(-1)));
        }
    }
    orders.extend(others);
    orders.extend(case.flex_offers.iter().map(|offer| at(&offer.location, OrderKind::default())));
    orders.iter_mut().enumerate().for_each(|(at, order)| order.id = format!("{at:09}"));
    // Any positive price makes losses cost something; the supplier's own may be negative, and reward them.
    let mut supply = case.supply.clone()?;
    [supply.import_price, supply.export_price] = [(); 2].map(|()| Series::constant(Price::ONE));
    supply.import_limit.iter_mut().chain(&mut supply.export_limit).for_each(|limit| pick(limit, intervals));
    let (interval_minutes, intervals) = (case.interval_minutes, intervals.len() as u32);
    let (network, supply) = (case.network.clone(), Some(supply));
    Case::new(CaseSpec { interval_minutes, intervals, network, supply, orders, ..CaseSpec::default() }).ok()
}
