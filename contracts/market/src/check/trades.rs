//! Each trade charges its parties their own prices.

use gridtally_model::{Case, Outcome};

use super::{Fault, require};
use crate::pairing::trade;

pub(super) fn priced(case: &Case, outcome: &Outcome) -> Result<(), Fault> {
    outcome.trades.iter().enumerate().try_for_each(|(k, told)| {
        let due = trade(case, outcome, told.interval as usize, told.buyer, told.seller, told.power);
        let cause = format_args!(
            "its price and charges should be {}, {} and {}",
            due.price, due.buyer_charge, due.seller_charge
        );
        require(*told == due, format_args!("trade {k}"), cause)
    })
}
