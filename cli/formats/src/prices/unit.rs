//! The units in which prices are quoted.

use std::str::FromStr;

use crate::table::words;

/// What a price is quoted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PriceUnit {
    /// Whole units of the currency for a kWh.
    PerKwh,
    /// Whole units for a MWh.
    PerMwh,
    /// Cents, pence or øre for a kWh.
    CentsPerKwh,
}

impl FromStr for PriceUnit {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::named_in(text).ok_or("expected kwh, mwh or ct/kwh")
    }
}

impl PriceUnit {
    /// The unit in a name such as `Price [EUR/MWh]` or `price_ct_per_kwh`.
    pub(super) fn named_in(name: &str) -> Option<Self> {
        const CENTS: [&str; 22] = [
            "centime",
            "centimes",
            "rappen",
            "oere",
            "gr",
            "grosz",
            "senttia",
            "gbx",
            "ct",
            "cts",
            "c",
            "cent",
            "cents",
            "eurocent",
            "eurocents",
            "ceur",
            "eurct",
            "p",
            "pence",
            "ore",
            "snt",
            "rp",
        ];
        let words = words(&name.replace('¢', " ct ").replace("GBp", " p "));
        let before = |unit: &str| words.iter().find_map(|word| word.strip_suffix(unit));
        let is_cents = |word: &str| CENTS.contains(&word.trim_end_matches("per")) || word.contains("cent");
        match (before("mwh").or(before("mwhe")), before("kwh")) {
            (Some(_), None) => Some(Self::PerMwh),
            (None, Some(lead)) if is_cents(lead) || words.iter().any(|word| CENTS.contains(&word.as_str())) => {
                Some(Self::CentsPerKwh)
            }
            (None, Some(_)) => Some(Self::PerKwh),
            _ => None,
        }
    }

    pub(super) fn per_kwh(self, price: f64) -> f64 {
        match self {
            Self::PerKwh => price,
            Self::PerMwh => price / 1000.0,
            Self::CentsPerKwh => price / 100.0,
        }
    }
}

/// The currency in a name such as `Price [€/MWh]`.
pub(super) fn currency_in(name: &str) -> Option<String> {
    const CODES: &str = "eur gbp sek nok dkk chf pln czk huf ron bgn uah usd aud cad nzd";
    let code = words(name).into_iter().find(|word| CODES.split(' ').any(|code| code == word));
    code.map(|code| code.to_uppercase()).or_else(|| name.contains("p/kWh").then(|| "GBP".to_owned()))
}
