//! What a dispatch and its activations do to the network, for the designs that do not choose them by its physics.

use gridtally_grid::newton::LANES;
use gridtally_model::{Limit, LimitKind, MicroMoney, MilliWatts, Outcome, Status, Violation};

use crate::check::{Fault, require};
use crate::physics::{Physics, Slice};
use crate::site::Site;
use crate::storage::SLACK_KWH;
use crate::{micro, nodal, pools, welfare};

/// Where the voltage collapses, every order's power is cut by this factor until it does not.
const CUT: f64 = 0.8;
const MOST_CUTS: usize = 100;

/// Fills in the supply, losses, violations, status and welfare by the exact power flow.
pub(crate) fn record<'a>(site: &'a Site, outcome: &mut Outcome) -> Result<Physics<'a>, Fault> {
    if pools::are_used(site.case) {
        cut_to_what_flows(site, outcome);
    }
    let physics = Physics::new(site, outcome)?;
    outcome.violations = physics.violations(outcome);
    outcome.status = if outcome.violations.is_empty() { Status::Cleared } else { Status::Violated };
    outcome.supply = (0..site.intervals()).map(|t| nodal::supply(site, t, physics.supply_kw(t))).collect();
    outcome.losses = (0..site.intervals()).map(|t| MilliWatts(micro(physics.losses_kw(t)))).collect();
    outcome.welfare = MicroMoney(micro(welfare(site.case, outcome)));
    Ok(physics)
}

/// Prices that ignore the network can ask more of it than it carries at any voltage. The violations then become the
/// power that does not arrive, the same share of every order.
pub(crate) fn cut_to_what_flows(site: &Site, outcome: &mut Outcome) {
    outcome.violations.clear();
    for batch in 0..site.batches() {
        let (earlier, mut shares) = (outcome.violations.len(), [1.0; LANES]);
        for _ in 0..MOST_CUTS {
            let solved = Slice::attempt(site, outcome, batch).0.solved;
            if solved == [true; LANES] {
                break;
            }
            outcome.violations.truncate(earlier);
            for ((t, share), solved) in (batch * LANES..site.intervals()).zip(&mut shares).zip(solved) {
                *share *= if solved { 1.0 } else { CUT };
                for (at, dispatch) in outcome.dispatch.iter().enumerate() {
                    let (interval, element) = (t as u32, at as u32);
                    let limit = Limit { interval, kind: LimitKind::Undeliverable, element, conductor: 0 };
                    let excess_micro = micro(dispatch.power[t].abs().to_f64() * (1.0 - *share));
                    outcome.violations.extend((excess_micro > 0).then_some(Violation { limit, excess_micro }));
                }
            }
        }
    }
}

/// Checks that an outcome's supply, losses, violations and welfare are the power flow's own. Flex requests are no
/// matter of physics, and are left aside.
pub(crate) fn check<'a>(site: &'a Site, told: &Outcome) -> Result<Physics<'a>, Fault> {
    crate::check::shape(site, told)?;
    let mut found = Outcome { trades: Vec::new(), ..told.clone() };
    let physics = record(site, &mut found)?;
    for t in 0..site.intervals() {
        for (name, told, found) in [("supply", &told.supply, &found.supply), ("losses", &told.losses, &found.losses)] {
            let agrees = (told[t] - found[t]).abs().to_f64() <= physics.power_tolerance_kw(t);
            let cause = format_args!("{name} is {} kW, but the power flow gives {}", told[t], found[t]);
            require(agrees, format_args!("interval {t}"), cause)?;
        }
    }
    let tolerances: std::collections::BTreeMap<_, _> = physics.excesses().map(|it| (it.limit, it.tolerance)).collect();
    let excess = |outcome: &Outcome, limit: Limit| {
        let place = outcome.violations.binary_search_by_key(&limit, |violation| violation.limit);
        place.map_or(0.0, |at| outcome.violations[at].excess_micro as f64 / 1e6)
    };
    let limits = told.violations.iter().chain(&found.violations).map(|violation| violation.limit);
    for limit in limits.filter(|limit| limit.kind != LimitKind::FlexRequest || site.case.flex_requests.is_empty()) {
        let (recorded, measured) = (excess(told, limit), excess(&found, limit));
        let tolerance = tolerances.get(&limit).copied().unwrap_or(if measured > 0.0 { SLACK_KWH } else { -1.0 });
        if (recorded - measured).abs() > 2.0 * tolerance + 1e-6 {
            let place = format!("{}, interval {}", limit.describe(site.case), limit.interval);
            return Err(Fault::new(
                place,
                format_args!("is recorded as broken by {recorded}, but breaks by {measured}"),
            ));
        }
    }
    let (recorded, due) = (told.welfare.to_f64(), micro(welfare(site.case, told)) as f64 / 1e6);
    let cause = format_args!("is {recorded}, but the dispatch gives {due}");
    require((recorded - due).abs() <= 1e-5 + 1e-9 * due.abs(), "welfare", cause)?;
    Ok(physics)
}

/// Checks that each order's reactive power lies within its own range.
pub(crate) fn check_reactive(site: &Site, outcome: &Outcome) -> Result<(), Fault> {
    for ((order, dispatch), wiring) in site.case.orders.iter().zip(&outcome.dispatch).zip(&site.circuit.wiring) {
        let fits = match (&order.reactive, wiring.reactive) {
            (gridtally_model::Reactive::Range { min, max }, Some(_)) => (0..site.intervals())
                .all(|t| (min.at(t)..=max.at(t)).contains(&dispatch.reactive.get(t).copied().unwrap_or_default())),
            _ => dispatch.reactive.is_empty(),
        };
        require(fits, format_args!("order {:?}", order.id), "its reactive power is outside its range")?;
    }
    Ok(())
}
