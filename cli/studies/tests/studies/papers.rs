use gridtally_model::*;
use gridtally_studies::p2p;
use serde_json::Value;

use crate::{assert_near, case_of, column, quiet};

fn shared(name: &str) -> Case {
    let path = format!("{}/../../../shared/cases/{name}.json", env!("CARGO_MANIFEST_DIR"));
    case_of(&serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap())
}

#[track_caller]
fn clear(spec: CaseSpec) -> (Case, Outcome) {
    let case = Case::new(spec).unwrap();
    let outcome = gridtally_market::clear(&case);
    assert_ne!(outcome.status, Status::GaveUp, "{} under {}", case.title, case.design);
    gridtally_market::check(&case, &outcome).unwrap();
    (case, outcome)
}

fn under(design: Design, case: &Case) -> CaseSpec {
    CaseSpec { design, ..case.clone().into_spec() }
}

#[test]
#[ignore = "needs ../shared"]
fn on_feeder15_both_forms_keep_the_limits_and_the_dso_earns_equation_10() {
    for (design, trade_size) in [(Design::Nodal, "1"), (Design::Peer, "1"), (Design::Peer, "0.01")] {
        let mut spec = under(design, &shared("feeder15"));
        spec.peer.trade_size = trade_size.parse().unwrap();
        let (case, outcome) = clear(spec);
        let report = gridtally_market::report(&case, &outcome).unwrap();
        let most_loaded = report.loading.iter().flatten().copied().fold(0.0, f64::max);
        assert!((0.99..1.00002).contains(&most_loaded), "{design}: {most_loaded}");
        assert!(report.voltage_pu.iter().flatten().flatten().all(|pu| (0.9..=1.1).contains(pu)));
        assert_eq!(outcome.status, Status::Cleared);

        // The supplier is the paper's peer at bus 1.
        let price = |party| match party {
            Party::Order(at) => outcome.dispatch[at as usize].price[0].to_f64(),
            Party::Grid => 0.05,
        };
        let over_trades = |per_kwh: &dyn Fn(&Trade) -> f64| {
            outcome.trades.iter().map(|it| it.power.to_f64() * per_kwh(it)).sum::<f64>()
        };
        let equation_9 = |trade: &Trade| (price(trade.buyer) - price(trade.seller)) / 2.0;
        let income = over_trades(&|trade| (trade.buyer_charge + trade.seller_charge).to_f64());
        assert_near(&[income], &[over_trades(&|trade| 2.0 * equation_9(trade))], 1e-9);
        // The line's 255.8 kW gain 0.04 each. Peers keep at most a penalty step, and the losses of the full 400 kW.
        let least = if design == Design::Nodal { 0.04 } else { 0.03 };
        assert!(income > 255.8 * least - 0.5, "{design}: the congested line earns {income}");
    }
}

/// Beside each car a battery that could feed it, at one of eleven prices.
fn with_enough_flex(case: &Case) -> CaseSpec {
    let cars = case.orders.iter().filter(|order| matches!(order.kind, OrderKind::Ev(_)));
    let max = Series::constant("7".parse().unwrap());
    let offer = |(car, step): (&Order, i64)| FlexOffer {
        id: car.id.clone(),
        location: car.location.clone(),
        max: max.clone(),
        energy: "12".parse().unwrap(),
        price: Price(50_000 + 10_000 * (step * 7 % 11)),
        rebound: Some(Rebound { max: max.clone(), efficiency: "0.9".parse().unwrap() }),
        ..FlexOffer::default()
    };
    CaseSpec { flex_offers: cars.zip(0..).map(offer).collect(), ..under(Design::Flex, case) }
}

/// The least that any cure costs: the nodal auction with free energy, the dispatch fixed, and each offer a full battery
/// whose wear is its ask.
fn exact_optimum(case: &Case, outcome: &Outcome) -> f64 {
    let mut spec = under(Design::Nodal, case);
    for (order, dispatch) in spec.orders.iter_mut().zip(&outcome.dispatch) {
        order.kind = OrderKind::Fixed(dispatch.power.clone().into());
    }
    for offer in std::mem::take(&mut spec.flex_offers) {
        let battery = Battery {
            capacity: offer.energy,
            max_charge: offer.max.at(0),
            max_discharge: offer.max.at(0),
            soc_start: Ratio::ONE,
            soc_end: Ratio::ONE,
            charge_efficiency: offer.rebound.unwrap().efficiency,
            wear_price: offer.price,
            ..Battery::default()
        };
        let (id, kind) = (format!("flex {}", offer.id), OrderKind::Battery(battery));
        spec.orders.push(Order { id, location: offer.location, kind, ..Order::default() });
    }
    let supply = spec.supply.as_mut().unwrap();
    (supply.import_price, supply.export_price) = Default::default();
    let (_, best) = clear(spec);
    assert_eq!(best.status, Status::Cleared);
    -best.welfare.to_f64()
}

#[test]
#[ignore = "needs ../shared"]
fn on_eulv_dc_tight_enough_flex_cures_the_cars_at_the_least_cost() {
    let tight = shared("eulv-dc-tight");
    let (_, unaided) = clear(under(Design::Flex, &tight));
    for kind in [LimitKind::Import, LimitKind::VoltageLow] {
        assert!(unaided.violations.iter().any(|violation| violation.limit.kind == kind), "{kind:?}");
    }
    let (case, outcome) = clear(with_enough_flex(&tight));
    assert_eq!((outcome.status, &outcome.dispatch), (Status::Cleared, &unaided.dispatch));
    let at_asks = outcome.activations.iter().map(|activation| {
        let given_kwh: f64 = activation.power.iter().map(|power| (-power.to_f64()).max(0.0) / 4.0).sum();
        given_kwh * case.flex_offers[activation.offer as usize].price.to_f64()
    });
    let (cost, least) = (at_asks.sum::<f64>(), exact_optimum(&case, &outcome));
    println!("{} violations cured for {cost}, against {least}", unaided.violations.len());
    assert_near(&[cost / least], &[1.0], 0.005);
}

#[test]
#[ignore = "needs ../shared"]
fn every_kind_of_network_clears_under_every_design() {
    let small = ["bipolar-1", "bipolar-2", "bipolar-3", "community", "feeder33-meshed", "feeder141"];
    let eulv = ["eulv-dc-negative", "eulv-ac", "eulv-bipolar", "eulv-three-phase"];
    for case in small.into_iter().chain(eulv).map(shared) {
        let (_, nodal) = clear(under(Design::Nodal, &case));
        let (_, peer) = clear(under(Design::Peer, &case));
        assert_eq!(peer.status, Status::Cleared, "{}", case.title);
        let lost = (nodal.welfare - peer.welfare).to_f64() / nodal.welfare.abs().to_f64();
        assert!((-1e-4..0.01).contains(&lost), "{}: peers lose {lost}", case.title);
        clear(under(Design::Community, &case));
        let (_, flex) = clear(with_enough_flex(&case));
        println!("{}: peers lose {lost:.6}; Flex leaves {} violations", case.title, flex.violations.len());
    }
}

#[test]
#[ignore = "needs ../shared"]
fn kims_sweep_keeps_the_limits_and_serves_its_share() {
    let mut options = p2p::Options::default();
    options.shares = ["0.1", "0.6"].map(|share| share.parse().unwrap()).into();
    let report = p2p::run(&shared("feeder15"), &options, &mut quiet).unwrap();
    assert_eq!(column(&report, "network", "violations"), [0.0; 4]);
    // The congested line lets 255.8 kW out, of a demand of 1617.7.
    assert_near(&column(&report, "network", "peers_percent"), &[10.0, 10.0, 15.81, 15.81], 0.02);
}
