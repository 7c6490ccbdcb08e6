//! Orders that no preference can tell apart form a circle, and bargain as one.
//!
//! With no preferences there is one circle, so the work grows with the orders and not with their pairs.

use std::collections::{BTreeMap, BTreeSet};

use gridtally_model::{Case, Order, Price, limits};

/// The most circles in one auction, since each pair of them takes a table entry.
const MOST_CIRCLES: usize = 2_048;

/// All that matters about an order to the choice of partners.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Profile<'a> {
    /// Left out where nobody names it.
    owner: Option<&'a str>,
    tags: BTreeSet<&'a str>,
    partners: BTreeSet<&'a str>,
    premiums: BTreeMap<&'a str, Price>,
}

impl<'a> Profile<'a> {
    fn new(order: &'a Order, named: &BTreeSet<&str>) -> Self {
        let wishes = &order.preferences;
        let mut premiums = BTreeMap::new();
        for premium in &wishes.premiums {
            *premiums.entry(premium.partner.as_str()).or_default() += premium.price;
        }
        Self {
            owner: Some(owner(order)).filter(|owner| named.contains(owner)),
            tags: wishes.tags.iter().map(String::as_str).filter(|tag| named.contains(tag)).collect(),
            partners: wishes.partners.iter().map(String::as_str).collect(),
            premiums,
        }
    }

    /// What it gives up for each kWh with `other`, if it trades with it at all. A member always accepts itself.
    fn premium_for(&self, other: &Self) -> Option<Price> {
        let accepted = |owner| self.partners.contains(owner) || self.owner == Some(owner);
        let earned = |name: &str| other.owner == Some(name) || other.tags.contains(name);
        let premium = || self.premiums.iter().filter(|(name, _)| earned(name)).map(|(_, &price)| price).sum::<Price>();
        (self.partners.is_empty() || other.owner.is_some_and(accepted)).then(|| premium().min(limits::PRICE))
    }
}

fn owner(order: &Order) -> &str {
    if order.owner.is_empty() { &order.id } else { &order.owner }
}

/// Each order's circle, and the terms between circles.
pub(super) struct Circles {
    of_order: Vec<usize>,
    premiums: Vec<Vec<Option<Price>>>,
}

impl Circles {
    /// None if the book has more distinct preferences than an auction takes.
    pub(super) fn new(case: &Case) -> Option<Self> {
        let mut named = BTreeSet::new();
        for order in &case.orders {
            let wishes = &order.preferences;
            named.extend(wishes.partners.iter().map(String::as_str));
            named.extend(wishes.premiums.iter().map(|premium| premium.partner.as_str()));
            named.extend((!wishes.partners.is_empty()).then(|| owner(order)));
        }
        let (mut places, mut profiles) = (BTreeMap::new(), Vec::new());
        let mut of_order = Vec::new();
        for order in &case.orders {
            of_order.push(*places.entry(Profile::new(order, &named)).or_insert_with_key(|profile| {
                profiles.push(profile.clone());
                profiles.len() - 1
            }));
        }
        let row = |own: &Profile| profiles.iter().map(|other| own.premium_for(other)).collect();
        (profiles.len() <= MOST_CIRCLES).then(|| Self { of_order, premiums: profiles.iter().map(row).collect() })
    }

    pub(super) fn of(&self, order: usize) -> usize {
        self.of_order[order]
    }

    /// The buyer's premium and the seller's, if each accepts the other.
    pub(super) fn terms(&self, buyer: usize, seller: usize) -> Option<(Price, Price)> {
        self.premiums[buyer][seller].zip(self.premiums[seller][buyer])
    }
}
