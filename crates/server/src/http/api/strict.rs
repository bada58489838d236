//! A first pass over a request's JSON, which builds nothing.
//!
//! It counts the items of lists, so that a request over the limits takes no memory. And it refuses what
//! protobuf's JSON would let through at a risk to money: a key that is given twice, and an amount of
//! `null`, which is what JavaScript makes of a sum that has gone wrong.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};
use serde::Deserialize;
use serde::de::{
    DeserializeSeed, Deserializer, Error as _, IgnoredAny, MapAccess, SeqAccess, Visitor,
};

use super::descriptors::inner_message;
use crate::service::Error;
use crate::service::request_limits::{self, MAX_DEPTH};

const UNITS: &str = "packed money is a string of digits, such as \"525\" for 5.25 with scale 2";

/// Whether a field holds money, and leaving it out may mean all of it, or none of a limit.
pub(super) fn is_amount(field: &FieldDescriptor) -> bool {
    matches!(field.name(), "amount" | "amounts" | "leave")
        || field.full_name() == "lockstep.v1.Overdraft.overdraft"
}

/// What the pass has seen so far.
#[derive(Default)]
pub(super) struct Tally {
    updates: usize,
    legs: usize,
    /// Set if the pass has stopped at a limit.
    pub(super) excess: Option<Error>,
}

impl Tally {
    pub(super) fn items(&self) -> usize {
        self.updates + self.legs
    }

    fn count<E: serde::de::Error>(&mut self, list: &FieldDescriptor) -> Result<(), E> {
        *(if matches!(list.name(), "updates" | "amounts") {
            &mut self.updates
        } else {
            &mut self.legs
        }) += 1;
        self.within(
            request_limits::check_updates(self.updates).and(request_limits::check_legs(self.legs)),
        )
    }

    fn within<E: serde::de::Error>(&mut self, limit: Result<(), Error>) -> Result<(), E> {
        self.excess = limit.err();
        if self.excess.is_some() { Err(E::custom("it is too large")) } else { Ok(()) }
    }
}

/// Checks one JSON value against what may be in its place.
pub(super) struct Check<'a> {
    place: Place,
    depth: usize,
    tally: &'a mut Tally,
}

enum Place {
    Message(MessageDescriptor),
    List(FieldDescriptor),
    Map(FieldDescriptor),
    Amount,
    /// A packed transfer's amount, which has no decimal point.
    Units,
    /// The second pass checks its type.
    Scalar,
}

impl Place {
    fn of(field: FieldDescriptor) -> Self {
        match field {
            _ if field.is_map() => Self::Map(field),
            _ if field.is_list() => Self::List(field),
            _ => Self::of_one(&field),
        }
    }

    /// The place of a field's value, or of one item if it is a list.
    fn of_one(field: &FieldDescriptor) -> Self {
        match field.kind() {
            kind if !is_amount(field) => Self::of_item(&kind),
            Kind::Fixed64 => Self::Units,
            _ => Self::Amount,
        }
    }

    fn of_item(kind: &Kind) -> Self {
        inner_message(kind).map_or(Self::Scalar, Self::Message)
    }
}

/// A key, which is borrowed unless it has an escape.
#[derive(Deserialize)]
#[serde(transparent)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Check<'a> {
    pub(super) fn new(message: MessageDescriptor, tally: &'a mut Tally) -> Self {
        Self { place: Place::Message(message), depth: 0, tally }
    }

    fn inner(&mut self, place: Place) -> Check<'_> {
        let depth = self.depth + usize::from(matches!(place, Place::Message(_)));
        Check { place, depth, tally: self.tally }
    }

    fn check_message<'de, A: MapAccess<'de>>(
        mut self,
        message: &MessageDescriptor,
        mut map: A,
    ) -> Result<(), A::Error> {
        if self.depth > MAX_DEPTH {
            self.tally.within(Err(request_limits::too_large(
                "too many",
                MAX_DEPTH,
                "levels of messages",
            )))?;
        }
        let mut seen = Vec::new();
        while let Some(Key(key)) = map.next_key()? {
            let field =
                message.get_field_by_json_name(&key).or_else(|| message.get_field_by_name(&key));
            let Some(field) = field else {
                if message.name() == "Update" && matches!(&*key, "date" | "force" | "tags") {
                    return map.next_value_seed(Refuse(
                        "is no field here; put it and the operation inside \"extended\"".into(),
                    ));
                }
                let known = Vec::from_iter(message.fields().map(|it| it.json_name().to_owned()));
                return map.next_value_seed(Refuse(unknown(
                    "field",
                    &key,
                    known.iter().map(String::as_str),
                )));
            };
            if seen.contains(&field.number()) {
                return map.next_value_seed(Refuse("is given twice".into()));
            }
            seen.push(field.number());
            map.next_value_seed(self.inner(Place::of(field)))?;
        }
        Ok(())
    }

    fn check_map<'de, A: MapAccess<'de>>(
        self,
        field: &FieldDescriptor,
        mut map: A,
    ) -> Result<(), A::Error> {
        let mut seen = BTreeSet::new();
        while let Some(Key(key)) = map.next_key()? {
            self.tally.count(field)?;
            match seen.insert(key) {
                true => _ = map.next_value::<Key>()?,
                false => map.next_value_seed(Refuse("is given twice".into()))?,
            }
        }
        Ok(())
    }

    fn refuse_as_money<E: serde::de::Error>(self, found: &str) -> Result<(), E> {
        match self.place {
            Place::List(field) if is_amount(&field) => {
                Err(E::custom(format!("is {found}, but must be a list of strings")))
            }
            Place::Units => Err(E::custom(format!("is {found}, but {UNITS}"))),
            Place::Amount => {
                Err(E::custom(format!("is {found}, but money is a string, such as \"5.00\"")))
            }
            _ => Ok(()),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Check<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        match self.place {
            Place::Scalar => IgnoredAny::deserialize(from).map(drop),
            _ => from.deserialize_any(self),
        }
    }
}

impl<'de> Visitor<'de> for Check<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self.place {
            Place::Message(_) | Place::Map(_) => "an object",
            Place::List(_) => "a list",
            Place::Amount | Place::Units | Place::Scalar => "a string",
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<(), A::Error> {
        match &self.place {
            Place::Message(message) => {
                let message = message.clone();
                self.check_message(&message, map)
            }
            Place::Map(field) => {
                let field = field.clone();
                self.check_map(&field, map)
            }
            _ => Err(A::Error::invalid_type(serde::de::Unexpected::Map, &self)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        let Place::List(field) = &self.place else {
            return Err(A::Error::invalid_type(serde::de::Unexpected::Seq, &self));
        };
        let field = field.clone();
        while items.next_element_seed(self.inner(Place::of_one(&field)))?.is_some() {
            self.tally.count(&field)?;
        }
        Ok(())
    }

    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<(), E> {
        match self.place {
            Place::Units if !text.bytes().all(|byte| byte.is_ascii_digit()) => {
                self.refuse_as_money("not a whole number")
            }
            _ => Ok(()),
        }
    }

    fn visit_unit<E: serde::de::Error>(self) -> Result<(), E> {
        self.refuse_as_money("null")
    }

    fn visit_u64<E: serde::de::Error>(self, _: u64) -> Result<(), E> {
        self.refuse_as_money("a JSON number")
    }

    fn visit_i64<E: serde::de::Error>(self, _: i64) -> Result<(), E> {
        self.refuse_as_money("a JSON number")
    }

    fn visit_f64<E: serde::de::Error>(self, _: f64) -> Result<(), E> {
        self.refuse_as_money("a JSON number")
    }
}

/// Fails in place of reading a value, so that the error's path ends with that value's key.
struct Refuse(String);

impl<'de> DeserializeSeed<'de> for Refuse {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, _: D) -> Result<(), D::Error> {
        Err(D::Error::custom(self.0))
    }
}

/// The rest of a sentence about a `name` that is none of those that are `known`.
pub(super) fn unknown<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let (known, name) =
        (Vec::from_iter(known), String::from_iter(name.chars().take(40)).to_lowercase());
    let distance = |other: &&&str| strsim::damerau_levenshtein(&name, &other.to_lowercase());
    match known.iter().min_by_key(distance) {
        None => format!("is no {what} here; there are none"),
        Some(nearest) if distance(&nearest) <= nearest.len() / 3 => {
            format!("is no {what} here; perhaps you mean {nearest}")
        }
        Some(_) => format!("is no {what} here; there are {}", known.join(", ")),
    }
}
