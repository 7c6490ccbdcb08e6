//! Connections and their meters.

use anyhow::Result;
use gridtally_model::MilliWatts;
use gridtally_proto::v1::{self as pb, action::Kind};
use serde_json::json;

use crate::access::Wallet;
use crate::exit::usage;
use crate::local::utc;
use crate::locale::{kw, terminal, whole};
use crate::output::Table;
use crate::typed::times::{self, Moment};
use crate::typed::{self, amounts};

#[derive(clap::Args)]
pub(super) struct Connect {
    /// The connection's id. It stays on the ledger for ever, so never an address
    id: String,
    /// Its bus on the network, if there is one
    #[arg(long)]
    bus: Option<String>,
    /// Its phase (a, b, c, abc) or poles (+n, n-, +-) [default: abc]
    #[arg(long, visible_alias = "poles", value_parser = typed::terminal)]
    phase: Option<i32>,
    /// The most that it may draw
    #[arg(long, visible_alias = "limit", value_name = "POWER", value_parser = amounts::power)]
    import_limit: Option<MilliWatts>,
    /// The most that it may feed in [default: the same]
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    export_limit: Option<MilliWatts>,
}

impl Connect {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let old = wallet.connections().await?.into_iter().find(|connection| connection.id == self.id);
        let import_limit_mw = self.import_limit.map(i64::from).or(old.as_ref().map(|old| old.import_limit_mw));
        let import_limit_mw =
            import_limit_mw.ok_or_else(|| usage("a new connection needs its size, such as --limit 17kW"))?;
        let old = old.unwrap_or(pb::Connection { export_limit_mw: import_limit_mw, ..Default::default() });
        let set = pb::SetConnection {
            id: self.id,
            bus: self.bus.unwrap_or(old.bus),
            terminal: self.phase.unwrap_or(old.terminal),
            import_limit_mw,
            export_limit_mw: self.export_limit.map_or(old.export_limit_mw, i64::from),
        };
        let done = format!(
            "Connection {} may draw {} and feed in {}.",
            set.id,
            kw(set.import_limit_mw),
            kw(set.export_limit_mw)
        );
        wallet.act(Kind::SetConnection(set), |_| done).await
    }
}

#[derive(clap::Args)]
pub(crate) struct InstallMeter {
    /// The meter's id
    meter: String,
    /// The connection that it measures, in place of any other meter
    #[arg(long, value_name = "CONNECTION")]
    at: String,
    /// The account that signs its readings [default: your own, if it has the meter role; or else "meter"]
    #[arg(long, value_name = "ACCOUNT")]
    agent: Option<String>,
    /// When it takes over [default: now; a connection's first meter counts from the ledger's first day]
    #[arg(long, value_name = "TIME", value_parser = times::moment)]
    from: Option<Moment>,
}

impl InstallMeter {
    pub(crate) async fn run(self, wallet: &Wallet) -> Result<()> {
        let is_swap = wallet.connections().await?.iter().any(|it| it.id == self.at && !it.meters.is_empty());
        let from = match self.from.or(is_swap.then_some(Moment::Now)) {
            Some(moment) => wallet.boundary(moment)?,
            None => wallet.earliest_change(),
        };
        let done = format!("Meter {} measures {} from {}.", self.meter, self.at, wallet.locale.time.show(from));
        let own = wallet.session.account().await?.account.filter(|own| own.roles().any(|role| role == pb::Role::Meter));
        let agent = self.agent.or(own.map(|own| own.id)).unwrap_or_else(|| "meter".into());
        let metering = Some(pb::Metering { from, meter: self.meter, agent });
        wallet.act(Kind::InstallMeter(pb::InstallMeter { connection: self.at, metering }), |_| done).await
    }
}

/// The table shows who and what is there now; the JSON has the whole history.
pub(crate) fn list(wallet: &Wallet, connections: Vec<pb::Connection>) -> Result<()> {
    let mut table =
        Table::new(["Connection", "Bus", "Phase", ">Draws", ">Feeds in", "Holder", ">Share", "Pool", "Meter", "Agent"]);
    let (mut rows, now) = (Vec::new(), wallet.now().max(wallet.first_open_interval()));
    for it in connections {
        let holding =
            |it: &pb::Holding| json!({"from": utc(it.from), "account": it.account, "share": it.share, "pool": it.pool});
        let metering = |it: &pb::Metering| json!({"from": utc(it.from), "meter": it.meter, "agent": it.agent});
        rows.push(json!({
            "id": it.id, "bus": it.bus, "phase": terminal(it.terminal()),
            "import_limit_kw": whole(it.import_limit_mw), "export_limit_kw": whole(it.export_limit_mw),
            "holdings": it.holdings.iter().map(holding).collect::<Vec<_>>(),
            "meters": it.meters.iter().map(metering).collect::<Vec<_>>(),
        }));
        let (phase, import, export) = (terminal(it.terminal()).into(), kw(it.import_limit_mw), kw(it.export_limit_mw));
        let held = it.holdings.into_iter().rfind(|holding| holding.from <= now).unwrap_or_default();
        let metered = it.meters.into_iter().rfind(|metering| metering.from <= now).unwrap_or_default();
        let share = if held.account.is_empty() { String::new() } else { held.share.to_string() };
        table.row([it.id, it.bus, phase, import, export, held.account, share, held.pool, metered.meter, metered.agent]);
    }
    wallet.out.show(&rows, || table.or("There are no connections."))
}
