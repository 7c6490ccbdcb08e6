//! With no network the auction is a linear program, so Clarabel gives an independent optimum.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, clarabel, variable};
use gridtally_model::*;

use crate::build::*;
use crate::random::{self, Shape};

fn optimum(case: &Case) -> f64 {
    let (hours, intervals) = (f64::from(case.interval_minutes) / 60.0, case.intervals as usize);
    let (mut variables, mut rules, mut welfare) = (ProblemVariables::new(), Vec::new(), Expression::from(0.0));
    let mut between = |low: f64, high: f64| variables.add(variable().min(low).max(high));
    let mut balances = vec![Expression::from(0.0); intervals];
    for order in &case.orders {
        let mut energy = Expression::from(0.0);
        for (t, balance) in balances.iter_mut().enumerate() {
            let (low, high) = order.power_range(t);
            let power = between(low.to_f64(), high.to_f64());
            *balance += if matches!(order.kind, OrderKind::Direct(_)) { 0.0 } else { 1.0 } * power;
            match &order.kind {
                OrderKind::Fixed(_) => {}
                OrderKind::Buy(bid) | OrderKind::Sell(bid) => welfare += bid.price.at(t).to_f64() * power,
                OrderKind::Direct(trade) => welfare += 2.0 * trade.max_charge.to_f64() * power,
                OrderKind::Ev(ev) => {
                    welfare += ev.price.at(t).to_f64() * power;
                    energy += ev.efficiency.to_f64() * hours * power;
                    rules.push(energy.clone().leq(ev.energy.to_f64()));
                }
                OrderKind::Battery(it) => {
                    let level = |share| it.capacity.times(share).to_f64();
                    let (charge, discharge) = (between(0.0, high.to_f64()), between(0.0, -low.to_f64()));
                    let stored =
                        between(level(if t + 1 == intervals { it.soc_end } else { it.soc_min }), level(it.soc_max));
                    let before = if t == 0 { level(it.soc_start).into() } else { energy };
                    let gain =
                        it.charge_efficiency.to_f64() * charge - discharge * (1.0 / it.discharge_efficiency.to_f64());
                    rules.extend([(charge - discharge).eq(power), (before + hours * gain).eq(stored)]);
                    welfare -= it.wear_price.to_f64() * discharge;
                    energy = stored.into();
                }
            }
        }
    }
    let supply = case.supply.as_ref().unwrap();
    for (t, balance) in balances.into_iter().enumerate() {
        let most = |limit: &Option<Series<MilliWatts>>| limit.as_ref().map_or(1e3, |limit| limit.at(t).to_f64());
        let (bought, sold) = (between(0.0, most(&supply.import_limit)), between(0.0, most(&supply.export_limit)));
        welfare += supply.export_price.at(t).to_f64() * sold - supply.import_price.at(t).to_f64() * bought;
        rules.push(balance.eq(bought - sold));
    }
    hours * variables.maximise(&welfare).using(clarabel).with_all(rules).solve().unwrap().eval(&welfare)
}

#[test]
fn welfare_equals_clarabels_optimum() {
    for seed in 0..30 {
        let case = random::shaped(seed, Shape { kind: None, buses: 1, orders: 15, intervals: 10, tame: true });
        let case = changed(&case, |spec| {
            let supply = spec.supply.as_mut().unwrap();
            supply.export_price = supply.export_price.values().iter().map(|&price| price.max(Price(1_000))).collect();
            supply.export_limit = None;
            for order in &mut spec.orders {
                match &mut order.kind {
                    OrderKind::Buy(bid) | OrderKind::Sell(bid) => bid.slope = PriceSlope::ZERO,
                    OrderKind::Battery(battery) => battery.self_discharge_per_hour = Ratio::ZERO,
                    _ => {}
                }
            }
        });
        assert_near(cleared(&case).welfare.to_f64(), optimum(&case), 2e-5);
    }
}
