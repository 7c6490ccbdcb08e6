//! What a run does to the network.

use std::collections::BTreeSet;

use gridtally_market::Report;
use gridtally_model::{Case, NetworkKind, Series};

use crate::Run;
use crate::report::Curve;

/// The least and the greatest of some values.
pub(crate) fn range(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values.into_iter().fold(None, |range, value| {
        let (low, high) = range.unwrap_or((value, value));
        Some((value.min(low), value.max(high)))
    })
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// The network in one interval. Values are None with no network.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct State {
    /// The lowest and highest of any pole or phase.
    pub voltage_pu: Option<(f64, f64)>,
    pub mean_current_a: Option<f64>,
    /// Over the lines that have a limit.
    pub mean_loading: Option<f64>,
    pub most_loading: Option<f64>,
}

impl State {
    fn new(case: &Case, report: &Report, t: usize) -> Self {
        let bipolar = case.network.as_ref().is_some_and(|network| network.kind == NetworkKind::DcBipolar);
        let size = |series: &Vec<f64>| series.get(t).map(|value| value.abs());
        // A bipolar network's middle conductor is its neutral.
        let live =
            report.voltage_pu.iter().flat_map(|conductors| conductors.iter().step_by(if bipolar { 2 } else { 1 }));
        let loadings = || report.loading.iter().filter_map(size);
        Self {
            voltage_pu: range(live.filter_map(size)),
            mean_current_a: mean(report.current_a.iter().flatten().filter_map(size)),
            mean_loading: mean(loadings()),
            most_loading: range(loadings()).map(|(_, most)| most),
        }
    }
}

/// The lowest and highest voltage over all intervals.
pub(crate) fn voltage_range(states: &[State]) -> (Option<f64>, Option<f64>) {
    range(states.iter().filter_map(|state| state.voltage_pu).flat_map(|(low, high)| [low, high])).unzip()
}

impl Run {
    /// The network's state by interval, with activations in effect.
    pub(crate) fn states(&self) -> Vec<State> {
        let report = gridtally_market::report(&self.case, &self.outcome).unwrap_or_default();
        (0..self.case.intervals as usize).map(|t| State::new(&self.case, &report, t)).collect()
    }

    pub(crate) fn peak_import_kw(&self) -> f64 {
        self.outcome.supply.iter().map(|power| power.to_f64()).fold(0.0, f64::max)
    }

    /// How many intervals have a broken limit.
    pub(crate) fn broken_intervals(&self) -> usize {
        self.outcome.violations.iter().map(|violation| violation.limit.interval).collect::<BTreeSet<_>>().len()
    }

    /// The price at which the supplier settles net energy.
    pub(crate) fn supplier_price(&self, t: usize) -> f64 {
        let price = self.outcome.energy_price[t];
        let held = |supply: &gridtally_model::Supply| price.clamp(supply.export_price.at(t), supply.import_price.at(t));
        self.case.supply.as_ref().map_or(price, held).to_f64()
    }

    /// What imports cost, less what exports earn.
    pub(crate) fn supply_cost(&self) -> f64 {
        let Some(supply) = &self.case.supply else { return 0.0 };
        let price = |t: usize, kw: f64| if kw > 0.0 { supply.import_price.at(t) } else { supply.export_price.at(t) };
        let powers = self.outcome.supply.iter().map(|power| power.to_f64()).enumerate();
        powers.map(|(t, kw)| kw * self.hours() * price(t, kw).to_f64()).sum()
    }

    /// Values by interval as steps against the hours since the start.
    pub(crate) fn over_time(&self, values: impl IntoIterator<Item = f64>) -> Vec<(f64, f64)> {
        let hour = |t: usize| t as f64 * self.hours();
        values.into_iter().enumerate().flat_map(|(t, value)| [(hour(t), value), (hour(t + 1), value)]).collect()
    }

    pub(crate) fn import_curve(&self, name: &str, colour: usize) -> Curve {
        Curve::new(name, colour, self.over_time(self.outcome.supply.iter().map(|power| power.to_f64())))
    }

    pub(crate) fn voltage_curve(&self, name: &str, colour: usize, states: &[State]) -> Curve {
        let lowest = states.iter().map(|state| state.voltage_pu.map_or(f64::NAN, |(low, _)| low));
        Curve::new(name, colour, self.over_time(lowest))
    }

    pub(crate) fn import_limit(&self) -> Option<Curve> {
        let limit: &Series<_> = self.case.supply.as_ref()?.import_limit.as_ref()?;
        let values = (0..self.case.intervals as usize).map(|t| limit.at(t).to_f64());
        Some(Curve::limit("Limit", self.over_time(values)))
    }

    pub(crate) fn voltage_limit(&self) -> Option<Curve> {
        let (lowest, end) = (self.case.network.as_ref()?.min_voltage.to_f64(), f64::from(self.case.intervals));
        Some(Curve::limit("Limit", [(0.0, lowest), (end * self.hours(), lowest)]))
    }
}

/// The name of a time axis.
pub(crate) const HOURS: &str = "Time since the start (h)";
