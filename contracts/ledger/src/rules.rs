//! The rules that governors can change: their defaults and bounds.

use gridtally_model::{PeerRules, Price, Ratio, limits};
use gridtally_proto::v1;

use crate::error::{Ruling, ensure};

/// The rules that suit most communities: nodal prices, and a day-ahead auction at noon.
pub fn default_rules() -> v1::Rules {
    v1::Rules {
        design: v1::Design::Nodal.into(),
        peer: Some(PeerRules::default().into()),
        market_day_start_minute: 0,
        day_ahead_gate_minutes: 720,
        intraday_gate_seconds: 60,
        reading_deadline_hours: 120,
        correction_days: 400,
        flex_penalty_ppb: Ratio::ONE.0 / 2,
        open_orders_per_account: 64,
        orders_per_hour: 120,
        price_cap_micro: 10 * Price::ONE.0,
    }
}

pub(crate) fn check(rules: &v1::Rules) -> Ruling {
    ensure!(v1::Design::try_from(rules.design).is_ok(), InvalidValue, "design {} is unknown", rules.design);
    rules.peer.map(PeerRules::from).unwrap_or_default().check()?;
    let ranges = [
        ("market_day_start_minute", rules.market_day_start_minute.into(), 0..=1_439),
        // With the longest day after it, an auction then spans at most 48 hours.
        ("day_ahead_gate_minutes", rules.day_ahead_gate_minutes.into(), 1..=1_320),
        (
            "intraday_gate_seconds",
            rules.intraday_gate_seconds.into(),
            0..=i64::from(rules.day_ahead_gate_minutes) * 60 - 1,
        ),
        ("reading_deadline_hours", rules.reading_deadline_hours.into(), 1..=24 * 90),
        ("correction_days", rules.correction_days.into(), 1..=3_660),
        ("flex_penalty_ppb", rules.flex_penalty_ppb, 0..=10 * Ratio::ONE.0),
        ("open_orders_per_account", rules.open_orders_per_account.into(), 1..=1_000),
        ("orders_per_hour", rules.orders_per_hour.into(), 1..=1_000_000),
        ("price_cap_micro", rules.price_cap_micro, 1..=limits::PRICE.0),
    ];
    for (name, value, range) in ranges {
        ensure!(
            range.contains(&value),
            InvalidValue,
            "{name} is {value}, outside {} to {}",
            range.start(),
            range.end()
        );
    }
    Ok(())
}
