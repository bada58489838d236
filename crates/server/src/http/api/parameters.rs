//! The fields of a request that are given in its path and its query.
//!
//! A field within a field goes by its own name, such as `stale`. If two have the same name, they go by
//! their whole paths, such as `first.id`. Names may be in camel case or as the protobuf files have them.

use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, Value};
use serde::de::IntoDeserializer;
use serde::de::value::{Error as Unreadable, StrDeserializer};

use super::json::inner_message;
use super::routes::{BodyContent, Route};
use super::strict::unknown;
use crate::http::query;
use crate::service::Error;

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
    body: Option<&BodyContent>,
) -> Vec<Parameter> {
    let is_in_body = |field: &FieldDescriptor| match body {
        None => false,
        Some(BodyContent::Request) => true,
        Some(BodyContent::Field(own)) => own == field,
    };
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

/// The request, with the fields that its URL gives.
pub(super) fn read(
    route: &Route,
    in_path: &[(&str, &str)],
    query: Option<&str>,
) -> Result<DynamicMessage, Error> {
    let mut pairs = query::pairs(query)?;
    for &(name, text) in in_path {
        pairs.push((name.into(), query::decode(name, text)?));
    }
    let (mut request, mut given) =
        (DynamicMessage::new(route.method_descriptor.input()), Vec::<&Parameter>::new());
    for (name, text) in pairs {
        let invalid = |problem: &str| Error::in_field(&name, format!("{name} {problem}"));
        let known = || route.parameters.iter().filter(|it| !it.is_in_path).map(|it| &*it.name);
        let parameter = route.parameters.iter().find(|it| it.spellings.contains(&name));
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
        parameter.set(&mut request, value);
    }
    Ok(request)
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
fn value(kind: &Kind, text: &str) -> Result<Value, String> {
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

#[cfg(test)]
mod tests {
    use http::{Method, Uri};

    use super::super::routes::{self, ROUTES, Target};
    use super::*;

    fn request(url: &str) -> Result<String, String> {
        let uri: Uri = url.parse().unwrap();
        let found = routes::find(&Method::GET, uri.path()).unwrap();
        let Target::Call(route) = found.target else { panic!("{url}") };
        let request = read(route, &found.in_path, uri.query()).map_err(|error| error.message)?;
        Ok(serde_json::to_string(&request).unwrap())
    }

    #[test]
    fn a_url_is_read_as_the_request() {
        for (url, json) in [
            (
                "/v1/accounts/a%2Fb+c?stale=true",
                r#"{"account":"a/b+c","consistency":{"stale":true}}"#,
            ),
            (
                "/v1/updates/7?consistency.after_index=0",
                r#"{"key":{"id":"7"},"consistency":{"afterIndex":"0"}}"#,
            ),
            (
                "/v1/comparison?first.index=1&second.id=a+b",
                r#"{"first":{"index":"1"},"second":{"id":"a b"}}"#,
            ),
            (
                "/v1/accounts/a/statement?kinds=open&kinds=hold&side=SIDE_DEBIT&toTime=2024-01-01T01:00:00%2B01:00&toIndex=0",
                r#"{"account":"a","toIndex":"0","toTime":"2024-01-01T00:00:00Z","kinds":["open","hold"],"side":"SIDE_DEBIT"}"#,
            ),
        ] {
            assert_eq!(request(url).as_deref(), Ok(json));
        }
        for (url, message) in [
            ("/v1/accounts?pagesize=1", "pagesize is no parameter here; perhaps you mean pageSize"),
            ("/v1/accounts?page_size=1&pageSize=2", "pageSize is given twice"),
            ("/v1/accounts/a?account=b", "account is given twice"),
            (
                "/v1/accounts?stale=true&afterIndex=1",
                "afterIndex cannot be given together with stale",
            ),
            ("/v1/entries/x", "index must be a whole number"),
            ("/v1/entries/1?id=a", "id is no parameter here"),
        ] {
            assert!(request(url).unwrap_err().starts_with(message), "{:?}", request(url));
        }
    }

    #[test]
    fn every_parameter_is_of_a_kind_that_can_be_read() {
        for Parameter { name, field, .. } in ROUTES.iter().flat_map(|route| &route.parameters) {
            let texts = ["1", "true", "1s", "2024-01-31T17:30:00Z", "SIDE_DEBIT"];
            let mut values = texts.into_iter().filter_map(|text| value(&field.kind(), text).ok());
            assert!(values.any(|value| value.is_valid(&field.kind())), "{name}");
        }
    }
}
