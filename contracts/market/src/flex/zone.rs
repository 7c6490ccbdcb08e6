//! Which offers count towards a DSO's request.

use gridtally_model::{Case, FlexRequest};

/// For each offer, whether it is at the request's bus or can only be reached through it.
pub(super) fn offers_within(case: &Case, request: &FlexRequest) -> Vec<bool> {
    let place = case.network.as_ref().and_then(|network| Some((network, network.bus_index(&request.bus)?)));
    let Some((network, gate)) = place else { return vec![true; case.flex_offers.len()] };
    let mut neighbours = vec![Vec::new(); network.buses().len()];
    for &[from, to] in network.line_ends() {
        neighbours[from].push(to);
        neighbours[to].push(from);
    }
    let source = case.supply.as_ref().map(|supply| &supply.bus).or(network.grounded_bus.as_ref());
    let mut frontier = vec![source.and_then(|bus| network.bus_index(bus)).unwrap_or(0)];
    let mut outside = vec![false; neighbours.len()];
    while let Some(bus) = frontier.pop() {
        if bus != gate && !std::mem::replace(&mut outside[bus], true) {
            frontier.extend(&neighbours[bus]);
        }
    }
    let within = |bus: &str| network.bus_index(bus).is_some_and(|bus| !outside[bus]);
    case.flex_offers.iter().map(|offer| within(&offer.location.bus)).collect()
}
