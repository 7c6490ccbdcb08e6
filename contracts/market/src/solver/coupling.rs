//! What a batch of intervals adds to the system that joins them all.
//!
//! A tie reaches the network through *taps*: its variables, in one interval and one channel. Eliminating the network
//! leaves an entry between any two taps whose channels meet on the way to the supply. Where the supply's voltage is
//! held, its balance is not eliminated but joins the ties as the *border*, so feeders that share only the supply stay
//! apart.

use std::collections::BTreeMap;
use std::ops::Range;

use gridtally_grid::newton::{Circuit, LANES, Lanes, Matrix, Pair};

use super::cholesky::Cholesky;

/// How each interval's matrix is eliminated.
pub(super) struct Layout {
    /// The pairs before this are eliminated within the interval.
    pub(super) end: usize,
    /// The unknown that is the border.
    pub(super) border: Option<usize>,
    /// The border's row in interval 0; the ties come before it.
    pub(super) first_border: usize,
    /// For each channel, the pairs that it passes through.
    paths: Vec<Vec<u32>>,
}

impl Layout {
    pub(super) fn new(circuit: &Circuit, ties: usize) -> Self {
        let border = match &circuit.anchors[..] {
            [only] if !only.free && only.balances.len() == 1 => Some(only.balances[0]),
            _ => None,
        };
        let end = if border.is_some() { circuit.inner } else { circuit.unknowns() / 2 - 1 };
        Self {
            end,
            border,
            first_border: ties,
            paths: (0..circuit.channels()).map(|it| circuit.path(it, end)).collect(),
        }
    }
}

/// A channel that some variable of the batch draws through.
pub(super) struct Source {
    pub(super) channel: usize,
    /// Its part of the batch's list of influences.
    pub(super) influence: Range<usize>,
}

/// A source that has taps, carried through the elimination.
struct Trail<'a> {
    source: usize,
    path: &'a [u32],
    /// Its part of `before` and `after`.
    span: Range<usize>,
    /// What is left of it at the border.
    border: Lanes,
    /// Its price in the step, before the ties respond; then the power that they add.
    value: Lanes,
}

struct Tap {
    tie: u32,
    lane: usize,
    trail: usize,
    /// How much less it draws for each unit of the tie's multiplier.
    weight: f64,
}

/// Trails that meet, and for each lane the taps on them.
struct Group {
    trails: Range<usize>,
    /// For each two trails, how many pairs they share.
    shared: Vec<u32>,
    taps: [Range<usize>; LANES],
}

pub(super) struct Coupling<'a> {
    layout: &'a Layout,
    first_interval: usize,
    trails: Vec<Trail<'a>>,
    taps: Vec<Tap>,
    groups: Vec<Group>,
    before: Vec<Pair>,
    after: Vec<Pair>,
    /// For each two trails of each group, how the price of one answers power through the other.
    responses: Vec<Lanes>,
    slots: Vec<u32>,
}

impl<'a> Coupling<'a> {
    /// Takes the tie, lane and source of each tied variable that draws power, and returns the tap of each.
    pub(super) fn new(
        layout: &'a Layout,
        first_interval: usize,
        sources: &[Source],
        tied: &[(u32, usize, usize)],
    ) -> (Self, Vec<usize>) {
        let path = |source: usize| &layout.paths[sources[source].channel][..];
        let meeting = |source: usize| path(source).last().copied();
        let mut trail_of: BTreeMap<_, _> = tied.iter().map(|&(_, _, source)| ((meeting(source), source), 0)).collect();
        let mut tap_of: BTreeMap<_, _> =
            tied.iter().map(|&(tie, lane, source)| ((meeting(source), lane, source, tie), 0)).collect();
        let (mut trails, mut length) = (Vec::new(), 0);
        for (&(_, source), place) in &mut trail_of {
            *place = trails.len();
            let span = length..length + path(source).len();
            length = span.end;
            trails.push(Trail { source, path: path(source), span, border: Lanes::ZERO, value: Lanes::ZERO });
        }
        let (mut taps, keys) = (Vec::new(), tap_of.keys().map(|key| (key.0, key.1)).collect::<Vec<_>>());
        for (&(meeting, lane, source, tie), place) in &mut tap_of {
            *place = taps.len();
            taps.push(Tap { tie, lane, trail: trail_of[&(meeting, source)], weight: 0.0 });
        }
        let (mut groups, mut start) = (Vec::new(), 0);
        for members in trails.chunk_by(|a, b| a.path.last() == b.path.last()) {
            let range = start..start + members.len();
            start = range.end;
            let Some(&meeting) = members[0].path.last() else { continue };
            let common = |a: &Trail, b: &Trail| {
                a.path.iter().rev().zip(b.path.iter().rev()).take_while(|(a, b)| a == b).count() as u32
            };
            let shared =
                members.iter().enumerate().flat_map(|(i, a)| members[..=i].iter().map(move |b| common(a, b))).collect();
            let from = |lane: usize| keys.partition_point(|&key| key < (Some(meeting), lane));
            groups.push(Group { trails: range, shared, taps: std::array::from_fn(|lane| from(lane)..from(lane + 1)) });
        }
        let places = tied.iter().map(|&(tie, lane, source)| tap_of[&(meeting(source), lane, source, tie)]).collect();
        let responses = vec![Lanes::ZERO; groups.iter().map(|group| group.shared.len()).sum()];
        let [before, after] = [(); 2].map(|()| vec![Pair::default(); length]);
        (Self { layout, first_interval, trails, taps, groups, before, after, responses, slots: Vec::new() }, places)
    }

    pub(super) fn border_row(&self, lane: usize) -> u32 {
        (self.layout.first_border + self.first_interval + lane) as u32
    }

    /// The sets of rows between which this batch makes entries.
    pub(super) fn cliques(&self, cliques: &mut Vec<Vec<u32>>) {
        let meetings = self.groups.iter().flat_map(|group| group.taps.clone()).filter(|taps| taps.len() > 1);
        cliques.extend(meetings.map(|taps| self.taps[taps].iter().map(|tap| tap.tie).collect()));
        if self.layout.border.is_some() {
            cliques.extend(self.taps.iter().map(|tap| vec![tap.tie, self.border_row(tap.lane)]));
        }
    }

    /// Finds the slots that [`Self::add_entries`] fills, in its order.
    pub(super) fn locate(&mut self, system: &Cholesky) {
        let mut slots = Vec::new();
        for taps in self.groups.iter().flat_map(|group| group.taps.clone()).map(|taps| &self.taps[taps]) {
            for (i, a) in taps.iter().enumerate() {
                slots.extend(taps[..=i].iter().map(|b| system.slot(a.tie, b.tie)));
            }
        }
        if self.layout.border.is_some() {
            slots.extend(self.taps.iter().map(|tap| system.slot(tap.tie, self.border_row(tap.lane))));
        }
        self.slots = slots;
    }

    /// Sets each tap's weight to the sum of those given for it.
    pub(super) fn weigh(&mut self, weights: impl Iterator<Item = (usize, f64)>) {
        self.taps.iter_mut().for_each(|tap| tap.weight = 0.0);
        weights.for_each(|(tap, weight)| self.taps[tap].weight += weight);
    }

    /// Carries each trail through the factors, using `work` as scratch space.
    pub(super) fn trace(
        &mut self,
        circuit: &Circuit,
        sources: &[Source],
        influence: &[Lanes],
        matrix: &Matrix,
        work: &mut [Lanes],
    ) {
        work.fill(Lanes::ZERO);
        for trail in &mut self.trails {
            let source = &sources[trail.source];
            for (&at, &value) in
                circuit.channel_unknowns(source.channel).iter().zip(&influence[source.influence.clone()])
            {
                work[at as usize] += value;
            }
            matrix.forward_along(
                trail.path,
                work,
                &mut self.before[trail.span.clone()],
                &mut self.after[trail.span.clone()],
            );
            trail.border = self.layout.border.map_or(Lanes::ZERO, |border| std::mem::take(&mut work[border]));
        }
        let mut responses = self.responses.iter_mut();
        for group in &self.groups {
            let (trails, mut shared) = (&self.trails[group.trails.clone()], group.shared.iter());
            for (i, a) in trails.iter().enumerate() {
                for ((b, &shared), response) in trails[..=i].iter().zip(&mut shared).zip(&mut responses) {
                    let before = &self.before[a.span.end - shared as usize..a.span.end];
                    let after = &self.after[b.span.end - shared as usize..b.span.end];
                    *response =
                        before.iter().zip(after).fold(Lanes::ZERO, |sum, (x, y)| sum + (x[0] * y[0] + x[1] * y[1]));
                }
            }
        }
    }

    pub(super) fn add_entries(&self, values: &mut [f64]) {
        let (mut slots, mut responses) = (&self.slots[..], &self.responses[..]);
        for group in &self.groups {
            let first = group.trails.start;
            for (lane, taps) in group.taps.iter().enumerate() {
                let taps = &self.taps[taps.clone()];
                for (i, a) in taps.iter().enumerate() {
                    let row = &responses[(a.trail - first) * (a.trail - first + 1) / 2..];
                    for (b, &slot) in taps[..=i].iter().zip(slots) {
                        values[slot as usize] += a.weight * b.weight * row[b.trail - first][lane];
                    }
                    slots = &slots[i + 1..];
                }
            }
            responses = &responses[group.shared.len()..];
        }
        for (tap, &slot) in self.taps.iter().zip(slots) {
            values[slot as usize] += tap.weight * self.trails[tap.trail].border[tap.lane];
        }
    }

    /// Reads each trail's price from a forward-substituted right-hand side.
    pub(super) fn read(&mut self, forward: &[Lanes]) {
        let pairs: &[Pair] = forward.as_chunks().0;
        for trail in &mut self.trails {
            let steps = trail.path.iter().zip(&self.before[trail.span.clone()]);
            trail.value = steps
                .fold(Lanes::ZERO, |sum, (&k, x)| sum + (x[0] * pairs[k as usize][0] + x[1] * pairs[k as usize][1]));
        }
    }

    pub(super) fn add_right(&self, right: &mut [f64]) {
        self.taps.iter().for_each(|tap| right[tap.tie as usize] -= tap.weight * self.trails[tap.trail].value[tap.lane]);
    }

    /// Adds what the ties' steps do to a forward-substituted right-hand side.
    pub(super) fn apply(&mut self, tie_steps: &[f64], forward: &mut [Lanes]) {
        self.trails.iter_mut().for_each(|trail| trail.value = Lanes::ZERO);
        self.taps
            .iter()
            .for_each(|tap| self.trails[tap.trail].value[tap.lane] += tap.weight * tie_steps[tap.tie as usize]);
        let pairs: &mut [Pair] = forward.as_chunks_mut().0;
        for trail in &self.trails {
            for (&k, x) in trail.path.iter().zip(&self.after[trail.span.clone()]) {
                let pair = &mut pairs[k as usize];
                *pair = [pair[0] + x[0] * trail.value, pair[1] + x[1] * trail.value];
            }
        }
    }
}
