//! The identifiers of SEPA, checked as they are read.

use std::fmt;
use std::str::FromStr;

/// The SEPA countries, each with the length of its IBANs.
const LENGTHS: &str = "AD24 AL28 AT20 BE16 BG22 CH21 CY28 CZ24 DE22 DK18 EE20 ES24 FI18 FR27 GB22 GI23 GR27 HR21 HU28 \
    IE22 IS26 IT27 LI21 LT20 LU20 LV21 MC27 MD24 ME22 MK19 MT31 NL18 NO15 PL28 PT25 RO24 RS22 SE24 SI19 SK24 SM27 VA22";

/// Capitals and digits, without the spaces, dots and dashes that group them on paper.
fn compact(text: &str) -> Result<String, String> {
    let text: String = text.chars().filter(|c| !c.is_whitespace() && !".-".contains(*c)).collect();
    match text.chars().all(|c| c.is_ascii_alphanumeric()) {
        true => Ok(text.to_ascii_uppercase()),
        false => Err("holds other signs than letters and digits".into()),
    }
}

/// ISO 7064, MOD 97-10: with the country and check digits moved to the end, and letters as 10 to 35, the rest is 1.
fn passes_check(head: &str, body: &str) -> bool {
    let digits = body.chars().chain(head.chars()).filter_map(|c| c.to_digit(36));
    let has_shape = head[..2].bytes().all(|byte| byte.is_ascii_alphabetic()) && head[2..].parse::<u8>().is_ok();
    has_shape && digits.fold(0, |rest, value| (rest * if value < 10 { 10 } else { 100 } + value) % 97) == 1
}

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name(String);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

identifier!(
    /// An account in a SEPA country, of the right length and with the right check digits.
    Iban
);
identifier!(
    /// A bank's code.
    Bic
);
identifier!(
    /// The identifier under which the community collects direct debits.
    CreditorId
);
identifier!(
    /// A mandate's reference, exactly as the member signed it.
    MandateId
);

impl FromStr for Iban {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let iban = compact(text)?;
        let iban = iban.strip_prefix("IBAN").unwrap_or(&iban);
        let known = LENGTHS.split(' ').find(|entry| iban.starts_with(&entry[..2]));
        let (country, length) = known.ok_or("is no IBAN of a SEPA country")?.split_at(2);
        if iban.len().to_string() != length {
            return Err(format!("has {} characters, and an IBAN of {country} has {length}", iban.len()));
        }
        passes_check(&iban[..4], &iban[4..])
            .then(|| Self(iban.into()))
            .ok_or_else(|| "fails its check digits: look for a typing error".into())
    }
}

impl FromStr for Bic {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let bic = compact(text)?;
        let sound = matches!(bic.len(), 8 | 11) && bic[..6].bytes().all(|byte| byte.is_ascii_alphabetic());
        let sound = sound && !"01".contains(&bic[6..7]) && &bic[7..8] != "O";
        sound.then_some(Self(bic)).ok_or_else(|| "is no BIC, which has 8 or 11 characters; it may be left out".into())
    }
}

impl FromStr for CreditorId {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let id = compact(text)?;
        // The three characters after the check digits are the creditor's own choice, and are not checked.
        let sound = (8..=35).contains(&id.len()) && passes_check(&id[..4], &id[7..]);
        sound.then_some(Self(id)).ok_or_else(|| "is no creditor identifier: look for a typing error".into())
    }
}

impl FromStr for MandateId {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let sound = (1..=35).contains(&text.len()) && text.chars().all(super::is_allowed);
        let sound = sound && !text.starts_with('/') && !text.ends_with('/') && !text.contains("//");
        sound
            .then(|| Self(text.into()))
            .ok_or_else(|| "must be up to 35 plain letters, digits and signs of / - ? : ( ) . , ' +".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn published_examples_pass_and_slips_do_not() {
        for iban in ["NL91 ABNA 0417 1643 00", "iban de89370400440532013000", "FR14 2004 1010 0505 0001 3M02 606"] {
            assert!(iban.parse::<Iban>().is_ok(), "{iban}");
        }
        assert_eq!("nl91abna0417164300".parse::<Iban>().unwrap().to_string(), "NL91ABNA0417164300");
        for iban in ["NL91ABNA0417164003", "NL91ABNA041716430", "BR1800360305000010009795493C1", "", "N", "ÑL91"] {
            assert!(iban.parse::<Iban>().is_err(), "{iban}");
        }
        assert!(
            "DE98ZZZ09999999999".parse::<CreditorId>().is_ok() && "DE98ZZZ09999999990".parse::<CreditorId>().is_err()
        );
        assert!("ABNANL2A".parse::<Bic>().is_ok() && "ABNANL".parse::<Bic>().is_err());
    }
}
