//! The flags for a community's rules, which its founders set and its governors change.

use gridtally_model::{Design, MilliWattHours, PeerRules, Price, Ratio};
use gridtally_proto::v1 as pb;

use crate::local::clock;
use crate::locale::{kwh, percent, snake};
use crate::typed::{amounts, times};

#[derive(clap::Args, Default, PartialEq)]
pub(crate) struct RuleChanges {
    /// How auctions clear: nodal, peer, community or flex
    #[arg(long, help_heading = "Rules")]
    pub design: Option<Design>,
    /// When a market day starts
    #[arg(long, value_name = "TIME", value_parser = times::minute_of_day, help_heading = "Rules")]
    market_day_start: Option<u32>,
    /// How long before a market day its day-ahead auction runs
    #[arg(long, value_name = "LENGTH", value_parser = times::minutes, help_heading = "Rules")]
    day_ahead_gate: Option<i64>,
    /// How long before an interval orders for it stop
    #[arg(long, value_name = "SECONDS", help_heading = "Rules")]
    intraday_gate: Option<u32>,
    /// How long after a day its missing readings are estimated
    #[arg(long, value_name = "HOURS", help_heading = "Rules")]
    reading_deadline: Option<u32>,
    /// How far back readings, prices, holdings and tariffs may be corrected
    #[arg(long, value_name = "DAYS", help_heading = "Rules")]
    correction_days: Option<u32>,
    /// The penalty on undelivered Flex, as a share of what it would have earned
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, help_heading = "Rules")]
    flex_penalty: Option<Ratio>,
    /// The most extreme price that an order may name, which bounds what scarcity can cost
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, help_heading = "Rules")]
    price_cap: Option<Price>,
    /// The most open orders of one account
    #[arg(long, value_name = "N", help_heading = "Rules")]
    open_orders: Option<u32>,
    /// The most orders of one account in an hour
    #[arg(long, value_name = "N", help_heading = "Rules")]
    orders_per_hour: Option<u32>,
    /// In the peer design: the size of one trade
    #[arg(long, value_name = "ENERGY", value_parser = amounts::energy, help_heading = "Rules")]
    trade_size: Option<MilliWattHours>,
    /// In the peer design: how far a refused trade's price rises
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, help_heading = "Rules")]
    price_step: Option<Price>,
    /// In the peer design: how far the charge on an infeasible match rises
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, help_heading = "Rules")]
    penalty_step: Option<Price>,
    /// In the peer design: the most rounds of network feedback
    #[arg(long, value_name = "N", help_heading = "Rules")]
    rounds: Option<u32>,
}

impl RuleChanges {
    pub(crate) fn apply(&self, old: pb::Rules) -> pb::Rules {
        let steps = old.peer.map(PeerRules::from).unwrap_or_default();
        let peer = PeerRules {
            trade_size: self.trade_size.unwrap_or(steps.trade_size),
            price_step: self.price_step.unwrap_or(steps.price_step),
            penalty_step: self.penalty_step.unwrap_or(steps.penalty_step),
            rounds: self.rounds.unwrap_or(steps.rounds),
        };
        let gate_minutes = self.day_ahead_gate.map(|minutes| minutes.try_into().unwrap_or(u32::MAX));
        pb::Rules {
            design: self.design.map_or(old.design, |design| pb::Design::from(design).into()),
            peer: if peer == steps { old.peer } else { Some(peer.into()) },
            market_day_start_minute: self.market_day_start.map_or(old.market_day_start_minute, |minute| minute % 1_440),
            day_ahead_gate_minutes: gate_minutes.unwrap_or(old.day_ahead_gate_minutes),
            intraday_gate_seconds: self.intraday_gate.unwrap_or(old.intraday_gate_seconds),
            reading_deadline_hours: self.reading_deadline.unwrap_or(old.reading_deadline_hours),
            correction_days: self.correction_days.unwrap_or(old.correction_days),
            flex_penalty_ppb: self.flex_penalty.map_or(old.flex_penalty_ppb, i64::from),
            open_orders_per_account: self.open_orders.unwrap_or(old.open_orders_per_account),
            orders_per_hour: self.orders_per_hour.unwrap_or(old.orders_per_hour),
            price_cap_micro: self.price_cap.map_or(old.price_cap_micro, i64::from),
        }
    }
}

pub(crate) fn to_json(rules: &pb::Rules) -> serde_json::Value {
    let peer = rules.peer.map(PeerRules::from).unwrap_or_default();
    serde_json::json!({
        "design": snake(rules.design()), "market_day_start": clock(rules.market_day_start_minute),
        "day_ahead_gate_minutes": rules.day_ahead_gate_minutes, "intraday_gate_seconds": rules.intraday_gate_seconds,
        "reading_deadline_hours": rules.reading_deadline_hours, "correction_days": rules.correction_days,
        "flex_penalty": Ratio(rules.flex_penalty_ppb).to_f64(), "open_orders": rules.open_orders_per_account,
        "orders_per_hour": rules.orders_per_hour, "trade_kwh": peer.trade_size.to_f64(),
        "price_step": peer.price_step.to_f64(), "penalty_step": peer.penalty_step.to_f64(), "rounds": peer.rounds,
        "price_cap": Price(rules.price_cap_micro).to_f64(),
    })
}

/// Each rule's flag and value.
pub(crate) fn facts(rules: &pb::Rules) -> Vec<(&'static str, String)> {
    let mut facts = vec![
        ("design", snake(rules.design())),
        ("market-day-start", clock(rules.market_day_start_minute)),
        ("day-ahead-gate", format!("{} min", rules.day_ahead_gate_minutes)),
        ("intraday-gate", format!("{} s", rules.intraday_gate_seconds)),
        ("reading-deadline", format!("{} h", rules.reading_deadline_hours)),
        ("correction-days", rules.correction_days.to_string()),
        ("flex-penalty", percent(rules.flex_penalty_ppb)),
        ("price-cap", Price(rules.price_cap_micro).to_string()),
        ("open-orders", rules.open_orders_per_account.to_string()),
        ("orders-per-hour", rules.orders_per_hour.to_string()),
    ];
    if rules.design() == pb::Design::Peer {
        let peer = rules.peer.map(PeerRules::from).unwrap_or_default();
        facts.extend([
            ("trade-size", kwh(peer.trade_size.0)),
            ("price-step", peer.price_step.to_string()),
            ("penalty-step", peer.penalty_step.to_string()),
            ("rounds", peer.rounds.to_string()),
        ]);
    }
    facts
}
