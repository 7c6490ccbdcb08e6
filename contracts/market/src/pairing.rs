//! Pairs a dispatch into trades, nearest first: the least sum of power times impedance between the partners.
//!
//! On a tree, matching within each subtree before passing the rest up is that optimum. On a mesh a linear program
//! finds the branches that the optimum uses, which form a tree again.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, clarabel, variable};
use gridtally_grid::Topology;
use gridtally_model::{Case, MilliWatts, OrderKind, Outcome, Party, Price, Trade};

/// A party with power still to buy, or to sell if negative.
type Open = (Party, i64);

/// A branch between two places in [`Topology::buses`].
#[derive(Clone, Copy)]
struct Edge {
    ends: [usize; 2],
    length: f64,
}

/// The trades of an outcome's dispatch, at its prices. `topology` must keep every order's bus. The members' net power
/// trades with the grid, at the first bus.
pub(crate) fn pair(case: &Case, topology: &Topology, outcome: &Outcome) -> Vec<Trade> {
    let count = topology.buses.len();
    let mut place_of = vec![0; case.network.as_ref().map_or(1, |network| network.buses().len())];
    topology.buses.iter().enumerate().for_each(|(place, &bus)| place_of[bus] = place);
    let place =
        |bus: &str| case.network.as_ref().and_then(|network| network.bus_index(bus)).map_or(0, |bus| place_of[bus]);
    let orders = case.orders.iter().enumerate().filter(|(_, order)| !order.background);
    let members: Vec<_> =
        orders.map(|(at, it)| (at, place(&it.location.bus), matches!(it.kind, OrderKind::Direct(_)))).collect();
    let edges: Vec<_> =
        topology.branches.iter().map(|it| Edge { ends: it.ends.map(|bus| place_of[bus]), length: it.ohms }).collect();
    let radial = edges.len() < count;
    let shortest = spanning_tree(count, &edges, |at| edges[at].length);

    let (mut trades, mut open) = (Vec::new(), vec![Vec::new(); count]);
    for t in 0..case.intervals as usize {
        let mut record = |buyer, seller, power| trades.push(trade(case, outcome, t, buyer, seller, MilliWatts(power)));
        let mut net = 0;
        for &(at, place, direct) in &members {
            let (party, power) = (Party::Order(at as u32), outcome.dispatch[at].power[t].0);
            if direct && power > 0 {
                record(party, party, power);
            } else if !direct {
                net += power;
                meet(&mut open[place], (party, power), &mut record);
            }
        }
        let used = if radial { None } else { used_branches(&edges, &open) };
        for &(child, parent) in used.as_ref().unwrap_or(&shortest).iter().rev() {
            let mut rest = std::mem::take(&mut open[child]);
            if open[parent].len() < rest.len() {
                std::mem::swap(&mut open[parent], &mut rest);
            }
            rest.drain(..).for_each(|entry| meet(&mut open[parent], entry, &mut record));
            open[child] = rest;
        }
        meet(&mut open[0], (Party::Grid, -net), &mut record);
    }
    trades
}

/// Matches a party against those waiting, who are all on one side, and leaves its rest waiting.
fn meet(waiting: &mut Vec<Open>, (party, mut power): Open, record: &mut impl FnMut(Party, Party, i64)) {
    while let Some((other, rest)) = waiting.last_mut().filter(|(_, rest)| rest.signum() * power.signum() < 0) {
        let matched = power.abs().min(rest.abs());
        let (buyer, seller) = if power > 0 { (party, *other) } else { (*other, party) };
        record(buyer, seller, matched);
        *rest -= matched * rest.signum();
        power -= matched * power.signum();
        if *rest == 0 {
            waiting.pop();
        }
    }
    waiting.extend((power != 0).then_some((party, power)));
}

/// The tree of least total `weight`, as each place with its parent, parents first.
fn spanning_tree(count: usize, edges: &[Edge], weight: impl Fn(usize) -> f64) -> Vec<(usize, usize)> {
    let mut order: Vec<_> = (0..edges.len()).collect();
    order.sort_by(|&a, &b| weight(a).total_cmp(&weight(b)));
    let (mut leader, mut neighbours): (Vec<_>, _) = ((0..count).collect(), vec![Vec::new(); count]);
    for [from, to] in order.into_iter().map(|at| edges[at].ends) {
        let [a, b] = [from, to].map(|mut place| {
            while leader[place] != place {
                leader[place] = leader[leader[place]];
                place = leader[place];
            }
            place
        });
        if a != b {
            leader[a] = b;
            neighbours[from].push(to);
            neighbours[to].push(from);
        }
    }
    let (mut tree, mut next) = (neighbours[0].iter().map(|&child| (child, 0)).collect::<Vec<_>>(), 0);
    while let Some(&(place, parent)) = tree.get(next) {
        tree.extend(neighbours[place].iter().filter(|&&other| other != parent).map(|&child| (child, place)));
        next += 1;
    }
    tree
}

/// The tree that carries the least-cost flow between the waiting parties; `None` if any tree will do, or the program
/// is not solved.
fn used_branches(edges: &[Edge], open: &[Vec<Open>]) -> Option<Vec<(usize, usize)>> {
    let demand: Vec<f64> = open.iter().map(|waiting| waiting.iter().map(|&(_, power)| power as f64).sum()).collect();
    let flows = least_cost_flow(edges, &demand)?;
    Some(spanning_tree(open.len(), edges, |at| -flows[at]))
}

/// The size of each edge's flow, as a share of the greatest demand. Place 0 makes up the balance.
fn least_cost_flow(edges: &[Edge], demand: &[f64]) -> Option<Vec<f64>> {
    let greatest = demand[1..].iter().fold(0f64, |greatest, demand| greatest.max(demand.abs()));
    let longest = edges.iter().fold(1e-9, |longest: f64, edge| longest.max(edge.length));
    if greatest == 0.0 {
        return None;
    }
    let mut variables = ProblemVariables::new();
    let (mut cost, mut inflow) = (Expression::from(0.0), vec![Expression::from(0.0); demand.len()]);
    let mut both_ways = Vec::new();
    for (at, edge) in edges.iter().enumerate() {
        let [along, against] = [(); 2].map(|()| variables.add(variable().min(0.0)));
        // A trace of its place parts routes of equal length, so that the optimum is a tree.
        cost += (edge.length / longest + 1e-5 * (1.0 + (at as f64).sqrt() / edges.len() as f64)) * (along + against);
        inflow[edge.ends[0]] -= along - against;
        inflow[edge.ends[1]] += along - against;
        both_ways.push((along, against));
    }
    let mut model = variables.minimise(cost).using(clarabel);
    for (inflow, demand) in inflow.into_iter().zip(demand).skip(1) {
        model.add_constraint(inflow.eq(demand / greatest));
    }
    let solution = model.solve().ok()?;
    // good_lp calls even an unbounded or almost solved problem optimal.
    let solved = solution.inner().status == ::clarabel::solver::SolverStatus::Solved;
    solved.then(|| {
        both_ways.iter().map(|&(along, against)| (solution.value(along) - solution.value(against)).abs()).collect()
    })
}

/// A trade at the outcome's prices. Two members meet halfway between theirs, and each pays half the difference to the
/// DSO (Kim and Dvorkin, 2020, equation 9). The supplier's price never holds congestion rent.
pub(crate) fn trade(case: &Case, outcome: &Outcome, t: usize, buyer: Party, seller: Party, power: MilliWatts) -> Trade {
    let own = |party| match party {
        Party::Order(at) => Some(outcome.dispatch[at as usize].price[t]),
        Party::Grid => None,
    };
    let half = |price: Price| Price(price.0.div_euclid(2));
    let (price, buyer_charge, seller_charge) = match (own(buyer), own(seller), buyer) {
        (Some(at_buyer), _, Party::Order(at)) if buyer == seller => match &case.orders[at as usize].kind {
            OrderKind::Direct(direct) => {
                let charge = half(at_buyer - outcome.dispatch[at as usize].seller_price[t]).min(direct.max_charge);
                (direct.price.at(t), charge, charge)
            }
            _ => (at_buyer, Price::ZERO, Price::ZERO),
        },
        (Some(at_buyer), Some(at_seller), _) => {
            let price = half(at_buyer + at_seller);
            (price, at_buyer - price, price - at_seller)
        }
        (at_buyer, at_seller, _) => {
            let energy = outcome.energy_price[t];
            let price =
                case.supply.as_ref().map_or(energy, |it| energy.clamp(it.export_price.at(t), it.import_price.at(t)));
            (price, at_buyer.unwrap_or(price) - price, price - at_seller.unwrap_or(price))
        }
    };
    Trade { interval: t as u32, buyer, seller, power, price, buyer_charge, seller_charge }
}
