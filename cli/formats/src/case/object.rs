//! JSON objects whose values remember their place in the file, so that every error can name its line and field.

use std::fmt::{self, Display};
use std::str::FromStr;

use gridtally_model::{
    BadNumber, MilliAmps, MilliVars, MilliVolts, MilliWattHours, MilliWatts, NanoOhms, Price, PriceSlope, Ratio, Series,
};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::{Error, Text};

#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] std::borrow::Cow<'a, str>);

struct Fields<'a>(Vec<(Key<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Fields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        struct Entries;
        impl<'a> Visitor<'a> for Entries {
            type Value = Fields<'a>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object in braces")
            }

            fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Fields<'a>, M::Error> {
                let mut fields = Vec::with_capacity(8);
                while let Some(field) = map.next_entry()? {
                    fields.push(field);
                }
                Ok(Fields(fields))
            }
        }
        deserializer.deserialize_map(Entries)
    }
}

/// A value that a field can hold.
pub(super) trait Value: Sized {
    /// Reads valid JSON, or says what is wrong with it.
    fn read(json: &str) -> Result<Self, String>;
}

pub(super) struct Object<'a> {
    text: &'a Text,
    json: &'a str,
    /// What errors call it, and its place in its list.
    name: (&'static str, Option<usize>),
    fields: Vec<(Key<'a>, &'a RawValue)>,
}

impl<'a> Object<'a> {
    pub(super) fn root(text: &'a Text) -> Result<Self, Error> {
        let Fields(fields) = serde_json::from_str(text.as_str()).map_err(|error| {
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
            text.error_at(
                error.line().max(1),
                format_args!("this is not a case in JSON: {cause} (column {})", error.column()),
            )
        })?;
        Ok(Self { text, json: text.as_str().trim_start(), name: ("", None), fields })
    }

    fn child(&self, json: &'a str, name: (&'static str, Option<usize>)) -> Result<Self, Error> {
        let mut child = Self { text: self.text, json, name, fields: Vec::new() };
        let parsed = serde_json::from_str(json).map_err(|_| child.error_in(json, "", "must be an object in braces"));
        Fields(child.fields) = parsed?;
        Ok(child)
    }

    fn raw(&self, field: &str) -> Option<&'a str> {
        let found = self.fields.iter().find(|(key, _)| key.0 == field);
        found.map(|(_, value)| value.get()).filter(|&json| json != "null")
    }

    pub(super) fn has(&self, field: &str) -> bool {
        self.raw(field).is_some()
    }

    fn error_in(&self, json: &str, field: &str, cause: impl Display) -> Error {
        let id = self.raw("id").filter(|id| id.starts_with('"'));
        let element = match (self.name, id) {
            ((name, _), Some(id)) if !name.is_empty() => format!("{name} {id}"),
            ((name, Some(place)), _) => format!("{name} {place}"),
            ((name, None), _) => name.to_owned(),
        };
        let comma = if element.is_empty() || field.is_empty() { "" } else { ", " };
        let offset = json.as_ptr().addr() - self.text.as_str().as_ptr().addr();
        self.text.error_at(self.text.line_of(offset), format_args!("{element}{comma}{field}: {cause}"))
    }

    /// An error at a field, or at the object if it lacks that field.
    pub(super) fn error(&self, field: &str, cause: impl Display) -> Error {
        self.error_in(self.raw(field).unwrap_or(self.json), field, cause)
    }

    /// Gives a fault that the model found in this object its line.
    pub(super) fn locate(&self, invalid: &gridtally_model::Invalid) -> Error {
        let field = invalid.place.rsplit(", ").next().and_then(|field| field.split('[').next());
        let json = field.and_then(|field| self.raw(field)).unwrap_or(self.json);
        self.text.error_at(self.text.line_of(json.as_ptr().addr() - self.text.as_str().as_ptr().addr()), invalid)
    }

    /// Refuses a field that is given twice or is in none of the lists.
    pub(super) fn allow(&self, lists: &[&[&str]]) -> Result<(), Error> {
        let known = || lists.iter().copied().flatten();
        for (at, (Key(key), value)) in self.fields.iter().enumerate() {
            if !known().any(|known| known == key) {
                let typed: String = key.to_lowercase().chars().take(64).collect();
                let nearest = known().min_by_key(|known| {
                    strsim::damerau_levenshtein(known, &typed) * 100 / known.len().max(typed.len())
                });
                let cause = format_args!("is not a known field here; the nearest is {:?}", nearest.unwrap_or(&""));
                return Err(self.error_in(value.get(), &format!("{key:?}"), cause));
            }
            if self.fields[..at].iter().any(|(other, _)| other.0 == *key) {
                return Err(self.error_in(value.get(), key, "is given twice"));
            }
        }
        Ok(())
    }

    pub(super) fn optional<T: Value>(&self, field: &str) -> Result<Option<T>, Error> {
        self.raw(field).map(|json| T::read(json).map_err(|cause| self.error(field, cause))).transpose()
    }

    pub(super) fn required<T: Value>(&self, field: &str) -> Result<T, Error> {
        self.optional(field)?.ok_or_else(|| self.error(field, "is missing"))
    }

    pub(super) fn or<T: Value>(&self, field: &str, default: T) -> Result<T, Error> {
        Ok(self.optional(field)?.unwrap_or(default))
    }

    pub(super) fn or_default<T: Value + Default>(&self, field: &str) -> Result<T, Error> {
        Ok(self.optional(field)?.unwrap_or_default())
    }

    /// A word that the model parses.
    pub(super) fn word<T: FromStr<Err = gridtally_model::Invalid> + Default>(&self, field: &str) -> Result<T, Error> {
        let parse = |word: String| word.parse().map_err(|fault: T::Err| self.error(field, fault.cause));
        Ok(self.optional(field)?.map(parse).transpose()?.unwrap_or_default())
    }

    /// One of a few named choices.
    pub(super) fn choice<T: Copy>(&self, field: &str, choices: &[(&str, T)]) -> Result<T, Error> {
        let word: String = self.required(field)?;
        choices.iter().find(|(name, _)| *name == word).map(|&(_, choice)| choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            self.error(field, format_args!("{word:?} is not one of {}", names.join(", ")))
        })
    }

    pub(super) fn object(&self, field: &'static str) -> Result<Option<Self>, Error> {
        self.raw(field).map(|json| self.child(json, (field, None))).transpose()
    }

    /// One object of a list.
    pub(super) fn nth(&self, field: &str, place: usize) -> Option<Self> {
        let items: Vec<&RawValue> = serde_json::from_str(self.raw(field)?).ok()?;
        self.child(items.get(place)?.get(), ("", None)).ok()
    }

    /// Reads each object of a list, which errors call `name`.
    pub(super) fn each<T>(
        &self,
        field: &str,
        name: &'static str,
        read: impl Fn(&Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let Some(json) = self.raw(field) else { return Ok(Vec::new()) };
        let items: Vec<&RawValue> =
            serde_json::from_str(json).map_err(|_| self.error(field, "must be a list in brackets"))?;
        items.into_iter().enumerate().map(|(place, item)| read(&self.child(item.get(), (name, Some(place)))?)).collect()
    }
}

fn expected(what: &str, json: &str) -> String {
    format!(
        "must be {what}, not {}{}",
        json.chars().take(40).collect::<String>(),
        if json.len() > 40 { "…" } else { "" }
    )
}

impl Value for String {
    /// Bus numbers are often written without quotes.
    fn read(json: &str) -> Result<Self, String> {
        match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => Ok(plain.to_owned()),
            None if json.bytes().all(|byte| byte.is_ascii_digit()) => Ok(json.to_owned()),
            _ => serde_json::from_str(json).map_err(|_| expected("text in quotes", json)),
        }
    }
}

impl Value for Vec<String> {
    fn read(json: &str) -> Result<Self, String> {
        serde_json::from_str(json).map_err(|_| expected("a list of texts in quotes", json))
    }
}

impl Value for bool {
    fn read(json: &str) -> Result<Self, String> {
        json.parse().map_err(|_| expected("true or false", json))
    }
}

impl Value for u32 {
    fn read(json: &str) -> Result<Self, String> {
        let whole = json.parse::<f64>().ok().filter(|number| f64::from(*number as u32) == *number);
        whole.map(|number| number as u32).ok_or_else(|| expected("a whole number from 0 to 4294967295", json))
    }
}

impl<T: Value> Value for Series<T> {
    fn read(json: &str) -> Result<Self, String> {
        match json.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).map(str::trim_ascii) {
            None => Ok(vec![T::read(json)?].into()),
            Some("") => Err("is an empty list; give one number, or one for each interval".to_owned()),
            Some(list) => {
                let items = list.split(',').enumerate();
                items
                    .map(|(t, item)| T::read(item.trim_ascii()).map_err(|cause| format!("interval {t} {cause}")))
                    .collect()
            }
        }
    }
}

macro_rules! quantities {
    ($($name:ident),+) => {$(
        impl Value for $name {
            fn read(json: &str) -> Result<Self, String> {
                let with_exponent = |_| json.parse().map_err(|_| BadNumber::NotANumber).and_then(Self::from_f64);
                json.parse().or_else(with_exponent).map_err(|_| match json.parse::<f64>() {
                    Ok(_) => expected("a smaller number", json),
                    Err(_) => expected("a number", json),
                })
            }
        }
    )+};
}

quantities!(MilliAmps, MilliVars, MilliVolts, MilliWattHours, MilliWatts, NanoOhms, Price, PriceSlope, Ratio);
