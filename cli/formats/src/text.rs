//! The one place where bytes become text: size limit, byte-order marks, encodings, line endings.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Error;

/// The largest file that any reader takes.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// A decoded file whose lines end in `\n`, with the name that its errors carry.
#[derive(Debug, Clone)]
pub struct Text {
    name: String,
    content: String,
    guessed_line: Option<usize>,
}

impl Text {
    /// Reads a file in UTF-8, UTF-16 or UTF-32, or failing those in Windows-1252.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::read_as(path, None)
    }

    /// Reads a file. `encoding`, such as `windows-1250`, applies where no byte-order mark does.
    pub fn read_as(path: impl AsRef<Path>, encoding: Option<&str>) -> Result<Self, Error> {
        let name = path.as_ref().display().to_string();
        let cannot = |cause: std::io::Error| Error::new(&name, format!("cannot be read: {cause}"));
        let file = File::open(path).map_err(cannot)?;
        if file.metadata().map_err(cannot)?.len() > MAX_FILE_BYTES {
            return Err(too_large(&name));
        }
        Self::from_reader(&name, file, encoding)
    }

    /// Reads a stream, such as standard input, to its end.
    pub fn from_reader(name: &str, reader: impl Read, encoding: Option<&str>) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        let read = reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes);
        read.map_err(|cause| Error::new(name, format!("cannot be read: {cause}")))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(too_large(name));
        }
        let (content, guessed) = decode(name, &bytes, encoding)?;
        let mut text = Self::new(name, &content);
        if let Some(offset) = text.content.find('\0') {
            return Err(text.error_at(text.line_of(offset), "holds a zero byte: this is not a text file"));
        }
        if guessed {
            text.guessed_line = text.content.find(|c: char| !c.is_ascii()).map(|at| text.line_of(at));
        }
        Ok(text)
    }

    /// Wraps text that is already decoded.
    pub fn new(name: &str, content: &str) -> Self {
        // DOS tools end a file with Ctrl-Z; text-mode copies of CRLF files leave CR CR LF.
        let content = content.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
        let content = if content.contains('\r') {
            content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
        } else {
            content.to_owned()
        };
        Self { name: name.to_owned(), content, guessed_line: None }
    }

    /// The content.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// The file's name, as the user gave it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A warning for the user where the code page was a guess, so that names may be misspelt.
    pub fn encoding_warning(&self) -> Option<String> {
        let cause = "not UTF-8, so read as Windows-1252; if names look wrong, save the file as UTF-8";
        self.guessed_line.map(|line| self.error_at(line, cause).to_string())
    }

    /// The line, counted from 1, that holds a byte offset of [`Text::as_str`].
    pub fn line_of(&self, offset: usize) -> usize {
        1 + self.content.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }

    /// An error about the whole file.
    pub fn error(&self, message: impl fmt::Display) -> Error {
        Error::new(&self.name, message)
    }

    /// An error about one line, counted from 1.
    pub fn error_at(&self, line: usize, message: impl fmt::Display) -> Error {
        Error::at(&self.name, line, message)
    }
}

fn too_large(name: &str) -> Error {
    Error::new(name, format!("is larger than the limit of {} MiB; split it", MAX_FILE_BYTES >> 20))
}

/// Returns the text, and whether its code page is a guess.
fn decode(name: &str, bytes: &[u8], label: Option<&str>) -> Result<(String, bool), Error> {
    if let Some(what) = binary_kind(bytes) {
        return Err(Error::new(name, what));
    }
    if let Some(text) = utf32(bytes) {
        return text.map(|text| (text, false)).ok_or_else(|| Error::new(name, "is not valid UTF-32"));
    }
    let unknown = |label| Error::new(name, format!("`{label}` is not a known encoding; try windows-1252"));
    let given = label.map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)));
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let known = marked.or(given.transpose()?).or_else(|| unmarked_utf16(bytes));
    let (encoding, guessed) = match (known, std::str::from_utf8(bytes)) {
        (Some(encoding), _) => (encoding, false),
        (None, Ok(_)) => (UTF_8, false),
        (None, Err(_)) => declared_in_xml(bytes).map_or((WINDOWS_1252, true), |found| (found, false)),
    };
    if let Some(text) = guessed.then(|| mostly_utf8(bytes)).flatten() {
        return Ok((text, true));
    }
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    if malformed {
        let line = 1 + text.chars().take_while(|&c| c != '\u{fffd}').filter(|&c| c == '\n').count();
        return Err(Error::at(name, line, format!("is not valid {}", encoding.name())));
    }
    Ok((text.into_owned(), guessed))
}

/// UTF-8 into which a few letters were pasted from a code page.
fn mostly_utf8(bytes: &[u8]) -> Option<String> {
    let letters: usize = bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    let strays: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let parts = bytes
        .utf8_chunks()
        .flat_map(|chunk| [chunk.valid().into(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]);
    (letters > 2 * strays).then(|| parts.collect())
}

fn binary_kind(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [b'P', b'K', 3, 4, ..] => Some("is a ZIP archive or a workbook; unpack it, or save the sheet as CSV"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Some("is an Excel workbook; save the sheet as CSV"),
        [0x1f, 0x8b, ..] => Some("is compressed with gzip; unpack it first"),
        [b'%', b'P', b'D', b'F', ..] => Some("is a PDF document, not a data file"),
        _ => None,
    }
}

/// `None` without a UTF-32 mark, `Some(None)` where the rest is malformed.
fn utf32(bytes: &[u8]) -> Option<Option<String>> {
    let word: fn([u8; 4]) -> u32 = match bytes {
        [0xff, 0xfe, 0, 0, ..] => u32::from_le_bytes,
        [0, 0, 0xfe, 0xff, ..] => u32::from_be_bytes,
        _ => return None,
    };
    Some(bytes.chunks(4).map(|unit| char::from_u32(word(unit.try_into().ok()?))).collect())
}

/// Mostly-ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(512)];
    let zeros = |side: usize| head.chunks_exact(2).filter(|pair| pair[side] == 0).count();
    let half = head.len() / 4;
    match (zeros(0) > half, zeros(1) > half) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

fn declared_in_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let after = std::str::from_utf8(declaration).ok()?.split_once("encoding")?.1;
    let encoding = Encoding::for_label(after.split(['"', '\'']).nth(1)?.as_bytes())?;
    // An editor that saves in a code page leaves a declaration of Unicode as it was.
    Some(encoding).filter(|found| ![UTF_8, UTF_16LE, UTF_16BE].contains(found))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Text, Error> {
        Text::from_reader("f", bytes, None)
    }

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let files: [Vec<u8>; 7] = [
            "\u{feff}é;€\r\nb\r\n\u{1a}".into(),
            "é;€\rb\r".into(),
            b"\xe9;\x80\r\r\nb\n".to_vec(),
            utf16("\u{feff}é;€\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}é;€\nb\n", u16::to_be_bytes),
            utf16("é;€\nb\n", u16::to_le_bytes),
            "\u{feff}é;€\nb\n".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        ];
        for file in files {
            assert_eq!(read(&file).unwrap().as_str(), "é;€\nb\n");
        }
    }

    #[test]
    fn only_a_guessed_code_page_is_warned_of() {
        assert!(read(b"a\n\xb3").unwrap().encoding_warning().unwrap().starts_with("f:2: "));
        assert_eq!(read(b"\xc3\xa9\xc3\xa9\xc3\xa9\xe9").unwrap().as_str(), "éééé");
        let named = Text::from_reader("f", &b"\xb3"[..], Some("windows-1250")).unwrap();
        assert_eq!((named.as_str(), named.encoding_warning()), ("ł", None));
        let declared = read(b"<?xml version='1.0' encoding='ISO-8859-2'?>\xb3").unwrap();
        assert!(declared.as_str().ends_with('ł') && declared.encoding_warning().is_none());
    }

    #[test]
    fn what_is_not_text_is_refused() {
        assert!(read(b"PK\x03\x04").unwrap_err().message().contains("workbook"));
        assert_eq!(read(b"one\ntwo\0three").unwrap_err().line(), Some(2));
        assert_eq!(read(b"\xef\xbb\xbfa\n\xff").unwrap_err().to_string(), "f:2: is not valid UTF-8");
    }

    #[test]
    fn a_file_past_the_limit_is_refused_unread() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_FILE_BYTES + 1).unwrap();
        assert!(Text::read(file.path()).unwrap_err().message().contains("256 MiB"));
    }

    #[test]
    fn errors_cannot_drive_a_terminal() {
        assert_eq!(Error::at("f", 3, "bad `\u{1b}[2J`").to_string(), "f:3: bad `\\u{1b}[2J`");
    }
}
