use gridtally_model::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::story::*;

fn whole_kwh(spec: CaseSpec) -> CaseSpec {
    CaseSpec { peer: PeerRules { trade_size: n(1.0), ..PeerRules::default() }, ..spec }
}

fn peers(orders: Vec<Order>) -> Cleared {
    clear(whole_kwh(market(Design::Peer, 1, orders)))
}

fn wishing(preferences: Preferences, order: Order) -> Order {
    Order { preferences, ..order }
}

#[test]
fn the_price_rises_in_steps_until_the_keenest_buyers_are_left() {
    let cleared = peers(vec![buy("attic", "", 2.0, 0.28), buy("barn", "", 2.0, 0.202), sell("roof", "", 3.0, 0.12)]);
    assert_eq!(
        (cleared.between("attic", "roof"), cleared.between("barn", "roof")),
        (vec![(2.0, 0.2)], vec![(1.0, 0.2)])
    );
}

#[test]
fn what_is_less_than_a_standard_trade_stays_with_the_supplier() {
    let cleared = peers(vec![fixed("home", "", &[2.4]), sell("roof", "", 5.0, 0.0)]);
    assert_eq!(cleared.between("home", "roof"), [(2.0, 0.1)]);
    assert_eq!((cleared.kw("home"), cleared.kw("roof")), (vec![2.4], vec![-5.0]));
}

#[test]
fn a_member_trades_only_with_its_partners_and_itself() {
    let choosy = Preferences { partners: vec!["dear".into()], ..Preferences::default() };
    let own = Order { owner: "home".into(), ..sell("own roof", "", 1.0, 0.0) };
    let home = wishing(choosy, fixed("home", "", &[3.0]));
    let cleared = peers(vec![home, own, sell("cheap", "", 9.0, 0.0), sell("dear", "", 9.0, 0.25)]);
    assert_eq!((cleared.between("home", "dear"), cleared.between("home", "cheap")), (vec![(2.0, 0.25)], vec![]));
    assert_eq!(cleared.between("home", "own roof").len(), 1);
}

#[test]
fn a_premium_buys_solar_that_would_otherwise_be_too_dear() {
    let green =
        Preferences { premiums: vec![Premium { partner: "solar".into(), price: n(0.05) }], ..Default::default() };
    let solar = wishing(Preferences { tags: vec!["solar".into()], ..Default::default() }, sell("sun", "", 9.0, 0.19));
    let orders = vec![wishing(green, fixed("green", "", &[2.0])), fixed("plain", "", &[2.0]), solar];
    let cleared = peers(orders.into_iter().chain([sell("gas", "", 9.0, 0.15)]).collect());
    assert_eq!(
        (cleared.between("green", "sun"), cleared.between("plain", "gas")),
        (vec![(2.0, 0.19)], vec![(2.0, 0.15)])
    );
}

#[test]
fn the_supplier_keeps_its_share_of_demand() {
    let home = wishing(Preferences { supplier_share: n(0.7), ..Preferences::default() }, fixed("home", "", &[10.0]));
    let cleared = peers(vec![home, sell("engine", "", 20.0, 0.15)]);
    assert_eq!((cleared.between("home", "engine"), cleared.outcome.supply[0]), (vec![(3.0, 0.15)], n(7.0)));
}

#[test]
fn a_battery_does_not_sell_below_the_price_that_it_planned_on() {
    let (capacity, max_charge, max_discharge) = (n(10.0), n(10.0), n(10.0));
    let battery = Battery { capacity, max_charge, max_discharge, wear_price: n(0.1), ..Battery::default() };
    let orders = vec![fixed("home", "", &[-20.0, 4.0]), order("battery", "", OrderKind::Battery(battery))];
    assert_eq!(clear(market(Design::Peer, 2, orders)).between("home", "battery"), [(4.0, 0.2)]);
}

/// At 420 V the far end can feed in about 21 kW of its 40.
fn congested(rounds: u32) -> Cleared {
    let mut spec = street(Design::Peer, 1, vec![fixed("shop", "sub", &[60.0]), sell("farm", "far", 40.0, 0.05)]);
    spec.peer.rounds = rounds;
    clear(spec)
}

#[test]
fn charges_rise_until_the_match_is_feasible_and_curtailing_ends_it_sooner() {
    for rounds in [200, 3] {
        let cleared = congested(rounds);
        assert_eq!(cleared.outcome.status, Status::Cleared);
        assert_near(&cleared.kw("farm"), &[-21.0], 0.011);
        // Of the supplier's 0.30, the charges leave the farm its cost and little more.
        assert!((0.05..0.06).contains(&cleared.price("farm")[0]));
        let difference = cleared.price("shop")[0] - cleared.price("farm")[0];
        assert_near(&[cleared.charges()], &[-cleared.kw("farm")[0] * difference], 1e-9);
    }
    assert!(congested(200).price("farm")[0] > congested(3).price("farm")[0], "the rounds were not run");
}

#[test]
fn the_checker_refuses_a_blocking_pair_a_refused_partner_and_a_wrong_charge() {
    let orders = vec![fixed("home", "", &[2.0]), sell("roof", "", 2.0, 0.0)];
    let cleared = peers(orders.clone());
    let choosy = Preferences { partners: vec!["nobody".into()], ..Preferences::default() };
    let apart = peers(vec![wishing(choosy, orders[0].clone()), orders[1].clone()]);
    assert_says(&cleared.fault_after(|it| *it = apart.outcome.clone()), "would both rather trade with each other");
    assert_says(&apart.fault_after(|it| *it = cleared.outcome.clone()), "refused partner");
    assert_says(&cleared.fault_after(|it| it.trades[0].price = n(0.35)), "worse terms");
    assert_says(&cleared.fault_after(|it| it.trades[0].seller_charge = n(0.01)), "charges");
}

const STEP: f64 = 0.005;

fn random_order(rng: &mut ChaCha8Rng, id: usize, count: usize) -> Order {
    let (kw, price) = (rng.gen_range(0.5..7.0), rng.gen_range(0.05..0.35));
    let bid = Bid { slope: n([0.0, 0.02][rng.gen_range(0..2)]), ..bid(kw, price) };
    let kind = match rng.gen_range(0..5) {
        0 => OrderKind::Fixed(series(&[kw - 3.0])),
        1 | 2 => OrderKind::Buy(bid),
        _ => OrderKind::Sell(bid),
    };
    let mut preferences = Preferences::default();
    if rng.gen_bool(0.3) {
        preferences.partners = (0..3).map(|_| rng.gen_range(0..count).to_string()).collect();
    }
    while rng.gen_bool(0.4) {
        let price = n(STEP * f64::from(rng.gen_range(1..12)));
        preferences.premiums.push(Premium { partner: rng.gen_range(0..count).to_string(), price });
    }
    wishing(preferences, order(&id.to_string(), ["near", "far"][id % 2], kind))
}

/// What `own` gives up for a kWh with `other`; None if it refuses.
fn premium(own: &Order, other: &Order) -> Option<f64> {
    let wishes = &own.preferences;
    let sum = wishes.premiums.iter().filter(|it| it.partner == other.id).map(|it| it.price.to_f64()).sum();
    (wishes.partners.is_empty() || wishes.partners.contains(&other.id)).then_some(sum)
}

/// The best that a side gains from one more standard trade with no payment: by taking more, or by dropping a whole kWh
/// with the supplier or with a peer. Written from the definitions, apart from the auction's code.
fn gain_from_one_more(cleared: &Cleared, at: usize, buys: bool) -> f64 {
    let (order, sign) = (&cleared.case.orders[at], if buys { 1.0 } else { -1.0 });
    let size = sign * cleared.outcome.dispatch[at].power[0].to_f64();
    let mut best = match &order.kind {
        OrderKind::Buy(bid) | OrderKind::Sell(bid) if matches!(order.kind, OrderKind::Buy(_)) == buys => {
            let room = size + 1.0 <= bid.max.at(0).to_f64();
            if room { sign * bid.price.at(0).to_f64() - bid.slope.to_f64() * (size + 1.0) } else { f64::MIN }
        }
        _ => f64::MIN,
    };
    for trade in &cleared.outcome.trades {
        let (own, other, paid) = match buys {
            true => (trade.buyer, trade.seller, trade.price + trade.buyer_charge),
            false => (trade.seller, trade.buyer, trade.seller_charge - trade.price),
        };
        if own == Party::Order(at as u32) && trade.power.to_f64() >= 1.0 {
            let liked = if let Party::Order(other) = other {
                premium(order, &cleared.case.orders[other as usize])
            } else {
                Some(0.0)
            };
            best = best.max(paid.to_f64() - liked.expect("it trades with a refused partner"));
        }
    }
    best
}

/// What each pair that could trade once more would have to share, after its network charges.
fn surpluses(cleared: &Cleared) -> Vec<f64> {
    let (orders, price) = (&cleared.case.orders, |at: usize| cleared.outcome.dispatch[at].price[0].to_f64());
    let pairs = (0..orders.len()).flat_map(|b| (0..orders.len()).map(move |s| (b, s)));
    let surplus = |(b, s): (usize, usize)| {
        let premiums = premium(&orders[b], &orders[s])? + premium(&orders[s], &orders[b])?;
        let gains = [gain_from_one_more(cleared, b, true), gain_from_one_more(cleared, s, false)];
        gains.iter().all(|&gain| gain > f64::MIN).then(|| gains[0] + gains[1] + premiums - (price(b) - price(s)))
    };
    pairs.filter_map(surplus).collect()
}

#[test]
fn no_two_orders_gain_more_than_a_step_by_trading_with_each_other() {
    let (mut rng, mut pairs, mut curtailed) = (ChaCha8Rng::seed_from_u64(5), 0, 0);
    let blocks = |surpluses: &[f64]| surpluses.iter().any(|&surplus| surplus > STEP + 1e-9);
    for seed in 0..300 {
        let count = rng.gen_range(2..14);
        let orders: Vec<_> = (0..count).map(|id| random_order(&mut rng, id, count)).collect();
        let on_one_bus = surpluses(&peers(orders.clone()));
        assert!(!blocks(&on_one_bus), "case {seed} on one bus: {on_one_bus:?}");
        pairs += on_one_bus.len();

        // On a network, only curtailing may keep a pair apart: for a limit, or to the plan when charges go in a circle.
        let cleared = clear(whole_kwh(street(Design::Peer, 1, orders.clone())));
        if blocks(&surpluses(&cleared)) && cleared.outcome.binding.is_empty() {
            assert_eq!(
                cleared.outcome.dispatch,
                clear(street(Design::Nodal, 1, orders)).outcome.dispatch,
                "case {seed}"
            );
            curtailed += 1;
        }
    }
    println!("{pairs} pairs; {curtailed} cases went in a circle with a pair left apart");
    assert!(pairs > 1_000 && curtailed <= 6, "{pairs} pairs were tried, and {curtailed} cases curtailed");
}
