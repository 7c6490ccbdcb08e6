//! The one error of every reader: what is wrong, and where.

use std::fmt;

/// A file that cannot be read. It prints as `file:line: cause`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    file: String,
    line: Option<usize>,
    message: String,
}

impl Error {
    /// A fault of the file as a whole.
    pub fn new(file: impl fmt::Display, message: impl fmt::Display) -> Self {
        Self { file: printable(file), line: None, message: printable(message) }
    }

    /// A fault on one line, counted from 1.
    pub fn at(file: impl fmt::Display, line: usize, message: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::new(file, message) }
    }

    /// The line at fault, counted from 1, where there is one.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

impl std::error::Error for Error {}

/// Messages quote the file, so they must neither drive the terminal nor fill it.
pub(crate) fn printable(text: impl fmt::Display) -> String {
    const HEAD_CHARS: usize = 900;
    const TAIL_CHARS: usize = 300;
    let chars: Vec<char> = text.to_string().chars().collect();
    let kept = match chars.len().checked_sub(TAIL_CHARS) {
        Some(tail) if tail > HEAD_CHARS => [&chars[..HEAD_CHARS], &['…'], &chars[tail..]].concat(),
        _ => chars,
    };
    let mut out = String::new();
    for c in kept {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}
