//! Closing a period: the preview, and the statements that bill exactly what it showed.

use std::collections::BTreeMap;

use gridtally_model::{MicroMoney, Ratio};
use gridtally_proto::v1::{self, LineKind, Quality, posting::Cause, record};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::books::{CENT, COMMUNITY, TAX, accumulate, line, rounded};
use crate::calendar::show_day;
use crate::error::{Ruling, answer, ensure};
use crate::lists::{at, holding, in_force};
use crate::{Execution, Fault, Refusal, View, keys, limits};

/// Whether a posting is behind the lines of the statements of a closed `period`.
pub fn bills(period: &v1::Period, posting: &v1::Posting) -> bool {
    let billable = !matches!(posting.cause, Some(Cause::Payment(_) | Cause::Statement(_)));
    let billed_before = posting.day < period.first_day && posting.number < period.previous_postings_before;
    billable && posting.day < period.end_day && posting.number < period.postings_before && !billed_before
}

/// The VAT on a line of a day, in billionths, for an account with these rates.
pub fn vat_rate(rates: &[v1::VatRate], day: i32, kind: LineKind) -> i64 {
    use LineKind::*;
    let vat = in_force(rates, day.into()).copied().unwrap_or_default();
    let is_sale = matches!(kind, EnergySold | SharedOut | SupplierExport | FlexStandby | FlexDelivery | FlexPenalty);
    if is_sale { vat.sales_ppb } else { vat.purchases_ppb }
}

/// Whether the line would be the same with the supplier alone.
fn is_tariff(kind: LineKind) -> bool {
    matches!(kind, LineKind::ImportTariff | LineKind::ExportTariff | LineKind::Fee)
}

fn to_cents(amount: i64) -> Result<i64, Refusal> {
    Ok(rounded(amount.into(), CENT.into())? * CENT)
}

fn sum(mut amounts: impl Iterator<Item = i64>) -> Result<i64, Refusal> {
    amounts.try_fold(0, |mut sum, amount| accumulate(&mut sum, amount).map(|()| sum))
}

/// A statement, and what the ledger holds for its lines before they are rounded to cents.
struct Draft {
    statement: v1::Statement,
    exact: i64,
}

fn draft(account: &v1::Account, balance: v1::Balance, period: v1::Period, days: &[(i32, v1::Totals)]) -> Ruling<Draft> {
    let mut sums = BTreeMap::<_, (i64, i64)>::new();
    for (day, totals) in days {
        for total in &totals.lines {
            let rate = vat_rate(&account.vat, *day, total.kind());
            let (amount, energy) = sums.entry((*day < period.first_day, total.kind, &total.name, rate)).or_default();
            accumulate(amount, -total.amount_micro)?;
            accumulate(energy, total.energy_mwh)?;
        }
    }
    let exact = sum(sums.values().map(|(amount, _)| *amount))?;
    let (mut lines, mut bases) = (Vec::new(), BTreeMap::<i64, i64>::new());
    for ((correction, kind, name, vat_ppb), (amount, energy_mwh)) in sums {
        let amount_micro = to_cents(amount)?;
        accumulate(bases.entry(vat_ppb).or_default(), amount_micro)?;
        if amount != 0 || energy_mwh != 0 {
            lines.push(v1::StatementLine { kind, name: name.clone(), correction, vat_ppb, energy_mwh, amount_micro });
        }
    }
    let vat_line = |(rate_ppb, base_micro): (i64, i64)| {
        let cents = rounded(i128::from(base_micro) * i128::from(rate_ppb), i128::from(Ratio::ONE.0 * CENT))?;
        Ok(v1::VatLine { rate_ppb, base_micro, amount_micro: cents * CENT })
    };
    let vat: Vec<_> = bases.into_iter().filter(|(rate, _)| *rate != 0).map(vat_line).collect::<Result<_, Refusal>>()?;
    let total_micro = sum(lines.iter().map(|line| line.amount_micro).chain(vat.iter().map(|vat| vat.amount_micro)))?;
    let supplier_only_micro = to_cents(sum(days.iter().map(|(_, totals)| totals.supplier_only_micro))?)?;
    let for_energy = sum(lines.iter().filter(|line| !is_tariff(line.kind())).map(|line| line.amount_micro))?;
    let statement = v1::Statement {
        account: account.id.clone(),
        period: Some(period),
        lines,
        vat,
        total_micro,
        payments_micro: balance.payments_micro,
        outstanding_micro: sum([balance.outstanding_micro, total_micro, -balance.payments_micro].into_iter())?,
        supplier_only_micro,
        saved_micro: sum([supplier_only_micro, -for_energy].into_iter())?,
        ..Default::default()
    };
    Ok(Draft { statement, exact })
}

impl View<'_> {
    /// The first day that no closed period covers.
    fn first_unclosed_day(&self) -> i32 {
        self.head.last_period.map_or(self.charter.first_day, |period| period.end_day)
    }

    /// What closing the period that ends before `end_day` would issue now.
    pub fn preview(&self, end_day: i32) -> Result<Result<v1::Preview, Refusal>, Fault> {
        answer(self.drafts(end_day).map(|(preview, _)| preview))
    }

    /// The preview, and the unrounded sum of each statement's lines.
    fn drafts(&self, end_day: i32) -> Ruling<(v1::Preview, Vec<i64>)> {
        let (last, first_day) = (self.head.last_period.unwrap_or_default(), self.first_unclosed_day());
        ensure!(end_day > first_day, Firm, "the first day that is not closed is {}", show_day(first_day));
        ensure!(
            end_day - first_day <= limits::PERIOD_DAYS,
            TooLarge,
            "a period has at most {} days",
            limits::PERIOD_DAYS
        );
        let previous_postings_before = last.postings_before;
        let period =
            v1::Period { number: last.number + 1, first_day, end_day, previous_postings_before, ..Default::default() };
        let mut unbilled = BTreeMap::<String, Vec<(i32, v1::Totals)>>::new();
        for (key, totals) in self.range(&keys::UNBILLED.only(), &keys::UNBILLED.dated(end_day, ""))? {
            let (day, account) = key.day_and_name();
            unbilled.entry(account).or_default().push((day, totals));
        }
        let gaps = self.gaps(first_day, end_day)?;
        let mut estimated = BTreeMap::<&str, u32>::new();
        for gap in gaps.iter().filter(|gap| gap.quality() != Quality::Missing) {
            *estimated.entry(&gap.account).or_default() += gap.intervals;
        }
        let (mut statements, mut exacts) = (Vec::new(), Vec::new());
        let mut digest = Sha256::new().chain_update(period.encode_length_delimited_to_vec());
        for account in self.accounts()? {
            let (days, balance) = (unbilled.remove(&account.id).unwrap_or_default(), self.balance(&account.id)?);
            if days.is_empty() && balance.payments_micro == 0 {
                continue;
            }
            let Draft { mut statement, exact } = draft(&account, balance, period, &days)?;
            statement.number = self.head.last_statement + 1 + statements.len() as u64;
            statement.estimated_intervals = estimated.get(account.id.as_str()).copied().unwrap_or_default();
            digest.update(statement.encode_length_delimited_to_vec());
            statements.push(statement);
            exacts.push(exact);
        }
        let unsettled_days = self.unsettled_days(&gaps, end_day)?;
        let digest = digest.finalize().to_vec();
        Ok((v1::Preview { period: Some(period), statements, gaps, unsettled_days, digest }, exacts))
    }

    fn unsettled_days(&self, gaps: &[v1::Gap], end_day: i32) -> Result<Vec<i32>, Fault> {
        let waiting = self.range(&keys::DIRTY_DAYS.only(), &keys::DIRTY_DAYS.dated(end_day, ""))?;
        let mut days: Vec<i32> = waiting.iter().map(|(key, _)| key.day_and_name().0).collect();
        for gap in gaps.iter().filter(|gap| gap.quality() == Quality::Missing) {
            days.extend(self.calendar.spans(gap.start, gap.intervals as usize).iter().map(|span| span.day));
        }
        days.extend(self.calendar.day_of(self.head.time_ms / 1_000)..end_day);
        days.sort_unstable();
        days.dedup();
        Ok(days)
    }

    fn gaps(&self, first_day: i32, end_day: i32) -> Result<Vec<v1::Gap>, Fault> {
        let mut gaps: Vec<v1::Gap> = Vec::new();
        for connection in self.connections()?.iter().filter(|connection| !connection.holdings.is_empty()) {
            let first_gap = gaps.len();
            for day in first_day..end_day {
                let (qualities, start) = (self.reading_qualities(day, &connection.id)?, self.calendar.day_start(day));
                for t in 0..self.calendar.intervals_in(day) {
                    let quality = match i32::from(at(&qualities, t)) {
                        0 if day < self.head.estimated_before => Quality::Estimated.into(),
                        quality if quality == i32::from(Quality::Measured) => continue,
                        quality => quality,
                    };
                    let start = self.calendar.after(start, t);
                    let Some(v1::Holding { account, .. }) = holding(connection, start) else { continue };
                    let continues = |gap: &&mut v1::Gap| {
                        let end = self.calendar.after(gap.start, gap.intervals as usize);
                        (end, gap.quality, &gap.account) == (start, quality, account)
                    };
                    match gaps[first_gap..].last_mut().filter(continues) {
                        Some(gap) => gap.intervals += 1,
                        None => {
                            let (connection, account) = (connection.id.clone(), account.clone());
                            gaps.push(v1::Gap { connection, account, start, intervals: 1, quality });
                        }
                    }
                }
            }
        }
        Ok(gaps)
    }
}

impl Execution<'_> {
    pub(crate) fn close_period(&mut self, close: &v1::ClosePeriod) -> Ruling {
        let today = self.calendar.day_of(self.now());
        ensure!(close.end_day <= today, TooEarly, "the period has not ended; today is {}", show_day(today));
        let (preview, exacts) = self.drafts(close.end_day)?;
        let unsettled = preview.unsettled_days.first().map(|&day| show_day(day)).unwrap_or_default();
        ensure!(
            unsettled.is_empty(),
            Unsettled,
            "{unsettled} is not settled; submit its readings, or have them estimated"
        );
        ensure!(preview.digest == close.digest, StalePreview, "the statements have changed; preview them again");
        let (postings_before, closed_ms) = (self.head.last_posting + 1, self.head.time_ms);
        let period = v1::Period { postings_before, closed_ms, ..preview.period.unwrap_or_default() };
        for (key, _) in self.range(&keys::UNBILLED.only(), &keys::UNBILLED.dated(close.end_day, ""))? {
            self.delete(key);
        }
        for (statement, exact) in preview.statements.into_iter().zip(exacts) {
            let vat: MicroMoney = statement.vat.iter().map(|vat| MicroMoney(vat.amount_micro)).sum();
            let rounding = exact - (statement.total_micro - vat.0);
            let lines = [line(LineKind::Vat, TAX, -vat.0), line(LineKind::Rounding, COMMUNITY, rounding)];
            let account = statement.account.clone();
            self.post(&account, close.end_day - 1, Cause::Statement(statement.number), &lines)?;
            self.update(keys::BALANCES.named(&account), |balance| {
                (balance.outstanding_micro, balance.payments_micro) = (statement.outstanding_micro, 0);
            })?;
            self.view.head.last_statement = statement.number;
            self.record_for([&account], record::Kind::Statement(v1::Statement { period: Some(period), ..statement }));
        }
        self.view.head.last_period = Some(period);
        self.publish(record::Kind::Period(period));
        Ok(())
    }
}
