//! MATLAB's words, numbers and marks.

use crate::{Error, Text};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Number(f64),
    /// With its fields, as in `mpc.bus`.
    Name(&'a str),
    Quoted(&'a str),
    /// An operator, a bracket, a separator or a line's end. `.*`, `./` and `.^` are `×`, `÷` and `↑`.
    Mark(char),
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub line: usize,
    /// Inside brackets, `1 -2` is two numbers and `1 - 2` is one.
    pub spaced: bool,
}

pub(super) fn tokens(text: &Text) -> Result<Vec<Token<'_>>, Error> {
    let (mut tokens, mut in_comment, mut line) = (Vec::<Token<'_>>::new(), false, 0);
    for mut rest in text.as_str().lines() {
        line += 1;
        in_comment = (in_comment || rest.trim() == "%{") && rest.trim() != "%}";
        let mut spaced = true;
        while !in_comment && !rest.trim_start().is_empty() && !rest.trim_start().starts_with(['%', '#']) {
            spaced |= rest.starts_with(char::is_whitespace);
            rest = rest.trim_start();
            if rest.starts_with("...") {
                break;
            }
            let after_value =
                tokens.last().is_some_and(|last| matches!(last.kind, Kind::Name(_) | Kind::Mark(')' | ']')));
            let (kind, length) = token(rest, after_value && !spaced).map_err(|cause| text.error_at(line, cause))?;
            tokens.push(Token { kind, line, spaced });
            (rest, spaced) = (&rest[length..], false);
        }
        if !rest.starts_with("...") {
            tokens.push(Token { kind: Kind::Mark('\n'), line, spaced });
        }
    }
    tokens.push(Token { kind: Kind::End, line, spaced: true });
    Ok(tokens)
}

fn token(text: &str, quote_transposes: bool) -> Result<(Kind<'_>, usize), String> {
    let run =
        |from: usize, of: fn(char) -> bool| text[from..].find(|c| !of(c)).map_or(text.len(), |length| from + length);
    Ok(match text.as_bytes() {
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let mut length = run(0, |c| c.is_ascii_digit() || c == '.');
            if let [b'e' | b'E', b'+' | b'-' | b'0'..=b'9', ..] = text.as_bytes()[length..] {
                length = run(length + 2, |c| c.is_ascii_digit());
            }
            let number = &text[..length];
            (Kind::Number(number.parse().map_err(|_| format!("`{number}` is not a number"))?), length)
        }
        [b'a'..=b'z' | b'A'..=b'Z', ..] => {
            let name = text[..run(0, |c| c.is_ascii_alphanumeric() || c == '_' || c == '.')].trim_end_matches('.');
            (Kind::Name(name), name.len())
        }
        [quote @ (b'\'' | b'"'), ..] if !quote_transposes => {
            let length = text[1..].find(char::from(*quote)).ok_or("a quote is not closed")?;
            (Kind::Quoted(&text[1..=length]), length + 2)
        }
        [b'.', b'*', ..] => (Kind::Mark('×'), 2),
        [b'.', b'/', ..] => (Kind::Mark('÷'), 2),
        [b'.', b'^', ..] => (Kind::Mark('↑'), 2),
        [mark, ..] if mark.is_ascii_punctuation() => (Kind::Mark(char::from(*mark)), 1),
        _ => return Err(format!("`{}` is not MATLAB", text.chars().next().unwrap_or(' '))),
    })
}
