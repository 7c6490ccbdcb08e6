//! Deterministic auctions under a feeder's physics, and the checker of their outcomes.
//!
//! [`clear`] turns a case into an outcome, the same bytes on every machine. [`check`] judges an outcome with no solver,
//! and [`report`] works out the voltages, currents and bus prices behind one.
//!
//! ```
//! use gridtally_model::{Bid, Case, CaseSpec, Order, OrderKind, Series};
//!
//! let bid = |kw: &str, price: &str| Bid {
//!     max: Series::constant(kw.parse().unwrap()),
//!     price: Series::constant(price.parse().unwrap()),
//!     ..Bid::default()
//! };
//! let orders = vec![
//!     Order { id: "kettle".into(), kind: OrderKind::Buy(bid("2", "0.30")), ..Order::default() },
//!     Order { id: "roof".into(), kind: OrderKind::Sell(bid("5", "0.10")), ..Order::default() },
//! ];
//! let case = Case::new(CaseSpec { interval_minutes: 60, intervals: 1, orders, ..CaseSpec::default() })?;
//! let outcome = gridtally_market::clear(&case);
//! assert_eq!(outcome.dispatch[1].power[0].to_string(), "-2");
//! assert_eq!(outcome.dispatch[0].price[0].to_string(), "0.1");
//! gridtally_market::check(&case, &outcome)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod aftermath;
mod check;
mod flex;
mod nodal;
mod pairing;
mod peer;
mod physics;
mod pools;
mod report;
mod scales;
mod set_points;
mod site;
mod solver;
mod storage;
mod threads;

use gridtally_model::{Case, Design, OrderKind, Outcome, Status};

use self::site::Site;

pub use check::Fault;
pub use report::{BusPrice, Report, report, report_interval};

/// The clearing version. It rises whenever any case would clear to other bytes.
pub const VERSION: u32 = 1;

/// Clears a case by its design.
///
/// It never fails. Where firm power breaks a limit, the outcome has the least violation and capped prices; where no
/// answer is found, its status is [`Status::GaveUp`] and nothing trades.
pub fn clear(case: &Case) -> Outcome {
    let outcome = if is_plain_nodal(case) { nodal::clear(case) } else { clear_with_flex(case) };
    outcome.unwrap_or(Outcome { version: VERSION, status: Status::GaveUp, ..Outcome::default() })
}

fn is_plain_nodal(case: &Case) -> bool {
    case.design == Design::Nodal && case.flex_offers.is_empty() && case.flex_requests.is_empty()
}

/// The design's auction, then Flex for what it breaks. Only an outcome that an auditor would accept gets out.
fn clear_with_flex(case: &Case) -> Option<Outcome> {
    let site = Site::new(case, &[])?;
    let outcome = match case.design {
        Design::Peer => peer::clear(&site),
        _ if pools::are_used(case) => pools::clear(&site),
        _ => nodal::clear(case),
    };
    flex::activate(&site, outcome?).filter(|outcome| check(case, outcome).is_ok())
}

/// Judges an outcome on its merits, with no solver: the exact power flow and its limits, each order content at its
/// price, prices that follow from the shadow prices, and trades that follow from the prices.
///
/// An outcome that gave up passes, since only solving again can show that it need not have.
pub fn check(case: &Case, outcome: &Outcome) -> Result<(), Fault> {
    outcome.check_bounds(case)?;
    if outcome.status == Status::GaveUp {
        return Ok(());
    }
    if is_plain_nodal(case) {
        return check::nodal(case, outcome);
    }
    let site = Site::new(case, &[]).ok_or_else(|| Fault::new("network", "has too many loops to solve"))?;
    // Each design is judged on the outcome that it gave, before Flex and the DSO's requests.
    let before = flex::undo(&site, outcome)?;
    let outcome = before.as_ref().unwrap_or(outcome);
    match case.design {
        Design::Peer => peer::check(&site, outcome),
        _ if pools::are_used(case) => pools::check(&site, outcome),
        _ => check::nodal(case, outcome),
    }
}

/// The orders' welfare, plus export income, minus import cost.
fn welfare(case: &Case, outcome: &Outcome) -> f64 {
    let mut per_hour = 0.0;
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        for (t, kw) in dispatch.power.iter().map(|power| power.to_f64()).enumerate() {
            per_hour += match &order.kind {
                OrderKind::Fixed(_) => break,
                OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                    (bid.price.at(t).to_f64() - bid.slope.to_f64() * kw / 2.0) * kw
                }
                OrderKind::Ev(ev) => ev.price.at(t).to_f64() * kw,
                OrderKind::Battery(battery) => battery.wear_price.to_f64() * kw.min(0.0),
                OrderKind::Direct(trade) => 2.0 * trade.max_charge.to_f64() * kw,
            };
        }
    }
    if let Some(supply) = &case.supply {
        for (t, power) in outcome.supply.iter().enumerate() {
            per_hour -=
                if power.0 > 0 { &supply.import_price } else { &supply.export_price }.at(t).to_f64() * power.to_f64();
        }
    }
    per_hour * f64::from(case.interval_minutes) / 60.0
}

/// A value in millionths, to the nearest. It saturates, at a size whose sums still fit.
#[inline]
fn micro(value: f64) -> i64 {
    ((value * 1e6 + 0.5f64.copysign(value)) as i64).clamp(-(1 << 60), 1 << 60)
}

/// An optional list of an outcome, which is empty when all zero.
fn unless_zero<T: Default + PartialEq>(values: Vec<T>) -> Vec<T> {
    if values.iter().all(|value| *value == T::default()) { Vec::new() } else { values }
}
