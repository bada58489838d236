//! The fields of a request that are given in its path and its query.
//!
//! A field within a field goes by its own name, such as `stale`. If two have the same name, they go by
//! their whole paths, such as `first.id`. Names may be in camel case or as the protobuf files have them.

use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, Value};
use serde::de::IntoDeserializer;
use serde::de::value::{Error as Unreadable, StrDeserializer};

use super::descriptors::inner_message;
use super::strict::unknown;
use crate::http::query;
use crate::service::Error;

/// No parameter has a name as long as this, and an error repeats no more of one.
const MAX_NAME: usize = 64;

pub(super) struct Parameter {
    /// Its name in the description.
    pub(super) name: String,
    /// All the names that it may be given by.
    spellings: Vec<String>,
    /// The field that has it within itself, if it is not one of the request's own.
    parent: Option<FieldDescriptor>,
    pub(super) field: FieldDescriptor,
    pub(super) is_in_path: bool,
}

/// The parameters of a route: all the fields of `request` that its body does not have.
pub(super) fn of(
    request: &MessageDescriptor,
    path: &str,
    is_in_body: impl Fn(&FieldDescriptor) -> bool,
) -> Vec<Parameter> {
    let mut leaves = Vec::new();
    for field in request.fields().filter(|field| !is_in_body(field)) {
        match inner_message(&field.kind()) {
            Some(inner) => leaves.extend(inner.fields().map(|leaf| (Some(field.clone()), leaf))),
            None => leaves.push((None, field)),
        }
    }
    let is_in_path = |field: &FieldDescriptor| path.contains(&format!("{{{}}}", field.name()));
    let is_ruled_out = |field: &FieldDescriptor| {
        !is_in_path(field)
            && field.containing_oneof().is_some_and(|it| it.fields().any(|it| is_in_path(&it)))
    };
    leaves.retain(|(_, field)| !is_ruled_out(field));
    let parameter = |(parent, field): &(Option<FieldDescriptor>, FieldDescriptor)| {
        let is_unique =
            leaves.iter().filter(|(_, other)| other.name() == field.name()).count() == 1;
        let own = [field.json_name(), field.name()];
        let whole =
            parent.iter().flat_map(|parent| own.map(|name| format!("{}.{name}", parent.name())));
        let short = own.into_iter().filter(|_| is_unique || parent.is_none()).map(String::from);
        let spellings = Vec::from_iter(short.chain(whole));
        let (parent, field) = (parent.clone(), field.clone());
        Parameter {
            name: spellings[0].clone(),
            spellings,
            is_in_path: is_in_path(&field),
            parent,
            field,
        }
    };
    leaves.iter().map(parameter).collect()
}

/// Gives `request` the fields that its URL has.
pub(super) fn read(
    request: &mut DynamicMessage,
    all: &[Parameter],
    in_path: &[(&str, &str)],
    query: Option<&str>,
) -> Result<(), Error> {
    let mut pairs = query::pairs(query)?;
    for &(name, text) in in_path {
        pairs.push((name.into(), query::decode(name, text)?));
    }
    let mut given = Vec::<&Parameter>::new();
    for (name, text) in pairs {
        let name = String::from_iter(name.chars().take(MAX_NAME));
        let invalid = |problem: &str| Error::in_field(&name, format!("{name} {problem}"));
        let known = || all.iter().filter(|it| !it.is_in_path).map(|it| &*it.name);
        let parameter = all.iter().find(|it| it.spellings.contains(&name));
        let parameter = parameter.ok_or_else(|| invalid(&unknown("parameter", &name, known())))?;
        match given.iter().find(|earlier| earlier.excludes(parameter)) {
            Some(earlier) if earlier.name == parameter.name => {
                return Err(invalid("is given twice"));
            }
            Some(earlier) => {
                return Err(invalid(&format!("cannot be given together with {}", earlier.name)));
            }
            None => given.extend((!parameter.field.is_list()).then_some(parameter)),
        }
        let value = value(&parameter.field.kind(), &text)
            .map_err(|wanted| invalid(&format!("must be {wanted}")))?;
        parameter.set(request, value);
    }
    Ok(())
}

impl Parameter {
    fn excludes(&self, other: &Self) -> bool {
        let oneof = self.field.containing_oneof();
        self.parent == other.parent
            && (self.field == other.field
                || (oneof.is_some() && oneof == other.field.containing_oneof()))
    }

    fn set(&self, request: &mut DynamicMessage, value: Value) {
        let message = match &self.parent {
            Some(parent) => request.get_field_mut(parent).as_message_mut(),
            None => Some(request),
        };
        match message.map(|message| message.get_field_mut(&self.field)) {
            Some(Value::List(values)) => values.push(value),
            Some(place) => *place = value,
            None => {}
        }
    }
}

/// Reads the text of a parameter. The error says what it has to be.
pub(super) fn value(kind: &Kind, text: &str) -> Result<Value, String> {
    let whole = |most: u64| format!("a whole number from 0 to {most}");
    match kind {
        Kind::Bool => text.parse().map(Value::Bool).map_err(|_| "true or false".into()),
        Kind::Uint32 => text.parse().map(Value::U32).map_err(|_| whole(u32::MAX.into())),
        Kind::Uint64 => text.parse().map(Value::U64).map_err(|_| whole(u64::MAX)),
        Kind::Enum(values) => values
            .get_value_by_name(text)
            .map(|it| Value::EnumNumber(it.number()))
            .ok_or_else(|| {
                format!(
                    "one of {}",
                    Vec::from_iter(values.values().map(|it| it.name().to_owned())).join(", ")
                )
            }),
        Kind::Message(message) => {
            let text: StrDeserializer<Unreadable> = text.into_deserializer();
            let wanted = match message.name() {
                "Duration" => "a number of seconds, such as 1.5s",
                _ => "a time such as 2024-01-31T17:30:00Z, with any + written as %2B",
            };
            DynamicMessage::deserialize(message.clone(), text)
                .map(Value::Message)
                .map_err(|_| wanted.into())
        }
        _ => Ok(Value::String(text.into())),
    }
}
