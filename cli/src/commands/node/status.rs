//! `node status`

use anyhow::Result;
use gridtally_proto::v1::{self as pb, NodeState};
use serde_json::json;

use crate::access::{Place, block_on};
use crate::exit::{Exit, Failure};
use crate::local::utc;
use crate::locale::{count, snake, spaced};
use crate::output::{Output, Table, facts};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    place: Place,
}

pub(super) fn run(args: Args, out: Output) -> Result<()> {
    let status = block_on(async { Ok(args.place.connect().await?.status().await?) })?;
    let peer = |peer: &pb::PeerState| {
        json!({
            "node": hex::encode(&peer.node), "name": peer.name, "validator": peer.validator, "linked": peer.linked,
            "height": peer.height,
        })
    };
    let json = json!({
        "state": snake(status.state()), "detail": status.detail, "ledger_id": hex::encode(&status.ledger_id),
        "height": status.height, "block_hash": hex::encode(&status.block_hash),
        "state_hash": hex::encode(&status.state_hash), "block_time": utc(status.block_time_ms / 1_000),
        "time": utc(status.time_ms / 1_000), "work_due": status.work_due,
        "waiting_transactions": status.waiting_transactions, "node": hex::encode(&status.node),
        "validator": status.validator, "release": status.release, "clearing_version": status.clearing_version,
        "peers": status.peers.iter().map(peer).collect::<Vec<_>>(),
    });
    if status.state() == NodeState::Ready {
        return out.show(&json, || text(&status));
    }
    if !out.is_json() {
        out.text(text(&status))?;
    }
    Err(Failure::new(Exit::Failed, format!("the node is not ready: {}", status.detail)).with("status", json).into())
}

fn text(status: &pb::NodeStatus) -> String {
    let part = if status.validator { "validator" } else { "follower" };
    let head = facts([
        ("State", spaced(status.state())),
        ("Ledger", hex::encode(&status.ledger_id)),
        ("Last block", format!("{}, at {}", status.height, utc(status.block_time_ms / 1_000))),
        ("Block hash", hex::encode(&status.block_hash)),
        ("State hash", hex::encode(&status.state_hash)),
        ("Waiting", count(status.waiting_transactions as usize, "transaction")),
        ("Node", format!("{}, a {part}", hex::encode(&status.node))),
        ("Release", format!("{}, clearing version {}", status.release, status.clearing_version)),
    ]);
    let mut table = Table::new(["Peer", "Key", "Votes", "Linked", ">Block"]);
    for peer in status.peers.iter().filter(|peer| peer.node != status.node) {
        let [votes, linked] = [peer.validator, peer.linked].map(|yes| if yes { "yes" } else { "no" }.to_owned());
        let height = if peer.linked { peer.height.to_string() } else { String::new() };
        table.row([peer.name.clone(), format!("{:.16}", hex::encode(&peer.node)), votes, linked, height]);
    }
    format!("{head}\n\n{}", table.or(""))
}
