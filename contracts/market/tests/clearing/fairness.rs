//! Equal bids get equal treatment, and trades go to the nearest partner.

use gridtally_model::*;

use crate::build::*;
use crate::random::{self, Dice};

fn scarce(intervals: u32, limit_kw: f64, orders: Vec<Order>) -> (Case, Outcome) {
    let case = hours(intervals, None, Some(Supply { import_limit: Some(kw(&[limit_kw])), ..supply(&[0.2]) }), orders);
    let outcome = cleared(&case);
    (case, outcome)
}

#[test]
fn tied_bids_are_filled_in_proportion_and_others_exactly_or_not_at_all() {
    let orders = vec![
        buy("a", "", 2.0, 0.3),
        buy("b", "", 6.0, 0.3),
        buy("keen", "", 1.234567, 0.4),
        buy("mean", "", 5.0, 0.25),
    ];
    let powers: Vec<_> = scarce(1, 5.234567, orders).1.dispatch.iter().map(|it| it.power[0].0).collect();
    assert_eq!(powers, [1_000_000, 3_000_000, 1_234_567, 0]);
}

#[test]
fn splitting_an_order_changes_nobodys_share() {
    let whole = scarce(1, 4.0, vec![buy("a", "", 4.0, 0.3), buy("b", "", 4.0, 0.3)]).1;
    let split = scarce(1, 4.0, vec![buy("a", "", 4.0, 0.3), buy("b", "", 1.0, 0.3), buy("c", "", 3.0, 0.3)]).1;
    assert_eq!(whole.dispatch[0], split.dispatch[0]);
}

#[test]
fn identical_orders_get_identical_results() {
    let mut twins = 0;
    for seed in 0..150 {
        let (case, mut seen) = (random::case(seed), Vec::<(Order, Dispatch)>::new());
        for (order, dispatch) in case.orders.iter().zip(gridtally_market::clear(&case).dispatch) {
            let anonymous = Order { id: String::new(), ..order.clone() };
            if let Some((_, other)) = seen.iter().find(|(other, _)| *other == anonymous) {
                assert_eq!((&dispatch.power, &dispatch.price), (&other.power, &other.price), "seed {seed}");
                twins += 1;
            }
            seen.push((anonymous, dispatch));
        }
    }
    assert!(twins > 50);
}

#[test]
fn cars_that_cannot_all_be_filled_share_alike_and_one_that_can_is_exactly_full() {
    let (case, outcome) = scarce(3, 6.0, vec![car("a", "", 20.0, 2), car("b", "", 20.0, 2), car("late", "", 4.5, 3)]);
    assert_eq!(dispatch(&case, &outcome, "a").power, kw(&[3.0, 3.0, 0.0]).values());
    assert_eq!(dispatch(&case, &outcome, "b").power, kw(&[3.0, 3.0, 0.0]).values());
    assert_eq!(dispatch(&case, &outcome, "late").power, kw(&[0.0, 0.0, 4.5]).values());
}

#[test]
fn the_order_of_arrival_changes_nothing() {
    for seed in 0..20 {
        let (case, mut dice) = (random::case(seed), Dice(seed));
        let shuffled =
            changed(&case, |spec| (1..spec.orders.len()).for_each(|at| spec.orders.swap(at, dice.below(at + 1))));
        assert_eq!(gridtally_market::clear(&shuffled), gridtally_market::clear(&case));
    }
}

/// Each trade of a one-hour case as buyer, seller and kW.
fn partners(lines: Vec<Line>, orders: Vec<Order>) -> Vec<String> {
    let case = hours(1, network(NetworkKind::Dc, 400.0, lines), Some(supply(&[0.2])), orders);
    let name = |party| if let Party::Order(at) = party { &*case.orders[at as usize].id } else { "grid" };
    let mut trades: Vec<_> =
        cleared(&case).trades.iter().map(|it| format!("{} {} {}", name(it.buyer), name(it.seller), it.power)).collect();
    trades.sort();
    trades
}

#[test]
fn neighbours_trade_first_and_the_grid_takes_the_rest() {
    let lines = vec![line("A", "B", 0.01, None), line("B", "C", 0.01, None), line("A", "D", 0.01, None)];
    let forecast = Order { background: true, ..fixed("forecast", "C", &[9.0]) };
    let orders = vec![fixed("b", "B", &[3.0]), fixed("c", "C", &[-4.0]), fixed("d", "D", &[2.0]), forecast];
    assert_eq!(partners(lines, orders), ["b c 3", "d c 1", "d grid 1"]);
}

/// The tree of the shortest lines leaves out C to D, over which the best pairing runs.
#[test]
fn on_a_mesh_partners_are_nearest_by_any_route() {
    let ring = [("A", "B", 0.02), ("B", "C", 0.02), ("C", "D", 0.03), ("D", "E", 0.02), ("E", "A", 0.02)];
    let orders =
        vec![fixed("c", "C", &[2.0]), fixed("d", "D", &[-2.0]), fixed("b", "B", &[-1.0]), fixed("a", "A", &[1.0])];
    assert_eq!(partners(ring.map(|(from, to, ohms)| line(from, to, ohms, None)).into(), orders), ["a b 1", "c d 2"]);
}
