//! The money of an outcome: each member's trades and network charges, and the DSO's losses.

use std::collections::BTreeMap;

use gridtally_model::{Party, Price, Trade};
use gridtally_proto::v1::{self, LineKind, posting::Cause, record};

use super::close::Cleared;
use crate::books::{DSO, Exact, POOL, SUPPLIER};
use crate::calendar::Span;
use crate::error::Ruling;
use crate::lists::{at, set, sparse};
use crate::{Execution, Refusal, keys};

/// An order's place in the case, and whether this is a direct trade's seller.
type SideKey = (usize, bool);

impl Cleared<'_> {
    /// The books' account that stands for the wider grid.
    fn grid(&self) -> &'static str {
        if self.case.supply.is_some() { SUPPLIER } else { DSO }
    }

    fn side(&self, party: Party, sells: bool) -> Option<(SideKey, &v1::BookOrder)> {
        let Party::Order(at) = party else { return None };
        let entry = self.entries[at as usize].as_ref()?;
        Some(((at as usize, sells && !entry.seller.is_empty()), entry))
    }

    /// A trade's buyer and seller.
    pub(super) fn accounts(&self, trade: &Trade) -> [&str; 2] {
        [(trade.buyer, false), (trade.seller, true)].map(|(party, sells)| match self.side(party, sells) {
            Some(((_, true), entry)) => entry.seller.as_str(),
            Some((_, entry)) => &entry.account,
            None => self.grid(),
        })
    }

    /// The record of one side's trades, over the intervals from its first to its last.
    fn fill(&self, (order, sells): SideKey, mut trades: Vec<v1::FillTrade>, interval_seconds: i64) -> Option<v1::Fill> {
        let (entry, dispatch) = (self.entries[order].as_ref()?, &self.outcome.dispatch[order]);
        trades.sort_by_key(|trade| trade.interval);
        let (first, last) = (trades.first()?.interval, trades.last()?.interval);
        trades.iter_mut().for_each(|trade| trade.interval -= first);
        let run = first as usize..last as usize + 1;
        let part = |prices: &[Price]| sparse(run.clone().map(|t| if sells { 0 } else { at(prices, t).0 }));
        let mut limits: Vec<String> = Vec::new();
        let cause = sparse(run.clone().map(|t| {
            let Some(binding) = at(&dispatch.parts.cause, t).checked_sub(1).filter(|_| !sells) else { return 0 };
            let words = self.outcome.binding[binding as usize].limit.describe(self.case);
            let known = limits.iter().position(|it| *it == words);
            limits.extend(known.is_none().then_some(words));
            known.map_or(limits.len(), |at| at + 1) as u32
        }));
        let prices = if sells { &dispatch.seller_price } else { &dispatch.price };
        Some(v1::Fill {
            auction: self.number,
            order: entry.id,
            connection: if sells { entry.seller_connection.clone() } else { entry.connection.clone() },
            start: self.horizon.start + i64::from(first) * interval_seconds,
            power_mw: dispatch.power[run.clone()].iter().map(|it| if sells { -it.0 } else { it.0 }).collect(),
            price_micro: prices[run.clone()].iter().map(|it| it.0).collect(),
            losses_micro: part(&dispatch.parts.losses),
            congestion_micro: part(&dispatch.parts.congestion),
            voltage_micro: part(&dispatch.parts.voltage),
            cause,
            limits,
            trades,
        })
    }
}

impl Execution<'_> {
    pub(super) fn post_trades(&mut self, cleared: &Cleared<'_>) -> Ruling {
        let mut sides = BTreeMap::<(&str, SideKey), Vec<v1::FillTrade>>::new();
        for trade in &cleared.outcome.trades {
            let [buyer, seller] = cleared.accounts(trade);
            let both = [
                (trade.buyer, false, buyer, seller, trade.buyer_charge),
                (trade.seller, true, seller, buyer, trade.seller_charge),
            ];
            for (party, sells, account, counterparty, charge) in both {
                let Some((side, _)) = cleared.side(party, sells) else { continue };
                sides.entry((account, side)).or_default().push(v1::FillTrade {
                    interval: trade.interval,
                    counterparty: counterparty.into(),
                    power_mw: if sells { -trade.power.0 } else { trade.power.0 },
                    price_micro: trade.price.0,
                    charge_micro: charge.0,
                });
            }
        }
        for (&(account, side), trades) in &sides {
            if let Some(fill) = cleared.fill(side, trades.clone(), self.calendar.interval_seconds()) {
                self.record_for([account], record::Kind::Fill(fill));
            }
        }
        for span in self.calendar.spans(cleared.horizon.start, cleared.case.intervals as usize) {
            let mut members = BTreeMap::<&str, Vec<&v1::FillTrade>>::new();
            for (&(account, _), trades) in &sides {
                let today = trades.iter().filter(|trade| span.in_run.contains(&(trade.interval as usize)));
                members.entry(account).or_default().extend(today);
            }
            for (account, trades) in members {
                let totals = totals(account, &trades, cleared.grid(), cleared.case.interval_minutes)?;
                self.bill(account, span.day, Cause::Auction(cleared.number), &totals)?;
            }
            self.empty_pool(DSO, span.day, Cause::Auction(cleared.number))?;
            self.buy_losses(cleared, &span)?;
        }
        Ok(())
    }

    /// The DSO buys from the supplier whatever this auction adds to the losses, or sells back what it saves.
    fn buy_losses(&mut self, cleared: &Cleared<'_>, span: &Span) -> Ruling {
        let Some(supply) = &cleared.case.supply else { return Ok(()) };
        let (mut day, mut losses) = (self.supply_day(span.day)?, Exact::default());
        let before = day.losses_mw.clone();
        for (t, k) in span.places() {
            let price = cleared.outcome.energy_price[k].clamp(supply.export_price.at(k), supply.import_price.at(k));
            losses.add(cleared.outcome.losses[k].0 - at(&before, t), -price.0);
            set(&mut day.losses_mw, span.day_len, t, cleared.outcome.losses[k].0);
        }
        if day.losses_mw != before {
            self.put(keys::SUPPLY_DAYS.dated(span.day, ""), &day);
        }
        let line = losses.of_power(LineKind::Losses, SUPPLIER, cleared.case.interval_minutes)?;
        self.post(DSO, span.day, Cause::Auction(cleared.number), &[line])
    }
}

/// A member's lines for one day's trades. They are summed exactly and rounded once, however the orders were split.
fn totals(account: &str, trades: &[&v1::FillTrade], grid: &str, minutes: u32) -> Result<v1::Totals, Refusal> {
    let mut sums = BTreeMap::<(LineKind, &str), Exact>::new();
    for trade in trades {
        let (size, bought) = (trade.power_mw.abs(), trade.power_mw > 0);
        if trade.charge_micro != 0 {
            sums.entry((LineKind::NetworkCharge, DSO)).or_default().add(size, -trade.charge_micro);
        }
        // Own production for own use is no sale, and bears no VAT.
        if trade.counterparty != account {
            let kind = if bought { LineKind::EnergyBought } else { LineKind::EnergySold };
            let counterpart = if trade.counterparty == grid { grid } else { POOL };
            sums.entry((kind, counterpart)).or_default().add(size, -trade.power_mw.signum() * trade.price_micro);
        }
    }
    let lines = sums.into_iter().map(|((kind, counterpart), sum)| sum.of_power(kind, counterpart, minutes));
    Ok(v1::Totals { lines: lines.collect::<Result<_, _>>()?, ..Default::default() })
}
