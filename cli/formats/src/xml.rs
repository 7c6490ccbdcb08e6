//! A small tree of an XML document, with namespaces dropped and lines kept. No entity is ever expanded.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::{Error, Text};

const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: usize = 8_000_000;

#[derive(Default)]
pub(crate) struct Element {
    pub name: String,
    pub line: usize,
    pub children: Vec<Element>,
    attributes: Vec<(String, String)>,
    text: String,
}

impl Element {
    pub(crate) fn text(&self) -> &str {
        self.text.trim()
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The element at a path such as `timePeriod/start`.
    pub(crate) fn at(&self, path: &str) -> Option<&Element> {
        path.split('/').try_fold(self, |parent, name| parent.children.iter().find(|child| child.name == name))
    }

    /// The text at a path, unless it is missing or empty.
    pub(crate) fn get(&self, path: &str) -> Option<&str> {
        self.at(path).map(Element::text).filter(|text| !text.is_empty())
    }

    /// The value at a path that must be there.
    pub(crate) fn need<T>(&self, text: &Text, path: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, Error> {
        let found = self.at(path).ok_or_else(|| text.error_at(self.line, format!("<{}> lacks <{path}>", self.name)))?;
        parse(found.text())
            .ok_or_else(|| text.error_at(found.line, format!("`{}` is not a valid <{path}>", found.text())))
    }

    /// Every element of a name, however deep.
    pub(crate) fn descendants<'a>(&'a self, name: &str) -> Vec<&'a Element> {
        if self.name == name {
            return vec![self];
        }
        self.children.iter().flat_map(|child| child.descendants(name)).collect()
    }
}

pub(crate) fn is_xml(text: &Text) -> bool {
    text.as_str().trim_start().starts_with('<')
}

/// The document's root element.
pub(crate) fn parse(text: &Text) -> Result<Element, Error> {
    let bytes = text.as_str().as_bytes();
    let mut reader = Reader::from_reader(bytes);
    reader.config_mut().expand_empty_elements = true;
    let mut open = vec![Element::default()];
    let (mut line, mut counted, mut elements) = (1, 0, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, bytes.len());
        line += bytes[counted..position].iter().filter(|&&byte| byte == b'\n').count();
        counted = position;
        let bad = |cause: &dyn std::fmt::Display| text.error_at(line, format!("is not valid XML: {cause}"));
        let depth = open.len();
        let current = &mut open[depth - 1];
        match reader.read_event().map_err(|cause| bad(&cause))? {
            Event::Start(_) if depth > MAX_DEPTH || elements == MAX_ELEMENTS => {
                return Err(text.error_at(line, format!("the limit is {MAX_ELEMENTS} elements, {MAX_DEPTH} deep")));
            }
            Event::Start(start) => {
                elements += 1;
                open.push(element(&start, line).map_err(|cause| bad(&cause))?);
            }
            Event::End(_) if depth > 1 => {
                let done = open.remove(depth - 1);
                open[depth - 2].children.push(done);
            }
            Event::Text(part) if current.text.is_empty() && part.iter().all(u8::is_ascii_whitespace) => {}
            Event::Text(part) => current.text += &String::from_utf8_lossy(&part),
            Event::CData(part) => current.text += &String::from_utf8_lossy(&part),
            Event::GeneralRef(name) => {
                let entity = format!("&{};", String::from_utf8_lossy(&name));
                current.text += &quick_xml::escape::unescape(&entity).unwrap_or(entity.as_str().into());
            }
            Event::Eof if depth > 1 => return Err(bad(&format_args!("it ends inside <{}>", current.name))),
            Event::Eof if current.children.len() == 1 => return Ok(current.children.remove(0)),
            Event::Eof => return Err(bad(&"it must have one root element")),
            _ => {}
        }
    }
}

fn element(start: &BytesStart<'_>, line: usize) -> Result<Element, quick_xml::Error> {
    let owned = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut attributes = Vec::new();
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute?;
        attributes.push((owned(attribute.key.local_name().as_ref()), owned(&attribute.value)));
    }
    Ok(Element { name: owned(start.local_name().as_ref()), line, attributes, ..Element::default() })
}
