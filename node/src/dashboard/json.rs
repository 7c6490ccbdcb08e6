//! The protocol's messages as JSON, by their descriptors, so that a new field needs no code here.
//!
//! Fields keep their names and units. Enums become short lower-case names, bytes become hexadecimal, and a field
//! that is absent has its default, or null if its absence means something.

use std::collections::HashMap;
use std::sync::LazyLock;

use gridtally_proto::v1 as pb;
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint};
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorSet};
use serde_json::{Map, Value};

/// A message whose descriptor can be looked up.
pub(super) trait Described: Message {
    const NAME: &str;
}

macro_rules! described {
    ($($name:ident),*) => { $(impl Described for pb::$name { const NAME: &str = stringify!($name); })* };
}

described!(Account, AccountBalance, AccountState, Action, Balance, BookFlex, BookOrder, Community, Cursor, Event);
described!(Fill, FlexActivated, ListBlocksResponse, ListFlexResponse, NamedViolation, NodeStatus, Totals);

#[derive(Default)]
struct Schema {
    messages: HashMap<String, DescriptorProto>,
    enums: HashMap<String, HashMap<i32, String>>,
}

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let mut schema = Schema::default();
    for file in FileDescriptorSet::decode(gridtally_proto::DESCRIPTORS).expect("the build wrote them").file {
        schema.messages.extend(file.message_type.into_iter().map(|it| (it.name().to_owned(), it)));
        schema.enums.extend(file.enum_type.iter().map(|it| (it.name().to_owned(), short_names(it))));
    }
    schema
});

/// `LINE_KIND_SHARED_IN` of `LineKind` is `shared_in`.
fn short_names(names: &EnumDescriptorProto) -> HashMap<i32, String> {
    let words = names.name().matches(char::is_uppercase).count();
    let short = |name: &str| name.splitn(words + 1, '_').last().unwrap_or(name).to_lowercase();
    names.value.iter().map(|value| (value.number(), short(value.name()))).collect()
}

pub(super) fn of<M: Described>(message: &M) -> Value {
    object(M::NAME, &message.encode_to_vec())
}

pub(super) fn list<M: Described>(messages: &[M]) -> Value {
    messages.iter().map(of).collect()
}

/// The name of the field that is set, in a message that is one choice.
pub(super) fn choice<M: Described>(message: &M) -> Option<&'static str> {
    let (number, _) = decode_key(&mut message.encode_to_vec().as_slice()).ok()?;
    field_of(&SCHEMA.messages[M::NAME], number).map(FieldDescriptorProto::name)
}

fn field_of(message: &DescriptorProto, number: u32) -> Option<&FieldDescriptorProto> {
    message.field.iter().find(|field| field.number() as u32 == number)
}

fn type_name(field: &FieldDescriptorProto) -> &str {
    field.type_name().rsplit('.').next().unwrap_or_default()
}

/// The protocol has no floats and no fixed-width numbers, so every field is a varint or has a length.
fn object(name: &str, mut bytes: &[u8]) -> Value {
    let message = &SCHEMA.messages[name];
    let is_choice = |field: &FieldDescriptorProto| field.oneof_index.is_some() && !field.proto3_optional();
    let defaults = message.field.iter().filter(|field| !is_choice(field));
    let mut object: Map<_, _> = defaults.map(|field| (field.name().to_owned(), default(field))).collect();
    while let (Ok((number, wire_type)), Ok(varint)) = (decode_key(&mut bytes), decode_varint(&mut bytes)) {
        let Some(field) = field_of(message, number) else { break };
        let length = if wire_type == WireType::LengthDelimited { varint as usize } else { 0 };
        let Some((mut contents, rest)) = bytes.split_at_checked(length) else { break };
        let mut put = |value| match object.get_mut(field.name()) {
            Some(Value::Array(values)) => values.push(value),
            _ => drop(object.insert(field.name().into(), value)),
        };
        match field.r#type() {
            _ if wire_type == WireType::Varint => put(number_of(field, varint)),
            Type::Message => put(self::object(type_name(field), contents)),
            Type::String => put(String::from_utf8_lossy(contents).into()),
            Type::Bytes => put(hex::encode(contents).into()),
            _ => {
                while let (false, Ok(packed)) = (contents.is_empty(), decode_varint(&mut contents)) {
                    put(number_of(field, packed));
                }
            }
        }
        bytes = rest;
        if bytes.is_empty() {
            break;
        }
    }
    object.into()
}

fn default(field: &FieldDescriptorProto) -> Value {
    match field.r#type() {
        _ if field.label() == Label::Repeated => Value::Array(Vec::new()),
        _ if field.proto3_optional() => Value::Null,
        Type::Message => Value::Null,
        Type::String | Type::Bytes => "".into(),
        _ => number_of(field, 0),
    }
}

fn number_of(field: &FieldDescriptorProto, varint: u64) -> Value {
    match field.r#type() {
        Type::Bool => (varint != 0).into(),
        Type::Enum => {
            let name = SCHEMA.enums[type_name(field)].get(&(varint as i32));
            name.map_or(varint.into(), |name| name.as_str().into())
        }
        Type::Sint32 | Type::Sint64 => ((varint >> 1) as i64 ^ -((varint & 1) as i64)).into(),
        Type::Int32 | Type::Int64 => (varint as i64).into(),
        _ => varint.into(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_kind_of_field_comes_out_right() {
        let activated = pb::FlexActivated {
            auction: 7,
            direction: pb::Direction::Down.into(),
            start: -1,
            power_mw: vec![0, -2_000_000, i64::MAX],
            ..Default::default()
        };
        let kind = Some(pb::record::Kind::FlexActivated(activated));
        let event = pb::Event {
            record: Some(pb::Record { accounts: vec!["attic".into()], public: true, kind }),
            ..Default::default()
        };
        let expected = json!({"cursor": null, "time_ms": 0, "record": {"accounts": ["attic"], "public": true, "flex_activated": {
            "auction": 7, "offer": 0, "connection": "", "direction": "down", "start": -1,
            "power_mw": [0, -2_000_000, i64::MAX], "price_micro": [],
        }}});
        assert_eq!(of(&event), expected);
        let account = of(&pb::Account { public_key: vec![1, 255], roles: vec![3, 6], ..Default::default() });
        let picked = json!([account["public_key"], account["roles"], account["left_at"]]);
        assert_eq!(picked, json!(["01ff", ["dso", "auditor"], null]));
        let action = pb::Action { kind: Some(pb::action::Kind::Cancel(pb::Cancel::default())) };
        assert_eq!(choice(&action), Some("cancel"));
    }

    #[test]
    fn the_protocol_has_no_field_that_this_cannot_read() {
        for field in SCHEMA.messages.values().flat_map(|message| &message.field) {
            match field.r#type() {
                Type::Message => assert!(SCHEMA.messages.contains_key(type_name(field)), "{field:?}"),
                Type::Enum => assert!(SCHEMA.enums.contains_key(type_name(field)), "{field:?}"),
                Type::Bool | Type::String | Type::Bytes => {}
                Type::Int32 | Type::Int64 | Type::Sint32 | Type::Sint64 | Type::Uint32 | Type::Uint64 => {}
                other => panic!("{} is of type {other:?}", field.name()),
            }
        }
    }
}
