//! `treasurer preview`, `estimate` and `close`

use anyhow::{Context, Result};
use gridtally_proto::v1::{self as pb, Quality, action::Kind};
use serde_json::json;

use crate::access::{Access, Wallet, answer_json, dir_flag, reply};
use crate::describe::days;
use crate::exit::{Exit, Failure};
use crate::local::{date_of, day_number, utc};
use crate::locale::{Locale, cents, count, snake, whole};
use crate::output::Table;
use crate::statement;
use crate::typed::times::{self, Day};

const GAPS_SHOWN: usize = 40;

/// A period starts where the last one ended.
#[derive(clap::Args)]
pub(super) struct End {
    /// The month that ends the period, such as 2025-10 [default: the first that is not closed]
    #[arg(long, value_parser = times::month)]
    month: Option<(i32, i32)>,
    /// Or its last day
    #[arg(long, value_name = "DAY", value_parser = times::day, conflicts_with = "month")]
    through: Option<Day>,
}

impl End {
    fn end_day(&self, wallet: &Wallet) -> i32 {
        let last = self.month.map(|(_, end)| end - 1).or(self.through.map(|day| wallet.day(day)));
        last.unwrap_or_else(|| day_number(date_of(wallet.first_unclosed_day()).last_of_month())) + 1
    }

    async fn preview(&self, wallet: &Wallet) -> Result<pb::Preview> {
        // Readings that have just arrived may still be settling. If the node stays busy, the preview says what is left.
        let _ = wallet.session.client().wait_until(|status| !status.work_due).await;
        reply(wallet.session.admin().preview_period(pb::PreviewPeriodRequest { end_day: self.end_day(wallet) }).await)
    }

    pub(super) async fn estimate(self, wallet: &Wallet) -> Result<()> {
        let before_day = self.end_day(wallet);
        let done = |_| {
            format!(
                "Readings that are missing up to {} are estimated; real ones still replace them.",
                date_of(before_day - 1)
            )
        };
        wallet.act(Kind::EstimateMissing(pb::EstimateMissing { before_day }), done).await
    }
}

#[derive(clap::Args)]
pub(super) struct Preview {
    #[command(flatten)]
    end: End,
    /// Show this account's statement in full
    #[arg(long, value_name = "ACCOUNT")]
    member: Option<String>,
}

impl Preview {
    pub(super) async fn run(self, wallet: &Wallet, access: &Access) -> Result<()> {
        let (preview, locale) = (self.end.preview(wallet).await?, &wallet.locale);
        if let Some(member) = &self.member {
            let own = preview.statements.iter().find(|statement| statement.account == *member);
            let own = own.with_context(|| format!("{member} has no statement in this period"))?;
            return wallet.out.show(&statement::json(own), || format!("A preview: {}", statement::plain(own, locale)));
        }
        let period = preview.period.unwrap_or_default();
        let gap = |gap: &pb::Gap| {
            json!({
                "connection": gap.connection, "account": gap.account, "start": utc(gap.start),
                "intervals": gap.intervals, "quality": snake(gap.quality()),
            })
        };
        let json = json!({
            "period": period.number, "first_day": date_of(period.first_day), "last_day": date_of(period.end_day - 1),
            "digest": hex::encode(&preview.digest), "can_close": preview.unsettled_days.is_empty(),
            "unsettled_days": preview.unsettled_days.iter().map(|day| date_of(*day)).collect::<Vec<_>>(),
            "gaps": preview.gaps.iter().map(gap).collect::<Vec<_>>(),
            "statements": preview.statements.iter().map(statement::json).collect::<Vec<_>>(),
        });
        wallet.out.show(&json, || {
            let flags = format!("--through {}{}", date_of(period.end_day - 1), dir_flag(&access.place.dir));
            let next = match preview.unsettled_days.first() {
                _ if period.end_day > wallet.today() => "The period has not ended, so it cannot be closed yet.".into(),
                Some(first) => format!(
                    "It cannot be closed yet: {} from {} on cannot be settled. Submit the missing readings, or run:\n  \
                     gridtally treasurer estimate {flags}",
                    count(preview.unsettled_days.len(), "day"),
                    date_of(*first)
                ),
                None => format!(
                    "To issue exactly these statements:\n  gridtally treasurer close {:.16} {flags}",
                    hex::encode(&preview.digest)
                ),
            };
            let (statements, gaps) = (overview(&preview.statements, locale), gaps(&preview.gaps, locale, wallet.now()));
            format!("Preview of period {}, {}\n\n{statements}\n\n{gaps}\n\n{next}", period.number, days(&period))
        })
    }
}

pub(super) fn overview<'a>(statements: impl IntoIterator<Item = &'a pb::Statement>, locale: &Locale) -> String {
    let mut table = Table::new([">No.", "Account", ">Pays", ">Corrections", ">Saved", ">Outstanding", ">Estimated"]);
    let (mut owed, mut due) = (0, 0);
    for it in statements {
        let corrections: i64 = it.lines.iter().filter(|line| line.correction).map(|line| line.amount_micro).sum();
        let corrections = if corrections == 0 { String::new() } else { cents(corrections) };
        let estimated = if it.estimated_intervals == 0 {
            String::new()
        } else {
            count(it.estimated_intervals as usize, "interval")
        };
        let (total, saved, outstanding) = (cents(it.total_micro), cents(it.saved_micro), cents(it.outstanding_micro));
        table.row([it.number.to_string(), it.account.clone(), total, corrections, saved, outstanding, estimated]);
        (owed, due) = (owed + it.total_micro.max(0), due - it.total_micro.min(0));
    }
    format!(
        "{}\nMembers pay {} and receive {}.",
        table.or("There is nothing to bill."),
        locale.money(owed),
        locale.money(due)
    )
}

fn gaps(gaps: &[pb::Gap], locale: &Locale, now: i64) -> String {
    let mut table = Table::new(["Connection", "Account", "Readings", "When"]);
    let mut gaps: Vec<_> = gaps.iter().filter(|gap| locale.after(gap.start, 1) <= now).collect();
    gaps.sort_by_key(|gap| gap.quality() != Quality::Missing);
    for gap in gaps.iter().take(GAPS_SHOWN) {
        table.row([
            gap.connection.clone(),
            gap.account.clone(),
            snake(gap.quality()),
            locale.span(gap.start, gap.intervals.min(((now - gap.start) / locale.interval_seconds()) as u32)),
        ]);
    }
    match gaps.len().saturating_sub(GAPS_SHOWN) {
        0 => table.or("Every interval has a measured reading."),
        more => format!("{table}\n… and {more} more, which --json lists."),
    }
}

#[derive(clap::Args)]
pub(super) struct Close {
    /// The digest that the preview printed. If any statement has changed since, nothing is closed
    #[arg(value_parser = crate::typed::hex_start)]
    digest: String,
    #[command(flatten)]
    end: End,
}

impl Close {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let preview = self.end.preview(wallet).await?;
        let (period, statements) = (preview.period.unwrap_or_default(), &preview.statements);
        if !hex::encode(&preview.digest).starts_with(&self.digest) {
            let (code, period) = (snake(pb::RefusalCode::StalePreview), days(&period));
            let message =
                format!("the statements of {period} are not those of that preview; preview them again ({code})");
            return Err(Failure::new(Exit::Refused, message).with("code", code).into());
        }
        let answer = wallet
            .commit(Kind::ClosePeriod(pb::ClosePeriod { end_day: period.end_day, digest: preview.digest.clone() }))
            .await?;
        let (first, last) = (statements.first().map(|it| it.number), statements.last().map(|it| it.number));
        let mut json = answer_json(&answer);
        (json["period"], json["first_statement"], json["last_statement"]) =
            (period.number.into(), first.into(), last.into());
        json["total"] = whole(statements.iter().map(|it| it.total_micro).sum()).into();
        wallet.out.show(&json, || {
            let issued =
                first.zip(last).map_or("no statements".into(), |(first, last)| format!("statements {first} to {last}"));
            let next = "`gridtally treasurer statements` and `gridtally treasurer sepa` write the files.";
            format!("Closed {}, with {issued}.\nCommitted in block {}. {next}", days(&period), answer.height)
        })
    }
}
