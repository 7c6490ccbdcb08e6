//! Powers, energies, prices and money: `7,4 kW`, `500Wh`, `30ct`, `€12.50`, `21%`.

use gridtally_model::{MicroMoney, MilliWattHours, MilliWatts, Price, Ratio, divide_rounded};

type Parsed<T> = Result<T, String>;

/// How much to trade: a power, or an energy that is spread evenly over the order's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Amount {
    Power(MilliWatts),
    Energy(MilliWattHours),
}

impl Amount {
    /// The steady power that gives this amount in `minutes`.
    pub(crate) fn power(self, minutes: i64) -> MilliWatts {
        match self {
            Self::Power(power) => power,
            Self::Energy(energy) => {
                let power_mw = divide_rounded(i128::from(energy.0) * 60, minutes.into());
                MilliWatts(power_mw.try_into().unwrap_or(i64::MAX))
            }
        }
    }
}

/// A number and whatever unit follows it.
struct Typed {
    number: String,
    unit: String,
}

impl Typed {
    fn split(text: &str) -> Self {
        let text: String = text.replace('−', "-").split_whitespace().collect();
        let text = text.replace(['€', '$', '£'], "");
        let end = text.find(|c: char| !(c.is_ascii_digit() || "+-.,".contains(c))).unwrap_or(text.len());
        Self { number: text[..end].to_owned(), unit: text[end..].to_owned() }
    }

    /// The number in steps of 10^-`decimals`. `coarse` units have no use for three decimals, so a point before three
    /// digits is in as much doubt as a comma.
    fn count(&self, decimals: u32, coarse: bool) -> Parsed<i64> {
        let number = &self.number;
        let digits = number.strip_prefix(['+', '-']).unwrap_or(number);
        let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
        if whole.len() + fraction.len() == 0 || !whole.chars().chain(fraction.chars()).all(|c| c.is_ascii_digit()) {
            return Err("expected a number such as 7.4 or 7,4, without thousands marks".into());
        }
        let grouped = fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        if grouped && (coarse || digits.contains(',')) {
            return Err(format!("{digits} can be read in two ways: write {whole}{fraction} or {whole}.{fraction}0"));
        }
        let kept = fraction.chars().chain(std::iter::repeat('0')).take(decimals as usize + 1);
        let tenths: i64 = whole.chars().chain(kept).collect::<String>().parse().map_err(|_| "it is too large")?;
        let size = divide_rounded(tenths.into(), 10) as i64;
        Ok(if number.starts_with('-') { -size } else { size })
    }

    /// Thousandths of `base`, which is `w` or `wh`. A bare number counts thousands of it.
    fn milli(&self, base: &str) -> Option<Parsed<i64>> {
        match self.unit.to_lowercase().strip_suffix(base) {
            Some("") => Some(self.count(3, true)),
            Some("k") => Some(self.count(6, false)),
            Some("m") if self.unit.starts_with('M') => Some(self.count(9, false)),
            _ if self.unit.is_empty() => Some(self.count(6, false)),
            _ => None,
        }
    }
}

fn not_negative(count: i64) -> Parsed<i64> {
    if count < 0 { Err("it cannot be negative".into()) } else { Ok(count) }
}

/// A power that is positive when consumed.
pub(crate) fn signed_power(text: &str) -> Parsed<MilliWatts> {
    Typed::split(text).milli("w").ok_or("expected a power such as 7.4kW or 800W")?.map(MilliWatts)
}

pub(crate) fn power(text: &str) -> Parsed<MilliWatts> {
    not_negative(signed_power(text)?.0).map(MilliWatts)
}

pub(crate) fn energy(text: &str) -> Parsed<MilliWattHours> {
    not_negative(Typed::split(text).milli("wh").ok_or("expected an energy such as 12kWh or 500Wh")??)
        .map(MilliWattHours)
}

/// A power or an energy, of either sign. Only the unit tells them apart, so there must be one.
pub(crate) fn amount(text: &str) -> Parsed<Amount> {
    let typed = Typed::split(text);
    match (typed.milli("w"), typed.milli("wh")) {
        (Some(power), None) => Ok(Amount::Power(MilliWatts(power?))),
        (None, Some(energy)) => Ok(Amount::Energy(MilliWattHours(energy?))),
        _ => Err("expected a power such as 2kW, or an energy such as 5kWh".into()),
    }
}

fn is_currency(unit: &str) -> bool {
    matches!(unit, "" | "euro" | "euros") || (unit.len() == 3 && unit.chars().all(|c| c.is_ascii_alphabetic()))
}

/// A price for a kWh, unless it says `/MWh`; in whole currency, unless it says cents or pence.
pub(crate) fn price(text: &str) -> Parsed<Price> {
    let typed = Typed::split(text);
    let unit = typed.unit.to_lowercase();
    let expected = || "expected a price such as 0.30, 30ct or 85/MWh".to_owned();
    let (money, per) = unit.split_once('/').or_else(|| unit.split_once("per")).unwrap_or((&unit, "kwh"));
    let decimals = match money {
        "c" | "ct" | "cts" | "cent" | "cents" | "p" | "öre" | "øre" | "ore" | "rp" => 4,
        "kwh" | "mwh" => return Err(expected()),
        _ if is_currency(money) => 6,
        _ => return Err(expected()),
    };
    match per {
        "kwh" => typed.count(decimals, false).map(Price),
        "mwh" => typed.count(decimals - 3, false).map(Price),
        _ => Err(expected()),
    }
}

pub(crate) fn money(text: &str) -> Parsed<MicroMoney> {
    let typed = Typed::split(text);
    if !is_currency(&typed.unit.to_lowercase()) {
        return Err("expected an amount of money such as 12.50".into());
    }
    typed.count(6, true).map(MicroMoney)
}

/// A share: `21%` or `0.21`.
pub(crate) fn share(text: &str) -> Parsed<Ratio> {
    let typed = Typed::split(text);
    let share = Ratio(not_negative(match typed.unit.as_str() {
        "%" => typed.count(7, false)?,
        "" => typed.count(9, false)?,
        _ => return Err("expected a share such as 21% or 0.21".into()),
    })?);
    if share > Ratio::ONE && typed.unit.is_empty() {
        return Err(format!("it is over one: for per cent, write {}%", typed.number));
    }
    Ok(share)
}

/// A pure number, such as a power factor or a per-unit voltage.
pub(crate) fn ratio(text: &str) -> Parsed<Ratio> {
    let typed = Typed::split(text);
    if typed.unit.is_empty() { typed.count(9, false).map(Ratio) } else { Err("expected a number such as 0.95".into()) }
}

/// A current, in milliamperes.
pub(crate) fn current_ma(text: &str) -> Parsed<i64> {
    let typed = Typed::split(text);
    match typed.unit.as_str() {
        "" | "a" | "A" => not_negative(typed.count(3, false)?),
        _ => Err("expected a current such as 16A".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_and_decimal_commas() {
        for text in ["7.4", "7,4kW", "7400 W", "7,4 KW", "0.0074MW"] {
            assert_eq!(power(text), Ok(MilliWatts(7_400_000)), "{text}");
        }
        for text in ["0.30", "0,30", "€0.30", "30ct", "30 c/kWh", "300/MWh", "0,3 EUR per kWh", "30p", "0,300"] {
            assert_eq!(price(text), Ok(Price(300_000)), "{text}");
        }
        assert_eq!(price("−5ct"), Ok(Price(-50_000)));
        assert_eq!(energy("12 kWh"), Ok(MilliWattHours(12_000_000)));
        assert_eq!(money("€ 12,50"), Ok(MicroMoney(12_500_000)));
        assert_eq!([share("21%"), share("0,21")], [Ok(Ratio(210_000_000)), Ok(Ratio(210_000_000))]);
        assert_eq!(amount("3kWh").map(|amount| amount.power(90)), Ok(MilliWatts(2_000_000)));
    }

    #[test]
    fn doubt_is_refused_rather_than_guessed() {
        assert_eq!(power("1,500W"), Err("1,500 can be read in two ways: write 1500 or 1.5000".into()));
        assert_eq!(power("1.125kW"), Ok(MilliWatts(1_125_000)));
        assert!(money("1.500").is_err() && money("1.500,00").is_err() && share("21").is_err());
        assert!(amount("5").is_err() && energy("5kW").is_err() && power("5kWh").is_err() && price("5kWh").is_err());
        for text in ["", "NaN", "inf", "1e3", "-1", "--1", "5mW", "99999999999999999999"] {
            assert!(power(text).is_err(), "{text}");
        }
    }
}
