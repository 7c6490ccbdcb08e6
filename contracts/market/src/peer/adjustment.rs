//! The price adjustment: Kim and Dvorkin (2020), Algorithm 1, on counts of trades in place of single ones.
//!
//! Prices start on the lowest rung. Buyers ask for trades from the sellers that they like best at those prices, and
//! every seller who has to refuse some raises its price by one step. Trying all ways to place the requests before any
//! price moves, as an augmenting path does, makes one round do the work of many of the paper's.

use std::collections::VecDeque;

/// A buyer and a seller who accept each other.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub buyer: usize,
    pub seller: usize,
    /// Both premiums, in steps.
    pub bonus: i64,
}

/// A stable match.
#[derive(Debug)]
pub(super) struct Settled {
    /// What each buyer's trades cost it, net of its premiums; None if nobody accepts it.
    pub buyer_rungs: Vec<Option<i64>>,
    /// What each seller's trades are worth to it, with its premiums.
    pub seller_rungs: Vec<i64>,
    /// The standard trades on each link.
    pub units: Vec<i64>,
}

/// Runs the adjustment. `demand(buyer, rung)` never rises with the rung and ends at 0; `supply(seller, rung)` never
/// falls.
pub(super) fn settle(
    (buyers, sellers): (usize, usize),
    links: &[Link],
    demand: impl Fn(usize, i64) -> i64,
    supply: impl Fn(usize, i64) -> i64,
) -> Settled {
    let mut market = Market::new(buyers, sellers, links);
    market.spare = (0..sellers).map(|seller| supply(seller, 0)).collect();
    loop {
        // Only trades that a buyer would still want a step higher can push a price up.
        let refusing = market.place(|buyer, rung| demand(buyer, rung + 1));
        if refusing.is_empty() {
            break;
        }
        for seller in refusing {
            let rung = market.result.seller_rungs[seller];
            market.result.seller_rungs[seller] += 1;
            market.spare[seller] += supply(seller, rung + 1) - supply(seller, rung);
        }
    }
    market.place(demand);
    market.result
}

struct Market<'a> {
    links: &'a [Link],
    of_buyer: Vec<Vec<usize>>,
    of_seller: Vec<Vec<usize>>,
    /// Trades that each seller offers and has not sold.
    spare: Vec<i64>,
    /// Trades that each buyer asks for and lacks; negative where it holds more than it insists on.
    lacking: Vec<i64>,
    result: Settled,
}

/// The link by which a search reached each buyer and seller.
struct Trail {
    to_buyer: Vec<Option<usize>>,
    to_seller: Vec<Option<usize>>,
}

/// Where a request can be placed.
#[derive(Clone, Copy)]
enum Room {
    /// With a seller who has trades left.
    Seller(usize),
    /// In place of a buyer who can do without.
    Buyer(usize),
}

impl<'a> Market<'a> {
    fn new(buyers: usize, sellers: usize, links: &'a [Link]) -> Self {
        let (mut of_buyer, mut of_seller) = (vec![Vec::new(); buyers], vec![Vec::new(); sellers]);
        for (at, link) in links.iter().enumerate() {
            of_buyer[link.buyer].push(at);
            of_seller[link.seller].push(at);
        }
        let result =
            Settled { buyer_rungs: vec![None; buyers], seller_rungs: vec![0; sellers], units: vec![0; links.len()] };
        Self { links, of_buyer, of_seller, spare: Vec::new(), lacking: vec![0; buyers], result }
    }

    fn cost(&self, link: usize) -> i64 {
        self.result.seller_rungs[self.links[link].seller] - self.links[link].bonus
    }

    /// Places as many of the requests as the prices allow, and returns the sellers who have to refuse the rest.
    fn place(&mut self, requests: impl Fn(usize, i64) -> i64) -> Vec<usize> {
        let (buyers, sellers) = (self.of_buyer.len(), self.of_seller.len());
        for buyer in 0..buyers {
            let best = self.of_buyer[buyer].iter().map(|&link| self.cost(link)).min();
            let held: i64 = self.of_buyer[buyer].iter().map(|&link| self.result.units[link]).sum();
            self.result.buyer_rungs[buyer] = best;
            self.lacking[buyer] = best.map_or(0, |rung| requests(buyer, rung)) - held;
        }
        let mut refusing = vec![false; sellers];
        for buyer in 0..buyers {
            while self.lacking[buyer] > 0 {
                let mut trail = Trail { to_buyer: vec![None; buyers], to_seller: vec![None; sellers] };
                let Some(room) = self.search(buyer, &refusing, &mut trail) else {
                    refusing.iter_mut().zip(trail.to_seller).for_each(|(refuses, link)| *refuses |= link.is_some());
                    break;
                };
                self.shift(buyer, room, &trail);
            }
        }
        (0..sellers).filter(|&seller| refusing[seller]).collect()
    }

    /// Looks for room among `start`'s best sellers, then among the best sellers of those who hold their trades.
    fn search(&self, start: usize, refusing: &[bool], trail: &mut Trail) -> Option<Room> {
        let mut queue = VecDeque::from([start]);
        while let Some(buyer) = queue.pop_front() {
            let mut sold_out = Vec::new();
            for &link in &self.of_buyer[buyer] {
                let seller = self.links[link].seller;
                let best = Some(self.cost(link)) == self.result.buyer_rungs[buyer];
                if best && !refusing[seller] && trail.to_seller[seller].is_none() {
                    trail.to_seller[seller] = Some(link);
                    if self.spare[seller] > 0 {
                        return Some(Room::Seller(seller));
                    }
                    sold_out.push(seller);
                }
            }
            for &link in sold_out.iter().flat_map(|&seller| &self.of_seller[seller]) {
                let holder = self.links[link].buyer;
                if self.result.units[link] > 0 && holder != start && trail.to_buyer[holder].is_none() {
                    trail.to_buyer[holder] = Some(link);
                    if self.lacking[holder] < 0 {
                        return Some(Room::Buyer(holder));
                    }
                    queue.push_back(holder);
                }
            }
        }
        None
    }

    /// Moves as many trades as fit along the trail from `start` to `room`.
    fn shift(&mut self, start: usize, room: Room, trail: &Trail) {
        let (mut gaining, mut losing) = (Vec::new(), Vec::new());
        let (mut seller, space) = match room {
            Room::Seller(seller) => (Some(seller), self.spare[seller]),
            Room::Buyer(buyer) => {
                losing.extend(trail.to_buyer[buyer]);
                (trail.to_buyer[buyer].map(|link| self.links[link].seller), -self.lacking[buyer])
            }
        };
        while let Some(link) = seller.and_then(|seller| trail.to_seller[seller]) {
            let given_up = trail.to_buyer[self.links[link].buyer];
            gaining.push(link);
            losing.extend(given_up);
            seller = given_up.map(|link| self.links[link].seller);
        }
        let units = losing.iter().map(|&link| self.result.units[link]).fold(space.min(self.lacking[start]), i64::min);
        gaining.iter().for_each(|&link| self.result.units[link] += units);
        losing.iter().for_each(|&link| self.result.units[link] -= units);
        self.lacking[start] -= units;
        match room {
            Room::Seller(seller) => self.spare[seller] -= units,
            Room::Buyer(buyer) => self.lacking[buyer] += units,
        }
    }
}
