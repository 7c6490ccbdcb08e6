//! What the DSO still chooses once a market has fixed all active power: the supply's voltage and reactive power.

use gridtally_grid::newton::Anchor;
use gridtally_model::{
    Case, CaseSpec, MilliVars, Order, OrderKind, Outcome, Price, Ratio, Reactive, Reference, Series,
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

/// An outcome whose set points give this dispatch the least violation, then the least losses.
pub(crate) fn best(site: &Site, outcome: &Outcome) -> Option<Outcome> {
    let best = nodal::clear(&frozen(site.case, outcome)?)?;
    (best.references.len() == outcome.references.len()).then_some(best)
}

/// Copies one interval's set points.
pub(crate) fn copy(from: &Outcome, to: &mut Outcome, t: usize) {
    to.references.iter_mut().zip(&from.references).for_each(|(to, from)| to.voltage[t] = from.voltage[t]);
    for (to, from) in to.dispatch.iter_mut().zip(&from.dispatch) {
        if !(to.reactive.is_empty() && from.reactive.is_empty()) {
            to.reactive.resize(to.power.len(), MilliVars::ZERO);
            to.reactive[t] = from.reactive.get(t).copied().unwrap_or_default();
            to.reactive = unless_zero(std::mem::take(&mut to.reactive));
        }
    }
}

/// The case with every order fixed at its dispatch. The selling ends of direct trades follow the orders.
fn frozen(case: &Case, outcome: &Outcome) -> Option<Case> {
    let (mut orders, mut sellers) = (Vec::new(), Vec::new());
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        orders.push(Order { kind: OrderKind::Fixed(dispatch.power.clone().into()), ..order.clone() });
        if let OrderKind::Direct(trade) = &order.kind {
            let kind = OrderKind::Fixed(dispatch.power.iter().map(|&power| -power).collect());
            sellers.push(Order { location: trade.seller.clone(), kind, ..Order::default() });
        }
    }
    orders.extend(sellers);
    orders.iter_mut().enumerate().for_each(|(at, order)| order.id = format!("{at:09}"));
    // Any positive price makes losses cost something; the supplier's own may be negative, and reward them.
    let mut supply = case.supply.clone()?;
    [supply.import_price, supply.export_price] = [(); 2].map(|()| Series::constant(Price::ONE));
    Case::new(CaseSpec { orders, supply: Some(supply), ..case.clone().into_spec() }).ok()
}
