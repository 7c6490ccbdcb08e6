//! `wallet balance`: the node's figure, checked against the last statement and the postings since.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use gridtally_node::client::ClientError;
use gridtally_proto::v1::{self as pb, RecordKind, posting::Cause, record::Kind};
use serde_json::json;

use super::LEAD_DAYS;
use crate::access::{Wallet, filter};
use crate::lines;
use crate::locale::{cents, kwh_cell, snake, whole};
use crate::output::{Table, facts};

/// Whether a posting is in neither the lines nor the payments of the statements up to `closed`.
fn is_open(posting: &pb::Posting, closed: &pb::Period) -> bool {
    match posting.cause {
        Some(Cause::Statement(_)) => false,
        Some(Cause::Payment(_)) => posting.number >= closed.postings_before,
        _ => posting.number >= closed.postings_before || posting.day >= closed.end_day,
    }
}

pub(super) async fn run(wallet: &Wallet) -> Result<()> {
    let (state, account, locale) = (wallet.session.account().await?, wallet.account(), &wallet.locale);
    let until_now = |kind| pb::RecordFilter { to_height: state.height.max(1), ..filter(account, &[kind]) };
    let last = wallet.session.latest_records(until_now(RecordKind::Statement), 1).await?.pop();
    let last = match last.and_then(|event| event.record?.kind) {
        Some(Kind::Statement(statement)) => statement,
        _ => pb::Statement::default(),
    };
    let closed = last.period.unwrap_or_default();
    let from_ms = 1_000 * locale.time.day_start(closed.end_day - LEAD_DAYS).max(0);
    let mut sums = BTreeMap::<_, (i64, i64)>::new();
    for event in wallet.session.records(pb::RecordFilter { from_ms, ..until_now(RecordKind::Posting) }).await? {
        let Some(Kind::Posting(posting)) = event.record.and_then(|record| record.kind) else { continue };
        for leg in posting.legs.iter().filter(|leg| leg.account == account && is_open(&posting, &closed)) {
            let (energy, amount) = sums.entry((leg.kind(), leg.name.clone())).or_default();
            (*energy, *amount) = (*energy + leg.energy_mwh, *amount + leg.amount_micro);
        }
    }
    let balance = sums.values().map(|(_, amount)| amount).sum::<i64>() - last.outstanding_micro;
    let claimed = state.balance.unwrap_or_default().balance_micro;
    let differs = || format!("it gives a balance of {}, but proves {}", whole(claimed), whole(balance));
    ensure!(claimed == balance, ClientError::Untrusted(differs()));

    let credit_limit = state.account.as_ref().map_or(0, |account| account.credit_limit_micro);
    let line = |((kind, name), (energy, amount)): (&(pb::LineKind, String), &(i64, i64))| {
        json!({
            "kind": snake(kind), "name": name, "kwh": whole(*energy), "amount": whole(*amount),
        })
    };
    let json = json!({
        "account": account, "height": state.height, "currency": locale.currency, "balance": whole(balance),
        "credit_limit": whole(credit_limit), "last_statement": Some(last.number).filter(|number| *number > 0),
        "outstanding": whole(last.outstanding_micro), "lines": sums.iter().map(line).collect::<Vec<_>>(),
    });
    wallet.out.show(&json, || {
        let mut table = Table::new(["", ">kWh", &format!(">{}", locale.currency)]);
        if last.number > 0 {
            table.row([format!("As of statement {}", last.number), String::new(), cents(-last.outstanding_micro)]);
        }
        for ((kind, name), (energy, amount)) in &sums {
            table.row([lines::title(*kind, name), kwh_cell(*energy), cents(*amount)]);
        }
        let standing = ["you owe this", "nothing is owed", "you are owed this"][(balance.signum() + 1) as usize];
        let head = facts([
            ("Account", account.to_owned()),
            ("Balance", format!("{} ({standing})", locale.money(balance))),
            ("Credit limit", locale.money(credit_limit)),
        ]);
        format!("{head}\n\n{}", table.or(""))
    })
}
