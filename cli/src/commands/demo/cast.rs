//! Who places a case's orders, and as which transactions.

use std::collections::BTreeMap;

use gridtally_ledger::limits::{CONNECTION_POWER, MONEY};
use gridtally_model::{Case, Location, MilliWatts, NetworkKind, Order, OrderKind, Price, Reactive, Series, Terminal};
use gridtally_proto::v1 as pb;

use crate::founding::USUAL_CREDIT;

/// Three phases of 25 A: no connection is smaller.
const LEAST_SIZE: MilliWatts = MilliWatts(17_250_000);

/// An account and a connection of one name. Where only background power flows, nobody holds the connection.
#[derive(Default)]
pub(super) struct Member {
    pub id: String,
    pub bus: String,
    pub pool: String,
    pub is_background: bool,
    terminals: Vec<Terminal>,
    size: MilliWatts,
    dearest: Price,
}

/// Orders that agree on all of these are one member's.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Household {
    is_background: bool,
    bus: (usize, String),
    owner: (usize, String),
    pool: String,
}

/// A name that sorts 9 before 10.
fn natural(name: &str) -> (usize, String) {
    (name.len(), name.into())
}

impl Household {
    /// With no network to tell homes apart, `home7` and `pv7` are one.
    fn of(case: &Case, id: &str, owner: &str, location: &Location) -> Self {
        let number = id.trim_start_matches(|c: char| !c.is_ascii_digit());
        let (bus, unnamed) = match case.network {
            Some(_) => (location.bus.as_str(), ""),
            None => ("", if number.is_empty() { id } else { number }),
        };
        let owner = natural(if owner.is_empty() { unnamed } else { owner });
        Self { is_background: false, bus: natural(bus), owner, pool: String::new() }
    }

    fn of_order(case: &Case, order: &Order) -> Self {
        let household = Self::of(case, &order.id, &order.owner, &order.location);
        match order.background {
            // A forecast has its connection's terminal, so each gets a connection of its own.
            true => Self { is_background: true, owner: natural(&order.id), ..household },
            false => Self { pool: order.pool.clone(), ..household },
        }
    }

    fn of_seller(case: &Case, order: &Order, seller: &Location) -> Self {
        Self::of(case, "", &format!("seller of {}", order.id), seller)
    }
}

/// The members behind a case: one for each bus, unless the orders there name several owners or pools.
pub(super) struct Cast {
    pub members: Vec<Member>,
    /// The member behind each order, and behind a direct trade's other side.
    pub of_order: Vec<(usize, Option<usize>)>,
    /// The member behind each Flex offer.
    pub of_offer: Vec<usize>,
}

fn dearest(prices: &Series<Price>) -> Price {
    prices.values().iter().map(|price| price.abs()).max().unwrap_or_default()
}

fn largest(powers: &Series<MilliWatts>) -> MilliWatts {
    powers.values().iter().copied().max().unwrap_or_default()
}

impl Cast {
    pub(super) fn of(case: &Case) -> Self {
        let supply_price =
            case.supply.as_ref().map_or(Price::ZERO, |it| dearest(&it.import_price).max(dearest(&it.export_price)));
        let mut members = BTreeMap::<Household, Member>::new();
        let mut enter = |household: Household, location: &Location, size: MilliWatts, price: Price| {
            let member = members.entry(household.clone()).or_default();
            member.terminals.push(location.terminal);
            (member.size, member.dearest) = (member.size + size, member.dearest.max(price));
            household
        };
        let mut of_order = Vec::new();
        for order in &case.orders {
            let size_in = |interval| order.most_power(interval).max(MilliWatts(order.most_reactive(interval).0));
            let size = (0..case.intervals as usize).map(size_in).max().unwrap_or_default();
            let (price, seller) = match &order.kind {
                OrderKind::Buy(bid) | OrderKind::Sell(bid) => (dearest(&bid.price), None),
                OrderKind::Ev(ev) => (dearest(&ev.price), None),
                OrderKind::Direct(trade) => (dearest(&trade.price) + trade.max_charge, Some(&trade.seller)),
                OrderKind::Fixed(_) | OrderKind::Battery(_) => (Price::ZERO, None),
            };
            // A premium on one owner becomes one on each of its accounts, and credit must cover them all.
            let premiums: Price = order.preferences.premiums.iter().map(|premium| premium.price).sum();
            let price = price.max(supply_price) + Price(premiums.0.saturating_mul(case.orders.len() as i64));
            let seller = seller.map(|seller| enter(Household::of_seller(case, order, seller), seller, size, price));
            of_order.push((enter(Household::of_order(case, order), &order.location, size, price), seller));
        }
        let mut of_offer = Vec::new();
        for offer in &case.flex_offers {
            let size = largest(&offer.max)
                .max(offer.rebound.as_ref().map_or(MilliWatts::ZERO, |rebound| largest(&rebound.max)));
            of_offer.push(enter(
                Household::of(case, &offer.id, "", &offer.location),
                &offer.location,
                size,
                Price::ZERO,
            ));
        }

        let households: Vec<_> = members.keys().cloned().collect();
        let place = |household: &Household| households.partition_point(|other| other < household);
        let named = |((household, member), number): ((Household, Member), usize)| {
            let id = format!("{}-{number}", if household.is_background { "other" } else { "home" });
            Member { id, bus: household.bus.1, pool: household.pool, is_background: household.is_background, ..member }
        };
        Self {
            of_order: of_order.iter().map(|(buyer, seller)| (place(buyer), seller.as_ref().map(place))).collect(),
            of_offer: of_offer.iter().map(place).collect(),
            members: members.into_iter().zip(1..).map(named).collect(),
        }
    }

    /// The accounts behind a name in an order's preferences, or the name itself if it is a tag.
    fn accounts_named(&self, case: &Case, name: &str) -> Vec<String> {
        let orders = case.orders.iter().zip(&self.of_order);
        let named = orders.filter(|(order, _)| name == if order.owner.is_empty() { &order.id } else { &order.owner });
        let mut accounts: Vec<_> = named.map(|(_, (member, _))| self.members[*member].id.clone()).collect();
        accounts.sort();
        accounts.dedup();
        if accounts.is_empty() { vec![name.into()] } else { accounts }
    }

    /// An order's terms as a member places them, and the case's intervals that they span.
    pub(super) fn terms(&self, case: &Case, order: &Order) -> (pb::OrderTerms, std::ops::Range<usize>) {
        let mut order = order.clone();
        let (first, end) = match &mut order.kind {
            OrderKind::Ev(ev) => (ev.arrive, ev.depart),
            OrderKind::Battery(battery) => battery.window.take().unwrap_or((0, case.intervals)),
            _ => (0, case.intervals),
        };
        let window = first as usize..end as usize;
        if let OrderKind::Ev(ev) = &mut order.kind {
            (ev.max, ev.price, ev.arrive, ev.depart) =
                (part(&ev.max, &window), part(&ev.price, &window), 0, end - first);
        }
        if let Reactive::Range { min, max } = &mut order.reactive {
            (*min, *max) = (part(min, &window), part(max, &window));
        }
        let wishes = &mut order.preferences;
        wishes.partners = wishes.partners.iter().flat_map(|name| self.accounts_named(case, name)).collect();
        let renamed = |premium: &gridtally_model::Premium| {
            let price = premium.price;
            self.accounts_named(case, &premium.partner)
                .into_iter()
                .map(move |partner| gridtally_model::Premium { partner, price })
        };
        wishes.premiums = wishes.premiums.iter().flat_map(renamed).collect();
        (pb::OrderTerms::from(&order), window)
    }
}

fn part<T: Copy + PartialEq>(series: &Series<T>, window: &std::ops::Range<usize>) -> Series<T> {
    if series.values().len() == 1 { series.clone() } else { series.values()[window.clone()].to_vec().into() }
}

impl Member {
    pub(super) fn meter(&self) -> String {
        self.id.replace("home", "meter")
    }

    /// A connection that can carry all of the member's orders at once.
    pub(super) fn connection(&self, case: &Case) -> pb::SetConnection {
        let terminal = match case.network.as_ref().map(|network| network.kind) {
            None => Terminal::All,
            Some(_) if self.terminals.iter().all(|terminal| *terminal == self.terminals[0]) => self.terminals[0],
            Some(NetworkKind::DcBipolar) => Terminal::PoleToPole,
            Some(_) => Terminal::All,
        };
        let whole_kw = (self.size.0 + MilliWatts::ONE.0 - 1) / MilliWatts::ONE.0;
        let size = (whole_kw * MilliWatts::ONE.0).clamp(LEAST_SIZE.0, CONNECTION_POWER.0);
        let (id, bus, terminal) = (self.id.clone(), self.bus.clone(), pb::Terminal::from(terminal).into());
        pb::SetConnection { id, bus, terminal, import_limit_mw: size, export_limit_mw: size }
    }

    /// Enough credit for the worst that its orders can cost, in steps of the usual limit.
    pub(super) fn credit_limit_micro(&self, case: &Case) -> i64 {
        let hours = f64::from(case.intervals * case.interval_minutes) / 60.0;
        let steps = self.size.to_f64() * hours * self.dearest.to_f64() / USUAL_CREDIT.to_f64();
        (steps as i64 + 1).saturating_mul(USUAL_CREDIT.0).min(MONEY.0)
    }
}
