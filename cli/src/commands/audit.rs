//! `gridtally audit`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use gridtally_node::audit::{self, Audit, AuditedBlock, Options, Report};
use gridtally_proto::v1::{LineKind, record::Kind};
use serde_json::{Value, json};

use crate::exit::{Exit, Failure, usage};
use crate::listing::{self, Dialect, Listing, Scope, Subject};
use crate::locale::{Locale, cents, count, kwh_cell, snake, whole};
use crate::output::{Output, Table, facts};
use crate::span::Days;
use crate::{files, lines, typed};

#[derive(clap::Args)]
#[command(
    after_help = "The whole ledger is always checked, since each block rests on all before it. A member or days \
    narrow what is shown.\nIt exits with 6, and names the first bad block, if anything is wrong."
)]
pub(crate) struct Args {
    /// The file that `gridtally ledger export` wrote
    file: PathBuf,
    /// Also solve each auction again, and compare bytes
    #[arg(long)]
    resolve: bool,
    /// The genesis hash to expect. Without it, check the printed one yourself: anyone can found a sound ledger
    #[arg(long, visible_alias = "expect-genesis", value_name = "HASH", value_parser = typed::hex32)]
    genesis: Option<[u8; 32]>,
    /// The hash of a block that it must hold, such as `node status` shows. This shows that it was not shortened
    #[arg(long, value_name = "HASH", value_parser = typed::hex32)]
    expect_block: Option<[u8; 32]>,
    /// Show only this account's part
    #[arg(long, value_name = "ACCOUNT")]
    member: Option<String>,
    #[command(flatten)]
    days: Days,
    /// List these as CSV, or with --json as JSON
    #[arg(long, value_name = "WHAT", group = "extract")]
    list: Option<Subject>,
    /// Write the auction with this number as a case file, for `gridtally clear`
    #[arg(long, value_name = "NUMBER", group = "extract")]
    auction: Option<u64>,
    /// Where to write the list or the case [default: standard output]
    #[arg(long, value_name = "FILE", requires = "extract")]
    out: Option<PathBuf>,
    #[command(flatten)]
    dialect: Dialect,
}

/// A failed audit has an exit code of its own; one that could not be done has not.
pub(crate) fn failure(failure: audit::Failure) -> anyhow::Error {
    match failure {
        audit::Failure::BadBlock { height, reason } => {
            let message = format!("the audit failed at block {height}: {reason}");
            Failure::new(Exit::Unproven, message).with("height", height).with("reason", reason).into()
        }
        other => other.into(),
    }
}

/// What is gathered along the way. None of it is shown unless the audit passes.
struct Findings {
    scope: Option<Scope>,
    listing: Option<Listing>,
    wanted_auction: Option<u64>,
    case: Option<gridtally_model::Case>,
    /// The energy and money of the members in scope.
    sums: BTreeMap<(LineKind, String), (i64, i64)>,
    member_exists: bool,
}

impl Findings {
    fn visit(&mut self, block: &AuditedBlock) {
        if let Some((_, case, _)) = block.auction().filter(|(auction, ..)| Some(auction.number) == self.wanted_auction)
        {
            self.case = Some(case.clone());
        }
        if self.scope.is_none() && self.listing.is_none() {
            return;
        }
        for event in block.events() {
            self.listing.iter_mut().for_each(|listing| listing.add(&event));
            let Some((scope, record)) =
                self.scope.as_ref().zip(event.record).filter(|(scope, record)| scope.holds(record))
            else {
                continue;
            };
            self.member_exists = true;
            let Some(Kind::Posting(posting)) = record.kind else { continue };
            for leg in
                posting.legs.iter().filter(|leg| !leg.account.starts_with('@') && scope.days.contains(&posting.day))
            {
                let (energy, amount) = self.sums.entry((leg.kind(), leg.name.clone())).or_default();
                (*energy, *amount) = (*energy + leg.energy_mwh, *amount + leg.amount_micro);
            }
        }
    }
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let audit = Audit::open(&args.file).map_err(failure)?;
    let (name, locale) = (audit.genesis().message().name.clone(), Locale::of(audit.genesis().message()));
    let today = locale.time.day_of(jiff::Timestamp::now().as_second());
    let scope = Scope { member: args.member.clone(), days: args.days.range(today, None)? };
    let mut findings = Findings {
        listing: args.list.map(|subject| Listing::new(subject, scope.clone(), locale.clone())),
        scope: (args.member.is_some() || args.days.is_given()).then_some(scope),
        wanted_auction: args.auction,
        case: None,
        sums: BTreeMap::new(),
        member_exists: args.member.is_none(),
    };
    let mut options = Options::default();
    (options.resolve, options.expected_ledger, options.expected_block) =
        (args.resolve, args.genesis, args.expect_block);
    let progress = out.progress("Auditing", args.file.metadata().map_or(0, |file| file.len()));
    let report = audit.run(&options, |block| {
        progress.set_position(block.bytes_read());
        findings.visit(block);
        Ok(())
    });
    drop(progress);
    let report = report.map_err(failure)?;
    ensure!(
        findings.member_exists,
        usage(format!("the ledger has no account {}", args.member.clone().unwrap_or_default()))
    );

    let passed = text(&report, &name, &locale, args.resolve);
    if let Some(listing) = findings.listing {
        out.note(passed);
        return listing::deliver(&listing.finish(), args.out.as_deref(), args.dialect, out);
    }
    if let Some(number) = args.auction {
        let case = findings.case.with_context(|| {
            format!(
                "the ledger has cleared {}, but none with number {number}",
                count(report.auctions as usize, "auction")
            )
        })?;
        let case = gridtally_formats::case::write(&case);
        out.note(passed);
        return match &args.out {
            Some(file) => files::output(file, case.as_bytes(), files::PRIVATE),
            None => out.write(|to| to.write_all(case.as_bytes())),
        };
    }
    let mut json = to_json(&report, &name);
    if findings.scope.is_none() {
        return out.show(&json, || passed);
    }
    let (mut rows, mut table) =
        (Vec::new(), Table::new([args.member.as_deref().unwrap_or("All members"), ">kWh", ">Receives"]));
    for ((kind, name), (energy, amount)) in &findings.sums {
        rows.push(json!({"kind": snake(kind), "name": name, "kwh": whole(*energy), "amount": whole(*amount)}));
        table.row([lines::title(*kind, name), kwh_cell(*energy), cents(*amount)]);
    }
    let total = findings.sums.values().map(|(_, amount)| amount).sum();
    table.row(["In all".into(), String::new(), locale.money(total)]);
    (json["lines"], json["total"]) = (rows.into(), whole(total).into());
    out.show(&json, || format!("{passed}\n\n{table}"))
}

fn to_json(report: &Report, name: &str) -> Value {
    json!({
        "passed": true, "name": name, "genesis_hash": hex::encode(report.ledger_id), "height": report.height,
        "block_hash": hex::encode(report.block_hash), "state_hash": hex::encode(report.state_hash),
        "time": crate::local::utc(report.time_ms / 1_000), "transactions": report.transactions,
        "refused_transactions": report.refused_transactions, "records": report.records, "postings": report.postings,
        "auctions": report.auctions, "auctions_given_up": report.auctions_given_up,
        "auctions_resolved": report.auctions_resolved, "auctions_of_other_versions": report.auctions_of_other_versions,
        "validator_changes": report.validator_changes, "double_signings": report.double_signings,
    })
}

fn text(report: &Report, name: &str, locale: &Locale, resolved: bool) -> String {
    let mut auctions = format!("{} checked", report.auctions);
    let parts = [
        (report.auctions_resolved, "solved again to the same bytes"),
        (report.auctions_of_other_versions, "not solved again, as their clearing version is not this release's"),
        (
            report.auctions_given_up,
            if resolved { "given up by the solver" } else { "given up by the solver, which only --resolve confirms" },
        ),
    ];
    parts.iter().filter(|(number, _)| *number > 0).for_each(|(number, what)| auctions += &format!("; {number} {what}"));
    let mut lines = vec![
        ("Community", name.to_owned()),
        ("Genesis hash", hex::encode(report.ledger_id)),
        ("Last block", format!("{}, at {}", report.height, locale.time.show(report.time_ms / 1_000))),
        ("Block hash", hex::encode(report.block_hash)),
        ("State hash", hex::encode(report.state_hash)),
        ("Transactions", format!("{}, of which {} refused", report.transactions, report.refused_transactions)),
        ("Auctions", auctions),
        ("Postings", format!("{}, each summing to zero", report.postings)),
    ];
    let rare = [("Validator changes", report.validator_changes), ("Double signings", report.double_signings)];
    lines.extend(rare.into_iter().filter(|(_, number)| *number > 0).map(|(name, number)| (name, number.to_string())));
    format!("The audit passed.\n{}", facts(lines))
}
