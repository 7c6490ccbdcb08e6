//! `wallet charge` and `wallet battery`

use anyhow::Result;
use gridtally_model::{MilliWattHours, MilliWatts, Price, Ratio};
use gridtally_proto::v1::{self as pb, order_terms};

use super::order::Common;
use crate::access::Wallet;
use crate::exit::usage;
use crate::locale::{kw, kwh};
use crate::typed::amounts;
use crate::typed::times::{self, Moment};

/// 16 A on one phase, which every car and wall box can do.
const USUAL_CHARGER: MilliWatts = MilliWatts(3_700_000);

#[derive(clap::Args)]
pub(super) struct Car {
    /// The energy, such as 12kWh; or all of it in words: "12 kWh by 07:00, at most 0.30"
    #[arg(required = true, value_name = "ENERGY")]
    words: Vec<String>,
    /// The most to pay for a kWh, network charge included, before tariffs and VAT
    #[arg(long, aliases = ["at-most", "max-price"], value_parser = amounts::price, allow_hyphen_values = true)]
    price: Option<Price>,
    /// The charger's power [default: 3.7kW]
    #[arg(long, value_parser = amounts::power)]
    power: Option<MilliWatts>,
    /// The share of what is drawn that reaches the battery [default: 100%]
    #[arg(long, value_name = "SHARE", value_parser = amounts::share)]
    efficiency: Option<Ratio>,
    #[command(flatten)]
    common: Common,
}

/// What a sentence about charging says.
#[derive(Debug, Default, PartialEq)]
struct Wish {
    energy: Option<MilliWattHours>,
    from: Option<Moment>,
    by: Option<Moment>,
    price: Option<Price>,
    power: Option<MilliWatts>,
}

impl Wish {
    fn read(sentence: &str) -> Result<Self, String> {
        const KEYWORDS: [&str; 10] = ["by", "before", "until", "to", "from", "after", "max", "under", "with", "at"];
        let sentence =
            format!("{sentence} ").to_lowercase().replace(", ", " ").replace("at most", "max").replace("up to", "max");
        let mut clauses = vec![("", String::new())];
        for word in sentence.split_whitespace().filter(|word| !["for", "and"].contains(word)) {
            match (KEYWORDS.iter().find(|keyword| **keyword == word), clauses.last_mut()) {
                (None, Some((_, value))) => *value = format!("{value} {word}").trim().to_owned(),
                (keyword, _) => clauses.push((keyword.unwrap_or(&""), String::new())),
            }
        }
        let mut wish = Self::default();
        for (keyword, value) in clauses.iter().filter(|(_, value)| !value.is_empty()) {
            let repeated = match *keyword {
                "" => amounts::energy(value).map(|energy| wish.energy.replace(energy).is_some()),
                "from" | "after" => times::moment(value).map(|from| wish.from.replace(from).is_some()),
                "by" | "before" | "until" | "to" => times::moment(value).map(|by| wish.by.replace(by).is_some()),
                _ if value.ends_with('w') => amounts::power(value).map(|power| wish.power.replace(power).is_some()),
                "max" | "under" => amounts::price(value).map(|price| wish.price.replace(price).is_some()),
                _ => Err("write it like \"12 kWh from 18:00 by 07:00, at most 0.30, with 11 kW\"".into()),
            };
            if repeated.map_err(|cause| format!("{:?}: {cause}", format!("{keyword} {value}").trim()))? {
                return Err(format!("\"{keyword} {value}\" says again what was said before"));
            }
        }
        Ok(wish)
    }
}

impl Car {
    pub(super) async fn run(mut self, wallet: &Wallet) -> Result<()> {
        let wish = Wish::read(&self.words.join(" ")).map_err(usage)?;
        let energy = wish.energy.ok_or_else(|| usage("start with the energy, such as 12kWh"))?;
        let price = self
            .price
            .or(wish.price)
            .ok_or_else(|| usage("say the most that you pay for a kWh, such as --price 0.30"))?;
        let when = &mut self.common.when;
        (when.from, when.to) = (when.from.or(wish.from), when.to.or(wish.by));
        let kind = |minutes: i64, connection: &pb::Connection| {
            let usual = Some(connection.import_limit_mw).filter(|limit| (1..USUAL_CHARGER.0).contains(limit));
            let power = self.power.or(wish.power).or(usual.map(MilliWatts)).unwrap_or(USUAL_CHARGER);
            let reach_mwh = power.0 as f64 * minutes as f64 / 60.0 * self.efficiency.map_or(1.0, Ratio::to_f64);
            if reach_mwh < energy.0 as f64 {
                let (power, reach) = (kw(power.0), kwh(reach_mwh as i64));
                wallet
                    .out
                    .warn(format_args!("{power} gives only {reach} in that time; for a faster charger, see --power"));
            }
            Ok(order_terms::Kind::Ev(pb::Ev {
                max_mw: vec![power.0],
                price_micro: vec![price.0],
                energy_mwh: energy.0,
                efficiency_ppb: self.efficiency.map(i64::from),
                window: None,
            }))
        };
        self.common.place(wallet, kind).await
    }
}

#[derive(clap::Args)]
pub(super) struct Battery {
    /// What it holds when full, such as 10kWh
    #[arg(required = true, num_args = 1..=2)]
    capacity: Vec<String>,
    /// The most that it draws or delivers
    #[arg(long, value_parser = amounts::power)]
    power: MilliWatts,
    /// The most that it draws, if that differs
    #[arg(long, value_name = "POWER", value_parser = amounts::power, hide_short_help = true)]
    charge_power: Option<MilliWatts>,
    /// How full it is at the start, such as 40%
    #[arg(long, alias = "soc", value_name = "SHARE", value_parser = amounts::share)]
    level: Ratio,
    /// The least at the end [default: as at the start]
    #[arg(long, value_name = "SHARE", value_parser = amounts::share)]
    end_level: Option<Ratio>,
    /// The least at any time
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "0%", hide_short_help = true)]
    min_level: Ratio,
    /// The most at any time
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "100%", hide_short_help = true)]
    max_level: Ratio,
    /// The efficiency of charging, and again of discharging
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "95%")]
    efficiency: Ratio,
    /// The share of its charge that leaks away in an hour
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "0%", hide_short_help = true)]
    self_discharge: Ratio,
    /// What each kWh delivered costs you in wear
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, default_value = "0")]
    wear: Price,
    #[command(flatten)]
    common: Common,
}

impl Battery {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let capacity = self.capacity.join(" ");
        let battery = pb::Battery {
            capacity_mwh: amounts::energy(&capacity).map_err(|cause| usage(format!("{capacity:?}: {cause}")))?.0,
            max_charge_mw: self.charge_power.unwrap_or(self.power).0,
            max_discharge_mw: self.power.0,
            soc_start_ppb: self.level.0,
            soc_min_ppb: self.min_level.0,
            soc_max_ppb: Some(self.max_level.0),
            soc_end_ppb: self.end_level.map(i64::from),
            charge_efficiency_ppb: Some(self.efficiency.0),
            discharge_efficiency_ppb: Some(self.efficiency.0),
            self_discharge_per_hour_ppb: self.self_discharge.0,
            wear_price_micro: self.wear.0,
            window: None,
        };
        self.common.place(wallet, |_, _| Ok(order_terms::Kind::Battery(battery))).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wish_in_words() {
        let wish = Wish {
            energy: Some(MilliWattHours(12_000_000)),
            by: times::moment("07:00").ok(),
            price: Some(Price(300_000)),
            ..Wish::default()
        };
        for sentence in
            ["12 kWh by 07:00, at most 0.30", "12kWh before 7am for at most 0,30", "12,0 kWh, max 30ct, until 7"]
        {
            assert_eq!(Wish::read(sentence).as_ref(), Ok(&wish), "{sentence}");
        }
        let fuller = Wish { from: times::moment("18:00").ok(), power: Some(MilliWatts(11_000_000)), ..wish };
        assert_eq!(Wish::read("12 kWh from 18:00 to 07:00 at up to 11 kW, at most 0.30"), Ok(fuller));
        assert!(Wish::read("12 kWh by 07:00 by 08:00").is_err() && Wish::read("12 kWh at 7").is_err());
    }
}
