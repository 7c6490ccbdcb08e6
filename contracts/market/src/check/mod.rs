//! Judges an outcome on its merits, with no solver.

mod content;
mod trades;

use std::fmt::Display;

use gridtally_grid::newton::LANES;
use gridtally_model::{Case, Invalid, Limit, LimitKind, Outcome, Price, Ratio};

use crate::physics::{Physics, SCARCITY, shadow_price};
use crate::site::Site;

/// What is wrong with an outcome, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {cause}")]
#[non_exhaustive]
pub struct Fault {
    /// The order, limit or interval at fault.
    pub place: String,
    /// What is wrong there.
    pub cause: String,
}

impl Fault {
    pub(crate) fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string() }
    }
}

impl From<Invalid> for Fault {
    fn from(invalid: Invalid) -> Self {
        Self { place: invalid.place, cause: invalid.cause }
    }
}

pub(crate) fn require(holds: bool, place: impl Display, cause: impl Display) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::new(place, cause)) }
}

/// Checks a nodal outcome that has passed [`Outcome::check_bounds`], did not give up, and activates no Flex.
pub(crate) fn nodal(case: &Case, outcome: &Outcome) -> Result<(), Fault> {
    let site = Site::new(case, &[]).ok_or_else(|| Fault::new("network", "has too many loops to solve"))?;
    require(outcome.activations.is_empty(), "activations", "a nodal dispatch leaves none to make")?;
    shape(&site, outcome)?;
    merits(&Physics::new(&site, outcome)?, outcome)
}

/// Checks what the power flow relies on.
pub(crate) fn shape(site: &Site, outcome: &Outcome) -> Result<(), Fault> {
    let (anchors, intervals) = (&site.circuit.anchors, site.intervals());
    require(
        outcome.references.len() == anchors.len(),
        "references",
        format_args!("the network needs {}", anchors.len()),
    )?;
    for (at, (reference, anchor)) in outcome.references.iter().zip(anchors).enumerate() {
        let place = format_args!("reference {at}");
        let lengths = reference.voltage.len() == intervals && reference.price.len() == intervals;
        let fits = lengths && [0, intervals].contains(&reference.reactive_price.len());
        require(fits && reference.terminal == site.terminal(anchor), place, "does not fit the case")?;
        let held = Ratio((anchor.nominal_pu * 1e9).round() as i64);
        require(
            anchor.free || reference.voltage.iter().all(|&pu| pu == held),
            place,
            "is not at the supply's voltage",
        )?;
    }
    require(outcome.binding.is_sorted_by(|a, b| a.limit < b.limit), "binding", "the limits are out of order")?;
    require(outcome.violations.is_sorted_by(|a, b| a.limit < b.limit), "violations", "the limits are out of order")
}

/// The first-order conditions of an optimum, and that the outcome's figures are the physics' own.
pub(crate) fn merits(physics: &Physics, outcome: &Outcome) -> Result<(), Fault> {
    limits(physics, outcome)?;
    (0..physics.site.intervals()).try_for_each(|t| source(physics, outcome, t))?;
    for at in 0..outcome.dispatch.len() {
        prices(physics, outcome, at)?;
        content::order(physics, outcome, at)?;
    }
    let (told, welfare) =
        (outcome.welfare.to_f64(), crate::micro(crate::welfare(physics.site.case, outcome)) as f64 / 1e6);
    require(
        (told - welfare).abs() <= 1e-5 + 1e-9 * welfare.abs(),
        "welfare",
        format_args!("is {told}, but the dispatch gives {welfare}"),
    )?;
    trades::priced(physics.site.case, outcome)
}

/// A limit has a shadow price only where it is reached. It breaks only where that is recorded, and priced so high
/// that every order that could relieve it does.
fn limits(physics: &Physics, outcome: &Outcome) -> Result<(), Fault> {
    let (case, scarce) = (physics.site.case, SCARCITY * physics.site.scales.top_price);
    let fault = |limit: Limit, cause: &dyn Display| {
        Fault::new(format_args!("{}, interval {}", limit.describe(case), limit.interval), cause)
    };
    let mut measured: Vec<_> = physics.excesses().collect();
    measured.sort_by(|a, b| a.limit.cmp(&b.limit).then(b.amount.total_cmp(&a.amount)));
    measured.dedup_by_key(|excess| excess.limit);
    let find = |limit: Limit| measured.binary_search_by_key(&limit, |excess| excess.limit).ok().map(|at| measured[at]);
    for binding in &outcome.binding {
        let excess = find(binding.limit)
            .filter(|excess| binding.shadow_price_nano > 0 && excess.amount >= -100.0 * excess.tolerance);
        let excess = excess.ok_or_else(|| fault(binding.limit, &"has a shadow price but is not reached"))?;
        let of_supply = matches!(binding.limit.kind, LimitKind::Import | LimitKind::Export);
        let tolerance = physics.price_tolerance(binding.limit.interval as usize, excess.price);
        if of_supply && (shadow_price(binding) - excess.price).abs() > tolerance {
            return Err(fault(binding.limit, &"its shadow price is not what the supply bus pays above the supplier"));
        }
    }
    let found = physics.violations(outcome);
    let lists = [
        (&found, &outcome.violations, "breaks, but that is not recorded"),
        (&outcome.violations, &found, "is recorded as broken, but holds"),
    ];
    for (these, those, cause) in lists {
        for violation in these {
            let excess = find(violation.limit);
            let tolerance = 2e6 * excess.map_or(crate::storage::SLACK_KWH, |excess| excess.tolerance);
            let other = those.binary_search_by_key(&violation.limit, |it| it.limit).map(|at| those[at].excess_micro);
            let agrees = (other.unwrap_or(0) as f64 - violation.excess_micro as f64).abs() <= tolerance + 1.0;
            if !agrees || violation.excess_micro <= 0 || (other.is_err() && excess.is_none()) {
                return Err(fault(
                    violation.limit,
                    &if other.is_ok() { "breaks by another amount than recorded" } else { cause },
                ));
            }
            if excess.is_some_and(|excess| excess.price < scarce) {
                return Err(fault(violation.limit, &"breaks although it is not priced to hold"));
            }
        }
    }
    Ok(())
}

/// The supply's power and price, the losses, and the voltages that the auction chose.
fn source(physics: &Physics, outcome: &Outcome, t: usize) -> Result<(), Fault> {
    let (site, slice, lane) = (physics.site, physics.slice(t), t % LANES);
    let (place, tolerance_kw) = (format_args!("interval {t}"), physics.power_tolerance_kw(t));
    for (name, told, kw) in
        [("supply", outcome.supply[t], physics.supply_kw(t)), ("losses", outcome.losses[t], physics.losses_kw(t))]
    {
        require(
            (told.to_f64() - kw).abs() <= tolerance_kw,
            place,
            format_args!("{name} is {told} kW, but the power flow gives {kw:.6}"),
        )?;
    }
    let (told, energy) = (outcome.energy_price[t], physics.energy_price(t));
    require(
        same_price(physics, t, told, energy),
        place,
        format_args!("the energy price is {told}, but the references give {energy}"),
    )?;
    if let (Some(supply), Some(channel)) = (&site.case.supply, site.circuit.supply) {
        let (kw, price) = (physics.supply_kw(t), physics.raw_price(channel, t));
        let (import, export) = (supply.import_price.at(t).to_f64(), supply.export_price.at(t).to_f64());
        let binds = |kind| {
            outcome
                .binding
                .binary_search_by_key(&Limit { interval: t as u32, kind, ..Limit::default() }, |it| it.limit)
                .is_ok()
        };
        let least = if binds(LimitKind::Export) {
            f64::NEG_INFINITY
        } else if kw > tolerance_kw {
            import
        } else {
            export
        };
        let most = if binds(LimitKind::Import) {
            f64::INFINITY
        } else if kw < -tolerance_kw {
            export
        } else {
            import
        };
        let tolerance = physics.price_tolerance(t, price);
        let fits = (least - tolerance..=most + tolerance).contains(&price);
        require(
            fits,
            place,
            format_args!("the price at the supply, {price:.6}, is not the supplier's for {kw:.3} kW"),
        )?;
    }
    let uneven = site.circuit.balancers.iter().map(|&channel| physics.raw_price(channel, t).abs()).fold(0.0, f64::max);
    require(
        uneven <= 2.0 * physics.price_tolerance(t, physics.greatest_price(t)),
        place,
        "the supply's poles or phases differ in price",
    )?;
    let turnover = (site.scales.price + physics.greatest_price(t)) * (site.scales.power_kw + slice.gross_kw[lane]);
    for (anchor, cost) in site.circuit.anchors.iter().zip(&slice.voltage_costs).filter(|(anchor, _)| anchor.free) {
        let tolerance = 1e-3 * turnover + 10.0 * site.circuit.noise[anchor.voltage] * physics.greatest_price(t);
        require(cost[lane].abs() <= tolerance, place, "another voltage at the reference bus would give more welfare")?;
    }
    Ok(())
}

pub(crate) fn same_price(physics: &Physics, t: usize, told: Price, found: Price) -> bool {
    told == found || (told - found).abs().to_f64() <= 1.1 * physics.price_tolerance(t, found.to_f64())
}

/// An order's prices and their parts are those that the references and shadow prices make at its connection.
pub(crate) fn prices(physics: &Physics, outcome: &Outcome, at: usize) -> Result<(), Fault> {
    let (order, told, wiring) = (&physics.site.case.orders[at], &outcome.dispatch[at], physics.site.circuit.wiring[at]);
    let (price, parts) = physics.quote(wiring.meter, order.location.terminal);
    let seller_price = wiring.source.map_or_else(Vec::new, |source| physics.prices(source));
    let lists = [
        ("price", &told.price, &price),
        ("seller's price", &told.seller_price, &seller_price),
        ("price for losses", &told.parts.losses, &parts.losses),
        ("price for congestion", &told.parts.congestion, &parts.congestion),
        ("price for voltage", &told.parts.voltage, &parts.voltage),
    ];
    for (name, told, found) in lists.into_iter().filter(|(_, told, found)| told != found) {
        for t in 0..physics.site.intervals() {
            let [told, found] = [told, found].map(|prices| prices.get(t).copied().unwrap_or_default());
            let cause = format_args!("its {name} is {told}, but the shadow prices give {found}");
            require(same_price(physics, t, told, found), format_args!("order {:?}, interval {t}", order.id), cause)?;
        }
    }
    let mut causes = told.parts.cause.iter().enumerate().filter(|&(_, &cause)| cause != 0);
    let timely = causes.all(|(t, &cause)| outcome.binding[cause as usize - 1].limit.interval as usize == t);
    require(timely, format_args!("order {:?}", order.id), "its price names a limit of another interval")
}
