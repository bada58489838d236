//! Counting the items in all lists of a request for updates, without decoding it.
//!
//! Where the lists are follows from the API's descriptors, so a new list cannot escape the limits.

use std::sync::LazyLock;

use lockstep_proto::pb;
use prost::Message;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost_types::field_descriptor_proto::Label;
use prost_types::{DescriptorProto, FileDescriptorSet};

use crate::service::Error;
use crate::service::request_limits::{self, MAX_DEPTH};

/// Every request for updates has them in this field, unless they are packed. Those take no more memory once
/// they are decoded.
const UPDATES: u32 = 1;

/// For each message of the API, its fields by their numbers; and the place of `Update` among them.
static MESSAGES: LazyLock<(Vec<Vec<Field>>, usize)> = LazyLock::new(|| {
    let files = FileDescriptorSet::decode(pb::DESCRIPTORS).expect("the build has made them").file;
    let all = Vec::from_iter(files.into_iter().flat_map(|file| file.message_type));
    let place = |name: &str| all.iter().position(|it| name.rsplit('.').next() == Some(it.name()));
    // A message with neither a list nor a message in it need not be looked into.
    let is_flat = |at: usize| {
        all[at].field.iter().all(|it| it.label() != Label::Repeated && it.type_name().is_empty())
    };
    let fields = |message: &DescriptorProto| {
        let mut fields = Vec::new();
        for field in &message.field {
            let number = field.number() as usize;
            fields.resize(fields.len().max(number + 1), Field::default());
            let message = place(field.type_name()).filter(|&at| !is_flat(at));
            fields[number] = Field { is_list: field.label() == Label::Repeated, message };
        }
        fields
    };
    (all.iter().map(fields).collect(), place("Update").expect("the API has updates"))
});

#[derive(Clone, Copy, Default)]
struct Field {
    is_list: bool,
    /// The place of its type, if that may have lists.
    message: Option<usize>,
}

/// Counts the updates of a request and the items of their lists, and checks both counts against the limits.
pub(super) fn count_items(request: &[u8]) -> Result<usize, Error> {
    let ((messages, update), mut updates, mut legs) = (&*MESSAGES, 0, 0);
    each_delimited(request, |number, bytes| {
        if number == UPDATES {
            (updates, legs) = (updates + 1, legs + count(messages, (*update, bytes), MAX_DEPTH)?);
        }
        Ok(())
    })?;
    request_limits::check_updates(updates)?;
    request_limits::check_legs(legs)?;
    Ok(updates + legs)
}

fn count(
    messages: &[Vec<Field>],
    (place, bytes): (usize, &[u8]),
    depth: usize,
) -> Result<usize, Error> {
    let depth = depth
        .checked_sub(1)
        .ok_or_else(|| request_limits::too_large("too many", MAX_DEPTH, "levels of messages"))?;
    let mut items = 0;
    each_delimited(bytes, |number, bytes| {
        let field = messages[place].get(number as usize).copied().unwrap_or_default();
        let within = field.message.map_or(Ok(0), |place| count(messages, (place, bytes), depth))?;
        items += usize::from(field.is_list) + within;
        Ok(())
    })?;
    Ok(items)
}

/// Shows `each` the number and the bytes of every field that is a text or a message.
fn each_delimited(
    mut bytes: &[u8],
    mut each: impl FnMut(u32, &[u8]) -> Result<(), Error>,
) -> Result<(), Error> {
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(&mut bytes).map_err(Error::malformed)?;
        if wire_type != WireType::LengthDelimited {
            skip_field(wire_type, number, &mut bytes, DecodeContext::default())
                .map_err(Error::malformed)?;
            continue;
        }
        let length = decode_varint(&mut bytes).map_err(Error::malformed)?;
        let value = bytes.split_off(..length.try_into().unwrap_or(usize::MAX));
        each(number, value.ok_or_else(|| Error::malformed("a field is longer than its message"))?)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use lockstep_proto::pb::extended::Operation as Inner;
    use lockstep_proto::pb::update::Operation;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn counted(operations: impl IntoIterator<Item = Operation>) -> Result<usize, String> {
        let updates = operations
            .into_iter()
            .map(|it| pb::Update { operation: Some(it), ..Default::default() });
        let request = pb::SubmitBatchRequest { updates: updates.collect(), omit_postings: true };
        count_items(&request.encode_to_vec()).map_err(|error| error.message)
    }

    fn transact(legs: usize) -> pb::Transact {
        pb::Transact { legs: vec![pb::Leg::default(); legs] }
    }

    fn group(step: Inner) -> pb::Atomic {
        pb::Atomic { steps: vec![pb::Extended { operation: Some(step), ..Default::default() }] }
    }

    #[test]
    fn every_list_is_counted_wherever_it_is() {
        assert_eq!(counted([15_000; 2].map(transact).map(Operation::Transact)), Ok(30_002));
        assert!(
            counted([15_001; 2].map(transact).map(Operation::Transact))
                .unwrap_err()
                .contains("30002 legs")
        );

        let terms = Some(pb::Terms { tiers: vec![pb::Tier::default(); 5], ..Default::default() });
        let extended = pb::Extended {
            tags: ["a", "b"].map(|key| (key.into(), String::new())).into(),
            operation: Some(Inner::Atomic(group(Inner::Plan(
                pb::Plan { terms, ..Default::default() }.into(),
            )))),
            ..Default::default()
        };
        assert_eq!(counted([Operation::Extended(extended.into())]), Ok(1 + 2 + 1 + 5));
    }

    #[test]
    fn groups_that_are_nested_deeply_are_refused() {
        let nested = (0..20)
            .fold(group(Inner::Transact(transact(2))), |inner, _| group(Inner::Atomic(inner)));
        assert!(counted([Operation::Atomic(nested)]).unwrap_err().contains("levels"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whatever_can_be_decoded_can_be_counted(bytes in vec(prop_oneof![0..4u8, Just(0x0a), Just(0x42), any::<u8>()], 0..12)) {
            let count = count_items(&bytes);
            if let Ok(request) = pb::SubmitBatchRequest::decode(&bytes[..]) {
                prop_assert!(count.is_ok_and(|count| count >= request.updates.len()));
            }
        }
    }
}
