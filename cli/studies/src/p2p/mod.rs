//! The sweep of Kim and Dvorkin (2020), section IV-B: a growing share Γ of demand goes to peers, matched by the
//! system or by themselves.

mod results;
mod system;

use gridtally_model::{Case, CaseSpec, Design, OrderKind, Party, Price, Ratio, limits};

use crate::measure::State;
use crate::{Error, Progress, Report, Run, Steps, require, without_flex};

/// The study's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The values of Γ, each from 0 to 1.
    pub shares: Vec<Ratio>,
    /// What the utility charges for a kWh; by default the supplier's import price.
    pub tariff: Option<Price>,
}

impl Default for Options {
    /// The paper's sweep.
    fn default() -> Self {
        Self { shares: (0..=6).map(|tenths| Ratio(tenths * 100_000_000)).collect(), tariff: None }
    }
}

const FORMS: [&str; 2] = ["system-centric", "peer-centric"];

/// One form at one share.
struct Entry {
    share: Ratio,
    /// Its place in [`FORMS`].
    form: usize,
    run: Run,
    states: Vec<State>,
    /// Power between peers, by interval.
    peers_kw: Vec<f64>,
    /// Both sides' charges on that power: equation 10.
    charges: f64,
}

/// Runs the study.
pub fn run(case: &Case, options: &Options, progress: Progress) -> Result<Report, Error> {
    require(case.supply.is_some(), "the p2p study needs a supply, which serves the demand that peers do not")?;
    let sells = case.orders.iter().any(|order| matches!(order.kind, OrderKind::Sell(_)));
    require(sells, "the p2p study needs a case with local producers: orders of kind sell")?;
    let mut shares = options.shares.clone();
    shares.sort();
    shares.dedup();
    let in_range = shares.iter().all(|share| (Ratio::ZERO..=Ratio::ONE).contains(share));
    require(in_range && (1..=101).contains(&shares.len()), "give from 1 to 101 shares, each between 0 and 1")?;
    let mut steps = Steps::new(1 + 2 * shares.len(), progress);
    steps.begin("Demand");
    let base = with_firm_demand(case)?;
    let mut entries = Vec::new();
    for share in shares {
        steps.begin(&format!("Γ = {share}, {}", FORMS[0]));
        let run = system::clear(&base, share)?;
        let (peers_kw, charges) = system::peer_trade(&run, share);
        entries.push(Entry { share, form: 0, states: run.states(), run, peers_kw, charges });
        steps.begin(&format!("Γ = {share}, {}", FORMS[1]));
        entries.push(peer_centric(&base, share)?);
    }
    Ok(results::report(case, options, &entries))
}

/// The paper's setting: demand is given, as the nodal auction would serve it, and only producers respond.
fn with_firm_demand(case: &Case) -> Result<CaseSpec, Error> {
    let mut spec = CaseSpec { design: Design::Nodal, ..without_flex(case) };
    spec.orders.retain(|order| !matches!(order.kind, OrderKind::Direct(_) | OrderKind::Battery(_)));
    let Run { case, outcome } = Run::new(spec)?;
    let mut spec = case.into_spec();
    for (order, dispatch) in spec.orders.iter_mut().zip(outcome.dispatch) {
        if !matches!(order.kind, OrderKind::Sell(_)) {
            order.kind = OrderKind::Fixed(dispatch.power.into());
        }
    }
    Ok(spec)
}

fn peer_centric(base: &CaseSpec, share: Ratio) -> Result<Entry, Error> {
    let mut spec = CaseSpec { design: Design::Peer, ..base.clone() };
    let mut cheapest = limits::PRICE;
    for order in &mut spec.orders {
        order.preferences.supplier_share = Ratio::ONE - share;
        if let OrderKind::Sell(bid) = &order.kind {
            cheapest = bid.price.values().iter().copied().fold(cheapest, Price::min);
        }
    }
    // The paper's producers sell to peers alone, so the supplier offers less than any of them asks.
    let too_low = (cheapest - spec.peer.price_step - spec.peer.price_step).max(-limits::PRICE);
    if let Some(supply) = &mut spec.supply {
        supply.export_price = supply.export_price.values().iter().map(|&price| price.min(too_low)).collect();
    }
    let run = Run::new(spec)?;
    let (mut peers_kw, mut charges) = (vec![0.0; run.case.intervals as usize], 0.0);
    for trade in run.outcome.trades.iter().filter(|trade| trade.buyer != Party::Grid && trade.seller != Party::Grid) {
        peers_kw[trade.interval as usize] += trade.power.to_f64();
        charges += trade.power.to_f64() * run.hours() * (trade.buyer_charge + trade.seller_charge).to_f64();
    }
    Ok(Entry { share, form: 1, states: run.states(), run, peers_kw, charges })
}

/// Each trading order's power and price in an interval.
fn traded(run: &Run, t: usize) -> impl Iterator<Item = (f64, f64)> {
    let orders = run.case.orders.iter().zip(&run.outcome.dispatch).filter(|(order, _)| !order.background);
    orders.map(move |(_, dispatch)| (dispatch.power[t].to_f64(), dispatch.price[t].to_f64()))
}

fn demand_kw(run: &Run, t: usize) -> f64 {
    traded(run, t).map(|(kw, _)| kw.max(0.0)).sum()
}

fn production_kw(run: &Run, t: usize) -> f64 {
    traded(run, t).map(|(kw, _)| (-kw).max(0.0)).sum()
}
