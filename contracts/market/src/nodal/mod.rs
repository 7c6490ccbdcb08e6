//! The nodal auction: the most welfare under the exact power flow, at locational prices.

mod cycling;
mod formulate;
mod one_way;
mod round;

use gridtally_grid::newton::{LANES, Lanes};
use gridtally_model::{Case, MicroMoney, MilliWatts, OrderKind, Outcome, Price, Status};

use self::formulate::{Concessions, firm_kw};
use self::one_way::{Solved, solve_one_way};
use crate::physics::Physics;
use crate::site::Site;
use crate::solver::Pace;
use crate::{check, micro, pairing, welfare};

/// Clears a case by the nodal rule, whatever its design, and leaves its Flex alone. The outcome passes
/// [`check::nodal`]; `None` if no attempt gave one that does.
pub(crate) fn clear(case: &Case) -> Option<Outcome> {
    let site = Site::new(case, &[])?;
    site.threads().enter(|| {
        let any_pace = |shedding: Vec<bool>| Pace::EACH.into_iter().find_map(|pace| attempt(&site, pace, &shedding));
        any_pace(Vec::new())
            .or_else(|| Some(collapsing(&site)).filter(|some| some.contains(&true)).and_then(any_pace))
            .or_else(|| any_pace(vec![true; site.intervals()]))
    })
}

/// The same with no second try, for callers that can do without an answer.
pub(crate) fn clear_at_first_attempt(case: &Case) -> Option<Outcome> {
    attempt(&Site::new(case, &[])?, Pace::EACH[0], &[])
}

fn attempt(site: &Site, pace: Pace, shedding: &[bool]) -> Option<Outcome> {
    let concessions = Concessions { shedding: shedding.to_vec(), ..Concessions::default() };
    let Solved { formulation, solution } = solve_one_way(site, pace, &concessions)?;
    complete(site, round::decisions(site, &formulation, &solution))
}

/// The intervals in which firm power alone takes some voltage to the edge of collapse, or beyond.
fn collapsing(site: &Site) -> Vec<bool> {
    let circuit = &site.circuit;
    let anchor_pu: Vec<_> = circuit.anchors.iter().map(|anchor| Lanes::splat(anchor.nominal_pu)).collect();
    let by_batch = (0..site.batches()).flat_map(|batch| {
        let mut power = vec![Lanes::ZERO; circuit.channels()];
        for (order, wiring) in site.case.orders.iter().zip(&circuit.wiring) {
            let intervals = (batch * LANES..site.intervals()).take(LANES);
            intervals.for_each(|t| power[wiring.active][t % LANES] += 1.2 * firm_kw(order, t));
        }
        circuit.power_flow(&anchor_pu, power).solved.map(|solved| !solved)
    });
    by_batch.take(site.intervals()).collect()
}

/// Adds what follows from an outcome's decisions. Prices come from the rounded decisions, as they do for an auditor.
fn complete(site: &Site, mut outcome: Outcome) -> Option<Outcome> {
    let physics = Physics::new(site, &outcome).ok()?;
    outcome.violations = physics.violations(&outcome);
    outcome.status = if outcome.violations.is_empty() { Status::Cleared } else { Status::Violated };
    for (at, (order, dispatch)) in site.case.orders.iter().zip(&mut outcome.dispatch).enumerate() {
        let wiring = site.circuit.wiring[at];
        (dispatch.price, dispatch.parts) = physics.quote(wiring.meter, order.location.terminal);
        dispatch.seller_price = wiring.source.map_or_else(Vec::new, |source| physics.prices(source));
        // Rounding must not carry a marginal order past its limit price.
        for (t, (price, &power)) in dispatch.price.iter_mut().zip(&dispatch.power).enumerate() {
            let limit: Price = match &order.kind {
                OrderKind::Buy(bid) if power > bid.min.at(t) => bid.price.at(t).min(*price),
                OrderKind::Sell(bid) if -power > bid.min.at(t) => bid.price.at(t).max(*price),
                OrderKind::Ev(ev) if power > MilliWatts::ZERO => ev.price.at(t).min(*price),
                _ => continue,
            };
            if (limit - *price).abs().to_f64() <= physics.price_tolerance(t, price.to_f64()) {
                *price = limit;
            }
        }
    }
    let intervals = || 0..site.intervals();
    outcome.energy_price = intervals().map(|t| physics.energy_price(t)).collect();
    outcome.supply = intervals().map(|t| supply(site, t, physics.supply_kw(t))).collect();
    outcome.losses = intervals().map(|t| MilliWatts(micro(physics.losses_kw(t)))).collect();
    outcome.welfare = MicroMoney(micro(welfare(site.case, &outcome)));
    outcome.trades = pairing::pair(site.case, &site.circuit.topology, &outcome);
    outcome.check_bounds(site.case).ok()?;
    check::merits(&physics, &outcome).ok()?;
    Some(outcome)
}

/// The supply's power, without the dust that rounding the orders leaves around zero or a limit.
pub(crate) fn supply(site: &Site, t: usize, kw: f64) -> MilliWatts {
    let power = MilliWatts(micro(kw));
    let limits = site.case.supply.iter().flat_map(|supply| {
        [supply.import_limit.as_ref().map(|limit| limit.at(t)), supply.export_limit.as_ref().map(|limit| -limit.at(t))]
    });
    limits.flatten().chain([MilliWatts::ZERO]).find(|&edge| (power - edge).abs().0 <= 100).unwrap_or(power)
}
