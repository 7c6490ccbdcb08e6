//! Every name, number and type in the .proto files, as lines of `proto.txt`.
//!
//! Names count as well as numbers: generated code, and so its callers, would break on a new one.

use prost::Message;
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorSet};

const HEADING: &str = "# What the .proto files promise. Generated: see mod.rs.\n";

fn descriptors() -> FileDescriptorSet {
    FileDescriptorSet::decode(gridtally_proto::DESCRIPTORS).unwrap()
}

fn short(name: &str) -> &str {
    name.trim_start_matches(".gridtally.v1.")
}

fn field_type(message: &DescriptorProto, field: &FieldDescriptorProto) -> String {
    let scalar = field.r#type().as_str_name().trim_start_matches("TYPE_").to_lowercase();
    let name = if matches!(field.r#type(), Type::Message | Type::Enum) { short(field.type_name()) } else { &scalar };
    match field.oneof_index {
        _ if field.label() == Label::Repeated => format!("repeated {name}"),
        _ if field.proto3_optional() => format!("optional {name}"),
        Some(index) => format!("{name} in oneof {}", message.oneof_decl[index as usize].name()),
        None => name.into(),
    }
}

fn list_types(scope: &str, messages: &[DescriptorProto], enums: &[EnumDescriptorProto], lines: &mut Vec<String>) {
    for message in messages {
        let name = format!("{scope}{}", message.name());
        lines.push(name.clone());
        for field in &message.field {
            lines.push(format!("{name}.{} = {}: {}", field.name(), field.number(), field_type(message, field)));
        }
        list_types(&format!("{name}."), &message.nested_type, &message.enum_type, lines);
    }
    for listed in enums {
        lines.extend(listed.value.iter().map(|it| format!("{scope}{}.{} = {}", listed.name(), it.name(), it.number())));
    }
}

fn promises(set: &FileDescriptorSet) -> Vec<String> {
    let mut lines = Vec::new();
    for file in &set.file {
        let scope = format!("{} ", file.name().trim_start_matches("gridtally/v1/"));
        lines.push(format!("{scope}is in package {}", file.package()));
        list_types(&scope, &file.message_type, &file.enum_type, &mut lines);
        for service in &file.service {
            for rpc in &service.method {
                let side = |streams, name| format!("{}{}", if streams { "stream " } else { "" }, short(name));
                let (input, output) =
                    (side(rpc.client_streaming(), rpc.input_type()), side(rpc.server_streaming(), rpc.output_type()));
                lines.push(format!("{scope}{}.{}({input}) returns ({output})", service.name(), rpc.name()));
            }
        }
    }
    lines
}

fn broken(baseline: &str, set: &FileDescriptorSet) -> Vec<String> {
    let kept = promises(set);
    baseline
        .lines()
        .filter(|line| !line.starts_with('#') && !kept.iter().any(|it| it == line))
        .map(Into::into)
        .collect()
}

#[test]
fn the_proto_files_keep_their_promises() {
    super::update("proto.txt", &format!("{HEADING}{}\n", promises(&descriptors()).join("\n")));
    let baseline = super::baseline("proto.txt");
    assert!(baseline.contains("WalletService.Submit("), "the baseline is empty");
    let broken = broken(&baseline, &descriptors());
    assert!(broken.is_empty(), "released programs rely on these, which have changed or gone:\n{}", broken.join("\n"));
}

#[test]
fn a_changed_field_breaks_a_promise_and_a_new_one_does_not() {
    let baseline = promises(&descriptors()).join("\n");
    let broken_by = |change: fn(&mut Vec<FieldDescriptorProto>)| {
        let mut set = descriptors();
        let mut messages = set.file.iter_mut().flat_map(|file| &mut file.message_type);
        change(&mut messages.find(|message| message.name() == "Cancel").unwrap().field);
        broken(&baseline, &set)
    };
    let id = ["transaction.proto Cancel.id = 1: uint64"];
    assert_eq!(broken_by(|fields| fields.clear()), id);
    assert_eq!(broken_by(|fields| fields[0].name = Some("number".into())), id);
    assert_eq!(broken_by(|fields| fields[0].number = Some(2)), id);
    assert_eq!(broken_by(|fields| fields[0].set_type(Type::Sint64)), id);
    assert_eq!(broken_by(|fields| fields[0].set_label(Label::Repeated)), id);
    assert!(broken_by(|fields| fields.push(FieldDescriptorProto { number: Some(2), ..Default::default() })).is_empty());
}
