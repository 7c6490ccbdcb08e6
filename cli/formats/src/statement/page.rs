//! Text and rules on A4 pages, in the Helvetica that every PDF viewer has.

use pdf_writer::{Content, Finish, Name, Pdf, Rect, Ref, Str, TextStr};

pub(super) const WIDTH: f32 = 595.0;
pub(super) const HEIGHT: f32 = 842.0;

/// Helvetica's advance widths for ASCII from the space on, in thousandths of its size.
const ADVANCES: [u16; 95] = [
    278, 278, 355, 556, 556, 889, 667, 191, 333, 333, 389, 584, 278, 333, 278, 278, 556, 556, 556, 556, 556, 556, 556,
    556, 556, 556, 278, 278, 584, 584, 584, 556, 1015, 667, 667, 722, 722, 667, 611, 778, 722, 278, 500, 667, 556, 833,
    722, 778, 667, 778, 722, 667, 611, 722, 667, 944, 667, 667, 611, 278, 278, 278, 469, 556, 333, 556, 556, 500, 556,
    556, 278, 556, 556, 222, 222, 500, 222, 833, 556, 556, 556, 556, 333, 500, 278, 556, 500, 722, 500, 500, 500, 334,
    260, 334, 584,
];

/// The letters that the font has beyond Windows-1252, by the ending of their glyphs' names.
const ACCENTED: [(&str, &str); 13] = [
    ("macron", "ĀāĒēĪīŌōŪū"),
    ("breve", "ĂăĞğ"),
    ("ogonek", "ĄąĘęĮįŲų"),
    ("acute", "ĆćĹĺŃńŔŕŚśŹź"),
    ("caron", "ČčĎďĚěĽľŇňŘřŤť"),
    ("dotaccent", "ĖėİŻż"),
    ("commaaccent", "ĢģĶķĻļŅņŖŗȘșȚțŢţ"),
    ("slash", "Łł"),
    ("hungarumlaut", "ŐőŰű"),
    ("cedilla", "Şş"),
    ("ring", "Ůů"),
    ("croat", "Đđ"),
    ("", "ı"),
];
const FIRST_ACCENTED_CODE: u8 = 33;
/// Regular and bold, each in Windows-1252 and with the accented letters.
const FONTS: [&[u8]; 4] = [b"R", b"RA", b"B", b"BA"];

fn accented() -> impl Iterator<Item = (char, &'static str)> {
    ACCENTED.iter().flat_map(|(accent, letters)| letters.chars().map(|letter| (letter, *accent)))
}

/// Each character as a code, and whether that is among the accented ones. Other scripts are spelt in Latin letters.
fn encode(text: &str) -> Vec<(bool, u8)> {
    let mut codes = Vec::new();
    for c in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
        let letter = c.to_string();
        match (encoding_rs::WINDOWS_1252.encode(&letter), accented().position(|(known, _)| known == c)) {
            ((bytes, _, false), _) => codes.push((false, bytes[0])),
            (_, Some(place)) => codes.push((true, FIRST_ACCENTED_CODE + place as u8)),
            _ => codes.extend(deunicode::deunicode_char(c).unwrap_or("?").bytes().map(|byte| (false, byte.max(b' ')))),
        }
    }
    codes
}

#[derive(Clone, Copy)]
pub(super) struct Style {
    pub size: f32,
    pub bold: bool,
    /// 0 is black.
    pub grey: f32,
}

impl Style {
    /// Exact for figures and regular ASCII, and a little generous otherwise.
    fn width(self, text: &str) -> f32 {
        let advance = |byte: u8| {
            let regular = f32::from(ADVANCES.get(usize::from(byte.saturating_sub(b' '))).copied().unwrap_or(0));
            if self.bold && byte.is_ascii_alphabetic() { regular + 56.0 } else { regular }
        };
        deunicode::deunicode(text).bytes().map(advance).sum::<f32>() * self.size / 1_000.0
    }

    /// Breaks text into lines of at most `width`, between words where it can.
    pub(super) fn wrap(self, text: &str, width: f32) -> Vec<String> {
        let (mut lines, mut line) = (Vec::new(), String::new());
        for c in text.chars() {
            line.push(c);
            if self.width(&line) > width {
                let cut = line.rfind(' ').map_or(line.len() - c.len_utf8(), |space| space + 1);
                let rest = line.split_off(cut);
                lines.push(std::mem::replace(&mut line, rest));
            }
        }
        lines.push(line);
        lines
    }
}

/// One page. Heights count down from its top.
pub(super) struct Page(Content);

impl Page {
    pub(super) fn new() -> Self {
        Self(Content::new())
    }

    pub(super) fn text(&mut self, x: f32, y: f32, style: Style, text: &str) {
        self.0.set_fill_gray(style.grey).begin_text().next_line(x, HEIGHT - y);
        for run in encode(text).chunk_by(|a, b| a.0 == b.0) {
            let font = FONTS[2 * usize::from(style.bold) + usize::from(run[0].0)];
            self.0.set_font(Name(font), style.size).show(Str(&run.iter().map(|(_, code)| *code).collect::<Vec<_>>()));
        }
        self.0.end_text();
    }

    pub(super) fn text_ending_at(&mut self, x: f32, y: f32, style: Style, text: &str) {
        self.text(x - style.width(text), y, style, text);
    }

    pub(super) fn shade(&mut self, [left, right]: [f32; 2], top: f32, height: f32, grey: f32) {
        self.0.set_fill_gray(grey).rect(left, HEIGHT - top - height, right - left, height).fill_nonzero();
    }
}

pub(super) fn document(title: &str, pages: Vec<Page>) -> Vec<u8> {
    let (mut pdf, mut next) = (Pdf::new(), Ref::new(1));
    let (catalog, tree, fonts) = (next.bump(), next.bump(), FONTS.map(|_| next.bump()));
    pdf.catalog(catalog).pages(tree).lang(TextStr("en"));
    pdf.document_info(next.bump()).title(TextStr(title)).producer(TextStr("gridtally"));
    let glyph = |(letter, accent): (char, &str)| match letter {
        'ı' => "dotlessi".to_owned(),
        _ => format!("{}{accent}", deunicode::deunicode_char(letter).unwrap_or("")),
    };
    let glyphs: Vec<_> = accented().map(glyph).collect();
    for (place, id) in fonts.into_iter().enumerate() {
        let mut font = pdf.type1_font(id);
        font.base_font(Name(if place < 2 { b"Helvetica" } else { b"Helvetica-Bold" }));
        if place % 2 == 0 {
            font.encoding_predefined(Name(b"WinAnsiEncoding"));
        } else {
            font.encoding_custom()
                .differences()
                .consecutive(FIRST_ACCENTED_CODE, glyphs.iter().map(|name| Name(name.as_bytes())));
        }
    }
    let mut kids = Vec::new();
    for Page(content) in pages {
        let (id, stream) = (next.bump(), next.bump());
        let mut page = pdf.page(id);
        page.parent(tree).media_box(Rect::new(0.0, 0.0, WIDTH, HEIGHT)).contents(stream);
        page.resources().fonts().pairs(FONTS.map(Name).into_iter().zip(fonts));
        page.finish();
        pdf.stream(stream, &content.finish());
        kids.push(id);
    }
    pdf.pages(tree).count(kids.len() as i32).kids(kids);
    pdf.finish()
}
