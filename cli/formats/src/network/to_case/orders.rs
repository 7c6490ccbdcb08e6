//! Loads, generators and shunts as a case's fixed orders.

use std::collections::BTreeMap;

use gridtally_model::{
    BadNumber, Location, MilliVars, MilliWatts, NetworkKind, Order, OrderKind, Ratio, Reactive, Series, Terminal,
};

use super::Converter;
use crate::network::physics::{Complex, GROUND, Load, Part, abs};

impl Converter<'_> {
    /// The VA that each node's capacitors, cables and cores take: now, or on kind `ac` at nominal voltage.
    pub(super) fn shunts(&mut self) -> BTreeMap<usize, Complex> {
        let (circuit, volts, mut shunts) = (self.circuit, &self.solver.volts, BTreeMap::<usize, Complex>::new());
        for branch in &circuit.branches {
            let count = branch.nodes.len() / branch.ends();
            let at_ends: Vec<Complex> = branch.nodes.iter().map(|&node| volts[node]).collect();
            for (at, &node) in branch
                .nodes
                .iter()
                .enumerate()
                .filter(|(_, node)| self.kept.contains(circuit.nodes[**node].bus.as_str()))
            {
                let current = match &branch.part {
                    Part::Shunt(admittance) => admittance.row_times(at, &at_ends),
                    Part::Line { shunt, .. } => shunt.row_times(at % count, &at_ends[at - at % count..]),
                    Part::Tapped { shunt, ratio, .. } => {
                        shunt * at_ends[at] / if at == 0 { ratio.norm_sqr() } else { 1.0 }
                    }
                    Part::Transformer(own) if at / count == 1 && at % count < own.phases => {
                        (own.no_load_pu * 1e3 * own.windings[0].kva / own.phases as f64 / at_ends[at]).conj()
                    }
                    Part::Transformer(_) => continue,
                };
                let power = at_ends[at] * current.conj();
                // A volt-ampere at a bus is below anything that a meter would show.
                if abs(power) > 1.0 && (1..=3).contains(&circuit.nodes[node].conductor) {
                    let pu =
                        abs(at_ends[at]) * self.scale / self.tree[circuit.nodes[node].bus.as_str()].scale / self.base_v;
                    *shunts.entry(node).or_default() +=
                        if self.kind == NetworkKind::Ac { power / (pu * pu) } else { power };
                    if self.kind != NetworkKind::Ac {
                        self.notes.add(
                            "capacitors, cable charging and core losses become constant background power",
                            &branch.name,
                        );
                    }
                }
            }
        }
        shunts
    }

    /// Fixed orders for the snapshot, or for intervals that each average the loads at some times.
    pub(super) fn orders(
        &mut self,
        shunts: &BTreeMap<usize, Complex>,
        times: Option<&[Vec<f64>]>,
    ) -> Result<Vec<Order>, BadNumber> {
        let (circuit, mut orders) = (self.circuit, Vec::new());
        for load in &circuit.loads {
            let mut phases: Vec<usize> =
                load.legs.iter().flat_map(|&(a, b)| [a, b]).filter(|&node| self.solver.live[node]).collect();
            phases.retain(|&node| node != GROUND && (1..=3).contains(&circuit.nodes[node].conductor));
            if phases.is_empty() || !self.kept.contains(self.bus_of(load)) {
                self.notes.add("loads that no source reaches are left out", &load.name);
                continue;
            }
            if phases.len() > load.legs.len() && self.kind != NetworkKind::Ac {
                self.notes.add("loads between phases are shared among those phases, to ground", &load.name);
            }
            if load.limits_pu != Load::NO_LIMITS || load.response != Load::CONSTANT_POWER {
                self.notes.add("loads take their rated power at any voltage", &load.name);
            }
            let mean = |times: &Vec<f64>| {
                times.iter().map(|&time| load.power_at(Some(time))).sum::<Complex>() / times.len() as f64
            };
            let powers: Vec<Complex> = times
                .filter(|_| load.shape.is_some())
                .map_or(vec![load.power], |times| times.iter().map(mean).collect());
            phases.sort_unstable();
            phases.dedup();
            let id = load
                .name
                .strip_prefix("load.")
                .filter(|name| !name.contains('.') && !circuit.balanced)
                .unwrap_or(&load.name);
            let parts = if phases.len() == 2 && self.kind != NetworkKind::Ac { 2 } else { 1 };
            for &node in &phases[..parts] {
                let terminal = if phases.len() == 3 { Terminal::All } else { self.terminal(node) };
                let id = if parts == 2 { format!("{id}.{terminal}") } else { id.to_owned() };
                orders.push(self.order(
                    id,
                    node,
                    terminal,
                    &powers.iter().map(|va| va / parts as f64).collect::<Vec<_>>(),
                )?);
            }
        }
        for (&node, &va) in shunts.iter().filter(|_| self.kind != NetworkKind::Ac) {
            orders.push(Order {
                background: true,
                ..self.order(format!("shunt.{}", circuit.nodes[node].name), node, self.terminal(node), &[va])?
            });
        }
        for held in circuit.held.iter().filter(|held| !held.slack && self.solver.live[held.node]) {
            let id = format!("voltage.{}", circuit.nodes[held.node].name);
            self.notes.add("generators that hold a voltage keep the reactive power that they now have", &id);
            orders.push(Order {
                background: true,
                ..self.order(id, held.node, Terminal::All, &[Complex::I * self.held_var(held.node)])?
            });
        }
        Ok(orders)
    }

    /// The reactive power that a held node's generator consumes.
    fn held_var(&self, node: usize) -> f64 {
        let volts = &self.solver.volts;
        let into_branches = self.circuit.branches.iter().filter_map(|branch| {
            let row = branch.nodes.iter().position(|&known| known == node)?;
            Some(
                volts[node]
                    * branch
                        .admittance()
                        .row_times(row, &branch.nodes.iter().map(|&at| volts[at]).collect::<Vec<_>>())
                        .conj(),
            )
        });
        let loads = self.circuit.loads.iter().filter(|load| load.legs[0].0 == node).map(|load| load.power);
        -into_branches.chain(loads).sum::<Complex>().im
    }

    fn terminal(&self, node: usize) -> Terminal {
        let phase = [Terminal::A, Terminal::B, Terminal::C][self.circuit.nodes[node].conductor as usize - 1];
        if self.kind == NetworkKind::Ac { Terminal::All } else { phase }
    }

    fn order(&self, id: String, node: usize, terminal: Terminal, va: &[Complex]) -> Result<Order, BadNumber> {
        let total: Complex = va.iter().map(|va| va * va.re.signum()).sum();
        let follows = total.re > 0.1 * abs(total)
            && va.iter().all(|va| (va.im * total.re - va.re * total.im).abs() <= 1e-9 * abs(*va) * abs(total));
        let reactive = if va.iter().all(|va| va.im == 0.0) {
            Reactive::Zero
        } else if follows {
            Reactive::PowerFactor(Ratio::from_f64((total.re / abs(total)).copysign(total.im))?)
        } else {
            let kvar: Series<_> = va.iter().map(|va| MilliVars::from_f64(va.im / 1e3)).collect::<Result<_, _>>()?;
            Reactive::Range { min: kvar.clone(), max: kvar }
        };
        let kind = OrderKind::Fixed(va.iter().map(|va| MilliWatts::from_f64(va.re / 1e3)).collect::<Result<_, _>>()?);
        Ok(Order {
            id,
            location: Location { bus: self.name(&self.circuit.nodes[node].bus), terminal },
            kind,
            reactive,
            ..Order::default()
        })
    }
}
