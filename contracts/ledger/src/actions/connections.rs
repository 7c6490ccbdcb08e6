//! Connections: where they are, who holds them and which meters measure them.

use std::collections::BTreeSet;

use gridtally_model::{Location, MilliWatts, Network, Terminal, check_text};
use gridtally_proto::v1::{self, Role, record};

use super::inputs::{check_id, check_range, present, variant};
use super::require_role;
use crate::error::{Ruling, ensure, refusal};
use crate::lists::insert;
use crate::{Execution, keys, limits};

pub(super) fn check_on_network(connection: &v1::Connection, network: Option<&Network>) -> Ruling {
    let location = Location { bus: connection.bus.clone(), terminal: connection.terminal().into() };
    let placed = network.map_or(Ok(()), |network| network.check_location(&location));
    Ok(placed.map_err(|invalid| refusal!(InvalidNetwork, "connection {}, {invalid}", connection.id))?)
}

/// Each of a history's entries as the run of time that it covers.
fn tenures(meters: &[v1::Metering]) -> impl Iterator<Item = (&v1::Metering, i64)> {
    meters.iter().zip(meters.iter().skip(1).map(|next| next.from).chain([i64::MAX]))
}

impl Execution<'_> {
    pub(super) fn known_connection(&self, id: &str) -> Ruling<v1::Connection> {
        Ok(self.connection(id)?.ok_or_else(|| refusal!(NotFound, "there is no connection {id:.64?}"))?)
    }

    /// Refuses a terminal that a device on this connection cannot be wired to.
    pub(super) fn check_terminal(&mut self, connection: &v1::Connection, chosen: Option<i32>) -> Ruling {
        let Some(chosen) = chosen.filter(|&chosen| chosen != connection.terminal) else { return Ok(()) };
        let (own, terminal) = (Terminal::from(connection.terminal()), variant::<v1::Terminal>("terminal", chosen)?);
        let has_choice = matches!(own, Terminal::All | Terminal::PoleToPole);
        ensure!(has_choice, InvalidValue, "connection {} is wired to {own} only", connection.id);
        let location = Location { bus: connection.bus.clone(), terminal: terminal.into() };
        Ok(self.network()?.map_or(Ok(()), |network| network.check_location(&location))?)
    }

    pub(super) fn set_connection(&mut self, set: &v1::SetConnection) -> Ruling {
        check_id("a connection", &set.id)?;
        check_text("bus", &set.bus, gridtally_model::limits::NAME_BYTES)?;
        variant::<v1::Terminal>("terminal", set.terminal)?;
        check_range("the import limit", MilliWatts(set.import_limit_mw), MilliWatts::ZERO..=limits::CONNECTION_POWER)?;
        check_range("the export limit", MilliWatts(set.export_limit_mw), MilliWatts::ZERO..=limits::CONNECTION_POWER)?;
        let known = self.connection(&set.id)?;
        self.view.head.connections += u32::from(known.is_none());
        let most = limits::CONNECTIONS;
        ensure!(self.head.connections <= most, TooLarge, "a ledger holds at most {most} connections");
        let v1::SetConnection { id, bus, terminal, import_limit_mw, export_limit_mw } = set.clone();
        let v1::Connection { holdings, meters, .. } = known.unwrap_or_default();
        let connection = v1::Connection { id, bus, terminal, import_limit_mw, export_limit_mw, holdings, meters };
        check_on_network(&connection, self.network()?.as_ref())?;
        self.save_connection(&connection, &[], self.now());
        Ok(())
    }

    /// Stores a connection, and tells those who hold it after `since`, or did before this change.
    fn save_connection(&mut self, connection: &v1::Connection, before: &[v1::Holding], since: i64) {
        self.put(keys::CONNECTIONS.named(&connection.id), connection);
        self.record_for([], record::Kind::Connection(connection.clone()));
        let mut told = BTreeSet::new();
        for holdings in [before, &connection.holdings] {
            let first = holdings.partition_point(|holding| holding.from < since).saturating_sub(1);
            told.extend(holdings[first..].iter().map(|holding| holding.account.as_str()).filter(|id| !id.is_empty()));
        }
        for account in told {
            let mut copy = connection.clone();
            for holding in copy.holdings.iter_mut().filter(|holding| holding.account != account) {
                *holding = v1::Holding { from: holding.from, ..Default::default() };
            }
            self.record_for([account], record::Kind::Connection(copy));
        }
    }

    pub(super) fn assign_connection(&mut self, assignment: &v1::AssignConnection) -> Ruling {
        let mut connection = self.known_connection(&assignment.connection)?;
        let holding = present("holding", &assignment.holding)?;
        let from = self.history_start(holding.from)?;
        check_text("pool", &holding.pool, limits::ID_BYTES)?;
        if !holding.account.is_empty() {
            let account = self.known_account(&holding.account)?;
            require_role(&account, &[Role::Member])?;
            if account.left_at.is_some_and(|left| left <= from) {
                self.save_account(v1::Account { left_at: None, ..account })?;
            }
        }
        let before = connection.holdings.clone();
        insert(&mut connection.holdings, v1::Holding { from, ..holding.clone() })?;
        self.change_holders(connection, &before, from)
    }

    pub(super) fn change_holders(&mut self, connection: v1::Connection, before: &[v1::Holding], from: i64) -> Ruling {
        self.save_connection(&connection, before, from);
        self.withdraw_strangers(&connection)?;
        Ok(self.unsettle(from..self.now())?)
    }

    pub(super) fn install_meter(&mut self, installation: &v1::InstallMeter) -> Ruling {
        let mut connection = self.known_connection(&installation.connection)?;
        let metering = present("metering", &installation.metering)?;
        check_id("a meter", &metering.meter)?;
        require_role(&self.known_account(&metering.agent)?, &[Role::Meter])?;
        let from = self.history_start(metering.from)?;
        insert(&mut connection.meters, v1::Metering { from, ..metering.clone() })?;
        let until = tenures(&connection.meters).find(|(it, _)| it.from == from).map_or(i64::MAX, |(_, until)| until);

        let key = keys::METERS.named(&metering.meter);
        let mut sites = self.row(&key)?;
        sites.connections.retain(|id| *id != connection.id);
        for id in &sites.connections {
            let other = self.known_connection(id)?;
            let busy =
                tenures(&other.meters).any(|(it, end)| it.meter == metering.meter && it.from < until && from < end);
            ensure!(
                !busy,
                Duplicate,
                "meter {} is on connection {id} then; put another meter there first",
                metering.meter
            );
        }
        sites.connections.push(connection.id.clone());
        self.put(key, &sites);
        self.save_connection(&connection, &[], from);
        Ok(())
    }
}
