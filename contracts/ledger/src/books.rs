//! Double entry: exact sums, their one rounding, and the postings that move balances.

use std::collections::BTreeMap;

use gridtally_model::divide_rounded;
use gridtally_proto::v1::{self, LineKind, posting::Cause, record};

use crate::error::{Ruling, refusal};
use crate::{Execution, Refusal, keys};

/// The supplier's account in the books.
pub const SUPPLIER: &str = "@supplier";
/// The grid operator's account in the books.
pub const DSO: &str = "@dso";
/// The cooperative's account in the books.
pub const COMMUNITY: &str = "@community";
/// The tax office's account in the books.
pub const TAX: &str = "@tax";
/// The other side of every payment.
pub const BANK: &str = "@bank";
/// The account through which members' money for each other passes. Every block leaves it at zero.
pub const POOL: &str = "@pool";

pub(crate) const CENT: i64 = 10_000;

pub(crate) fn overflow() -> Refusal {
    refusal!(Overflow, "an amount is beyond what the books can hold")
}

/// Rounds an exact sum, once.
pub(crate) fn rounded(exact: i128, divisor: i128) -> Result<i64, Refusal> {
    // Half the range, so that a negation or a difference of two such values is safe too.
    i64::try_from(2 * divide_rounded(exact, divisor)).map(|twice| twice / 2).map_err(|_| overflow())
}

pub(crate) fn accumulate(sum: &mut i64, change: i64) -> Result<(), Refusal> {
    *sum = rounded(i128::from(*sum) + i128::from(change), 1)?;
    Ok(())
}

/// Energy and its money, summed without rounding. The caller picks the unit of energy.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exact {
    energy: i128,
    money: i128,
}

impl Exact {
    /// Adds energy for which the account receives `price` a kWh; it pays if that is negative.
    pub(crate) fn add(&mut self, energy: i64, price: i64) {
        self.energy += i128::from(energy);
        self.money += i128::from(energy) * i128::from(price);
    }

    /// The line, if energy was added in milliwatt-hours.
    pub(crate) fn of_energy(self, kind: LineKind, counterpart: &str) -> Result<v1::Total, Refusal> {
        self.line(kind, counterpart, 1, 1)
    }

    /// The line, if energy was added in milliwatts held for `minutes`.
    pub(crate) fn of_power(self, kind: LineKind, counterpart: &str, minutes: u32) -> Result<v1::Total, Refusal> {
        self.line(kind, counterpart, minutes.into(), 60)
    }

    fn line(self, kind: LineKind, counterpart: &str, times: i128, per: i128) -> Result<v1::Total, Refusal> {
        let amount = rounded(self.money * times, per * 1_000_000)?;
        Ok(v1::Total { energy_mwh: rounded(self.energy * times, per)?, ..line(kind, counterpart, amount) })
    }
}

pub(crate) fn line(kind: LineKind, counterpart: &str, amount_micro: i64) -> v1::Total {
    v1::Total { kind: kind.into(), counterpart: counterpart.into(), amount_micro, ..Default::default() }
}

/// Adds `sign` times `change` to `totals`, which stay sorted and hold no empty line.
pub(crate) fn merge(totals: &mut v1::Totals, change: &v1::Totals, sign: i64) -> Result<(), Refusal> {
    accumulate(&mut totals.supplier_only_micro, sign * change.supplier_only_micro)?;
    let mut lines = BTreeMap::<_, (i64, i64)>::new();
    for (line, sign) in totals.lines.iter().map(|line| (line, 1)).chain(change.lines.iter().map(|line| (line, sign))) {
        let (amount, energy) = lines.entry((line.kind, line.name.clone(), line.counterpart.clone())).or_default();
        accumulate(amount, sign * line.amount_micro)?;
        accumulate(energy, sign * line.energy_mwh)?;
    }
    lines.retain(|_, sums| *sums != (0, 0));
    let total = |((kind, name, counterpart), (amount_micro, energy_mwh))| v1::Total {
        kind,
        name,
        counterpart,
        amount_micro,
        energy_mwh,
    };
    totals.lines = lines.into_iter().map(total).collect();
    Ok(())
}

impl Execution<'_> {
    /// Posts lines between `account` and each line's counterpart. Empty lines are dropped.
    pub(crate) fn post(&mut self, account: &str, day: i32, cause: Cause, lines: &[v1::Total]) -> Ruling {
        let leg = |account: &str, line: &v1::Total, sign: i64| v1::Leg {
            account: account.into(),
            kind: line.kind,
            name: line.name.clone(),
            amount_micro: sign * line.amount_micro,
            energy_mwh: line.energy_mwh,
        };
        let lines = lines.iter().filter(|line| line.amount_micro != 0 || line.energy_mwh != 0);
        let legs: Vec<_> = lines.flat_map(|line| [leg(account, line, 1), leg(&line.counterpart, line, -1)]).collect();
        if legs.is_empty() {
            return Ok(());
        }
        let mut moves = BTreeMap::<&str, i64>::new();
        legs.iter().try_for_each(|leg| accumulate(moves.entry(&leg.account).or_default(), leg.amount_micro))?;
        for (account, amount) in moves {
            let mut balance = self.balance(account)?;
            accumulate(&mut balance.balance_micro, amount)?;
            self.put(keys::BALANCES.named(account), &balance);
        }
        self.view.head.last_posting += 1;
        let posting = v1::Posting { number: self.head.last_posting, day, cause: Some(cause), legs };
        self.record_for([if account.starts_with('@') { "" } else { account }], record::Kind::Posting(posting));
        Ok(())
    }

    /// Posts a member's lines, and keeps them for the member's next statement.
    pub(crate) fn bill(&mut self, account: &str, day: i32, cause: Cause, change: &v1::Totals) -> Ruling {
        let key = keys::UNBILLED.dated(day, account);
        let before = self.row(&key)?;
        let mut unbilled = before.clone();
        merge(&mut unbilled, change, 1)?;
        if unbilled == v1::Totals::default() && unbilled != before {
            self.delete(key);
        } else if unbilled != before {
            self.put(key, &unbilled);
        }
        self.post(account, day, cause, &change.lines)
    }

    /// Gives what rounding each member's lines has left in the pool to `taker`.
    pub(crate) fn empty_pool(&mut self, taker: &str, day: i32, cause: Cause) -> Ruling {
        let left = self.balance(POOL)?.balance_micro;
        self.post(taker, day, cause, &[line(LineKind::Rounding, POOL, left)])
    }
}
