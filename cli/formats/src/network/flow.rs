//! What a power flow reports: voltages, losses and violations, for a snapshot or over time.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::physics::{Branch, Circuit, Complex, MAX_CONDUCTORS, Matrix, Part, SQRT_3, Solver, abs};

/// The most steps in one run: two years of minutes.
const MAX_STEPS: usize = 1_100_000;
/// EN 50160's band, where neither the file nor the user gives one.
pub(super) const DEFAULT_BAND: (f64, f64) = (0.9, 1.1);

/// What to run. Each field is a flag of the same name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FlowOptions {
    /// Follow the load shapes or the case's intervals, in place of one snapshot.
    pub series: bool,
    /// How many steps; otherwise as many as the file has.
    pub steps: Option<usize>,
    /// How long each step is; otherwise as in the file.
    pub step_minutes: Option<f64>,
    /// The step of a series, from 0, whose voltages to report; otherwise the one with the lowest.
    pub step: Option<usize>,
    /// The lowest voltage allowed.
    pub min_pu: Option<f64>,
    /// The highest voltage allowed.
    pub max_pu: Option<f64>,
}

/// A solved power flow. In a series, the fields of a snapshot are those of `step`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Flow {
    /// Losses, supply and extreme voltages.
    #[serde(flatten)]
    pub totals: Totals,
    /// The node with the lowest voltage per unit.
    pub lowest_node: String,
    /// The node with the highest.
    pub highest_node: String,
    /// Each node's voltage.
    #[serde(serialize_with = "as_map")]
    pub voltages_v: Vec<(String, f64)>,
    /// The same, per unit.
    #[serde(serialize_with = "as_map")]
    pub voltages_pu: Vec<(String, f64)>,
    /// Every limit that is broken in any step, worst first.
    pub violations: Vec<Violation>,
    /// The steps, if a series was run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<Series>,
    /// What the file holds that plays no part.
    pub warnings: Vec<String>,
}

/// One step in figures.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Totals {
    /// In lines and transformers.
    pub losses_kw: f64,
    /// Drawn from the sources.
    pub supply_kw: f64,
    /// The lowest voltage of any live phase or pole.
    pub min_pu: f64,
    /// The highest.
    pub max_pu: f64,
}

/// A run over time.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Series {
    /// The length of each step.
    pub step_minutes: f64,
    /// The step whose voltages are reported.
    pub step: usize,
    /// Over all steps.
    pub losses_kwh: f64,
    /// Each step in turn.
    pub steps: Vec<Totals>,
}

/// One limit of one node or branch, and the steps in which it is broken.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// `undervoltage`, `overvoltage`, `current` or `power`.
    pub kind: &'static str,
    /// The node or branch.
    pub element: String,
    /// `pu`, `A` or `kVA`.
    pub unit: &'static str,
    /// The limit.
    pub limit: f64,
    /// The worst value.
    pub worst: f64,
    /// When that came.
    pub worst_step: usize,
    /// When the limit was first broken.
    pub first_step: usize,
    /// In how many steps it was.
    pub steps: usize,
}

fn as_map<S: Serializer>(pairs: &[(String, f64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

/// A node whose voltage has a band.
struct Watched {
    node: usize,
    per_squared_base: f64,
    band: (f64, f64),
}

/// Measures each solved step.
struct Meter {
    watched: Vec<Watched>,
    /// The admittance of each branch that is not a plain line and never changes.
    fixed: Vec<Option<Matrix>>,
    broken: BTreeMap<(&'static str, usize), Violation>,
    step: usize,
}

/// The length in seconds and the number of the steps to run.
pub(super) fn steps(circuit: &Circuit, options: &FlowOptions) -> Result<(f64, usize), String> {
    let (own_s, own_count) = circuit.steps.ok_or("has no load shapes, so there is no series to run")?;
    let step_s = options.step_minutes.map_or(own_s, |minutes| 60.0 * minutes);
    let count = options.steps.unwrap_or_else(|| (own_s * own_count as f64 / step_s).round().max(1.0) as usize);
    if !(step_s > 0.0 && step_s.is_finite() && (1..=MAX_STEPS).contains(&count)) {
        return Err(format!("a series has 1 to {MAX_STEPS} steps of some length; see --steps and --step-minutes"));
    }
    Ok((step_s, count))
}

/// Runs the flow, handing `each` every step's voltages by node.
pub(super) fn run(circuit: &Circuit, options: &FlowOptions, mut each: impl FnMut(&[Complex])) -> Result<Flow, String> {
    let wanted = options.series || options.steps.is_some() || options.step_minutes.is_some() || options.step.is_some();
    let series = wanted.then(|| steps(circuit, options)).transpose()?;
    let count = series.map_or(1, |(_, count)| count);
    if options.step.is_some_and(|step| step >= count) {
        return Err(format!("--step: the steps are 0 to {}", count - 1));
    }
    let mut solver = Solver::new(circuit.clone())?;
    let mut meter = Meter::new(&solver, options)?;
    let (mut all, mut shown) = (Vec::<Totals>::new(), (0, Vec::new()));
    for step in 0..count {
        let time_s = series.map(|(step_s, _)| step_s * (step + 1) as f64);
        solver.solve(time_s).map_err(|cause| if wanted { format!("in step {step}, {cause}") } else { cause })?;
        let totals = meter.measure(&solver, step);
        if options.step.map_or_else(|| step == 0 || totals.min_pu < all[shown.0].min_pu, |chosen| chosen == step) {
            shown = (step, solver.volts.clone());
        }
        all.push(totals);
        each(&solver.volts);
    }
    let (step, volts) = shown;
    let nodes = &solver.circuit.nodes;
    let named = || nodes.iter().zip(&volts).filter(|(node, _)| !node.name.is_empty());
    let pu = |watched: &&Watched| volts[watched.node].norm_sqr() * watched.per_squared_base;
    let phases = || meter.watched.iter().filter(|watched| nodes[watched.node].conductor <= 3);
    let name = |watched: Option<&Watched>| watched.map_or(String::new(), |watched| nodes[watched.node].name.clone());
    let mut violations: Vec<Violation> = meter.broken.into_values().collect();
    violations.sort_by(|a, b| (b.worst / b.limit - 1.0).abs().total_cmp(&(a.worst / a.limit - 1.0).abs()));
    Ok(Flow {
        totals: all[step],
        lowest_node: name(phases().min_by(|a, b| pu(a).total_cmp(&pu(b)))),
        highest_node: name(phases().max_by(|a, b| pu(a).total_cmp(&pu(b)))),
        voltages_v: named().map(|(node, &volts)| (node.name.clone(), abs(volts))).collect(),
        voltages_pu: named().map(|(node, &volts)| (node.name.clone(), abs(volts) / node.base_v)).collect(),
        violations,
        series: series.map(|(step_s, _)| {
            let losses_kwh = all.iter().map(|totals| totals.losses_kw).sum::<f64>() * step_s / 3600.0;
            Series { step_minutes: step_s / 60.0, step, losses_kwh, steps: all }
        }),
        warnings: unreached(&solver).into_iter().collect(),
    })
}

pub(super) fn unreached(solver: &Solver) -> Option<String> {
    let dead = || solver.circuit.nodes.iter().zip(&solver.live).filter(|(node, live)| !**live && !node.name.is_empty());
    let names = crate::table::listed(dead().map(|(node, _)| &node.name));
    dead().next().map(|_| format!("no source reaches {} nodes, so their loads take nothing: {names}", dead().count()))
}

impl Meter {
    fn new(solver: &Solver, options: &FlowOptions) -> Result<Self, String> {
        let mut watched = Vec::new();
        for (node, known) in solver.circuit.nodes.iter().enumerate() {
            if solver.live[node]
                && !known.name.is_empty()
                && (known.conductor <= 3 || known.band.is_some_and(|band| band.0 == 0.0))
            {
                let (min, max) = known.band.unwrap_or(DEFAULT_BAND);
                let given = (options.min_pu.unwrap_or(min), options.max_pu.unwrap_or(max));
                let band = if known.conductor <= 3 { given } else { (min, max) };
                watched.push(Watched { node, per_squared_base: known.base_v.powi(-2), band });
            }
        }
        let (min, max) = (options.min_pu.unwrap_or(0.0), options.max_pu.unwrap_or(f64::MAX));
        if !(0.0..max).contains(&min) {
            return Err("--min-pu must lie between 0 and --max-pu".to_owned());
        }
        let regulated = !solver.circuit.regulators.is_empty();
        let is_fixed = |branch: &&Branch| !regulated && !matches!(branch.part, Part::Line { .. });
        let fixed = solver.circuit.branches.iter().map(|branch| Some(branch).filter(is_fixed).map(Branch::admittance));
        Ok(Self { watched, fixed: fixed.collect(), broken: BTreeMap::new(), step: 0 })
    }

    fn measure(&mut self, solver: &Solver, step: usize) -> Totals {
        /// A voltage that is held at its limit is not past it.
        const SLACK: f64 = 1e-7;
        self.step = step;
        let (circuit, volts) = (&solver.circuit, &solver.volts);
        let (mut lowest, mut highest) = (f64::INFINITY, 0.0_f64);
        for at in 0..self.watched.len() {
            let Watched { node, per_squared_base, band: (min, max) } = self.watched[at];
            let squared = volts[node].norm_sqr() * per_squared_base;
            if circuit.nodes[node].conductor <= 3 {
                (lowest, highest) = (lowest.min(squared), highest.max(squared));
            }
            if squared < min * min - SLACK {
                self.record(("undervoltage", node), &circuit.nodes[node].name, "pu", min, squared.sqrt());
            } else if squared > max * max + SLACK {
                self.record(("overvoltage", node), &circuit.nodes[node].name, "pu", max, squared.sqrt());
            }
        }
        let (mut losses_w, mut shunts_w) = (0.0, 0.0);
        let (mut at_ends, mut currents) = (Vec::new(), Vec::new());
        for (at, branch) in circuit.branches.iter().enumerate() {
            at_ends.clear();
            at_ends.extend(branch.nodes.iter().map(|&node| volts[node]));
            let limited = branch.limit_a.is_some() || branch.limit_kva.is_some();
            let absorbed_w = absorbed_w(branch, self.fixed[at].as_ref(), &at_ends, &mut currents, limited);
            *(if matches!(branch.part, Part::Shunt(_)) { &mut shunts_w } else { &mut losses_w }) += absorbed_w;
            if limited {
                self.check_limits(circuit, at, &at_ends, &currents);
            }
        }
        let served = circuit.loads.iter().filter(|load| solver.live[load.legs[0].0]);
        let taken_w = if circuit.held.is_empty() { solver.taken.re } else { served.map(|load| load.power.re).sum() };
        let supply_kw = (taken_w + shunts_w + losses_w) / 1e3;
        Totals { losses_kw: losses_w / 1e3, supply_kw, min_pu: lowest.min(highest).sqrt(), max_pu: highest.sqrt() }
    }

    fn check_limits(&mut self, circuit: &Circuit, at: usize, volts: &[Complex], currents: &[Complex]) {
        let branch = &circuit.branches[at];
        if let Some(limit) = branch.limit_a {
            let most = currents.iter().map(Complex::norm_sqr).fold(0.0, f64::max).sqrt();
            let amperes = most / if circuit.balanced { SQRT_3 } else { 1.0 };
            if amperes > limit {
                self.record(("current", at), &branch.name, "A", limit, amperes);
            }
        }
        if let Some(limit) = branch.limit_kva {
            let conductors = volts.len() / branch.ends();
            let power = |(volts, currents): (&[Complex], &[Complex])| {
                let powers = volts.iter().zip(currents).map(|(volts, current)| volts * current.conj());
                // A line's rating holds for each phase, as it does in an auction.
                match branch.part {
                    Part::Line { .. } => powers.map(abs).fold(0.0, f64::max) * conductors as f64,
                    _ => abs(powers.sum()),
                }
            };
            let kva = volts.chunks(conductors).zip(currents.chunks(conductors)).map(power).fold(0.0, f64::max) / 1e3;
            if kva > limit {
                self.record(("power", at), &branch.name, "kVA", limit, kva);
            }
        }
    }

    fn record(&mut self, key: (&'static str, usize), element: &str, unit: &'static str, limit: f64, value: f64) {
        let step = self.step;
        let violation = self.broken.entry(key).or_insert_with(|| {
            let element = element.to_owned();
            Violation { kind: key.0, element, unit, limit, worst: value, worst_step: step, first_step: step, steps: 0 }
        });
        violation.steps += 1;
        if (value - limit).abs() > (violation.worst - limit).abs() {
            (violation.worst, violation.worst_step) = (value, step);
        }
    }
}

/// The active power that a branch absorbs. With `limited`, `currents` are left as those into its conductors.
#[inline]
fn absorbed_w(
    branch: &Branch,
    fixed: Option<&Matrix>,
    volts: &[Complex],
    currents: &mut Vec<Complex>,
    limited: bool,
) -> f64 {
    currents.clear();
    let Part::Line { series, shunt } = &branch.part else {
        let admittance = fixed.map_or_else(|| std::borrow::Cow::Owned(branch.admittance()), std::borrow::Cow::Borrowed);
        currents.extend((0..volts.len()).map(|row| admittance.row_times(row, volts)));
        return volts.iter().zip(currents.iter()).map(|(volts, current)| (volts * current.conj()).re).sum();
    };
    // From the drop along a line, which keeps its digits where the voltages at the two ends would not.
    let (near, far) = volts.split_at(series.size());
    let mut drops = [Complex::ZERO; MAX_CONDUCTORS];
    drops.iter_mut().zip(near.iter().zip(far)).for_each(|(drop, (near, far))| *drop = near - far);
    currents.extend((0..near.len()).map(|row| series.row_times(row, &drops)));
    let loss_w = drops.iter().zip(currents.iter()).map(|(drop, current)| (drop * current.conj()).re).sum();
    if limited {
        for row in 0..near.len() {
            currents.push(shunt.row_times(row, far) - currents[row]);
            currents[row] += shunt.row_times(row, near);
        }
    }
    loss_w
}
