//! The DSO's picture of the feeder: its lines, its substation, and what it expects to flow.

use gridtally_model::{MilliWatts, Network, Series, Supply};
use gridtally_proto::v1::{self, record};

use super::connections::check_on_network;
use super::inputs::check_range;
use crate::error::{Ruling, refusal};
use crate::lists::set;
use crate::{Execution, keys, limits};

fn check_substation(substation: &v1::Substation, network: Option<&Network>) -> Result<(), gridtally_model::Invalid> {
    let limit = |limit: Option<i64>| limit.map(|limit| Series::constant(MilliWatts(limit)));
    let supply = Supply {
        bus: substation.bus.clone(),
        import_limit: limit(substation.import_limit_mw),
        export_limit: limit(substation.export_limit_mw),
        voltage: substation.voltage_ppb.map(Into::into),
        ..Default::default()
    };
    supply.check(1, network)
}

impl Execution<'_> {
    pub(super) fn set_network(&mut self, set: &v1::SetNetwork) -> Ruling {
        let unsound = |invalid| refusal!(InvalidNetwork, "{invalid}");
        let network = set.network.as_ref().map(Network::try_from).transpose().map_err(unsound)?;
        set.substation.iter().try_for_each(|it| check_substation(it, network.as_ref())).map_err(unsound)?;
        let grid = v1::Grid { network: network.as_ref().map(Into::into), substation: set.substation.clone() };
        self.put(keys::GRID.only(), &grid);
        self.view.head.network_revision += 1;
        self.publish(record::Kind::Network(v1::NetworkChanged {
            revision: self.head.network_revision,
            kind: grid.network.map(|network| network.kind),
            buses: network.as_ref().map_or(1, |network| network.buses().len() as u32),
            substation: grid.substation,
        }));
        set.connections.iter().try_for_each(|connection| self.set_connection(connection))?;
        self.connections()?.iter().try_for_each(|connection| check_on_network(connection, network.as_ref()))?;
        self.review_flex(self.first_open()..self.head.open_until);
        Ok(())
    }

    pub(super) fn set_forecast(&mut self, forecast: &v1::SetForecast) -> Ruling {
        let connection = self.known_connection(&forecast.connection)?;
        let run = self.future_run(forecast.start, forecast.power_mw.len())?;
        let allowed = -limits::CONNECTION_POWER..=limits::CONNECTION_POWER;
        forecast.power_mw.iter().try_for_each(|&power| check_range("the power", MilliWatts(power), allowed.clone()))?;
        for span in self.calendar.spans(run.start, forecast.power_mw.len()) {
            self.update(keys::PLAN_DAYS.dated(span.day, &connection.id), |plan| {
                span.places().for_each(|(t, k)| set(&mut plan.forecast_mw, span.day_len, t, forecast.power_mw[k]));
            })?;
        }
        self.record_for([], record::Kind::Forecast(forecast.clone()));
        self.review_flex(run);
        Ok(())
    }

    pub(super) fn set_limits(&mut self, passing: &v1::SetLimits) -> Ruling {
        let run = self.future_run(passing.start, passing.intervals as usize)?;
        let stored = |field, limit: Option<i64>| {
            let allowed = MilliWatts::ZERO..=gridtally_model::limits::POWER;
            limit.map_or(Ok(0), |limit| check_range(field, MilliWatts(limit), allowed).map(|()| limit + 1))
        };
        let import = stored("the import limit", passing.import_limit_mw)?;
        let export = stored("the export limit", passing.export_limit_mw)?;
        for span in self.calendar.spans(run.start, passing.intervals as usize) {
            self.update(keys::SUPPLY_DAYS.dated(span.day, ""), |supply| {
                for t in span.in_day {
                    set(&mut supply.import_limit_mw, span.day_len, t, import);
                    set(&mut supply.export_limit_mw, span.day_len, t, export);
                }
            })?;
        }
        self.publish(record::Kind::Limits(*passing));
        self.review_flex(run);
        Ok(())
    }
}
