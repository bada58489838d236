//! The JSON schemas of the API's messages, with the comments of the protobuf files.

use std::collections::BTreeMap;

use prost_reflect::{FieldDescriptor, FileDescriptor, Kind, MessageDescriptor};
use serde_json::{Value, json};

use super::descriptors::inner_message;
use super::strict::is_amount;

/// Who writes a message. The server writes every field, in one way, and may add fields. A client may leave
/// fields out or give `null`, and may write a whole number with or without quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    Client,
    Server,
}

/// The schemas that have been referred to so far, by name.
#[derive(Default)]
pub(super) struct Schemas(pub(super) BTreeMap<String, Value>);

impl Schemas {
    /// A reference to the schema of `message`. A message that both sides write must first be asked for
    /// as the client's.
    pub(super) fn refer_to(&mut self, message: &MessageDescriptor, writer: Writer) -> Value {
        if !self.0.contains_key(message.name()) {
            // A message may contain itself, so its name is taken before its fields are looked at.
            self.0.insert(message.name().into(), Value::Null);
            let schema = self.of_message(message, writer);
            self.0.insert(message.name().into(), schema);
        }
        reference(message.name())
    }

    fn of_message(&mut self, message: &MessageDescriptor, writer: Writer) -> Value {
        let mut description = comment(&message.parent_file(), message.path());
        for oneof in message.oneofs().filter(|oneof| oneof.fields().len() > 1) {
            let names = Vec::from_iter(oneof.fields().map(|field| field.json_name().to_owned()));
            description += &format!("\n\nIt has one of these fields: {}.", names.join(", "));
        }
        let property = |field: FieldDescriptor| {
            let mut schema = self.of_field(&field, writer);
            if writer == Writer::Client && !is_amount(&field) {
                schema = or_null(schema);
            }
            (field.json_name().to_owned(), described(schema, &field))
        };
        let properties = Value::from_iter(message.fields().map(property));
        let mut schema =
            json!({ "type": "object", "description": description, "properties": properties });
        let always = message.fields().filter(|field| !field.supports_presence());
        match writer {
            Writer::Client => schema["additionalProperties"] = false.into(),
            Writer::Server => {
                schema["required"] = always.map(|field| field.json_name().to_owned()).collect()
            }
        }
        schema
    }

    fn of_field(&mut self, field: &FieldDescriptor, writer: Writer) -> Value {
        match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                let values = self.of_kind(&entry.map_entry_value_field().kind(), writer);
                json!({ "type": "object", "additionalProperties": values })
            }
            kind if field.is_list() => {
                json!({ "type": "array", "items": self.of_kind(&kind, writer) })
            }
            kind => self.of_kind(&kind, writer),
        }
    }

    /// The schema of a parameter, which has no quotes to tell a number from a string.
    pub(super) fn of_parameter(&mut self, field: &FieldDescriptor) -> Value {
        match field.kind() {
            Kind::Uint64 => json!({ "type": "integer", "minimum": 0, "maximum": u64::MAX }),
            _ => self.of_field(field, Writer::Server),
        }
    }

    fn of_kind(&mut self, kind: &Kind, writer: Writer) -> Value {
        match kind {
            _ if let Some(message) = inner_message(kind) => self.refer_to(&message, writer),
            Kind::Message(message) if message.name() == "Timestamp" => {
                json!({ "type": "string", "format": "date-time" })
            }
            Kind::Message(_) => json!({ "type": "string", "examples": ["1.5s"] }),
            Kind::Enum(values) => {
                let names = Value::from_iter(values.values().map(|value| value.name().to_owned()));
                let description = comment(&values.parent_file(), values.path());
                self.0.insert(
                    values.name().into(),
                    json!({ "type": "string", "enum": names, "description": description }),
                );
                reference(values.name())
            }
            Kind::Bool => json!({ "type": "boolean" }),
            Kind::Uint32 | Kind::Uint64 if writer == Writer::Client => {
                json!({ "type": ["integer", "string"], "minimum": 0 })
            }
            Kind::Uint32 => json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX }),
            Kind::Uint64 => json!({ "type": "string", "pattern": "^[0-9]+$" }),
            _ => json!({ "type": "string" }),
        }
    }
}

pub(super) fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

fn or_null(mut schema: Value) -> Value {
    match schema.get_mut("type") {
        Some(Value::Array(types)) => types.push("null".into()),
        Some(one) => *one = json!([one, "null"]),
        None => return json!({ "anyOf": [schema, { "type": "null" }] }),
    }
    schema
}

/// Adds the comment of `field` to a schema or a parameter, if it has one.
pub(super) fn described(mut item: Value, field: &FieldDescriptor) -> Value {
    let description = comment(&field.parent_file(), field.path());
    if !description.is_empty() {
        item["description"] = description.into();
    }
    item
}

/// The comment above the item that is at `path` in `file`, with each paragraph on one line.
pub(super) fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let places =
        file.file_descriptor_proto().source_code_info.iter().flat_map(|info| &info.location);
    let text = places
        .filter(|place| place.path == path)
        .find_map(|place| place.leading_comments.as_deref());
    let paragraphs = text.unwrap_or_default().split("\n\n");
    Vec::from_iter(paragraphs.map(|it| Vec::from_iter(it.split_whitespace()).join(" ")))
        .join("\n\n")
}
