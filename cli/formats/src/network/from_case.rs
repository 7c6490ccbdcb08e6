//! A case as a circuit, with each order at the power that it takes whatever the price.

use gridtally_model::{CaseSpec, Line, Network, NetworkKind, Order, OrderKind, Reactive, Terminal};

use super::physics::{Branch, Circuit, Complex, GROUND, Load, Matrix, Node, Part, SQRT_3, Shape, Source, polar};

/// The supply's admittance, and that of a line without impedance.
const SOLID_S: f64 = 1e9;

struct Builder<'a> {
    network: &'a Network,
    circuit: Circuit,
    /// Each bus's conductors.
    nodes: Vec<Vec<usize>>,
    base_v: f64,
}

pub(super) fn circuit(case: &CaseSpec, notes: &mut Vec<String>) -> Result<Circuit, String> {
    let network = case.network.as_ref().ok_or("has no network, so there is no flow to solve")?;
    let supply =
        case.supply.as_ref().ok_or("is an island, whose voltages only an auction settles; use `gridtally clear`")?;
    let base_v = network.nominal.to_f64() / if network.kind == NetworkKind::AcThreePhase { SQRT_3 } else { 1.0 };
    let step_s = 60.0 * f64::from(case.interval_minutes);
    let circuit = Circuit {
        balanced: network.kind == NetworkKind::Ac,
        steps: Some((step_s, case.intervals as usize)),
        ..Circuit::new()
    };
    let mut builder = Builder { network, circuit, nodes: Vec::new(), base_v };
    builder.add_nodes();
    network.lines.iter().zip(network.line_ends()).for_each(|(line, &ends)| builder.add_line(line, ends));
    for shunt in &network.shunts {
        let admittance = Complex::new(shunt.power.to_f64(), -shunt.reactive.to_f64()) * 1e3 / (base_v * base_v);
        let (name, nodes) = (format!("shunt {}", shunt.bus), builder.at(&shunt.bus).to_vec());
        builder.circuit.branches.push(Branch {
            name,
            nodes,
            part: Part::Shunt(Matrix::diagonal(1, admittance)),
            limit_a: None,
            limit_kva: None,
        });
    }
    if supply.voltage.is_none() {
        notes.push("the supply's voltage is free in an auction; here it is 1 per unit".to_owned());
    }
    builder.add_supply(&supply.bus, base_v * supply.voltage.map_or(1.0, |pu| pu.to_f64()));
    let flexible = case.orders.iter().filter(|order| !matches!(order.kind, OrderKind::Fixed(_))).count();
    if flexible > 0 {
        notes.push(format!(
            "orders that depend on prices ({flexible}) run at their least power; `gridtally clear` dispatches them"
        ));
    }
    case.orders.iter().for_each(|order| builder.add_order(order, case.intervals as usize, step_s));
    Ok(builder.circuit)
}

impl Builder<'_> {
    fn at(&self, bus: &str) -> &[usize] {
        &self.nodes[self.network.bus_index(bus).unwrap_or(0)]
    }

    fn add_nodes(&mut self) {
        let network = self.network;
        let conductors: &[(&str, u32)] = match network.kind {
            NetworkKind::AcThreePhase => &[(".1", 1), (".2", 2), (".3", 3)],
            NetworkKind::DcBipolar => &[(".+", 1), (".n", 4), (".-", 2)],
            NetworkKind::Dc | NetworkKind::Ac => &[("", 1)],
        };
        let mut wired = vec![[false; 3]; network.buses().len()];
        for (line, ends) in network.lines.iter().zip(network.line_ends()) {
            ends.iter()
                .for_each(|&bus| wired[bus] = [0, 1, 2].map(|at| wired[bus][at] || line.conductors.present()[at]));
        }
        for (bus, wired) in network.buses().iter().zip(wired) {
            let mut nodes = Vec::new();
            for (&(suffix, conductor), wired) in conductors.iter().zip(wired) {
                let poles = (network.min_voltage.to_f64(), network.max_voltage.to_f64());
                let band = Some(if conductor == 4 { (0.0, network.neutral_max_voltage.to_f64()) } else { poles });
                let node =
                    Node { name: format!("{bus}{suffix}"), bus: bus.clone(), conductor, base_v: self.base_v, band };
                let grounded = conductor == 4 && network.grounded_bus.as_ref() == Some(bus);
                nodes.push(if grounded || !wired { GROUND } else { self.circuit.add_node(node) });
            }
            self.nodes.push(nodes);
        }
    }

    fn add_line(&mut self, line: &Line, ends: [usize; 2]) {
        let wired: Vec<usize> = (0..self.nodes[ends[0]].len()).filter(|&at| line.conductors.present()[at]).collect();
        let admittance =
            |r: f64, x: f64| if r == 0.0 && x == 0.0 { Complex::from(SOLID_S) } else { Complex::new(r, x).inv() };
        let positive = admittance(line.r.to_f64(), line.x.to_f64());
        let three_phase = self.network.kind == NetworkKind::AcThreePhase;
        let zero = if three_phase { admittance(line.r0.to_f64(), line.x0.to_f64()) } else { positive };
        self.circuit.branches.push(Branch {
            name: format!("line {} to {}", line.from, line.to),
            nodes: ends
                .iter()
                .flat_map(|&bus| wired.iter().map(move |&at| (bus, at)))
                .map(|(bus, at)| self.nodes[bus][at])
                .collect(),
            part: Part::Line {
                series: Matrix::of_sequences(wired.len(), positive, zero),
                shunt: Matrix::zero(wired.len()),
            },
            limit_a: line.current_limit.map(|limit| limit.to_f64()),
            limit_kva: line.power_limit.map(|limit| limit.to_f64() * wired.len() as f64),
        });
    }

    fn add_supply(&mut self, bus: &str, volts: f64) {
        let (nodes, volts) = match (self.network.kind, self.at(bus)) {
            (NetworkKind::DcBipolar, &[plus, neutral, minus]) => {
                (vec![plus, neutral, neutral, minus], vec![Complex::from(volts); 2])
            }
            (_, phases) => {
                let volts = (0..phases.len()).map(|phase| polar(volts, -120.0 * phase as f64)).collect();
                ([phases, &vec![GROUND; phases.len()]].concat(), volts)
            }
        };
        let admittance = Matrix::diagonal(nodes.len() / 2, Complex::from(SOLID_S));
        self.circuit.sources.push(Source { name: "supply".to_owned(), nodes, volts, admittance, shape: None });
    }

    fn add_order(&mut self, order: &Order, intervals: usize, step_s: f64) {
        let power = |interval: usize| {
            let kw = match &order.kind {
                OrderKind::Fixed(power) => power.at(interval).to_f64(),
                OrderKind::Buy(bid) => bid.min.at(interval).to_f64(),
                OrderKind::Sell(bid) => -bid.min.at(interval).to_f64(),
                _ => 0.0,
            };
            let kvar = match &order.reactive {
                Reactive::PowerFactor(factor) => kw * (factor.to_f64().powi(-2) - 1.0).sqrt().copysign(factor.to_f64()),
                Reactive::Range { min, max } => min.at(interval).to_f64().max(0.0).min(max.at(interval).to_f64()),
                Reactive::Zero => 0.0,
            };
            Complex::new(kw, kvar * f64::from(self.network.kind.is_ac())) * 1e3
        };
        let nodes = self.at(&order.location.bus);
        let legs = match order.location.terminal {
            Terminal::All => nodes.iter().map(|&node| (node, GROUND)).collect(),
            Terminal::A => vec![(nodes[0], GROUND)],
            Terminal::B => vec![(nodes[1], GROUND)],
            Terminal::C => vec![(nodes[2], GROUND)],
            Terminal::PositiveNeutral => vec![(nodes[0], nodes[1])],
            Terminal::NeutralNegative => vec![(nodes[1], nodes[2])],
            Terminal::PoleToPole => vec![(nodes[0], nodes[2])],
        };
        let shape = Shape { values: (0..intervals).map(power).collect(), step_s, times_s: [].into() };
        self.circuit.loads.push(Load {
            name: order.id.clone(),
            legs,
            base_v: self.base_v,
            power: shape.values[0],
            shape: Some((shape, Complex::new(1.0, 1.0))),
            response: Load::CONSTANT_POWER,
            limits_pu: Load::NO_LIMITS,
        });
    }
}
