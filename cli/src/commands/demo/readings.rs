//! What the meters show: what was traded and activated, give or take the weather and people's habits.

use std::collections::BTreeMap;

use gridtally_model::OrderKind;
use gridtally_proto::v1::{self as pb, record::Kind};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::day::Day;

/// Power by interval of the case, in mW.
pub(super) type Schedule = Vec<i64>;

impl Day {
    fn add(&self, schedule: &mut Schedule, start: i64, power_mw: &[i64]) {
        schedule.resize(self.case.intervals as usize, 0);
        let first = ((start - self.start) / self.locale.interval_seconds()) as usize;
        schedule.iter_mut().skip(first).zip(power_mw).for_each(|(sum, power)| *sum += power);
    }
}

/// What each order has traded, by its place in the case and its connection.
pub(super) fn schedules(
    day: &Day,
    orders: &BTreeMap<u64, usize>,
    records: &[Kind],
) -> BTreeMap<(usize, String), Schedule> {
    let mut schedules = BTreeMap::new();
    for record in records {
        if let Kind::Fill(fill) = record
            && let Some(&place) = orders.get(&fill.order)
        {
            day.add(schedules.entry((place, fill.connection.clone())).or_default(), fill.start, &fill.power_mw);
        }
    }
    schedules
}

pub(super) fn metered(day: &Day, orders: &BTreeMap<u64, usize>, records: &[Kind]) -> Vec<pb::SubmitReadings> {
    let (mut random, mut flows) = (ChaCha8Rng::seed_from_u64(day.seed), BTreeMap::<String, Schedule>::new());
    for ((place, connection), mut schedule) in schedules(day, orders, records) {
        // Chargers and batteries do as they are told; homes and roofs are only forecast.
        if matches!(day.case.orders[place].kind, OrderKind::Fixed(_) | OrderKind::Buy(_) | OrderKind::Sell(_)) {
            let bias = random.gen_range(0.95..1.05);
            schedule.iter_mut().for_each(|power| *power = (*power as f64 * bias * random.gen_range(0.9..1.1)) as i64);
        }
        day.add(flows.entry(connection).or_default(), day.start, &schedule);
    }
    for record in records {
        if let Kind::FlexActivated(duty) = record {
            day.add(flows.entry(duty.connection.clone()).or_default(), duty.start, &duty.power_mw);
        }
    }
    let read = |member: &super::cast::Member| {
        let flow = flows.get(&member.id).cloned().unwrap_or_else(|| vec![0; day.case.intervals as usize]);
        let register = |sign: i64| {
            flow.iter().map(|power| ((day.locale.energy([sign * power]).max(0) + 500) / 1_000) as u32).collect()
        };
        pb::SubmitReadings {
            meter: member.meter(),
            start: day.start,
            import_wh: register(1),
            export_wh: register(-1),
            provisional: false,
        }
    };
    day.cast.members.iter().filter(|member| !member.is_background).map(read).collect()
}
