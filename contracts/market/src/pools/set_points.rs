//! What the DSO still chooses once the pools have fixed all active power: the supply's voltage and reactive power.

use gridtally_model::{Case, CaseSpec, MilliVars, Order, OrderKind, Outcome, Ratio, Reactive, Reference, Series};

use crate::site::Site;
use crate::{nodal, unless_zero};

/// Sets the references and reactive powers to those with the least violation, then the least losses.
pub(super) fn choose(site: &Site, outcome: &mut Outcome) {
    let (case, circuit) = (site.case, &site.circuit);
    let reference = |anchor: &gridtally_grid::newton::Anchor| Reference {
        terminal: site.terminal(anchor),
        voltage: vec![Ratio((anchor.nominal_pu * 1e9).round() as i64); site.intervals()],
        price: outcome.energy_price.clone(),
        ..Reference::default()
    };
    outcome.references = circuit.anchors.iter().map(reference).collect();
    let mut has_choice = circuit.anchors.iter().any(|anchor| anchor.free);
    for ((order, dispatch), wiring) in case.orders.iter().zip(&mut outcome.dispatch).zip(&circuit.wiring) {
        if let (Reactive::Range { min, max }, Some(_)) = (&order.reactive, wiring.reactive) {
            let least = (0..site.intervals()).map(|t| MilliVars::ZERO.clamp(min.at(t), max.at(t)));
            dispatch.reactive = unless_zero(least.collect());
            has_choice |= (0..site.intervals()).any(|t| min.at(t) < max.at(t));
        }
    }
    let best = has_choice.then(|| nodal::clear(&frozen(case, outcome)?)).flatten();
    let Some(best) = best.filter(|best| best.references.len() == outcome.references.len()) else { return };
    outcome.references.iter_mut().zip(best.references).for_each(|(own, best)| own.voltage = best.voltage);
    outcome.dispatch.iter_mut().zip(best.dispatch).for_each(|(own, best)| own.reactive = best.reactive);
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
    [supply.import_price, supply.export_price] = [(); 2].map(|()| Series::constant(gridtally_model::Price::ONE));
    Case::new(CaseSpec { orders, supply: Some(supply), ..case.clone().into_spec() }).ok()
}
