//! What the state machine itself demands of a block and its outcome.

use gridtally_ledger::{Execution, Fault};
use gridtally_model::{MilliWatts, Outcome, Party, Price};
use gridtally_proto::v1::EntryStatus;

use crate::say::*;
use crate::town::Town;

fn pending() -> (Town, Outcome) {
    let mut town = Town::new(2);
    let seller = town.signed("home1", "home1", 0, order("c1", time("10-01 10:00"), 4, sell(1.0, 0.0)));
    town.block(&[seller, town.signed("home2", "home2", 0, order("c2", time("10-01 10:00"), 4, car(7.0, 3.0, 0.5)))]);
    let outcome = gridtally_market::clear(&town.view().pending_auction().unwrap().unwrap().1);
    (town, outcome)
}

#[test]
fn an_outcome_outside_its_bounds_or_sums_makes_the_block_invalid() {
    let (town, right) = pending();
    let fault = |change: fn(&mut Outcome)| {
        let mut outcome = right.clone();
        change(&mut outcome);
        town.execute(Some(&outcome), &[]).unwrap_err().to_string()
    };
    assert!(fault(|it| it.dispatch[0].power[0] = MilliWatts(kw(-2.0))).contains("interval 0, power"));
    assert!(fault(|it| it.dispatch[1].power.fill(MilliWatts(kw(7.0)))).contains("energy"));
    assert!(fault(|it| it.trades[0].power.0 += 1).contains("do not add up"));
    assert!(fault(|it| it.trades[0].buyer = Party::Order(9)).contains("no order 9"));
    assert!(fault(|it| it.trades.iter_mut().for_each(|trade| trade.price = Price(price(0.31)))).contains("price"));
    assert!(fault(|it| drop(it.dispatch.pop())).contains("one entry for each order"));
    assert!(town.execute(None, &[]).unwrap_err().to_string().contains("lacks the outcome"));
    assert!(Town::new(1).execute(Some(&right), &[]).unwrap_err().to_string().contains("no auction is pending"));
}

#[test]
fn when_the_solver_gives_up_nothing_trades_and_meters_still_settle() {
    let (mut town, right) = pending();
    let (applied, _) = town.execute(Some(&Outcome { version: right.version, ..Default::default() }), &[]).unwrap();
    town.commit(applied);
    assert_eq!((town.order(1).status(), town.balance("home2")), (EntryStatus::Failed, 0));
    town.wait_until(time("10-02 00:00"));
    town.meter_day("10-01", &[(2, "10:00", &[750; 4])]);
    assert_eq!(town.balance("home2"), money(-0.90));
}

#[test]
fn a_block_has_the_next_height_and_the_clocks_time() {
    let town = Town::new(1);
    let (height, time_ms) = (town.view().head().height + 1, town.now() * 1_000);
    assert!(Execution::begin(&town.state, height, time_ms, None).is_ok());
    for (height, time_ms) in [(height + 1, time_ms), (height, time_ms - 1), (height, time_ms + 1)] {
        assert!(matches!(Execution::begin(&town.state, height, time_ms, None), Err(Fault::Invalid(_))));
    }
}
