//! JSON and XML files that are tables at heart.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::table::Table;
use crate::xml::Element;
use crate::{Error, Text};

/// TenneT's XML export of imbalance prices, if this is one.
pub(super) fn tennet<'a>(text: &'a Text, root: &Element) -> Result<Option<Table<'a>>, Error> {
    let records = root.descendants("Record");
    if !records.iter().any(|record| record.at("TAKE_FROM_SYSTEM").is_some()) {
        return Ok(None);
    }
    let fields =
        |record: &Element| record.children.iter().map(|field| (field.name.clone(), field.text().to_owned())).collect();
    Table::of_records(text, records.iter().map(|record| (record.line, fields(record))).collect()).map(Some)
}

/// Nord Pool's and Octopus's responses, or a bare list such as `prices read --json` prints.
pub(super) fn json(text: &Text) -> Result<Table<'_>, Error> {
    let content = text.as_str();
    let invalid = |cause: serde_json::Error| text.error_at(cause.line(), format!("is not valid JSON: {cause}"));
    let (mut list, mut currency) = (content, String::new());
    if content.trim_start().starts_with('{') {
        let fields: BTreeMap<String, &RawValue> = serde_json::from_str(content).map_err(invalid)?;
        let known = ["multiAreaEntries", "multiIndexEntries", "results"].iter().find_map(|&name| fields.get(name));
        list = known.ok_or_else(|| text.error("is JSON, but neither Nord Pool's nor Octopus's list of prices"))?.get();
        currency = fields.get("currency").map_or("", |code| code.get().trim_matches('"')).chars().take(3).collect();
    }
    let entries: Vec<&RawValue> = serde_json::from_str(list).map_err(invalid)?;
    let (mut records, mut line, mut counted) = (Vec::new(), 1, 0);
    for entry in entries {
        let offset = entry.get().as_ptr().addr() - content.as_ptr().addr();
        line += content[counted..offset].matches('\n').count();
        counted = offset;
        let fields: Map<String, Value> =
            serde_json::from_str(entry.get()).map_err(|_| text.error_at(line, "expected an object with a price"))?;
        let mut cells = Vec::new();
        for (name, value) in fields {
            match value {
                Value::Object(areas) if name == "entryPerArea" => {
                    cells.extend(areas.iter().map(|(area, price)| (format!("{area} [{currency}/MWh]"), cell(price))));
                }
                _ => cells.push((name, cell(&value))),
            }
        }
        records.push((line, cells));
    }
    Table::of_records(text, records)
}

fn cell(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
