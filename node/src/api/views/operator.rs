//! The grid operator's side of a market day.

use std::collections::BTreeMap;

use gridtally_ledger::DSO;
use gridtally_proto::v1::{self as pb, record};
use serde::Serialize;

use super::MarketDay;
use crate::api::access::{BOOKS, FLEX, GRID};
use crate::api::{Api, ApiError, Reader};
use crate::limits::MAX_PAGE_SIZE;

#[derive(Default)]
pub(crate) struct OperatorDay {
    /// The network charges on each interval's trades. They are for show: postings round a whole day once.
    pub(crate) charges_micro: Vec<f64>,
    /// The same by connection.
    pub(crate) payers: BTreeMap<String, Payer>,
    /// Each with its provider.
    pub(crate) activations: Vec<(String, pb::FlexActivated)>,
    /// What members' meters have settled with the operator on the dates that the day lies in, as members see it.
    pub(crate) settled: Vec<(i32, pb::Totals)>,
    pub(crate) balance: pb::Balance,
    /// Only for those who may see the Flex on offer.
    pub(crate) flex: Option<pb::ListFlexResponse>,
}

#[derive(Default, Serialize)]
pub(crate) struct Payer {
    account: String,
    energy_mwh: f64,
    charges_micro: f64,
}

impl Api {
    pub(crate) fn operator_day(&self, reader: &Reader, day: Option<i32>) -> Result<OperatorDay, ApiError> {
        reader.require(GRID)?;
        reader.subject(DSO, BOOKS)?;
        let day = self.market_day(day)?;
        let mut operator = OperatorDay { charges_micro: vec![0.0; day.starts().count()], ..Default::default() };
        self.each_result(reader, &day, "", |account, result| match result {
            record::Kind::Fill(fill) => operator.add_fill(&day, &account, &fill),
            record::Kind::FlexActivated(it) if day.overlaps(it.start, it.power_mw.len()) => {
                operator.activations.push((account, it));
            }
            _ => {}
        })?;
        self.view(|view| {
            for part in day.parts() {
                operator.settled.push((part.date, with_operator(view.settled_day(part.date)?)));
            }
            operator.balance = view.balance(DSO)?;
            Ok(())
        })?;
        let whole_book = pb::ListFlexRequest { page_size: MAX_PAGE_SIZE as u32, after: 0 };
        operator.flex = reader.has(FLEX).then(|| self.flex(reader, whole_book)).transpose()?;
        Ok(operator)
    }
}

impl OperatorDay {
    fn add_fill(&mut self, day: &MarketDay, account: &str, fill: &pb::Fill) {
        let hours = day.calendar.interval_seconds() as f64 / 3_600.0;
        for trade in &fill.trades {
            let Some(place) = day.place(fill.start, trade.interval as usize) else { continue };
            let energy_mwh = trade.power_mw.abs() as f64 * hours;
            let charge_micro = energy_mwh / 1e6 * trade.charge_micro as f64;
            let new = || Payer { account: account.into(), ..Default::default() };
            let payer = self.payers.entry(fill.connection.clone()).or_insert_with(new);
            payer.energy_mwh += energy_mwh;
            payer.charges_micro += charge_micro;
            self.charges_micro[place] += charge_micro;
        }
    }
}

/// All members' lines that have the operator on their other side, summed by kind and name.
fn with_operator(day: pb::SettledDay) -> pb::Totals {
    let mut sums = BTreeMap::<(i32, String), pb::Total>::new();
    let lines = day.shares.into_iter().filter_map(|share| share.totals).flat_map(|totals| totals.lines);
    for line in lines.filter(|line| line.counterpart == DSO) {
        let blank = || pb::Total { amount_micro: 0, energy_mwh: 0, ..line.clone() };
        let sum = sums.entry((line.kind, line.name.clone())).or_insert_with(blank);
        sum.amount_micro += line.amount_micro;
        sum.energy_mwh += line.energy_mwh;
    }
    pb::Totals { lines: sums.into_values().collect(), ..Default::default() }
}
