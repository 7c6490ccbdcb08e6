//! The network without its dead ends, and with lines in series joined.

use gridtally_model::{Line, Network};
use num_complex::Complex64;

/// Lines in series between two buses that stay.
#[derive(Clone, Debug)]
pub struct Branch {
    /// Its ends, as places in [`Network::buses`].
    pub ends: [usize; 2],
    /// The size of its impedance.
    pub ohms: f64,
    /// Each line from the first end on, with the bus at its far side.
    pub(crate) segments: Vec<(usize, usize)>,
}

/// What is left of a network once only some buses matter. Currents and the voltages of those buses are unchanged.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    /// The buses that stay, in order of their distance in branches from the first.
    pub buses: Vec<usize>,
    /// The branches between them.
    pub branches: Vec<Branch>,
    /// Each bus that carries no current, with a bus at the same voltage. That one stays, or comes earlier.
    pub(crate) idle: Vec<(usize, usize)>,
}

/// Positive- and zero-sequence impedance.
pub(crate) fn impedance_ohms(line: &Line) -> [Complex64; 2] {
    [Complex64::new(line.r.to_f64(), line.x.to_f64()), Complex64::new(line.r0.to_f64(), line.x0.to_f64())]
}

pub(crate) fn magnitude(value: Complex64) -> f64 {
    value.norm_sqr().sqrt()
}

impl Topology {
    /// Reduces `network`, keeping `root`, which comes first, and every bus of `kept`.
    pub fn new(network: &Network, root: usize, kept: impl IntoIterator<Item = usize>) -> Self {
        let count = network.buses().len();
        let mut stays = vec![false; count];
        kept.into_iter().chain([root]).for_each(|bus| stays[bus] = true);
        let mut lines_at = vec![Vec::new(); count];
        for (line, &[from, to]) in network.line_ends().iter().enumerate() {
            lines_at[from].push((line, to));
            lines_at[to].push((line, from));
        }
        let dead_ends = prune(&mut lines_at, &stays);
        for (stays, lines) in stays.iter_mut().zip(&lines_at) {
            *stays |= match lines[..] {
                [] => false,
                [(a, _), (b, _)] => !joinable(&network.lines[a], &network.lines[b]),
                _ => true,
            };
        }
        let mut topology = Self { buses: vec![root], ..Self::default() };
        topology.walk(network, &lines_at, &stays);
        topology.idle.extend(dead_ends.into_iter().rev());
        topology
    }

    /// Follows every chain of lines outwards from the root.
    fn walk(&mut self, network: &Network, lines_at: &[Vec<(usize, usize)>], stays: &[bool]) {
        let (mut walked, mut reached) = (vec![false; network.lines.len()], vec![false; stays.len()]);
        reached[self.buses[0]] = true;
        let mut next = 0;
        while let Some(&start) = self.buses.get(next) {
            next += 1;
            for &first in &lines_at[start] {
                if walked[first.0] {
                    continue;
                }
                let onward = |&(line, bus): &(usize, usize)| {
                    lines_at[bus].iter().copied().find(|&(other, _)| other != line).filter(|_| !stays[bus])
                };
                let segments: Vec<_> = std::iter::successors(Some(first), onward).collect();
                segments.iter().for_each(|&(line, _)| walked[line] = true);
                let end = segments[segments.len() - 1].1;
                if end == start {
                    self.idle.extend(segments.iter().map(|&(_, bus)| (bus, start)));
                    continue;
                }
                if !std::mem::replace(&mut reached[end], true) {
                    self.buses.push(end);
                }
                let ohms = magnitude(segments.iter().map(|&(line, _)| impedance_ohms(&network.lines[line])[0]).sum());
                self.branches.push(Branch { ends: [start, end], ohms, segments });
            }
        }
    }
}

/// Removes dead ends, outermost first, and returns each with the bus that it hung from.
fn prune(lines_at: &mut [Vec<(usize, usize)>], stays: &[bool]) -> Vec<(usize, usize)> {
    let mut removed = Vec::new();
    for mut bus in 0..stays.len() {
        while let ([(line, inner)], false) = (&lines_at[bus][..], stays[bus]) {
            let (line, inner) = (*line, *inner);
            lines_at[bus].clear();
            lines_at[inner].retain(|&(other, _)| other != line);
            removed.push((bus, inner));
            bus = inner;
        }
    }
    removed
}

/// A power limit depends on the voltage at the line's own ends, so those stay.
fn joinable(a: &Line, b: &Line) -> bool {
    a.power_limit.is_none() && b.power_limit.is_none() && a.conductors == b.conductors
}
