//! One interval's stable match, from the bargain between circles down to trades between orders.

use std::collections::BTreeMap;

use gridtally_model::{MilliWatts, Party, Price, Trade};

use super::adjustment::{Link, settle};
use super::circles::Circles;
use super::trader::{Ladder, Trader};

/// Standard trades between two traders, by their places in the list of traders.
#[derive(Clone, Copy, Debug)]
struct Deal {
    buyer: usize,
    seller: usize,
    units: i64,
    hub_price: Price,
}

/// Who trades what with whom in one interval.
#[derive(Clone, Debug)]
pub(super) struct Matching {
    pub ladder: Ladder,
    pub traders: Vec<Trader>,
    /// The standard trades that each trader holds.
    units: Vec<i64>,
    deals: Vec<Deal>,
}

/// The buyers or the sellers of one circle.
struct Group {
    circle: usize,
    members: Vec<usize>,
}

fn groups(traders: &[Trader], circles: &Circles, buys: bool) -> Vec<Group> {
    let mut by_circle: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (at, trader) in traders.iter().enumerate().filter(|(_, trader)| trader.buys == buys) {
        by_circle.entry(circles.of(trader.order)).or_default().push(at);
    }
    by_circle.into_iter().map(|(circle, members)| Group { circle, members }).collect()
}

impl Matching {
    /// Matches the traders. Within a circle they pair off in the order given, so list neighbours together.
    pub(super) fn new(ladder: Ladder, traders: Vec<Trader>, circles: &Circles) -> Self {
        let (buyers, sellers) = (groups(&traders, circles, true), groups(&traders, circles, false));
        let (mut links, mut discounts) = (Vec::new(), Vec::new());
        for (buyer, buying) in buyers.iter().enumerate() {
            for (seller, selling) in sellers.iter().enumerate() {
                if let Some((premium, discount)) = circles.terms(buying.circle, selling.circle) {
                    links.push(Link { buyer, seller, bonus: ladder.steps(premium) + ladder.steps(discount) });
                    discounts.push(ladder.steps(discount));
                }
            }
        }
        let total = |group: &Group, rung| group.members.iter().map(|&at| traders[at].units(&ladder, rung)).sum();
        let (demand, supply) = (|b: usize, rung| total(&buyers[b], rung), |s: usize, rung| total(&sellers[s], rung));
        let settled = settle((buyers.len(), sellers.len()), &links, demand, supply);

        let (mut bought, mut sold) = (vec![0; buyers.len()], vec![0; sellers.len()]);
        for (link, &units) in links.iter().zip(&settled.units) {
            bought[link.buyer] += units;
            sold[link.seller] += units;
        }
        let mut matching = Self { ladder, units: vec![0; traders.len()], traders, deals: Vec::new() };
        for ((group, rung), units) in buyers.iter().zip(settled.buyer_rungs).zip(bought) {
            rung.into_iter().for_each(|rung| matching.share_out(group, units, rung + 1, rung));
        }
        for ((group, &rung), units) in sellers.iter().zip(&settled.seller_rungs).zip(sold) {
            matching.share_out(group, units, rung - 1, rung);
        }
        let mut unpaired = matching.units.clone();
        for ((link, &units), discount) in links.iter().zip(&settled.units).zip(discounts) {
            let hub_price = ladder.price(settled.seller_rungs[link.seller] - discount);
            matching.pair_off([&buyers[link.buyer], &sellers[link.seller]], units, hub_price, &mut unpaired);
        }
        matching
    }

    /// Gives each member the trades that it would make even on the `worse` rung, and the rest in proportion to what
    /// it adds on the `settled` one.
    fn share_out(&mut self, group: &Group, units: i64, worse: i64, settled: i64) {
        let choice = |at: usize, rung| self.traders[at].units(&self.ladder, rung);
        let choices: Vec<_> = group.members.iter().map(|&at| (at, choice(at, worse), choice(at, settled))).collect();
        let rest = i128::from(units - choices.iter().map(|&(_, firm, _)| firm).sum::<i64>());
        let marginal = i128::from(choices.iter().map(|&(_, firm, most)| most - firm).sum::<i64>().max(1));
        let (mut asked, mut given) = (0, 0);
        for (at, firm, most) in choices {
            asked += i128::from(most - firm);
            let due = (rest * asked / marginal) as i64;
            self.units[at] = firm + due - given;
            given = due;
        }
    }

    fn pair_off(&mut self, [buying, selling]: [&Group; 2], mut left: i64, hub_price: Price, unpaired: &mut [i64]) {
        let (mut buyers, mut sellers) = (buying.members.iter().peekable(), selling.members.iter().peekable());
        while let (Some(&&buyer), Some(&&seller), 1..) = (buyers.peek(), sellers.peek(), left) {
            let units = left.min(unpaired[buyer]).min(unpaired[seller]);
            if units > 0 {
                self.deals.push(Deal { buyer, seller, units, hub_price });
            }
            left -= units;
            unpaired[buyer] -= units;
            unpaired[seller] -= units;
            buyers.next_if(|_| unpaired[buyer] == 0);
            sellers.next_if(|_| unpaired[seller] == 0);
        }
    }

    fn with_peers(&self, at: usize) -> MilliWatts {
        MilliWatts(self.units[at] * self.ladder.unit.0)
    }

    /// The size of a trader's power: its standard trades, topped up by the supplier where that is worth its price.
    pub(super) fn size(&self, at: usize) -> MilliWatts {
        self.with_peers(at).max(self.traders[at].wanted_from_supplier(&self.ladder))
    }

    /// The trades, each side charged half the price difference: Kim and Dvorkin (2020), equation 9. A trade with the
    /// supplier puts both halves on the member.
    pub(super) fn trades(&self, interval: u32) -> Vec<Trade> {
        let party = |trader: &Trader| Party::Order(trader.order as u32);
        let between_peers = self.deals.iter().map(|deal| {
            let (buyer, seller) = (&self.traders[deal.buyer], &self.traders[deal.seller]);
            let (buyer_charge, seller_charge) = halves(buyer.offset - seller.offset);
            let (power, price) = (MilliWatts(deal.units * self.ladder.unit.0), deal.hub_price + buyer.offset);
            let (buyer, seller, price) = (party(buyer), party(seller), price - buyer_charge);
            Trade { interval, buyer, seller, power, price, buyer_charge, seller_charge }
        });
        let with_supplier = self.traders.iter().enumerate().map(|(at, trader)| {
            let trade = Trade { interval, power: self.size(at) - self.with_peers(at), ..Trade::default() };
            if trader.buys {
                Trade { buyer: party(trader), price: self.ladder.import, buyer_charge: trader.offset, ..trade }
            } else {
                Trade { seller: party(trader), price: self.ladder.export, seller_charge: -trader.offset, ..trade }
            }
        });
        between_peers.chain(with_supplier.filter(|trade| trade.power.0 > 0)).collect()
    }
}

/// A price difference as the buyer's charge and the seller's, which add up to it exactly.
pub(super) fn halves(difference: Price) -> (Price, Price) {
    let buyer = Price(gridtally_model::divide_rounded(difference.0.into(), 2) as i64);
    (buyer, difference - buyer)
}
