//! Fixed-point quantities. Each counts a small fraction of the unit in which people write it.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};
use std::str::FromStr;

/// Why a number cannot be held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadNumber {
    /// NaN, an infinity, or text that is no decimal number.
    #[error("is not a finite number")]
    NotANumber,
    /// Beyond what the integer type holds.
    #[error("is too large")]
    Overflow,
}

/// The project's one rounding rule: to the nearest whole number, halves away from zero.
///
/// It is symmetric, so an amount and its reversal cancel exactly. `divisor` must be positive.
pub fn divide_rounded(dividend: i128, divisor: i128) -> i128 {
    (dividend.abs() + divisor / 2) / divisor * dividend.signum()
}

fn parse_decimal(text: &str, decimals: u32) -> Result<i64, BadNumber> {
    let (sign, digits) = match text.strip_prefix('-') {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    };
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if whole.len() + fraction.len() == 0 || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return Err(BadNumber::NotANumber);
    }
    // One digit more than the unit holds decides the rounding.
    let kept = fraction.bytes().chain(std::iter::repeat(b'0')).take(decimals as usize + 1);
    let tenths = whole
        .bytes()
        .chain(kept)
        .try_fold(0i64, |value, digit| value.checked_mul(10)?.checked_add(i64::from(digit - b'0')))
        .ok_or(BadNumber::Overflow)?;
    Ok(sign * divide_rounded(tenths.into(), 10) as i64)
}

fn write_decimal(f: &mut fmt::Formatter<'_>, count: i64, decimals: u32) -> fmt::Result {
    let shown = f.precision().map_or(decimals, |asked| decimals.min(asked as u32));
    let rounded = divide_rounded(count.into(), 10i128.pow(decimals - shown));
    let (size, scale) = (rounded.abs(), 10i128.pow(shown));
    let text = format!("{}.{:0width$}", size / scale, size % scale, width = shown as usize);
    let text = if f.precision().is_none() || shown == 0 { text.trim_end_matches('0') } else { &text };
    f.pad_integral(rounded >= 0, "", text.trim_end_matches('.'))
}

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $unit:literal, $decimals:literal) => {
        $(#[$doc])*
        ///
        #[doc = concat!("Text and floats are in ", $unit, ".")]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub i64);

        impl $name {
            /// Nothing.
            pub const ZERO: Self = Self(0);
            #[doc = concat!("1, in ", $unit, ".")]
            pub const ONE: Self = Self(10i64.pow($decimals));

            #[doc = concat!("The nearest value to a float in ", $unit, ".")]
            pub fn from_f64(value: f64) -> Result<Self, BadNumber> {
                if !value.is_finite() {
                    return Err(BadNumber::NotANumber);
                }
                let count = (value * Self::ONE.0 as f64).round();
                if count.abs() < 9e18 { Ok(Self(count as i64)) } else { Err(BadNumber::Overflow) }
            }

            #[doc = concat!("The value in ", $unit, ".")]
            pub fn to_f64(self) -> f64 {
                self.0 as f64 / Self::ONE.0 as f64
            }

            /// The size, without its sign.
            pub fn abs(self) -> Self {
                Self(self.0.saturating_abs())
            }

            /// This much of the value, rounded by [`divide_rounded`].
            pub fn times(self, ratio: Ratio) -> Self {
                Self(narrow(divide_rounded(i128::from(self.0) * i128::from(ratio.0), Ratio::ONE.0.into())))
            }
        }

        impl FromStr for $name {
            type Err = BadNumber;
            fn from_str(text: &str) -> Result<Self, BadNumber> {
                parse_decimal(text, $decimals).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write_decimal(f, self.0, $decimals)
            }
        }

        impl From<i64> for $name {
            fn from(count: i64) -> Self {
                Self(count)
            }
        }

        impl From<$name> for i64 {
            fn from(value: $name) -> i64 {
                value.0
            }
        }

        impl Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl Neg for $name {
            type Output = Self;
            fn neg(self) -> Self {
                Self(-self.0)
            }
        }

        impl AddAssign for $name {
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }

        impl SubAssign for $name {
            fn sub_assign(&mut self, other: Self) {
                self.0 -= other.0;
            }
        }

        impl Sum for $name {
            fn sum<I: Iterator<Item = Self>>(values: I) -> Self {
                values.fold(Self::ZERO, Add::add)
            }
        }
    };
}

quantity!(
    /// Active power, positive when consumed; also the size of an apparent-power limit.
    MilliWatts, "kW", 6
);
quantity!(
    /// Reactive power, positive when consumed.
    MilliVars, "kvar", 6
);
quantity!(
    /// Energy.
    MilliWattHours, "kWh", 6
);
quantity!(
    /// Millionths of the community's currency.
    MicroMoney, "whole currency", 6
);
quantity!(
    /// Millionths of the currency for each kWh.
    Price, "currency per kWh", 6
);
quantity!(
    /// How a marginal price moves with power, in millionths of a [`Price`] step for each kW.
    PriceSlope, "currency per kWh per kW", 12
);
quantity!(
    /// A pure number in billionths: an efficiency, a share or a per-unit voltage.
    Ratio, "units of one", 9
);
quantity!(
    /// Resistance or reactance.
    NanoOhms, "ohms", 9
);
quantity!(
    /// Voltage.
    MilliVolts, "volts", 3
);
quantity!(
    /// Current.
    MilliAmps, "amperes", 3
);

/// Validated inputs keep every product far inside `i64`, so a value outside it is a broken invariant.
fn narrow(wide: i128) -> i64 {
    i64::try_from(wide).expect("a quantity within the stated limits fits 64 bits")
}

impl MilliWatts {
    /// The energy of this power held for `minutes`.
    pub fn over(self, minutes: u32) -> MilliWattHours {
        MilliWattHours(narrow(divide_rounded(i128::from(self.0) * i128::from(minutes), 60)))
    }
}

impl MilliWattHours {
    /// What this energy costs at `price`.
    pub fn at(self, price: Price) -> MicroMoney {
        MicroMoney(narrow(divide_rounded(i128::from(self.0) * i128::from(price.0), Self::ONE.0.into())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn halves_round_away_from_zero() {
        assert_eq!([5, -5, 4, -4, 15, 0].map(|n| divide_rounded(n, 10)), [1, -1, 0, 0, 2, 0]);
        assert_eq!([1, 2, -2].map(|n| divide_rounded(n, 3)), [0, 1, -1]);
    }

    #[test]
    fn text_is_read_exactly() {
        assert_eq!("0.30".parse(), Ok(Price(300_000)));
        assert_eq!("-.0000005".parse(), Ok(Price(-1)));
        assert_eq!("12".parse(), Ok(MilliWattHours(12_000_000)));
        for text in ["", "-", ".", "NaN", "1e3", "1,5", "--1"] {
            assert_eq!(text.parse::<Price>(), Err(BadNumber::NotANumber), "{text}");
        }
        assert_eq!("99999999999999999999".parse::<Price>(), Err(BadNumber::Overflow));
    }

    #[test]
    fn floats_that_cannot_be_held_are_refused() {
        assert_eq!(MilliWatts::from_f64(f64::NAN), Err(BadNumber::NotANumber));
        assert_eq!(MilliWatts::from_f64(1e300), Err(BadNumber::Overflow));
        assert_eq!(NanoOhms::from_f64(0.000489708), Ok(NanoOhms(489_708)));
    }

    #[test]
    fn display_follows_precision_and_never_shows_minus_zero() {
        assert_eq!(MicroMoney(1_250_000).to_string(), "1.25");
        assert_eq!(MicroMoney(100_000_000).to_string(), "100");
        assert_eq!(format!("{:.2}", MicroMoney(-1_005_000)), "-1.01");
        assert_eq!(format!("{:.2}", MicroMoney(-4_000)), "0.00");
        assert_eq!(format!("{:>5.0}", MicroMoney(10_400_000)), "   10");
    }

    #[test]
    fn a_quarter_hour_of_seven_kilowatts_at_thirty_cents() {
        assert_eq!(MilliWatts(7_000_000).over(15).at(Price(300_000)), MicroMoney(525_000));
    }
}
