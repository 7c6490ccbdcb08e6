//! Records in a line of words, and as JSON.

use gridtally_proto::v1::{self as pb, motion::Change, order_terms, record::Kind};
use serde_json::{Value, json};

use crate::local::{date_of, utc};
use crate::locale::{Locale, at, count, daily, kw, kwh, percent, snake, spaced, whole, wholes};

/// One value, or the lowest and highest of a series.
pub(crate) fn range(series: &[i64], show: impl Fn(i64) -> String) -> String {
    let (low, high) = (series.iter().copied().min().unwrap_or(0), series.iter().copied().max().unwrap_or(0));
    if low == high { show(low) } else { format!("{} to {}", show(low), show(high)) }
}

fn peak(series: &[i64]) -> String {
    kw(series.iter().copied().max().unwrap_or(0))
}

pub(crate) fn order_kind(terms: &Option<pb::OrderTerms>) -> &'static str {
    match terms.as_ref().and_then(|terms| terms.kind.as_ref()) {
        Some(order_terms::Kind::Fixed(_)) | None => "fixed",
        Some(order_terms::Kind::Buy(_)) => "buy",
        Some(order_terms::Kind::Sell(_)) => "sell",
        Some(order_terms::Kind::Ev(_)) => "ev",
        Some(order_terms::Kind::Battery(_)) => "battery",
        Some(order_terms::Kind::Direct(_)) => "direct",
    }
}

impl Locale {
    /// What an order asks, as a phrase that starts with a verb.
    pub(crate) fn terms(&self, terms: &Option<pb::OrderTerms>) -> String {
        let price = |series: &[i64]| range(series, |micro| self.price(micro));
        match terms.as_ref().and_then(|terms| terms.kind.as_ref()) {
            Some(order_terms::Kind::Fixed(fixed)) if fixed.power_mw.iter().all(|power| *power < 0) => {
                format!("feed in {} at any price", range(&fixed.power_mw, |power| kw(-power)))
            }
            Some(order_terms::Kind::Fixed(fixed)) => format!("use {} at any price", range(&fixed.power_mw, kw)),
            Some(order_terms::Kind::Buy(bid)) => {
                format!("buy up to {} for at most {}", peak(&bid.max_mw), price(&bid.price_micro))
            }
            Some(order_terms::Kind::Sell(bid)) => {
                format!("sell up to {} for at least {}", peak(&bid.max_mw), price(&bid.price_micro))
            }
            Some(order_terms::Kind::Ev(ev)) => {
                format!(
                    "charge {} at up to {} for at most {}",
                    kwh(ev.energy_mwh),
                    peak(&ev.max_mw),
                    price(&ev.price_micro)
                )
            }
            Some(order_terms::Kind::Battery(battery)) => {
                let (size, power) = (kwh(battery.capacity_mwh), kw(battery.max_discharge_mw));
                format!("run a battery of {size} and {power}, {} full", percent(battery.soc_start_ppb))
            }
            Some(order_terms::Kind::Direct(trade)) => {
                let (power, charge) = (range(&trade.max_mw, kw), self.price(trade.max_charge_micro));
                format!("trade {power} at {}, plus at most {charge} each for the network", price(&trade.price_micro))
            }
            None => "do what this release does not know".into(),
        }
    }

    /// As [`Self::terms`], with the two sides of a direct trade.
    pub(crate) fn order(&self, order: &pb::BookOrder) -> String {
        let sides = if order.seller.is_empty() {
            String::new()
        } else {
            format!("; {} sells to {}", order.seller, order.account)
        };
        self.terms(&order.terms) + &sides
    }

    pub(crate) fn flex_terms(&self, terms: &Option<pb::FlexTerms>) -> String {
        let terms = terms.clone().unwrap_or_default();
        let (power, energy, price) = (peak(&terms.max_mw), kwh(terms.energy_mwh), self.price(terms.price_micro));
        format!("Flex {} of {power} and {energy} for at least {price}", snake(terms.direction()))
    }

    pub(crate) fn motion(&self, motion: &Option<pb::Motion>) -> String {
        match motion.as_ref().and_then(|motion| motion.change.as_ref()) {
            Some(Change::AddValidator(new)) => {
                format!("add the validator {} with key {}", new.name, hex::encode(&new.public_key))
            }
            Some(Change::RemoveValidator(key)) => format!("remove the validator with key {}", hex::encode(key)),
            Some(Change::ClearingVersion(new)) => {
                format!("clear with version {} from block {}", new.version, new.from_height)
            }
            Some(Change::RecoverKey(new)) => format!("give {} the key {}", new.account, hex::encode(&new.public_key)),
            Some(Change::Roles(new)) => format!("give {} the roles [{}]", new.account, names(new.roles()).join(", ")),
            Some(Change::Threshold(governors)) => format!("require {}", count(*governors as usize, "approval")),
            Some(Change::Rules(rules)) => {
                let rules = crate::rules::facts(rules).into_iter().map(|(name, value)| format!("{name} {value}"));
                format!("set the rules: {}", rules.collect::<Vec<_>>().join("; "))
            }
            Some(Change::Calendar(new)) => format!("use a new calendar of {}", new.time_zone),
            None => "make a change that this release does not know".into(),
        }
    }

    /// A record's kind, and what it says.
    pub(crate) fn record(&self, kind: &Kind) -> (&'static str, String) {
        let span = |start, intervals: usize| self.span(start, intervals as u32);
        match kind {
            Kind::Verdict(verdict) => {
                ("verdict", format!("transaction {:.16}: {}", hex::encode(&verdict.transaction_id), outcome(verdict)))
            }
            Kind::Account(account) => {
                ("account", format!("{} has the roles [{}]", account.id, names(account.roles()).join(", ")))
            }
            Kind::Connection(connection) => ("connection", format!("{} was registered or changed", connection.id)),
            Kind::Network(network) => ("network", format!("revision {} has {} buses", network.revision, network.buses)),
            Kind::Prices(prices) => {
                ("prices", format!("published for {}", span(prices.start, prices.import_micro.len())))
            }
            Kind::StandingPrices(new) => (
                "standing_prices",
                format!("import {}, export {}", self.price(new.import_micro), self.price(new.export_micro)),
            ),
            Kind::Tariff(tariff) => {
                ("tariff", format!("{} from {}", count(tariff.charges.len(), "charge"), date_of(tariff.from_day)))
            }
            Kind::Forecast(new) => {
                ("forecast", format!("of {} for {}", new.connection, span(new.start, new.power_mw.len())))
            }
            Kind::Limits(limits) => ("limits", format!("changed for {}", self.span(limits.start, limits.intervals))),
            Kind::Order(order) => {
                let when = self.span(order.start, order.intervals);
                ("order", format!("{} is {}: {}, {when}", order.id, snake(order.status()), self.order(order)))
            }
            Kind::StandingOrder(rule) if rule.skipped != 0 => {
                let (when, why) = (self.time.show(rule.skipped_start), spaced(rule.skipped()));
                ("standing_order", format!("{} placed no order for {when}: {why}", rule.id))
            }
            Kind::StandingOrder(standing) => {
                let rule = standing.rule.clone().unwrap_or_default();
                let (terms, when) = (self.terms(&rule.terms), daily(rule.window.unwrap_or_default()));
                ("standing_order", format!("{} is {}: {terms}, {when}", standing.id, snake(standing.status())))
            }
            Kind::Flex(flex) => {
                let offer = flex.offer.clone().unwrap_or_default();
                let (terms, when) = (self.flex_terms(&offer.terms), self.span(offer.start, offer.intervals));
                ("flex", format!("{} is {}: {terms}, {when}", flex.id, snake(flex.status())))
            }
            Kind::FlexRequest(asked) => ("flex_request", self.flex_request(asked)),
            Kind::AuctionOpened(auction) => ("auction_opened", self.auction(auction)),
            Kind::AuctionCleared(cleared) => {
                let (auction, local) =
                    (self.auction(&cleared.auction.clone().unwrap_or_default()), self.energy(cleared.local_mw.clone()));
                ("auction_cleared", format!("{auction}: {}, {} between members", spaced(cleared.status()), kwh(local)))
            }
            Kind::Fill(fill) => ("fill", self.fill(fill)),
            Kind::FlexActivated(duty) => {
                ("flex_activated", format!("offer {}: {}", duty.offer, self.schedule(duty.start, &duty.power_mw)))
            }
            Kind::Readings(new) => {
                let read = new.readings.clone().unwrap_or_default();
                let when = span(read.start, read.import_wh.len());
                ("readings", format!("meter {} for {when}; {} corrected", read.meter, new.corrected))
            }
            Kind::Settled(settled) => {
                ("settled", format!("{} for {}", settled.connection, span(settled.start, settled.quality.len())))
            }
            Kind::Posting(posting) => {
                let legs = posting.legs.iter().filter(|leg| !leg.account.starts_with('@'));
                let legs: Vec<_> =
                    legs.map(|leg| format!("{} {}", spaced(leg.kind()), self.money(leg.amount_micro))).collect();
                (
                    "posting",
                    format!("{} for {} ({}) {}", posting.number, date_of(posting.day), cause(posting), legs.join(", ")),
                )
            }
            Kind::Statement(bill) => {
                ("statement", format!("{} of {} comes to {}", bill.number, bill.account, self.money(bill.total_micro)))
            }
            Kind::Period(period) => ("period", format!("{} is closed", days(period))),
            Kind::Motion(state) => {
                let standing = if state.passed {
                    "passed".into()
                } else {
                    format!("has {}", count(state.approvals.len(), "approval"))
                };
                ("motion", format!("{} {standing}: {}", state.id, self.motion(&state.motion)))
            }
            Kind::Validators(set) => ("validators", format!("there are now {}", set.validators.len())),
            Kind::DoubleSigning(proof) => {
                ("double_signing", format!("by {} at height {}", hex::encode(&proof.validator), proof.height))
            }
        }
    }

    pub(crate) fn flex_request(&self, asked: &pb::BookRequest) -> String {
        let request = asked.request.clone().unwrap_or_default();
        let (power, when) = (range(&request.power_mw, kw), self.span(request.start, request.intervals));
        let place = if request.bus.is_empty() { "anywhere".into() } else { format!("behind bus {}", request.bus) };
        format!("{} asks for {power} {} {place}, {when}", asked.id, snake(request.direction()))
    }

    fn auction(&self, auction: &pb::Auction) -> String {
        let kind = if auction.day_ahead { "day-ahead" } else { "intraday" };
        format!("{kind} auction {} for {}", auction.number, self.span(auction.start, auction.intervals))
    }

    fn fill(&self, fill: &pb::Fill) -> String {
        let [bought, sold] = [1, -1].map(|sign| self.energy(fill.power_mw.iter().map(|power| (sign * power).max(0))));
        let traded = match (bought, sold) {
            (0, 0) => "traded nothing".into(),
            (_, 0) => format!("bought {}", kwh(bought)),
            (0, _) => format!("sold {}", kwh(sold)),
            _ => format!("bought {} and sold {}", kwh(bought), kwh(sold)),
        };
        format!("order {} {traded} in auction {}", fill.order, fill.auction)
    }

    /// Changes in consumption, with equal neighbours joined.
    pub(crate) fn schedule(&self, mut start: i64, power_mw: &[i64]) -> String {
        let mut steps = Vec::new();
        for run in power_mw.chunk_by(|a, b| kw(*a) == kw(*b)) {
            if run[0] != 0 {
                let way = if run[0] > 0 { "more" } else { "less" };
                steps.push(format!("draw {} {way} {}", kw(run[0].abs()), self.span(start, run.len() as u32)));
            }
            start = self.after(start, run.len());
        }
        steps.join("; ")
    }

    /// A record with its place. What a program would act on comes in fields; the rest only in words.
    pub(crate) fn event(&self, event: &pb::Event) -> Value {
        let (cursor, record) = (event.cursor.unwrap_or_default(), event.record.clone().unwrap_or_default());
        let (kind, text) = record.kind.as_ref().map_or(("unknown", String::new()), |kind| self.record(kind));
        let mut json = json!({
            "cursor": format!("{}.{}", cursor.height, cursor.index),
            "height": cursor.height,
            "time": utc(event.time_ms.div_euclid(1_000)),
            "kind": kind,
            "accounts": record.accounts,
            "text": text,
        });
        if let Some(fields) = record.kind.as_ref().and_then(|kind| self.fields(kind)) {
            json[kind] = fields;
        }
        json
    }

    /// The same as a line.
    pub(crate) fn event_line(&self, event: &pb::Event) -> String {
        let kind = event.record.as_ref().and_then(|record| record.kind.as_ref());
        let (kind, text) = kind.map_or(("unknown", String::new()), |kind| self.record(kind));
        let (time, height) = (self.time.show(event.time_ms.div_euclid(1_000)), event.cursor.unwrap_or_default().height);
        format!("{time}  block {height}  {}: {text}", kind.replace('_', " "))
    }

    fn fields(&self, kind: &Kind) -> Option<Value> {
        let schedule = |start, power_mw: &[i64], price_micro: &[i64]| {
            let prices: Vec<_> = (0..power_mw.len()).map(|interval| whole(at(price_micro, interval))).collect();
            json!({"start": utc(start), "minutes": self.interval_minutes, "kw": wholes(power_mw), "price": prices})
        };
        Some(match kind {
            Kind::Verdict(verdict) => verdict_json(verdict),
            Kind::Order(order) => {
                json!({"id": order.id, "kind": order_kind(&order.terms), "status": snake(order.status())})
            }
            Kind::Flex(flex) => json!({"id": flex.id, "status": snake(flex.status())}),
            Kind::Fill(fill) => {
                let schedule = schedule(fill.start, &fill.power_mw, &fill.price_micro);
                json!({
                    "order": fill.order, "auction": fill.auction, "connection": fill.connection, "schedule": schedule,
                })
            }
            Kind::FlexActivated(duty) => {
                let schedule = schedule(duty.start, &duty.power_mw, &duty.price_micro);
                json!({
                    "offer": duty.offer, "auction": duty.auction, "connection": duty.connection, "schedule": schedule,
                })
            }
            Kind::AuctionCleared(cleared) => {
                let auction = cleared.auction.clone().unwrap_or_default();
                let supply = schedule(auction.start, &cleared.supply_mw, &cleared.energy_price_micro);
                json!({"auction": auction.number, "status": snake(cleared.status()), "supply": supply})
            }
            Kind::Posting(posting) => {
                let leg = |leg: &pb::Leg| {
                    let (kwh, amount) = (whole(leg.energy_mwh), whole(leg.amount_micro));
                    json!({
                        "account": leg.account, "kind": snake(leg.kind()), "name": leg.name, "kwh": kwh,
                        "amount": amount,
                    })
                };
                let legs: Vec<_> = posting.legs.iter().map(leg).collect();
                json!({"number": posting.number, "day": date_of(posting.day), "cause": cause(posting), "legs": legs})
            }
            Kind::Statement(bill) => json!({"number": bill.number, "total": whole(bill.total_micro)}),
            _ => return None,
        })
    }
}

pub(crate) fn names<T: std::fmt::Debug>(variants: impl Iterator<Item = T>) -> Vec<String> {
    variants.map(snake).collect()
}

pub(crate) fn outcome(verdict: &pb::Verdict) -> String {
    if verdict.refused == 0 { "applied".into() } else { format!("refused ({})", snake(verdict.refused())) }
}

pub(crate) fn verdict_json(verdict: &pb::Verdict) -> Value {
    json!({
        "transaction": hex::encode(&verdict.transaction_id),
        "state": if verdict.refused == 0 { "applied" } else { "refused" },
        "code": (verdict.refused != 0).then(|| snake(verdict.refused())),
        "id": Some(verdict.created_id).filter(|id| *id > 0),
    })
}

/// A period's first and last day.
pub(crate) fn days(period: &pb::Period) -> String {
    format!("{} to {}", date_of(period.first_day), date_of(period.end_day - 1))
}

pub(crate) fn cause(posting: &pb::Posting) -> String {
    use pb::posting::Cause;
    match &posting.cause {
        Some(Cause::Auction(number)) => format!("auction {number}"),
        Some(Cause::Settlement(run)) => format!("settlement {run}"),
        Some(Cause::FlexReservation(offer)) => format!("reservation of offer {offer}"),
        Some(Cause::Payment(reference)) => format!("payment {reference}"),
        Some(Cause::Statement(number)) => format!("statement {number}"),
        None => "unknown".into(),
    }
}
