//! Where a battery would help with a broken limit.

use std::collections::BTreeMap;

use gridtally_grid::{Grid, Power};
use gridtally_model::{Location, OrderKind};

use crate::Run;

/// A broken limit.
pub(super) struct Trouble {
    pub excess_kw: f64,
    /// How far a kW at each site, in the right direction, eases it.
    pub relief: Vec<f64>,
}

/// The connections of a run, and its broken limits as seen from them.
pub(super) struct Survey {
    pub sites: Vec<Location>,
    pub troubles: Vec<Trouble>,
}

impl Survey {
    pub(super) fn new(run: &Run) -> Self {
        let orders = || run.case.orders.iter().filter(|order| !matches!(order.kind, OrderKind::Direct(_)));
        let mut sites: Vec<_> = orders().map(|order| order.location.clone()).collect();
        sites.sort();
        sites.dedup();
        let mut survey = Self { sites, troubles: Vec::new() };
        let mut broken = BTreeMap::<u32, Vec<_>>::new();
        run.outcome.violations.iter().for_each(|it| broken.entry(it.limit.interval).or_default().push(it));
        let Ok(grid) = Grid::new(run.case.network.as_ref(), run.case.supply.as_ref(), &survey.sites) else {
            return survey;
        };
        for (interval, violations) in broken {
            // An idle network always has a flow, and ranks the sites as a loaded one does.
            let Ok(flow) = grid.flow(interval, &vec![Power::default(); survey.sites.len()]) else { continue };
            let margins = flow.margins();
            for violation in violations {
                let Some(margin) = margins.iter().find(|margin| margin.limit == violation.limit) else { continue };
                let relief = flow.sensitivity(margin).into_iter().map(|effect| effect.kw.abs() * margin.kw_per_unit);
                let excess_kw = violation.excess_micro as f64 / 1e6 * margin.kw_per_unit;
                survey.troubles.push(Trouble { excess_kw, relief: relief.collect() });
            }
        }
        survey
    }

    /// The site where each broken limit is eased most.
    pub(super) fn nearest_sites(&self) -> impl Iterator<Item = &Location> {
        self.troubles.iter().filter_map(|trouble| best(trouble.relief.iter().copied())).map(|at| &self.sites[at])
    }

    /// The site where `kw` removes the most excess, which is then counted as removed.
    pub(super) fn relieve(&mut self, kw: f64) -> Option<Location> {
        let removed = |at: usize| self.troubles.iter().map(|it| it.excess_kw.min(kw * it.relief[at])).sum();
        let at = best((0..self.sites.len()).map(removed))?;
        self.troubles.iter_mut().for_each(|it| it.excess_kw = (it.excess_kw - kw * it.relief[at]).max(0.0));
        Some(self.sites[at].clone())
    }
}

/// The place of the greatest value, if any is positive.
fn best(values: impl Iterator<Item = f64>) -> Option<usize> {
    values.enumerate().filter(|&(_, value)| value > 1e-9).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(at, _)| at)
}

/// The connection where a little Flex would ease a run's broken limits most.
pub(crate) fn weakest_site(run: &Run) -> Option<Location> {
    Survey::new(run).relieve(0.1)
}
