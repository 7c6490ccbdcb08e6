//! A circuit's branches as the symmetrical lines that an auction knows, and the tree that they make.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::network::physics::{Branch, Circuit, Complex, GROUND, Matrix, Part, Transformer, abs};

/// What a conversion approximates, each with the elements that it applies to.
#[derive(Default)]
pub(super) struct Notes(BTreeMap<&'static str, Vec<String>>);

impl Notes {
    pub(super) fn add(&mut self, cause: &'static str, element: &str) {
        self.0.entry(cause).or_default().push(element.to_owned());
    }

    pub(super) fn sentences(self) -> impl Iterator<Item = String> {
        self.0.into_iter().map(|(cause, mut names)| {
            let mut seen = BTreeSet::new();
            names.retain(|name| seen.insert(name.clone()));
            match names.len() {
                1..=3 => format!("{cause}: {}", names.join(", ")),
                count => format!("{cause}: {} and {} more", names[..2].join(", "), count - 2),
            }
        })
    }
}

/// All that lies in series between two buses.
#[derive(Clone)]
pub(super) struct Link<'a> {
    pub branch: &'a Branch,
    pub buses: [&'a str; 2],
    /// Positive- and zero-sequence ohms, as seen from the second bus.
    pub ohms: [Complex; 2],
    /// The second bus's voltage over the first's, without load.
    pub ratio: f64,
    /// Whether a delta winding keeps zero-sequence current from passing.
    pub blocks_zero: bool,
    /// A bit for each phase that it has.
    phases: u32,
}

/// The positive- and zero-sequence values of a matrix's average, and whether that is exact.
pub(super) fn sequences(matrix: &Matrix) -> ([Complex; 2], bool) {
    let size = matrix.size();
    let cells = || (0..size).flat_map(|row| (0..size).map(move |column| (row, column)));
    let sum = |diagonal: bool| {
        cells().filter(|(row, column)| (row == column) == diagonal).map(|at| matrix[at]).sum::<Complex>()
    };
    let (own, mutual) = (sum(true) / size as f64, sum(false) / (size * size - size).max(1) as f64);
    let exact = cells().all(|at| abs(matrix[at] - if at.0 == at.1 { own } else { mutual }) <= 1e-6 * abs(own));
    ([own - mutual, own + 2.0 * mutual], exact)
}

pub(super) fn links<'a>(circuit: &'a Circuit, live: &[bool], notes: &mut Notes) -> Result<Vec<Link<'a>>, String> {
    let (mut links, mut between) = (Vec::<Link<'_>>::new(), BTreeMap::<[&str; 2], usize>::new());
    for branch in circuit.branches.iter().filter(|branch| !matches!(branch.part, Part::Shunt(_))) {
        let Some(link) = link(circuit, branch, live, notes).map_err(|cause| format!("{}: {cause}", branch.name))?
        else {
            continue;
        };
        // A bank of single-phase regulators is one link, not three in parallel.
        match between.get(&link.buses).map(|&at| &mut links[at]).filter(|known| known.phases & link.phases == 0) {
            Some(known) => {
                let share = f64::from(link.phases.count_ones()) / f64::from((link.phases | known.phases).count_ones());
                known.ohms = [0, 1].map(|at| known.ohms[at] * (1.0 - share) + link.ohms[at] * share);
                known.ratio += (link.ratio - known.ratio) * share;
                known.phases |= link.phases;
                notes.add("elements on separate phases are averaged into one line", &branch.name);
            }
            None => {
                between.insert(link.buses, links.len());
                links.push(link);
            }
        }
    }
    for link in links.iter().filter(|link| !circuit.balanced && link.phases.count_ones() < 3) {
        notes.add(
            "lines of one or two phases get all three, and nothing keeps an order off the added ones",
            &link.branch.name,
        );
    }
    Ok(links)
}

fn link<'a>(
    circuit: &'a Circuit,
    branch: &'a Branch,
    live: &[bool],
    notes: &mut Notes,
) -> Result<Option<Link<'a>>, String> {
    let count = branch.nodes.len() / branch.ends();
    let node = |end: usize, at: usize| &circuit.nodes[branch.nodes[end * count + at]];
    let is_phase =
        |end: usize, at: usize| (1..=3).contains(&node(end, at).conductor) && live[branch.nodes[end * count + at]];
    let phases: Vec<usize> = (0..count).filter(|&at| is_phase(0, at) && is_phase(1, at)).collect();
    let Some(&first) = phases.first().filter(|&&at| node(0, at).bus != node(1, at).bus) else {
        notes.add("open or dead branches and earthing impedances are left out", &branch.name);
        return Ok(None);
    };
    if branch.ends() > 2 || phases.iter().any(|&at| node(0, at).conductor != node(1, at).conductor) {
        return Err("a third winding, or a phase that changes its number, has no place in a case".to_owned());
    }
    let mut link = Link {
        branch,
        buses: [0, 1].map(|end| node(end, first).bus.as_str()),
        ohms: [Complex::ZERO; 2],
        ratio: 1.0,
        blocks_zero: false,
        phases: phases.iter().fold(0, |bits, &at| bits | 1 << node(0, at).conductor),
    };
    match &branch.part {
        Part::Line { series, .. } => {
            let ohms = series.inverse().ok_or("has no impedance")?;
            let grounded = |at: usize| branch.nodes[at] == GROUND && branch.nodes[count + at] == GROUND;
            let neutral = (0..count).find(|&at| grounded(at) || node(0, at).conductor > 3 || node(1, at).conductor > 3);
            let to_neutral = |row: usize, column: usize| match neutral {
                Some(n) if grounded(n) => ohms[(row, column)] - ohms[(row, n)] * ohms[(n, column)] / ohms[(n, n)],
                Some(n) => ohms[(row, column)] - ohms[(row, n)] - ohms[(n, column)] + ohms[(n, n)],
                None => ohms[(row, column)],
            };
            let exact;
            (link.ohms, exact) =
                sequences(&Matrix::from_fn(phases.len(), |row, column| to_neutral(phases[row], phases[column])));
            if !exact {
                notes.add("unequal phases are averaged to sequence impedances", &branch.name);
            }
            if neutral.is_some_and(|n| !grounded(n)) {
                notes
                    .add("neutrals are folded into the phases as if they carried all the return current", &branch.name);
            }
        }
        Part::Transformer(transformer) if transformer.phases == 1 && phases.len() > 1 => {
            return Err("a single-phase transformer between two phases has no place in a case".to_owned());
        }
        Part::Transformer(transformer) => through(transformer, &mut link),
        Part::Tapped { series, ratio, .. } => {
            (link.ohms, link.ratio) = ([series.inv(); 2], 1.0 / abs(*ratio));
            if ratio.im != 0.0 {
                notes.add("phase shifts are left out", &branch.name);
            }
        }
        Part::Shunt(_) => {}
    }
    Ok(Some(link))
}

fn through(transformer: &Transformer, link: &mut Link<'_>) {
    let (near, far) = (&transformer.windings[0], &transformer.windings[1]);
    let has_delta = transformer.phases > 1 && (near.delta || far.delta);
    let phase_va = 1e3 * near.kva / transformer.phases as f64;
    let base_ohm =
        (transformer.coil_v(1) * far.tap).powi(2) / phase_va / if has_delta && far.delta { 3.0 } else { 1.0 };
    link.ohms = [transformer.impedance_pu(0, 1) * base_ohm; 2];
    (link.ratio, link.blocks_zero) = (far.kv * far.tap / (near.kv * near.tap), has_delta);
}

/// How a bus is reached from the supply.
#[derive(Clone, Copy)]
pub(super) struct Reach<'a> {
    /// Its voltage over the supply's, without load.
    pub scale: f64,
    /// The link and the bus before it.
    pub from: Option<(usize, &'a str)>,
    /// Its place in a walk that comes to every bus after the one before it.
    pub order: usize,
}

/// The buses that `roots` reach, each root with its scale.
pub(super) fn tree<'a>(links: &[Link<'a>], roots: &[(&'a str, f64)]) -> BTreeMap<&'a str, Reach<'a>> {
    let mut at_bus = BTreeMap::<&str, Vec<usize>>::new();
    links
        .iter()
        .enumerate()
        .for_each(|(at, link)| link.buses.iter().for_each(|bus| at_bus.entry(bus).or_default().push(at)));
    let mut frontier: VecDeque<_> = roots.iter().map(|&(bus, scale)| (bus, scale, None)).collect();
    let mut reached = BTreeMap::new();
    while let Some((bus, scale, from)) = frontier.pop_front() {
        if reached.contains_key(bus) {
            continue;
        }
        reached.insert(bus, Reach { scale, from, order: reached.len() });
        for &at in at_bus.get(bus).into_iter().flatten() {
            let Link { buses: [near, far], ratio, .. } = links[at];
            frontier.push_back(if near == bus {
                (far, scale * ratio, Some((at, bus)))
            } else {
                (near, scale / ratio, Some((at, bus)))
            });
        }
    }
    reached
}
