//! Seeded random histories.

use gridtally_proto::v1::{self, action::Kind, motion::Change};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::say::*;
use crate::town::Town;

fn any_terms(rng: &mut impl Rng) -> v1::OrderTerms {
    let (power, limit) = (f64::from(rng.gen_range(1..7_000)) / 1e3, f64::from(rng.gen_range(-50..500)) / 1e3);
    match rng.gen_range(0..6) {
        0 => buy(power, limit),
        1 | 2 => sell(power, limit),
        3 => fixed(power - 3.0),
        4 => car(power, rng.gen_range(0.5..9.0), limit + 0.2),
        _ => battery(power, rng.gen_range(1.0..9.0)),
    }
}

/// A plausible action and its signer. The ledger may still refuse it.
pub(crate) fn any_action(town: &Town, rng: &mut impl Rng) -> (String, Kind) {
    let [k, other] = [(); 2].map(|()| rng.gen_range(1..=town.homes));
    let (home, connection) = (format!("home{k}"), format!("c{k}"));
    let soon = town.now() / QUARTER * QUARTER + rng.gen_range(1..16) * QUARTER;
    let past = town.now() / QUARTER * QUARTER - rng.gen_range(8..40) * QUARTER;
    let recent_id = town.view().head().last_id.saturating_sub(rng.gen_range(0..3));
    let today = town.view().calendar().day_of(town.now());
    let (role, action) = match rng.gen_range(0..32) {
        0..=7 => (&*home, order(&connection, soon, rng.gen_range(1..9), any_terms(rng))),
        8 | 9 => (&*home, propose(&connection, &format!("home{other}"), soon, rng.gen_range(0.1..6.0), 0.17)),
        10..=12 => (&*home, accept(recent_id, &connection)),
        13 => (&*home, Kind::Cancel(v1::Cancel { id: recent_id })),
        14 => (&*home, crate::flex::offer(&connection, soon, rng.r#gen())),
        15 => {
            let window = Some(v1::DailyWindow { from_minute: rng.gen_range(0..1_300), to_minute: 1_380, weekdays: 0 });
            let rule = v1::PlaceStandingOrder { connection, window, terms: Some(any_terms(rng)), label: "x".into() };
            (&*home, Kind::PlaceStandingOrder(rule))
        }
        16 | 17 => ("dso", Kind::ReserveFlex(v1::ReserveFlex { ids: vec![recent_id] })),
        18 => ("dso", crate::flex::request(soon, rng.gen_range(0.5..5.0))),
        19 => (
            "dso",
            Kind::SetForecast(v1::SetForecast {
                connection,
                start: soon,
                power_mw: vec![kw(rng.gen_range(-5.0..9.0)); 4],
            }),
        ),
        20 => (
            "dso",
            Kind::SetLimits(v1::SetLimits {
                start: soon,
                intervals: 4,
                import_limit_mw: Some(kw(6.0)),
                export_limit_mw: Some(kw(3.0)),
            }),
        ),
        21 => ("dso", Kind::SetNetwork(street(town.homes, Some(rng.gen_range(10..60))))),
        22 => {
            let import = rng.gen_range(-0.1..0.5);
            (
                "supplier",
                Kind::PublishPrices(prices(*[soon, past].choose(rng).unwrap(), &[import; 6], &[import - 0.03; 6])),
            )
        }
        23..=25 => ("meter", readings(&format!("m{k}"), past, &[(); 8].map(|()| rng.gen_range(-1_500..2_000)))),
        26 => ("manager", assign(&connection, *[soon, past].choose(rng).unwrap(), &format!("home{other}"))),
        27 => (
            "manager",
            Kind::SetTariff(v1::Tariff {
                from_day: today,
                sharing_key: rng.gen_range(0..3),
                ..crate::bills::tariff("10-01")
            }),
        ),
        28 => ("manager", payment(&home, v1::PaymentKind::Deposit, 5.0, &recent_id.to_string())),
        29 => {
            let vat = Some(v1::VatRate { from_day: today, purchases_ppb: 210_000_000, sales_ppb: 60_000_000 });
            ("manager", Kind::UpdateAccount(v1::UpdateAccount { account: home.clone(), vat, ..Default::default() }))
        }
        30 => match rng.gen_range(0..6) {
            0 => ("manager", Kind::Leave(v1::Leave { account: home.clone(), at: soon })),
            1 => ("manager", Kind::EstimateMissing(v1::EstimateMissing { before_day: today })),
            2 => ("manager", Kind::ClosePeriod(v1::ClosePeriod { end_day: today, digest: vec![1] })),
            3 => ("dso", install(&connection, soon, "spare")),
            4 => (
                "supplier",
                Kind::SetStandingPrices(v1::StandingPrices { from: soon, import_micro: 9, export_micro: 8 }),
            ),
            _ => ("manager", Kind::AdvanceClock(v1::AdvanceClock { to_ms: soon * 1_000 })),
        },
        _ if rng.r#gen() => ("governor1", motion(Change::Rules(town.view().rules()))),
        _ => ("governor1", motion(Change::Calendar(town.view().charter().calendar.clone().unwrap()))),
    };
    (role.into(), action)
}

/// [`Town`] checks the sums after every block; this adds that the statements bill all of each member's postings.
#[test]
fn money_sums_to_zero_under_random_histories_in_every_design() {
    for seed in 0..8 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut town = Town::with_rules(4, |rules| rules.design = seed as i32 % 4);
        for _ in 0..150 {
            let (account, action) = any_action(&town, &mut rng);
            town.try_as(&account, &account, action).ok();
            if rng.gen_ratio(1, 12) {
                town.wait_until(town.now() + rng.gen_range(1..4 * 3_600));
            }
        }
        for id in town.view().standing_orders().unwrap() {
            town.act(&id.account, Kind::Cancel(v1::Cancel { id: id.id }));
        }
        town.wait_until(time("10-20 00:00"));
        town.close("10-12");
        assert!(town.postings().len() > 30, "seed {seed} traded too little to show anything");
        for home in 1..=4 {
            let id = format!("home{home}");
            let billed: i64 =
                town.statements().iter().filter(|it| it.account == id).map(|it| it.outstanding_micro).sum();
            let legs = town.postings().into_iter().filter(|it| it.day < day("10-12")).flat_map(|it| &it.legs);
            let posted: i64 = legs.filter(|leg| leg.account == id).map(|leg| leg.amount_micro).sum();
            assert_eq!(billed, -posted, "seed {seed}, {id}");
        }
    }
}

#[test]
fn late_and_corrected_readings_end_at_the_balances_of_right_ones() {
    for seed in 0..6 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut town = Town::new(3);
        town.act(
            "manager",
            Kind::SetTariff(v1::Tariff { sharing_key: seed as i32 % 2, ..crate::bills::tariff("10-01") }),
        );
        for k in 1..=3 {
            town.act(&format!("home{k}"), order(&format!("c{k}"), time("10-01 10:00"), 40, any_terms(&mut rng)));
        }
        // Nine days, so that estimates copy the week before. A fifth of the readings never come.
        let mut truth = Vec::new();
        for (k, half_day) in (1..=3).flat_map(|k| (0..18).map(move |half_day| (k, half_day))) {
            let values: Vec<i32> = (0..48).map(|_| rng.gen_range(-900..1_100)).collect();
            truth.extend(
                rng.gen_ratio(4, 5).then(|| (format!("m{k}"), time("10-01 00:00") + half_day * 48 * QUARTER, values)),
            );
        }

        let mut prompt = town.clone();
        truth.sort_by_key(|(_, start, _)| *start);
        for (meter, start, values) in &truth {
            prompt.wait_until(start + 48 * QUARTER);
            prompt.act("meter", readings(meter, *start, values));
        }
        prompt.wait_until(time("10-20 00:00"));

        town.wait_until(time("10-10 00:00"));
        truth.shuffle(&mut rng);
        for (meter, start, values) in truth.iter().step_by(2) {
            town.act("meter", readings(meter, *start, &values.iter().map(|wh| wh / 2 + 77).collect::<Vec<_>>()));
        }
        town.wait_until(time("10-20 00:00"));
        assert_ne!(town.view().balances().unwrap(), prompt.view().balances().unwrap());
        truth.shuffle(&mut rng);
        for (meter, start, values) in &truth {
            town.act("meter", readings(meter, *start, values));
        }
        assert_eq!(town.view().balances().unwrap(), prompt.view().balances().unwrap(), "seed {seed}");
    }
}
