//! A reduced network with its devices, as unknowns and equations.

use gridtally_model::{Location, Network, NetworkKind};
use num_complex::Complex64;

use super::Row;
use super::matrix::{Cell, Pattern};
use crate::Topology;

/// Every AC equation is multiplied by this. It gives each inductive or resistive line a positive diagonal, so the
/// fixed pivots are safe even where a line has no resistance.
pub(super) const TWIST: Complex64 = Complex64::new(0.5, 0.5);

/// Something that draws power.
#[derive(Clone, Copy, Debug)]
pub struct Device<'a> {
    /// Where.
    pub location: &'a Location,
    /// Where the same power is fed in, for a direct trade.
    pub source: Option<&'a Location>,
    /// The reactive power that follows each kW.
    pub kvar_per_kw: f64,
    /// Whether it has reactive power of its own.
    pub reactive: bool,
    /// The most amperes in each conductor, and the element that names this limit.
    pub current_limit: Option<(f64, u32)>,
}

impl<'a> Device<'a> {
    /// A device with active power alone.
    pub fn at(location: &'a Location) -> Self {
        Self { location, source: None, kvar_per_kw: 0.0, reactive: false, current_limit: None }
    }
}

/// A device's channels. A channel is one way of drawing power from the network, and has a price.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wiring {
    /// Carries its active power. The price includes that of its own current limit.
    pub active: usize,
    /// Carries its own reactive power.
    pub reactive: Option<usize>,
    /// Has the price at its location.
    pub meter: usize,
    /// Has the price at its source.
    pub source: Option<usize>,
}

/// A voltage that a power flow must be given, and a current balance that it leaves open: the supply, or one conductor
/// of an island.
#[derive(Clone, Debug)]
pub struct Anchor {
    /// Its bus.
    pub bus: usize,
    /// Its conductor, or none where it stands for them all.
    pub conductor: Option<u8>,
    /// The unknown that is its voltage.
    pub voltage: usize,
    /// Its voltage unless one is given: the supply's, or the middle of the band.
    pub nominal_pu: f64,
    /// Whether the auction chooses its voltage.
    pub free: bool,
    /// Whether it is a neutral.
    pub neutral: bool,
    /// The multipliers of its one or two equations.
    pub balances: Vec<usize>,
    /// Channels that draw active and reactive current here, where no supply does.
    pub slacks: Vec<usize>,
}

/// The unknowns of one conductor at one bus; on DC only the first of each two counts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub(super) voltage: [u32; 2],
    pub(super) balance: [u32; 2],
}

/// `N` real currents that are linear in `N` voltage differences.
#[derive(Clone, Debug)]
pub(super) struct Wire<const N: usize> {
    pub(super) voltage: [[u32; N]; 2],
    pub(super) balance: [[u32; N]; 2],
    /// The unknowns that repeat its currents, where a limit needs them.
    pub(super) gauge: Option<[u32; N]>,
    pub(super) admittance: [[f64; N]; N],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum PortKind {
    /// Across the first voltage plus this multiple of the second.
    Dc(f64),
    Ac,
    /// Enters one equation as it is.
    Linear,
}

/// Where power becomes current.
#[derive(Clone, Debug)]
pub(super) struct Port {
    pub(super) kind: PortKind,
    /// Two voltages, then two multipliers.
    pub(super) unknowns: [u32; 4],
    pub(super) cells: Vec<Cell>,
}

/// The kW and kvar that one unit in a channel draws at a port.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    pub(super) port: usize,
    pub(super) kw: f64,
    pub(super) kvar: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Channel {
    pub(super) shares: Vec<Share>,
    /// The free unknowns that it acts on, and for each the share and the place among the port's unknowns.
    pub(super) unknowns: Vec<u32>,
    pub(super) origins: Vec<(Share, usize)>,
    pub(super) cells: Vec<Cell>,
}

/// The equations of a network in one interval.
///
/// Pairs of unknowns come in their order of elimination: the inner ones, then the anchors', then one spare pair that
/// stays zero and stands for ground.
#[derive(Clone, Debug, Default)]
pub struct Circuit {
    /// The reduced network; a single bus 0 where there is none.
    pub topology: Topology,
    /// For each device, in the order given.
    pub wiring: Vec<Wiring>,
    /// The reference bus's anchors, then those of conductors that no line joins to it.
    pub anchors: Vec<Anchor>,
    /// The channel of the supply, which draws what is exported.
    pub supply: Option<usize>,
    /// Where the supply's poles or phases are apart, a channel for each but the last that moves power to it from that.
    pub balancers: Vec<usize>,
    /// The limits.
    pub rows: Vec<Row>,
    /// How many pairs are inner.
    pub inner: usize,
    /// The unknowns that never change.
    pub frozen: Vec<bool>,
    /// For each unknown, the residual that rounding alone can leave for each unit of voltage or price.
    pub noise: Vec<f64>,
    /// For each unknown that is a voltage, its impedance to the reference bus in per unit for each kW; 0 for others.
    pub impedance: Vec<f64>,
    pub(super) network: Option<Network>,
    pub(super) nodes: Vec<[Option<Node>; 3]>,
    /// Each inner voltage that starts away from zero, with the anchor that it follows.
    pub(super) start: Vec<(u32, usize)>,
    pub(super) dc_wires: Vec<Wire<1>>,
    pub(super) ac_wires: Vec<Wire<2>>,
    pub(super) three_phase_wires: Vec<Wire<6>>,
    /// The first unknown of each pair that repeats a device's power.
    pub(super) device_gauges: Vec<u32>,
    pub(super) ports: Vec<Port>,
    pub(super) channels: Vec<Channel>,
    pub(super) pattern: Pattern,
    /// The part of the matrix that never changes.
    pub(super) constant: Vec<f64>,
}

impl Circuit {
    /// How many unknowns there are.
    pub fn unknowns(&self) -> usize {
        self.frozen.len()
    }

    /// How many channels there are.
    pub fn channels(&self) -> usize {
        self.channels.len()
    }

    /// The free unknowns that a channel acts on.
    pub fn channel_unknowns(&self, channel: usize) -> &[u32] {
        &self.channels[channel].unknowns
    }

    /// The pairs before `end` that eliminating passes a channel's power through.
    pub fn path(&self, channel: usize, end: usize) -> Vec<u32> {
        let first = self.channel_unknowns(channel).iter().min();
        first.map_or_else(Vec::new, |&first| self.pattern.path(first as usize / 2, end))
    }

    /// Whether the network carries reactive power.
    pub fn is_ac(&self) -> bool {
        self.kind().is_ac()
    }

    /// Whether, as a rule, drawing more anywhere moves every limit one way: one conductor, fed at a held voltage.
    pub fn is_monotone(&self) -> bool {
        let lone = matches!(self.kind(), NetworkKind::Dc | NetworkKind::Ac);
        lone && self.anchors.iter().all(|anchor| !anchor.free)
            && self.topology.branches.len() < self.topology.buses.len()
    }

    pub(super) fn kind(&self) -> NetworkKind {
        self.network.as_ref().map_or(NetworkKind::Dc, |network| network.kind)
    }
}

/// A network's conversions to per unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Base {
    pub(super) pu_per_ohm: f64,
    pub(super) kw_per_amp: f64,
    pub(super) conductors: usize,
}

impl Base {
    /// Rounding a voltage leaves a current of 2e-16 over the impedance, so no line is taken as stiffer than this.
    const LEAST_OHMS: f64 = 1e-6;
    const LEAST_PU: f64 = 1e-11;

    pub(super) fn of(network: &Network) -> Self {
        let root3 = 3f64.sqrt();
        let (per_phase, phases, conductors) = match network.kind {
            NetworkKind::Dc => (1.0, 1.0, 1),
            NetworkKind::DcBipolar => (1.0, 1.0, 3),
            NetworkKind::Ac => (1.0, root3, 1),
            NetworkKind::AcThreePhase => (root3, 1.0, 3),
        };
        let volts = network.nominal.to_f64() / per_phase;
        Self { pu_per_ohm: 1000.0 / (volts * volts), kw_per_amp: volts / 1000.0 * phases, conductors }
    }

    /// A branch's positive- and zero-sequence impedance in per unit.
    pub(super) fn impedance(&self, network: &Network, branch: &crate::Branch) -> [Complex64; 2] {
        let least = (Self::LEAST_OHMS * self.pu_per_ohm).max(Self::LEAST_PU);
        [0, 1].map(|sequence| {
            let lines = branch.segments.iter().map(|&(line, _)| &network.lines[line]);
            let ohms: Complex64 = lines.map(|line| crate::topology::impedance_ohms(line)[sequence]).sum();
            let pu = if network.kind.is_ac() { ohms } else { ohms.re.into() } * self.pu_per_ohm;
            match crate::topology::magnitude(pu) {
                size if size >= least => pu,
                size if size > 0.0 => pu * (least / size),
                _ => least.into(),
            }
        })
    }
}

/// The three-phase matrix with these positive- and zero-sequence values, in each phase's own frame.
pub(super) fn phase_matrix([positive, zero]: [Complex64; 2]) -> [[Complex64; 3]; 3] {
    let lag = Complex64::new(-0.5, -(3f64.sqrt()) / 2.0);
    let mutual = (zero - positive) / 3.0;
    let by_distance = [positive + mutual, mutual * lag, mutual * lag.conj()];
    std::array::from_fn(|row| std::array::from_fn(|column| by_distance[(3 + column - row) % 3]))
}
