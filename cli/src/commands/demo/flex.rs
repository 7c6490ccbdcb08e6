//! The Flex that members offer: what the case lists, or what their cars, batteries and roofs have to spare.

use std::collections::BTreeMap;

use gridtally_model::{
    Battery, Direction, Ev, FlexOffer, MilliWattHours, MilliWatts, OrderKind, Price, Ratio, Rebound,
};
use gridtally_proto::v1 as pb;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::day::Day;
use super::readings::Schedule;

/// What owners ask for each kWh that they give, beyond a battery's wear, in millionths.
const ASKING_PRICES: std::ops::Range<i64> = 20_000..80_000;
const STANDBY_PRICE: Price = Price(2_000);

fn placed(day: &Day, member: usize, offer: &FlexOffer) -> (usize, pb::OfferFlex) {
    let connection = day.cast.members[member].id.clone();
    (member, pb::OfferFlex { connection, start: day.start, intervals: day.case.intervals, terms: Some(offer.into()) })
}

pub(super) fn of_case(day: &Day) -> Vec<(usize, pb::OfferFlex)> {
    day.case.flex_offers.iter().zip(&day.cast.of_offer).map(|(offer, &member)| placed(day, member, offer)).collect()
}

/// Offers that leave each device as full in the end as it would have been.
pub(super) fn of_devices(day: &Day, schedules: &BTreeMap<(usize, String), Schedule>) -> Vec<(usize, pb::OfferFlex)> {
    let idle = vec![0; day.case.intervals as usize];
    let (mut random, mut offers) = (ChaCha8Rng::seed_from_u64(day.seed), Vec::new());
    for (place, (order, &(member, _))) in day.case.orders.iter().zip(&day.cast.of_order).enumerate() {
        let schedule = schedules.get(&(place, day.cast.members[member].id.clone())).unwrap_or(&idle);
        let offer = match &order.kind {
            OrderKind::Ev(ev) => of_car(day, ev, schedule),
            OrderKind::Battery(battery) => of_battery(day, battery),
            OrderKind::Sell(_) => of_producer(day, schedule),
            _ => continue,
        };
        let price = offer.price + Price(random.gen_range(ASKING_PRICES) / 100 * 100);
        if offer.energy > MilliWattHours::ZERO {
            offers.push(placed(
                day,
                member,
                &FlexOffer { location: order.location.clone(), price, standby_price: STANDBY_PRICE, ..offer },
            ));
        }
    }
    offers
}

/// A roof can produce less than it has sold. It must then buy that energy back, so it asks for more.
fn of_producer(day: &Day, schedule: &[i64]) -> FlexOffer {
    FlexOffer {
        direction: Direction::Down,
        max: schedule.iter().map(|&power| MilliWatts(-power)).collect(),
        energy: MilliWattHours(-day.locale.energy(schedule.iter().copied())),
        price: Price(100_000),
        ..FlexOffer::default()
    }
}

/// A car can pause its charging, and catch up before it leaves.
fn of_car(day: &Day, ev: &Ev, schedule: &[i64]) -> FlexOffer {
    let is_plugged = |interval: usize| (ev.arrive..ev.depart).contains(&(interval as u32));
    let spare = |(interval, &power)| {
        MilliWatts(if is_plugged(interval) { i64::max(ev.max.at(interval).0 - power, 0) } else { 0 })
    };
    FlexOffer {
        max: schedule.iter().map(|&power| MilliWatts(power)).collect(),
        energy: MilliWattHours(day.locale.energy(schedule.iter().copied())),
        rebound: Some(Rebound { max: schedule.iter().enumerate().map(spare).collect(), efficiency: Ratio::ONE }),
        ..FlexOffer::default()
    }
}

/// A battery that is kept for Flex can give what it holds, and fills up again afterwards.
fn of_battery(day: &Day, battery: &Battery) -> FlexOffer {
    let (first, end) = battery.window.unwrap_or((0, day.case.intervals));
    let within = |power| {
        (0..day.case.intervals).map(|at| if (first..end).contains(&at) { power } else { MilliWatts::ZERO }).collect()
    };
    let efficiency = battery.charge_efficiency.times(battery.discharge_efficiency);
    FlexOffer {
        max: within(battery.max_discharge),
        energy: battery.capacity.times(battery.soc_start - battery.soc_min).times(battery.discharge_efficiency),
        price: battery.wear_price,
        rebound: Some(Rebound { max: within(battery.max_charge), efficiency }),
        ..FlexOffer::default()
    }
}
