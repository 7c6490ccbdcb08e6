//! OpenDSS's syntax: parameters, quoting, reverse-Polish numbers, arrays and bus names.

use std::f64::consts::PI;

use crate::network::physics::Complex;

/// `name=value`, or a value by itself.
#[derive(Clone, Copy)]
pub(super) struct Parameter<'a> {
    pub name: Option<&'a str>,
    pub value: Value<'a>,
}

/// A value without its quotes or brackets.
#[derive(Clone, Copy)]
pub(super) struct Value<'a>(pub &'a str);

/// Splits a line, up to any comment.
pub(super) fn parameters(line: &str) -> Result<Vec<Parameter<'_>>, String> {
    let (mut rest, mut found) = (line, Vec::new());
    while let Some(first) = token(&mut rest)? {
        let (name, value) = match rest.trim_start().strip_prefix('=') {
            Some(after) => {
                rest = after;
                (Some(first), token(&mut rest)?.unwrap_or(""))
            }
            None => (None, first),
        };
        // A decimal comma would otherwise put the fraction into the next property.
        let split_number = value.ends_with(|c: char| c.is_ascii_digit()) && value.parse::<i64>().is_ok();
        if name.is_some() && split_number && matches!(rest.as_bytes(), [b',', b'0'..=b'9', ..]) {
            return Err(format!("`{first}={value},…` looks like a decimal comma; OpenDSS needs a point"));
        }
        rest = rest.trim_start();
        rest = rest.strip_prefix(',').unwrap_or(rest);
        found.push(Parameter { name, value: Value(value) });
    }
    Ok(found)
}

fn token<'a>(rest: &mut &'a str) -> Result<Option<&'a str>, String> {
    let text = rest.trim_start();
    let is_comment = |text: &str| text.starts_with('!') || text.starts_with("//");
    let Some(first) = text.chars().next().filter(|_| !is_comment(text)) else { return Ok(None) };
    if let Some(close) = "\"'([{".find(first).map(|at| char::from(b"\"')]}"[at])) {
        // OpenDSS lets the end of the line close a bracket.
        let (inside, after) = text[1..].split_once(close).unwrap_or((&text[1..], ""));
        *rest = after;
        return Ok(Some(inside.trim()));
    }
    let ends = |&(at, c): &(usize, char)| c.is_whitespace() || c == ',' || c == '=' || is_comment(&text[at..]);
    let (word, after) = text.split_at(text.char_indices().find(ends).map_or(text.len(), |(at, _)| at));
    *rest = after;
    if first == '=' { Err("`=` has no name before it".to_owned()) } else { Ok(Some(word)) }
}

/// The place in a space-separated list of the name that is `given` whole, or else of the first that begins so.
pub(super) fn abbreviated(names: &'static str, given: &str) -> Option<(usize, &'static str)> {
    let names = || names.split(' ').enumerate();
    let begins = |name: &str| name.get(..given.len()).is_some_and(|head| head.eq_ignore_ascii_case(given));
    let whole = names().find(|(_, name)| name.eq_ignore_ascii_case(given));
    whole.or_else(|| names().find(|(_, name)| !given.is_empty() && begins(name)))
}

/// A bus, and the nodes that its name lists.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Bus {
    pub name: String,
    pub nodes: Vec<u32>,
}

impl Bus {
    /// The node of each conductor: as listed, and then phases in order and ground for the rest.
    pub(super) fn conductors(&self, phases: usize, count: usize) -> impl Iterator<Item = u32> {
        (0..count).map(move |at| self.nodes.get(at).copied().unwrap_or(if at < phases { at as u32 + 1 } else { 0 }))
    }
}

impl<'a> Value<'a> {
    pub(super) fn items(self) -> impl Iterator<Item = Value<'a>> {
        let items = self.0.split(|c: char| c.is_whitespace() || c == ',' || c == '|');
        items.map(|item| item.trim_matches(['"', '\''])).filter(|item| !item.is_empty()).map(Value)
    }

    /// A number, or an expression in reverse-Polish notation.
    pub(super) fn number(self) -> Result<f64, String> {
        let value = self.0.parse().ok().or_else(|| self.evaluate());
        value.filter(|value: &f64| value.abs() < 1e30).ok_or_else(|| format!("`{}` is not a number", self.0))
    }

    fn evaluate(self) -> Option<f64> {
        let mut stack: Vec<f64> = Vec::new();
        for Value(item) in self.items() {
            let value = match item.to_ascii_lowercase().as_str() {
                "pi" => PI,
                "sqr" => stack.pop()?.powi(2),
                "sqrt" => stack.pop()?.sqrt(),
                "inv" => stack.pop()?.recip(),
                "ln" => stack.pop()?.ln(),
                "exp" => stack.pop()?.exp(),
                "log10" => stack.pop()?.log10(),
                "sin" => stack.pop()?.to_radians().sin(),
                "cos" => stack.pop()?.to_radians().cos(),
                "tan" => stack.pop()?.to_radians().tan(),
                "asin" => stack.pop()?.asin().to_degrees(),
                "acos" => stack.pop()?.acos().to_degrees(),
                "atan" => stack.pop()?.atan().to_degrees(),
                operator @ ("+" | "-" | "*" | "/" | "^" | "atan2" | "swap") => {
                    let (x, y) = (stack.pop()?, stack.pop()?);
                    stack.extend((operator == "swap").then_some(x));
                    match operator {
                        "+" => y + x,
                        "-" => y - x,
                        "*" => y * x,
                        "/" => y / x,
                        "^" => y.powf(x),
                        "atan2" => y.atan2(x).to_degrees(),
                        _ => y,
                    }
                }
                number => number.parse().ok()?,
            };
            stack.push(value);
        }
        // Values left over mean that this was a list, or infix arithmetic.
        stack.pop().filter(|_| stack.is_empty())
    }

    pub(super) fn positive(self) -> Result<f64, String> {
        Some(self.number()?).filter(|&value| value > 0.0).ok_or_else(|| format!("`{}` must be above zero", self.0))
    }

    /// A whole number from 1 to `most`.
    pub(super) fn count(self, most: usize) -> Result<usize, String> {
        let count = Some(self.number()?).filter(|count| count.fract() == 0.0 && (1.0..=most as f64).contains(count));
        count
            .map(|count| count as usize)
            .ok_or_else(|| format!("`{}` is not supported; it must be 1 to {most}", self.0))
    }

    pub(super) fn numbers(self) -> Result<Vec<f64>, String> {
        self.items().map(Value::number).collect()
    }

    pub(super) fn complex(self) -> Result<Complex, String> {
        match self.numbers()?[..] {
            [re, im] => Ok(Complex::new(re, im)),
            _ => Err(format!("`{}` is not a pair of numbers", self.0)),
        }
    }

    /// A symmetric matrix from its lower triangle or its whole rows, row by row.
    pub(super) fn triangle(self, size: usize) -> Result<Vec<Vec<f64>>, String> {
        let mut rows = self.0.split('|').map(|row| Value(row).numbers()).collect::<Result<Vec<_>, _>>()?;
        rows.retain(|row| !row.is_empty());
        if let [flat] = &rows[..]
            && flat.len() == size * size
        {
            rows = flat.chunks(size).map(<[f64]>::to_vec).collect();
        }
        let whole = rows.len() >= size && rows.iter().enumerate().all(|(at, row)| row.len() > at);
        if whole { Ok(rows) } else { Err(format!("needs {size} rows, parted by `|`, for {size} phases")) }
    }

    pub(super) fn yes(self) -> Result<bool, String> {
        match self.initial() {
            'y' | 't' => Ok(true),
            'n' | 'f' => Ok(false),
            _ => Err(format!("`{}` is neither yes nor no", self.0)),
        }
    }

    pub(super) fn initial(self) -> char {
        self.0.chars().next().unwrap_or(' ').to_ascii_lowercase()
    }

    pub(super) fn is_delta(self) -> Result<bool, String> {
        match (self.initial(), self.0.to_ascii_lowercase().as_str()) {
            ('d', _) | (_, "ll") => Ok(true),
            ('w' | 'y', _) | (_, "ln") => Ok(false),
            _ => Err(format!("`{}` is neither wye nor delta", self.0)),
        }
    }

    pub(super) fn bus(self) -> Result<Bus, String> {
        let mut parts = self.0.split('.');
        let name = crate::error::printable(parts.next().unwrap_or("").to_lowercase());
        let nodes = parts.filter(|node| !node.is_empty()).map(str::parse).collect::<Result<_, _>>().ok();
        let bus = nodes.filter(|_| !name.is_empty()).map(|nodes| Bus { name, nodes });
        bus.ok_or_else(|| format!("`{}` is not a bus such as name.1.2", self.0))
    }

    /// Metres in a unit of length; nothing for `none`.
    pub(super) fn metres(self) -> Result<Option<f64>, String> {
        let unit = self.0.to_ascii_lowercase();
        Ok(Some(match unit.get(..2).unwrap_or(&unit) {
            "no" => return Ok(None),
            "mi" => 1609.344,
            "kf" => 304.8,
            "km" => 1000.0,
            "m" | "me" => 1.0,
            "ft" => 0.3048,
            "in" => 0.0254,
            "cm" => 0.01,
            "mm" => 0.001,
            _ => return Err(format!("`{}` is not a unit of length", self.0)),
        }))
    }
}
