//! The checker refuses an outcome that is wrong, even one whose every figure agrees with the others.

use gridtally_market::check;
use gridtally_model::*;

use crate::build::*;
use crate::random::{self, Dice, KINDS, Shape};

fn street() -> Case {
    let lines = vec![line("A", "B", 0.2, None), line("B", "C", 0.2, Some(20.0))];
    let deal = DirectTrade { seller: location("A"), max: kw(&[2.0]), price: prices(&[0.1]), max_charge: Price(20_000) };
    let orders = vec![
        fixed("home", "C", &[2.0, 3.0, 1.0]),
        buy("heater", "C", 9.0, 0.32),
        sell("diesel", "B", 3.0, 0.25),
        car("car", "B", 9.0, 3),
        order("battery", "B", OrderKind::Battery(battery())),
        order("deal", "B", OrderKind::Direct(deal)),
    ];
    hours(3, network(NetworkKind::Dc, 400.0, lines), Some(supply(&[0.1, 0.4, 0.2])), orders)
}

fn kind<'a>(spec: &'a mut CaseSpec, id: &str) -> &'a mut OrderKind {
    &mut spec.orders.iter_mut().find(|order| order.id == id).unwrap().kind
}

/// Clears the street as a cheat would have it, and judges that outcome against the street as it is.
#[track_caller]
fn assert_refused(expected: &str, cheat: impl FnOnce(&mut CaseSpec)) {
    let case = street();
    let fault = check(&case, &cleared(&changed(&case, cheat))).unwrap_err().to_string();
    assert!(fault.contains(expected), "{fault}");
}

fn with_lines(spec: &mut CaseSpec, change: impl FnOnce(&mut Vec<Line>)) {
    let mut network = NetworkSpec::clone(spec.network.as_ref().unwrap());
    change(&mut network.lines);
    spec.network = Some(Network::new(network).unwrap());
}

#[test]
fn an_order_that_would_choose_otherwise_is_named() {
    assert_refused("order \"diesel\", interval 1: it would not choose", |spec| {
        let OrderKind::Sell(bid) = kind(spec, "diesel") else { unreachable!() };
        bid.price = prices(&[0.45]);
    });
    assert_refused("order \"car\"", |spec| {
        let OrderKind::Ev(ev) = kind(spec, "car") else { unreachable!() };
        ev.arrive = 1;
    });
    assert_refused("order \"car\"", |spec| {
        let OrderKind::Ev(ev) = kind(spec, "car") else { unreachable!() };
        ev.energy = MilliWattHours(8_900_000);
    });
    assert_refused("order \"battery\"", |spec| {
        let OrderKind::Battery(battery) = kind(spec, "battery") else { unreachable!() };
        battery.soc_end = ratio(0.51);
    });
    assert_refused("order \"deal\"", |spec| {
        let OrderKind::Direct(trade) = kind(spec, "deal") else { unreachable!() };
        trade.max = kw(&[1.9]);
    });
}

#[test]
fn other_physics_or_limits_are_refused() {
    assert_refused("breaks, but that is not recorded", |spec| {
        with_lines(spec, |it| it[1].current_limit = Some(MilliAmps(20_010)))
    });
    assert_refused("has a shadow price but is not reached", |spec| {
        with_lines(spec, |it| it[1].current_limit = Some(MilliAmps(19_900)))
    });
    assert_refused("interval 0", |spec| with_lines(spec, |lines| lines[0].r = NanoOhms(199_000_000)));
    assert_refused("is not at the supply's voltage", |spec| spec.supply.as_mut().unwrap().voltage = Some(ratio(1.001)));
}

#[test]
fn a_violation_that_could_have_been_avoided_is_refused() {
    let case = street();
    let mut outcome =
        cleared(&changed(&case, |spec| with_lines(spec, |lines| lines[1].current_limit = Some(MilliAmps(21_000)))));
    outcome.status = Status::Violated;
    outcome.violations =
        outcome.binding.iter().map(|it| Violation { limit: it.limit, excess_micro: 1_000_000 }).collect();
    assert!(check(&case, &outcome).unwrap_err().cause.contains("not priced to hold"));
}

#[test]
fn a_voltage_that_wastes_energy_is_refused() {
    let free = changed(&street(), |spec| spec.supply.as_mut().unwrap().voltage = None);
    assert!(check(&free, &cleared(&street())).unwrap_err().cause.contains("another voltage"));
}

#[test]
fn any_one_figure_that_is_changed_is_refused() {
    let mut dice = Dice(7);
    for (seed, kind) in (0..25).zip(KINDS.into_iter().cycle()) {
        let case = random::shaped(seed, Shape { kind, buses: 7, orders: 8, intervals: 3, tame: true });
        let honest = cleared(&case);
        if honest.status == Status::Violated {
            continue;
        }
        let (at, t, trade) = (dice.below(8), dice.below(3), dice.below(honest.trades.len()));
        let forgeries: [&dyn Fn(&mut Outcome); 10] = [
            &|it| it.dispatch[at].price[t].0 += 200,
            &|it| it.dispatch[at].power[t].0 += 1,
            &|it| {
                it.dispatch[at].parts.voltage =
                    vec![Price(it.dispatch[at].parts.voltage.first().map_or(0, |it| it.0) + 200); 3]
            },
            &|it| it.references[0].price[t].0 += 1_000,
            &|it| it.references.clear(),
            &|it| it.supply[t].0 += 5_000,
            &|it| it.losses[t].0 -= 5_000,
            &|it| it.energy_price[t].0 -= 200,
            &|it| it.welfare.0 += 100,
            &|it| it.trades[trade].price.0 += 1,
        ];
        for (which, forge) in
            forgeries.into_iter().enumerate().filter(|&(which, _)| which != 1 || !case.orders[at].background)
        {
            let mut forged = honest.clone();
            forge(&mut forged);
            assert!(check(&case, &forged).is_err(), "seed {seed}, forgery {which}");
        }
    }
}

#[test]
fn absurd_figures_are_refused_without_a_panic() {
    let case = changed(&street(), |spec| spec.supply.as_mut().unwrap().voltage = None);
    let honest = cleared(&case);
    for extreme in [i64::MIN, -1, 0, i64::MAX] {
        let stray = |kind| Violation {
            limit: Limit { kind, element: u32::MAX, conductor: 9, interval: 1 },
            excess_micro: extreme,
        };
        let forgeries: [&dyn Fn(&mut Outcome); 6] = [
            &|it| it.references[0].voltage[1].0 = extreme,
            &|it| it.references[0].price[1].0 = extreme,
            &|it| (it.binding[0].shadow_price_nano, it.binding[0].exponent) = (extreme, u32::MAX),
            &|it| it.binding[0].limit.element = extreme as u32 ^ 7,
            &|it| (it.status, it.violations) = (Status::Violated, vec![stray(LimitKind::Undeliverable)]),
            &|it| (it.status, it.violations) = (Status::Violated, vec![stray(LimitKind::StateOfCharge)]),
        ];
        for (which, forge) in forgeries.into_iter().enumerate() {
            let mut forged = honest.clone();
            forge(&mut forged);
            assert!(check(&case, &forged).is_err(), "{extreme}, forgery {which}");
            let _ = gridtally_market::report(&case, &forged);
        }
    }
}
