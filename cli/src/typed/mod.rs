//! Amounts, names and times as people type them.

pub(crate) mod amounts;
pub(crate) mod times;

use gridtally_model::Terminal;
use gridtally_proto::v1 as pb;

/// A phase or a pair of poles, as the number in messages.
pub(crate) fn terminal(text: &str) -> Result<i32, String> {
    let name = match text.to_ascii_lowercase().as_str() {
        "l1" | "1" => "a",
        "l2" | "2" => "b",
        "l3" | "3" => "c",
        "all" => "abc",
        "positive" => "+n",
        "negative" => "n-",
        "both" => "+-",
        _ => text,
    };
    let terminal: Terminal = name.parse().map_err(|_| "expected a phase (a, b, c, abc) or poles (+n, n-, +-)")?;
    Ok(pb::Terminal::from(terminal).into())
}

/// A public key or a hash.
pub(crate) fn hex32(text: &str) -> Result<[u8; 32], String> {
    let bytes = hex::decode(text.trim()).ok().and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| "expected 64 hexadecimal digits".into())
}

/// A role, by its name.
pub(crate) fn role(text: &str) -> Result<pb::Role, String> {
    let role = pb::Role::from_str_name(&format!("ROLE_{}", text.to_ascii_uppercase()));
    let role = role.filter(|role| *role != pb::Role::Unspecified);
    role.ok_or_else(|| "expected member, manager, dso, supplier, meter, auditor or governor".into())
}

/// Which way Flex changes power.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Direction {
    /// Use less, or feed in more
    Up,
    /// Use more, or feed in less
    Down,
}

impl From<Direction> for i32 {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Up => pb::Direction::Up.into(),
            Direction::Down => pb::Direction::Down.into(),
        }
    }
}

/// An account's id, checked before a key is made for it.
pub(crate) fn account_id(text: &str) -> Result<String, String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "._-/".contains(c);
    if text.len() <= 64 && text.starts_with(|c: char| c.is_ascii_alphanumeric()) && text.chars().all(allowed) {
        return Ok(text.into());
    }
    Err(format!("{text:?} is no id: use up to 64 letters, digits and . _ - /, starting with a letter or digit"))
}

/// A hash, or enough of its start to tell it from others.
pub(crate) fn hex_start(text: &str) -> Result<String, &'static str> {
    let sound = (8..=64).contains(&text.len()) && text.chars().all(|c| c.is_ascii_hexdigit());
    sound.then(|| text.to_lowercase()).ok_or("expected 8 to 64 hexadecimal digits")
}
