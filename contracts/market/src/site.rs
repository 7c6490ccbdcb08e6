//! A case as a circuit.

use gridtally_grid::newton::{Anchor, Circuit, Device, LANES};
use gridtally_model::{Case, Limit, Location, NetworkKind, Order, OrderKind, Reactive, Terminal};

use crate::scales::Scales;
use crate::threads::Threads;

/// A case with its circuit, whose devices are its orders, then its Flex offers, then any locations to be priced.
pub(crate) struct Site<'a> {
    pub(crate) case: &'a Case,
    pub(crate) circuit: Circuit,
    pub(crate) scales: Scales,
    /// The circuit's rows, sorted by their limits.
    rows: Vec<(Limit, usize)>,
}

impl<'a> Site<'a> {
    /// `None` if the network is too densely meshed to solve.
    pub(crate) fn new(case: &'a Case, priced: &[Location]) -> Option<Self> {
        let orders = case.orders.iter().enumerate().map(|(at, order)| Device {
            location: &order.location,
            source: if let OrderKind::Direct(trade) = &order.kind { Some(&trade.seller) } else { None },
            kvar_per_kw: kvar_per_kw(order),
            reactive: matches!(order.reactive, Reactive::Range { .. }),
            current_limit: order.current_limit.map(|amps| (amps.to_f64(), at as u32)),
        });
        let others = case.flex_offers.iter().map(|offer| &offer.location).chain(priced).map(Device::at);
        let circuit =
            Circuit::new(case.network.as_ref(), case.supply.as_ref(), &orders.chain(others).collect::<Vec<_>>())?;
        let mut rows: Vec<_> = circuit.rows.iter().enumerate().map(|(at, row)| (row.limit, at)).collect();
        rows.sort_unstable();
        Some(Self { case, circuit, scales: Scales::of(case), rows })
    }

    pub(crate) fn intervals(&self) -> usize {
        self.case.intervals as usize
    }

    pub(crate) fn batches(&self) -> usize {
        self.intervals().div_ceil(LANES)
    }

    pub(crate) fn threads(&self) -> Threads {
        Threads::for_work(self.intervals() * (self.circuit.unknowns() + self.case.orders.len()))
    }

    /// The rows of a limit: one, or two for a direct current or the lowest alternating voltage.
    pub(crate) fn rows_of(&self, limit: Limit) -> impl Iterator<Item = usize> {
        let limit = Limit { interval: 0, ..limit };
        let from = self.rows.partition_point(|(other, _)| *other < limit);
        self.rows[from..].iter().take_while(move |(other, _)| *other == limit).map(|&(_, row)| row)
    }

    /// The name of an anchor in an outcome's references.
    pub(crate) fn terminal(&self, anchor: &Anchor) -> Terminal {
        let by_conductor = match self.case.network.as_ref().map(|network| network.kind) {
            Some(NetworkKind::DcBipolar) => {
                [Terminal::PositiveNeutral, Terminal::PoleToPole, Terminal::NeutralNegative]
            }
            Some(NetworkKind::AcThreePhase) => [Terminal::A, Terminal::B, Terminal::C],
            _ => [Terminal::All; 3],
        };
        anchor.conductor.map_or(Terminal::All, |conductor| by_conductor[usize::from(conductor)])
    }
}

/// tan(acos(power factor)), without trigonometry.
pub(crate) fn kvar_per_kw(order: &Order) -> f64 {
    match order.reactive {
        Reactive::PowerFactor(factor) => (1.0 - factor.to_f64() * factor.to_f64()).sqrt() / factor.to_f64(),
        _ => 0.0,
    }
}
