//! What every account may know of an auction's result.

use std::collections::BTreeMap;

use gridtally_model::{Case, Limit, LimitKind, Party, Violation};
use gridtally_proto::v1;

use super::close::Cleared;

pub(super) fn summary(auction: &v1::Auction, cleared: &Cleared<'_>) -> v1::AuctionCleared {
    let Cleared { case, outcome, .. } = cleared;
    let intervals = 0..case.intervals as usize;
    let mut local_mw = vec![0; intervals.len()];
    for trade in outcome.trades.iter().filter(|trade| trade.buyer != Party::Grid && trade.seller != Party::Grid) {
        let [buyer, seller] = cleared.accounts(trade);
        local_mw[trade.interval as usize] += if buyer == seller { 0 } else { trade.power.0 };
    }
    let supply = case.supply.iter();
    v1::AuctionCleared {
        auction: Some(auction.clone()),
        status: v1::OutcomeStatus::from(outcome.status).into(),
        violations: public_violations(case, &outcome.violations),
        import_price_micro: supply.clone().flat_map(|it| intervals.clone().map(|t| it.import_price.at(t).0)).collect(),
        export_price_micro: supply.flat_map(|it| intervals.clone().map(|t| it.export_price.at(t).0)).collect(),
        energy_price_micro: outcome.energy_price.iter().map(|it| it.0).collect(),
        supply_mw: outcome.supply.iter().map(|it| it.0).collect(),
        losses_mw: outcome.losses.iter().map(|it| it.0).collect(),
        local_mw,
    }
}

/// One order's violation would give away its power, so those are summed by kind and interval.
fn public_violations(case: &Case, violations: &[Violation]) -> Vec<v1::NamedViolation> {
    let mut public = BTreeMap::<Limit, (String, i64)>::new();
    for &Violation { limit, excess_micro } in violations {
        let summed = |words: &str| (Limit { element: 0, conductor: 0, ..limit }, words.into());
        let (limit, description) = match limit.kind {
            LimitKind::Undeliverable => summed("power that cannot be carried"),
            LimitKind::DeviceCurrent => summed("current limits of members' devices"),
            LimitKind::StateOfCharge => summed("state of charge of members' batteries"),
            _ => (limit, limit.describe(case)),
        };
        let (_, sum) = public.entry(limit).or_insert((description, 0));
        *sum = sum.saturating_add(excess_micro);
    }
    let named = |(limit, (description, excess_micro))| v1::NamedViolation {
        violation: Some((&Violation { limit, excess_micro }).into()),
        description,
    };
    public.into_iter().map(named).collect()
}
