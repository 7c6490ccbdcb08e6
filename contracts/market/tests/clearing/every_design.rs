//! What holds under every design, on seeded random cases with pools, preferences and Flex added.
//!
//! `GRIDTALLY_CASES=2000` runs more than the usual 50.

use gridtally_model::*;

use crate::random::{self, Dice, KINDS, Shape};

/// The case under a design, with all that only these designs read.
fn furnished(case: Case, design: Design, seed: u64) -> Case {
    let (mut spec, mut dice) = (CaseSpec { design, ..case.into_spec() }, Dice(seed ^ 0xf1e8));
    let (intervals, owners) = (spec.intervals as usize, ["attic", "barn", "cafe", "dairy"]);
    spec.peer.trade_size = MilliWattHours([1_000, 10_000, 1_000_000][dice.below(3)]);
    for order in &mut spec.orders {
        (order.owner, order.pool) = (owners[dice.below(4)].into(), ["east", "west"][dice.below(2)].into());
        match dice.below(8) {
            0 => order.preferences.partners = vec![owners[dice.below(4)].into()],
            1 => {
                order.preferences.premiums =
                    vec![Premium { partner: owners[dice.below(4)].into(), price: Price(30_000) }]
            }
            2 => order.preferences.supplier_share = Ratio(400_000_000),
            _ => {}
        }
        let sizes = (0..intervals).map(|t| order.power_range(t)).map(|(low, high)| low.abs().max(high.abs()));
        let (max, direction) = (sizes.max().unwrap_or_default(), [Direction::Up, Direction::Down][dice.below(2)]);
        if dice.below(3) == 0 {
            let rebound =
                Rebound { max: Series::constant(max), efficiency: Ratio([1_000_000_000, 850_000_000][dice.below(2)]) };
            spec.flex_offers.push(FlexOffer {
                id: order.id.clone(),
                location: order.location.clone(),
                direction,
                max: Series::constant(max),
                energy: max.over(spec.interval_minutes * dice.below(5) as u32),
                price: Price(50_000 * dice.below(4) as i64),
                rebound: (dice.below(2) == 0).then_some(rebound),
                ..FlexOffer::default()
            });
        }
        if dice.below(25) == 0 {
            let power = (0..intervals).map(|_| MilliWatts(max.0 / 2 * dice.below(2) as i64)).collect();
            spec.flex_requests.push(FlexRequest {
                id: order.id.clone(),
                bus: order.location.bus.clone(),
                direction,
                power,
            });
        }
    }
    Case::new(spec).unwrap()
}

/// Every trade of an order that had a choice is within its limit price and its premiums.
fn assert_limit_prices_hold(case: &Case, outcome: &Outcome, name: &str) {
    for trade in &outcome.trades {
        let sides =
            [(trade.buyer, trade.price + trade.buyer_charge), (trade.seller, trade.price - trade.seller_charge)];
        for (party, all_in) in sides {
            let Party::Order(at) = party else { continue };
            let (order, t) = (&case.orders[at as usize], trade.interval as usize);
            // The solver leaves up to a few watts in an order that should have none.
            let chosen = |least: MilliWatts| outcome.dispatch[at as usize].power[t].abs() > least + MilliWatts(21_000);
            let beyond = match &order.kind {
                OrderKind::Buy(bid) if chosen(bid.min.at(t)) => all_in - bid.price.at(t),
                OrderKind::Sell(bid) if chosen(bid.min.at(t)) => bid.price.at(t) - all_in,
                OrderKind::Ev(ev) if chosen(MilliWatts::ZERO) => all_in - ev.price.at(t),
                OrderKind::Direct(direct) => trade.buyer_charge.max(trade.seller_charge) - direct.max_charge,
                _ => continue,
            };
            let premiums = order.preferences.premiums.iter().filter(|_| case.design == Design::Peer);
            assert!(
                beyond <= premiums.map(|it| it.price).sum(),
                "{name}: {} is {beyond} past its limit in {t}",
                order.id
            );
        }
    }
}

/// The grid takes exactly what the members leave over, so no energy is paid for twice or not at all.
fn assert_energy_adds_up(case: &Case, outcome: &Outcome, name: &str) {
    let mut open = vec![MilliWatts::ZERO; outcome.supply.len()];
    for (order, dispatch) in case.orders.iter().zip(&outcome.dispatch) {
        if !order.background && !matches!(order.kind, OrderKind::Direct(_)) {
            open.iter_mut().zip(&dispatch.power).for_each(|(open, &power)| *open += power);
        }
    }
    for trade in &outcome.trades {
        let from_grid = i64::from(trade.seller == Party::Grid) - i64::from(trade.buyer == Party::Grid);
        open[trade.interval as usize] -= MilliWatts(from_grid * trade.power.0);
    }
    assert!(open.iter().all(|&open| open == MilliWatts::ZERO), "{name}: {open:?}");
}

fn run(seeds: std::ops::Range<u64>) {
    let (mut gave_up, mut auctions, mut activated) = (Vec::new(), 0, 0);
    for (seed, design) in seeds.flat_map(|seed| Design::EACH.map(|design| (seed, design))) {
        let (case, name) = (furnished(random::case(seed), design, seed), format!("seed {seed} under {design}"));
        let outcome = gridtally_market::clear(&case);
        gridtally_market::check(&case, &outcome).unwrap_or_else(|fault| panic!("{name}: {fault}"));
        assert_limit_prices_hold(&case, &outcome, &name);
        assert_energy_adds_up(&case, &outcome, &name);
        (auctions, activated) = (auctions + 1, activated + usize::from(!outcome.activations.is_empty()));
        gave_up.extend((outcome.status == Status::GaveUp).then_some(name));
    }
    println!("{auctions} auctions, {activated} with activations; gave up: {gave_up:?}");
    assert!(gave_up.len() * 1_000 <= auctions && activated * 20 > auctions, "{gave_up:?}, {activated}");
}

#[test]
fn random_cases_pass_the_checker_and_keep_their_limit_prices() {
    let count = std::env::var("GRIDTALLY_CASES").map_or(50, |count| count.parse().unwrap());
    run(0..count);
}

/// Each household, buyer and seller as two orders of half the size.
fn split(case: &Case) -> Case {
    let half =
        |series: &mut Series<MilliWatts>| *series = series.values().iter().map(|it| MilliWatts(it.0 / 2)).collect();
    let mut spec = case.clone().into_spec();
    for mut order in std::mem::take(&mut spec.orders) {
        match &mut order.kind {
            _ if order.current_limit.is_some() || matches!(order.reactive, Reactive::Range { .. }) => {}
            OrderKind::Fixed(power) => {
                half(power);
                spec.orders.push(Order { id: format!("{} twin", order.id), ..order.clone() });
            }
            OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                [&mut bid.min, &mut bid.max].into_iter().for_each(half);
                bid.slope += bid.slope;
                spec.orders.push(Order { id: format!("{} twin", order.id), ..order.clone() });
            }
            _ => {}
        }
        spec.orders.push(order);
    }
    Case::new(spec).unwrap()
}

#[test]
fn splitting_an_order_changes_no_charge() {
    let mut charged = 0;
    for (seed, design) in (0..20).flat_map(|seed| Design::EACH.map(|design| (seed, design))) {
        let shape = Shape { kind: KINDS[seed as usize % 5], buses: 6, orders: 8, intervals: 3, tame: true };
        let mut spec = CaseSpec { design, ..random::shaped(seed, shape).into_spec() };
        spec.peer.trade_size = MilliWattHours(1_000);
        let whole = Case::new(spec).unwrap();
        let halves = split(&whole);
        let [before, after] = [&whole, &halves].map(gridtally_market::clear);
        if before.status != Status::Cleared && matches!(design, Design::Nodal | Design::Peer) {
            continue;
        }
        // What the network adds to a kWh at an order's connection; a trade's charge is half the difference of two.
        let added = |case: &Case, outcome: &Outcome, id: &str, t: usize| {
            (outcome.dispatch[case.order_index(id).unwrap()].price[t] - outcome.energy_price[t]).to_f64()
        };
        for (order, t) in whole.orders.iter().flat_map(|order| (0..3).map(move |t| (order, t))) {
            let (one, two) = (added(&whole, &before, &order.id, t), added(&halves, &after, &order.id, t));
            assert!((one - two).abs() < 2e-5, "seed {seed} under {design}: {} has {one}, then {two}", order.id);
        }
        let income = |outcome: &Outcome| -> f64 {
            outcome.trades.iter().map(|it| it.power.to_f64() * (it.buyer_charge + it.seller_charge).to_f64()).sum()
        };
        let (one, two) = (income(&before), income(&after));
        assert!((one - two).abs() < 1e-3 * (1.0 + one.abs()), "seed {seed} under {design}: {one}, then {two}");
        charged += usize::from(one.abs() > 0.01);
    }
    assert!(charged > 10, "only {charged} cases had charges");
}
