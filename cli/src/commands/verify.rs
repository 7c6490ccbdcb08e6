//! `gridtally verify`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use gridtally_node::Genesis;
use gridtally_proto::v1::{self as pb, record::Kind};
use prost::Message;
use serde_json::json;

use crate::describe::days;
use crate::exit::{Exit, Failure};
use crate::locale::{Locale, count};
use crate::output::{Output, facts};
use crate::statement::{self, is_behind, to_cents};

#[derive(clap::Args)]
#[command(
    after_help = "It proves that each record is on the ledger, not that there are no others. It exits with 6 if a \
        proof fails."
)]
pub(crate) struct Args {
    /// The file that `gridtally receipt` wrote
    file: PathBuf,
    /// The community's genesis, from someone you trust
    #[arg(long, value_name = "FILE", default_value = "community/genesis.pb")]
    genesis: PathBuf,
    /// Print every record
    #[arg(long)]
    list: bool,
}

/// Whether the receipt's own postings come to each line of a statement in it.
fn adds_up(statement: &pb::Statement, earlier: &[&Kind]) -> bool {
    let vat = earlier.iter().rev().find_map(|record| match record {
        Kind::Account(account) if account.id == statement.account => Some(&account.vat[..]),
        _ => None,
    });
    let postings =
        || earlier.iter().filter_map(|record| if let Kind::Posting(posting) = record { Some(posting) } else { None });
    statement.lines.iter().all(|line| {
        let legs = postings().flat_map(|posting| {
            posting.legs.iter().filter(move |leg| is_behind(statement, line, vat.unwrap_or(&[]), posting, leg))
        });
        to_cents(-legs.map(|leg| leg.amount_micro).sum::<i64>()) == line.amount_micro
    })
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let (genesis, file) = (Genesis::read(&args.genesis)?, args.file.display());
    let size = args.file.metadata().with_context(|| format!("cannot read {file}"))?.len();
    ensure!(size <= gridtally_formats::MAX_FILE_BYTES, "{file} is larger than any receipt that this command reads");
    let bytes = std::fs::read(&args.file).with_context(|| format!("cannot read {file}"))?;
    let unproven = |why: &dyn std::fmt::Display| Failure::new(Exit::Unproven, format!("{file} proves nothing: {why}"));
    let receipt = pb::Receipt::decode(bytes.as_slice()).map_err(|_| unproven(&"it is damaged, or no receipt"))?;
    let events = gridtally_node::receipt::verify(&genesis, &receipt).map_err(|why| unproven(&why))?;
    ensure!(receipt.encoded_len() == bytes.len(), unproven(&"it holds more than a receipt"));
    ensure!(!events.is_empty(), unproven(&"it holds no record"));

    let (locale, ledger) = (Locale::of(genesis.message()), hex::encode(genesis.id()));
    let records: Vec<&Kind> = events.iter().filter_map(|event| event.record.as_ref()?.kind.as_ref()).collect();
    // A direct trade also names its other side, whose receipt this is not.
    let own = events.iter().flat_map(|event| &event.record).filter(|record| record.accounts.len() == 1);
    let accounts: BTreeSet<_> = own.flat_map(|record| &record.accounts).cloned().collect();
    let blocks: BTreeSet<_> = events.iter().map(|event| event.cursor.unwrap_or_default().height).collect();
    let mut lines = vec![
        ("Community", genesis.message().name.clone()),
        ("Genesis hash", ledger.clone()),
        ("Account", Vec::from_iter(accounts.clone()).join(", ")),
        ("Records", format!("{} in {}", events.len(), count(blocks.len(), "block"))),
        ("Validators", format!("followed through {}", count(receipt.validator_changes.len(), "change"))),
    ];
    let mut statements = Vec::new();
    for (place, record) in records.iter().enumerate() {
        let Kind::Statement(it) = record else { continue };
        let (mut json, adds_up) = (statement::json(it), adds_up(it, &records[..place]));
        json["postings_add_up"] = adds_up.into();
        statements.push(json);
        let behind = if adds_up {
            "the postings here add up to each line"
        } else {
            "not all of its postings are in this receipt"
        };
        lines.push((
            "Statement",
            format!(
                "{}, {}: {}; {behind}",
                it.number,
                days(&it.period.unwrap_or_default()),
                locale.money(it.total_micro)
            ),
        ));
    }
    let listed = || events.iter().filter(|_| args.list);
    let json = json!({
        "passed": true, "genesis_hash": ledger, "accounts": accounts, "records": events.len(), "blocks": blocks.len(),
        "validator_changes": receipt.validator_changes.len(), "statements": statements,
        "events": args.list.then(|| listed().map(|event| locale.event(event)).collect::<Vec<_>>()),
    });
    out.show(&json, || {
        let listed: Vec<_> = listed().map(|event| crate::output::one_line(locale.event_line(event))).collect();
        format!(
            "Every record is on the ledger, certified by its validators.\n{}\n\n{}",
            facts(lines),
            listed.join("\n")
        )
    })
}
