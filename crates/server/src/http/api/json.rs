//! Messages in protobuf's JSON, both ways.

use bytes::Bytes;
use prost::Message;
use prost_reflect::{DynamicMessage, MessageDescriptor, ReflectMessage, SerializeOptions, Value};
use serde::de::DeserializeSeed;
use serde_json::error::Category;
use serde_path_to_error::{Path, Segment, Track};

use super::strict::{Check, Tally};
use crate::service::{Error, ErrorKind};

/// Fields with their default values are written too, so that a reader need not know the defaults.
const WRITING: SerializeOptions = SerializeOptions::new().skip_default_fields(false);
/// The longest span that protobuf's JSON can write, which is ten thousand years.
const MAX_SECONDS: i64 = 315_576_000_000;
/// How much of a client's text an error repeats.
const MAX_ECHO: usize = 600;

/// Reads a message. Before it is built, `allow` is told how many items its lists have.
pub(super) fn read(
    message: &MessageDescriptor,
    text: &[u8],
    allow: impl FnOnce(usize) -> Result<(), Error>,
) -> Result<DynamicMessage, Error> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let mut tally = Tally::default();
    if pass(text, Check::new(message.clone(), &mut tally)).is_err() {
        let again = || explain(text, Check::new(message.clone(), &mut Tally::default()));
        return Err(tally.excess.unwrap_or_else(again));
    }
    allow(tally.items())?;
    pass(text, message.clone()).map_err(|_| explain(text, message.clone()))
}

fn pass<'de, S: DeserializeSeed<'de>>(text: &'de [u8], seed: S) -> serde_json::Result<S::Value> {
    let mut from = serde_json::Deserializer::from_slice(text);
    let value = seed.deserialize(&mut from)?;
    from.end().map(|()| value)
}

/// Repeats a pass that has failed, and this time keeps track of where it is, which is slower.
fn explain<'de>(text: &'de [u8], seed: impl DeserializeSeed<'de>) -> Error {
    let (mut from, mut track) = (serde_json::Deserializer::from_slice(text), Track::new());
    let failed =
        seed.deserialize(serde_path_to_error::Deserializer::new(&mut from, &mut track)).err();
    match failed.or_else(|| from.end().err()) {
        Some(error) if error.classify() == Category::Data => in_field(&track.path(), &error),
        error => {
            let cause = error.map(|error| error.to_string()).unwrap_or_default();
            Error::malformed(format!("the body is not JSON: {cause}"))
        }
    }
}

fn in_field(path: &Path, error: &serde_json::Error) -> Error {
    let shortened = |text: &str| String::from_iter(text.chars().take(MAX_ECHO));
    let problem = error.to_string();
    let problem =
        shortened(problem.rsplit_once(" at line ").map_or(&*problem, |(problem, _)| problem));
    let mut keys = path
        .iter()
        .filter_map(|segment| if let Segment::Map { key } = segment { Some(key) } else { None });
    let Some(field) = keys.next_back() else {
        return Error::malformed(format!("the body: {problem}"));
    };
    let colon = if problem.starts_with("is ") { "" } else { ":" };
    let mut error = Error::in_field(
        &shortened(field),
        format!("{}{colon} {problem}", shortened(&path.to_string())),
    );
    if let [Segment::Map { key }, Segment::Seq { index }, ..] =
        Vec::from_iter(path.iter().take(2))[..]
        && key == "updates"
    {
        error = error.with("position", index.to_string());
    }
    error
}

/// A request as the generated type that the service takes.
pub(super) fn typed<T: Message + Default>(request: &DynamicMessage) -> Result<T, Error> {
    request.transcode_to().map_err(Error::malformed)
}

/// Writes `message`, whose type has this `descriptor`, on one line.
pub(super) fn write(
    descriptor: &MessageDescriptor,
    message: &impl Message,
) -> Result<Vec<u8>, Error> {
    let internal =
        |cause: String| Error::new(ErrorKind::Internal, lockstep_proto::reason::UNREADABLE, cause);
    let bytes = Bytes::from(message.encode_to_vec());
    let mut text = Vec::with_capacity(3 * bytes.len() + 128);
    let mut message =
        DynamicMessage::decode(descriptor.clone(), bytes).map_err(|it| internal(it.to_string()))?;
    let mut attempt = |message: &DynamicMessage| {
        text.clear();
        message.serialize_with_options(&mut serde_json::Serializer::new(&mut text), &WRITING)
    };
    if attempt(&message).is_err() {
        shorten_spans(&mut message);
        attempt(&message).map_err(|error| internal(error.to_string()))?;
    }
    text.push(b'\n');
    Ok(text)
}

/// A gRPC client can make a hold that lasts longer than JSON can say. That entry must not stop a feed.
fn shorten_spans(message: &mut DynamicMessage) {
    let is_span = message.descriptor().full_name() == "google.protobuf.Duration";
    for (_, value) in message.fields_mut() {
        match value {
            Value::I64(seconds) if is_span => *seconds = (*seconds).min(MAX_SECONDS - 1),
            Value::Message(inner) => shorten_spans(inner),
            Value::List(items) => {
                items.iter_mut().filter_map(Value::as_message_mut).for_each(shorten_spans)
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests;
