//! `gridtally explain`: from a statement's line down to its days, and from a day down to its intervals.

mod flex;
mod market;
mod metered;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, LineKind, RecordKind, record::Kind};
use serde_json::{Value, json};

use super::wallet::LEAD_DAYS;
use crate::access::{Access, Wallet, block_on, filter};
use crate::describe::cause;
use crate::exit::usage;
use crate::lines;
use crate::local::date_of;
use crate::locale::{fixed, kwh, kwh_cell, whole};
use crate::output::{Output, Table};
use crate::statement::{self, Issued, is_behind, to_cents};
use crate::typed::times::{self, Day};

const CORRECTION: &str = "This line is a correction: after those days were billed, a reading, price, tariff or holder \
    changed, perhaps a neighbour's. It holds the difference.";

const EXAMPLES: &str = "\
Examples:
  gridtally explain                        # your last statement, with numbered lines
  gridtally explain 12 3                   # line 3 of statement 12
  gridtally explain 12 3 --day 2025-10-26  # one day of it, by interval";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The statement's number [default: your last]
    statement: Option<u64>,
    /// The line's number
    line: Option<usize>,
    /// Go down to the intervals of this day
    #[arg(long, value_parser = times::day, requires = "line")]
    day: Option<Day>,
    #[command(flatten)]
    access: Access,
}

/// A statement that the account may see, by its number; or the account's own last.
pub(super) async fn find_statement(wallet: &Wallet, number: Option<u64>) -> Result<Issued> {
    let (account, count) = if number.is_some() { ("", usize::MAX) } else { (wallet.account(), 1) };
    let events = wallet.session.latest_records(filter(account, &[RecordKind::Statement]), count).await?;
    let found = events
        .into_iter()
        .filter_map(Issued::of)
        .find(|issued| number.is_none_or(|number| issued.statement.number == number));
    found.with_context(|| match number {
        Some(number) => {
            format!("{} can see no statement {number}; `gridtally wallet statements` lists its own", wallet.account())
        }
        None => {
            format!("{} has no statement yet; `gridtally wallet balance` shows what it has run up", wallet.account())
        }
    })
}

/// One part of an explanation.
struct Section {
    name: &'static str,
    heading: String,
    table: Table,
    rows: Vec<Value>,
}

impl Section {
    fn new<const N: usize>(name: &'static str, heading: impl Into<String>, columns: [&str; N]) -> Self {
        Self { name, heading: heading.into(), table: Table::new(columns), rows: Vec::new() }
    }

    fn add(&mut self, json: Value, cells: impl IntoIterator<Item = String>) {
        self.rows.push(json);
        self.table.row(cells);
    }
}

/// A line, and the proven records that stood when it was billed.
struct Inquiry<'a> {
    wallet: &'a Wallet,
    issued: &'a Issued,
    line: &'a pb::StatementLine,
    /// The days of delivery in view.
    days: BTreeSet<i32>,
    by_interval: bool,
}

impl Inquiry<'_> {
    /// The account's records of some kinds that can bear on the days from `first_day` on, each with its block.
    async fn records(&self, kinds: &[RecordKind], first_day: i32) -> Result<Vec<(u64, Kind)>> {
        let from_ms = 1_000 * self.wallet.locale.time.day_start(first_day - LEAD_DAYS).max(0);
        let wanted = pb::RecordFilter {
            from_ms,
            to_height: self.issued.height,
            ..filter(&self.issued.statement.account, kinds)
        };
        let events = self.wallet.session.records(wanted).await?;
        Ok(events.into_iter().filter_map(|event| Some((event.cursor?.height, event.record?.kind?))).collect())
    }

    async fn records_in_view(&self, kinds: &[RecordKind]) -> Result<Vec<(u64, Kind)>> {
        self.records(kinds, self.days.first().copied().unwrap_or(0)).await
    }

    fn in_view(&self, at: i64) -> bool {
        self.days.contains(&self.wallet.locale.time.day_of(at))
    }

    fn in_words(&self, number: usize, exact_micro: i64, sections: &[Section]) -> String {
        let (statement, line) = (&self.issued.statement, self.line);
        let title = crate::output::one_line(lines::title(line.kind(), &line.name));
        let amount = self.wallet.locale.money(line.amount_micro);
        let mean = statement::mean_price(exact_micro, line.energy_mwh).filter(|_| !line.correction);
        let mean = mean.map(|price| format!(", for {} at {} on average", kwh(line.energy_mwh), fixed(price, 4)));
        let heading = format!("Statement {} of {}, line {number}", statement.number, statement.account);
        let mut parts =
            vec![format!("{heading}\n{title}: {amount}{}", mean.unwrap_or_default()), rule(line.kind()).into()];
        parts.extend(line.correction.then(|| CORRECTION.into()));
        let filled = sections.iter().filter(|section| !section.table.is_empty());
        parts.extend(filled.map(|section| format!("{}\n{}", section.heading, section.table)));
        let exact = fixed(exact_micro, 6);
        parts.push(format!("All of the line's postings are proven, and come to {exact} before rounding to cents."));
        parts.extend((!self.by_interval).then(|| "With --day DAY, it goes down to that day's intervals.".into()));
        parts.join("\n\n")
    }

    /// Finds the line's days, and checks that its postings come to its amount.
    async fn postings(&mut self, only_day: Option<i32>) -> Result<(Section, i64)> {
        let (statement, line) = (&self.issued.statement, self.line);
        let vat =
            self.records(&[RecordKind::Account], 0).await?.into_iter().rev().find_map(|(_, record)| match record {
                Kind::Account(account) => Some(account.vat),
                _ => None,
            });
        let (vat, mut by_day) = (vat.unwrap_or_default(), BTreeMap::<i32, Vec<_>>::new());
        for (height, record) in
            self.records(&[RecordKind::Posting], statement.period.unwrap_or_default().first_day).await?
        {
            let Kind::Posting(posting) = record else { continue };
            for leg in posting.legs.iter().filter(|leg| is_behind(statement, line, &vat, &posting, leg)) {
                by_day.entry(posting.day).or_default().push((
                    leg.energy_mwh,
                    -leg.amount_micro,
                    posting.number,
                    cause(&posting),
                    height,
                ));
            }
        }
        let exact: i64 = by_day.values().flatten().map(|posting| posting.1).sum();
        ensure!(
            to_cents(exact) == line.amount_micro,
            ClientError::Untrusted("the postings that it shows do not come to the line".into())
        );
        by_day.retain(|day, _| only_day.is_none_or(|only| only == *day));
        self.days = by_day.keys().copied().collect();
        ensure!(only_day.is_none() || !self.days.is_empty(), usage("this line bills nothing for that day"));

        let mut section =
            Section::new("postings", "The postings", ["Day", ">kWh", ">You pay", "Because of", "In block"]);
        for (day, postings) in by_day {
            let row = |(energy, amount, number, cause, height): &(i64, i64, u64, String, u64)| {
                json!({
                    "day": date_of(day), "posting": number, "kwh": whole(*energy), "amount": whole(*amount),
                    "cause": cause, "block": height,
                })
            };
            section.rows.extend(postings.iter().map(row));
            let (energy, amount) = postings.iter().fold((0, 0), |sum, posting| (sum.0 + posting.0, sum.1 + posting.1));
            let (causes, blocks) =
                (few(postings.iter().map(|posting| &posting.3)), few(postings.iter().map(|posting| posting.4)));
            section.table.row([date_of(day).to_string(), kwh_cell(energy), fixed(amount, 4), causes, blocks]);
        }
        Ok((section, exact))
    }
}

/// The first of a list, and how many more there are.
fn few<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let mut items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.dedup();
    if items.len() <= 3 { items.join(", ") } else { format!("{} and {} more", items[..2].join(", "), items.len() - 2) }
}

fn rule(kind: LineKind) -> &'static str {
    match kind {
        LineKind::EnergyBought => "This is what your orders bought in auctions, at each trade's price.",
        LineKind::EnergySold => "This is what your orders sold in auctions, at each trade's price.",
        LineKind::NetworkCharge => {
            "The price of a kWh differs from place to place, by the losses that it causes and the limits that it \
             presses on. On each trade you pay the grid operator your part of that difference, or are paid if the \
             trade relieves the network."
        }
        LineKind::SharedIn => {
            "You used more than you had bought, and neighbours had energy to spare. You got your share at the \
             community's price."
        }
        LineKind::SharedOut => {
            "You had energy to spare beyond what you had sold, and neighbours used it at the community's price."
        }
        LineKind::SupplierImport => {
            "What you used beyond your trades and your share of neighbours' energy came from the supplier, at its \
             import price."
        }
        LineKind::SupplierExport => {
            "What you had left after your trades and after sharing went to the supplier, at its export price."
        }
        LineKind::FlexStandby => {
            "The grid operator reserved your Flex offers, and pays your price for each kW and hour of standing by."
        }
        LineKind::FlexDelivery => {
            "Your Flex was activated. You are paid for what your meter shows against your traded position, up to \
             what was asked."
        }
        LineKind::FlexPenalty => {
            "Your Flex was activated, but your meter shows less than was asked. The shortfall costs a share of what \
             it would have earned."
        }
        LineKind::ImportTariff => {
            "This charge of the community's tariff falls once on each kWh that your meter shows as drawn."
        }
        LineKind::ExportTariff => {
            "This charge of the community's tariff falls once on each kWh that your meter shows as fed in."
        }
        LineKind::Fee => "This fee of the community's tariff falls on the time for which you held a connection.",
        _ => "",
    }
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("", out).await?;
        let issued = &find_statement(wallet, args.statement).await?;
        let (statement, locale) = (&issued.statement, &wallet.locale);
        let Some(number) = args.line else {
            let next = format!("`gridtally explain {} LINE` shows what is behind a line.", statement.number);
            return out.show(&statement::json(statement), || {
                format!("{}\n{next}", statement::plain(statement, locale).trim_end())
            });
        };
        let line = number.checked_sub(1).and_then(|place| statement.lines.get(place));
        let line = line
            .ok_or_else(|| usage(format!("statement {} has lines 1 to {}", statement.number, statement.lines.len())))?;

        let mut inquiry = Inquiry { wallet, issued, line, days: BTreeSet::new(), by_interval: args.day.is_some() };
        let (postings, exact) = inquiry.postings(args.day.map(|day| wallet.day(day))).await?;
        let mut sections = match line.kind() {
            LineKind::EnergyBought | LineKind::EnergySold | LineKind::NetworkCharge => {
                market::sections(&inquiry).await?
            }
            LineKind::FlexStandby | LineKind::FlexDelivery | LineKind::FlexPenalty => flex::sections(&inquiry).await?,
            _ => metered::sections(&inquiry).await?,
        };
        sections.push(postings);

        let mut json = statement::json(statement)["lines"][number - 1].take();
        (json["statement"], json["account"], json["block"]) =
            (statement.number.into(), statement.account.clone().into(), issued.height.into());
        (json["exact_amount"], json["rule"]) = (whole(exact).into(), rule(line.kind()).into());
        sections.iter().for_each(|section| json[section.name] = section.rows.clone().into());
        out.show(&json, || inquiry.in_words(number, exact, &sections))
    })
}
