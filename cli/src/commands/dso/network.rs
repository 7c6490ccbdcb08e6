//! `dso network`, `dso limits` and `dso forecast`

use std::path::PathBuf;

use anyhow::{Context, Result};
use gridtally_model::{Case, MilliWatts, Network, Ratio};
use gridtally_proto::v1::{self as pb, action::Kind};
use serde_json::json;

use crate::access::{Wallet, reply};
use crate::founding::substation_of;
use crate::locale::{count, kw, whole};
use crate::output::facts;
use crate::span::{When, spread};
use crate::typed::{self, amounts};

#[derive(clap::Args)]
pub(super) struct Set {
    /// A case file, whose network and supply are taken; `gridtally grid import` makes one from other formats
    case: Option<PathBuf>,
    /// Register one lossless bus instead
    #[arg(long, conflicts_with = "case")]
    single_bus: bool,
    #[command(flatten)]
    registration: Registration,
}

/// What changes along with the network.
#[derive(clap::Args)]
pub(crate) struct Registration {
    /// The most that the substation draws
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    import_limit: Option<MilliWatts>,
    /// The most that it feeds back
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    export_limit: Option<MilliWatts>,
    /// The voltage that it holds, per unit
    #[arg(long, value_name = "PU", value_parser = amounts::ratio)]
    voltage: Option<Ratio>,
    /// Move a connection in the same step, such as home-1=34 or home-1=34:b; may be repeated
    #[arg(long = "move", value_name = "CONNECTION=BUS", value_parser = placement)]
    moves: Vec<(String, String, Option<i32>)>,
}

fn placement(text: &str) -> Result<(String, String, Option<i32>), &'static str> {
    let (connection, place) = text.split_once('=').ok_or("expected CONNECTION=BUS or CONNECTION=BUS:PHASE")?;
    let wired = place.rsplit_once(':').and_then(|(bus, terminal)| Some((bus, Some(typed::terminal(terminal).ok()?))));
    let (bus, terminal) = wired.unwrap_or((place, None));
    Ok((connection.into(), bus.into(), terminal))
}

impl Set {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let case = self.case.as_ref().map(|path| crate::commands::read_case(path, wallet.out)).transpose()?;
        self.registration.run(wallet, case.as_ref(), self.single_bus).await
    }
}

impl Registration {
    pub(crate) fn is_given(&self) -> bool {
        self.sets_substation() || !self.moves.is_empty()
    }

    fn sets_substation(&self) -> bool {
        self.import_limit.is_some() || self.export_limit.is_some() || self.voltage.is_some()
    }

    /// Registers the case's network and supply, or else one bus, or else keeps the network that is there.
    pub(crate) async fn run(&self, wallet: &Wallet, case: Option<&Case>, single_bus: bool) -> Result<()> {
        let old = reply(wallet.session.dso().get_grid(pb::GetGridRequest {}).await)?;
        let mut grid = match case {
            Some(case) => pb::Grid {
                network: case.network.as_ref().map(Into::into),
                substation: case.supply.as_ref().map(substation_of),
            },
            None if single_bus => {
                pb::Grid { network: None, substation: Some(old.substation.clone().unwrap_or_default()) }
            }
            None => old.clone(),
        };
        if self.sets_substation() {
            let substation = grid.substation.as_mut().context("an island has no substation to set")?;
            substation.import_limit_mw = self.import_limit.map(i64::from).or(substation.import_limit_mw);
            substation.export_limit_mw = self.export_limit.map(i64::from).or(substation.export_limit_mw);
            substation.voltage_ppb = self.voltage.map(i64::from).or(substation.voltage_ppb);
        }
        let (json, text) = describe(&grid)?;
        if grid == old && self.moves.is_empty() {
            return wallet.out.show(&json, || text);
        }
        let known = wallet.connections().await?;
        let moved = |(id, bus, terminal): (String, String, Option<i32>)| {
            let old =
                known.iter().find(|it| it.id == id).with_context(|| format!("--move: there is no connection {id}"))?;
            let (import_limit_mw, export_limit_mw) = (old.import_limit_mw, old.export_limit_mw);
            Ok(pb::SetConnection {
                id,
                bus,
                terminal: terminal.unwrap_or(old.terminal),
                import_limit_mw,
                export_limit_mw,
            })
        };
        let connections = self.moves.iter().cloned().map(moved).collect::<Result<_>>()?;
        let set = pb::SetNetwork { network: grid.network, substation: grid.substation, connections };
        wallet.act(Kind::SetNetwork(set), |_| text).await
    }
}

fn describe(grid: &pb::Grid) -> Result<(serde_json::Value, String)> {
    let network = grid.network.as_ref().map(Network::try_from).transpose()?;
    let (buses, lines) = network.as_ref().map_or((1, 0), |network| (network.buses().len(), network.lines.len()));
    let kind = network.as_ref().map(|network| network.kind.name());
    let physics = network.as_ref().map_or("one lossless bus".into(), |network| {
        format!("{} at {} V, with {buses} buses and {}", network.kind.name(), network.nominal, count(lines, "line"))
    });
    let limit = |limit: Option<i64>| limit.map_or("no limit".into(), kw);
    let substation = grid.substation.as_ref().map_or("none: an island".into(), |it| {
        let place = if network.is_some() { format!("at bus {}; ", it.bus) } else { String::new() };
        format!("{place}import {}, export {}", limit(it.import_limit_mw), limit(it.export_limit_mw))
    });
    let supply = grid.substation.as_ref().map(|it| {
        json!({
            "bus": it.bus, "import_limit_kw": it.import_limit_mw.map(whole),
            "export_limit_kw": it.export_limit_mw.map(whole),
            "voltage_pu": it.voltage_ppb.map(|ppb| Ratio(ppb).to_f64()),
        })
    });
    Ok((
        json!({"kind": kind, "buses": buses, "lines": lines, "substation": supply}),
        facts([("Network", physics), ("Substation", substation)]),
    ))
}

#[derive(clap::Args)]
pub(super) struct Limits {
    /// The most drawn [default: the usual limit]
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    import: Option<MilliWatts>,
    /// The most fed back [default: the usual limit]
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    export: Option<MilliWatts>,
    #[command(flatten)]
    when: When,
}

impl Limits {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let span = self.when.span(wallet, None)?;
        let [import_limit_mw, export_limit_mw] = [self.import, self.export].map(|limit| limit.map(i64::from));
        let [import, export] = [import_limit_mw, export_limit_mw].map(|limit| limit.map_or("as usual".into(), kw));
        let limits = pb::SetLimits { start: span.start, intervals: span.intervals, import_limit_mw, export_limit_mw };
        let when = wallet.locale.span(span.start, span.intervals);
        wallet
            .act(Kind::SetLimits(limits), |_| {
                format!("The substation's limits, {when}: import {import}, export {export}.")
            })
            .await
    }
}

#[derive(clap::Args)]
pub(super) struct Forecast {
    /// The connection
    connection: String,
    /// Powers that share the time equally, or with no end one for each interval; negative feeds in
    #[arg(required = true, value_parser = amounts::signed_power, allow_negative_numbers = true)]
    power: Vec<MilliWatts>,
    #[command(flatten)]
    when: When,
}

impl Forecast {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let span = self.when.span(wallet, Some(self.power.len()))?;
        let power_mw = spread("POWER", &self.power, span.intervals)?;
        let done = format!("Forecast {} for {}.", self.connection, wallet.locale.span(span.start, span.intervals));
        wallet
            .act(
                Kind::SetForecast(pb::SetForecast { connection: self.connection, start: span.start, power_mw }),
                |_| done,
            )
            .await
    }
}
