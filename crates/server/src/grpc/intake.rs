//! Reading a request's messages, and handing on only those that are whole and within the limits.
//!
//! Without this, tonic would wait for ever for the rest of a message. It would also decode four
//! mebibytes of empty updates into hundreds of mebibytes of memory.

use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::{Bytes, BytesMut};
use futures::{Stream, TryStreamExt};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use tokio::time::{Instant, timeout_at};
use tonic::Status;
use tonic::body::Body;

use super::compression::Compression;
use super::lists::count_items;
use crate::service::request_limits::{self, ARRIVAL_TIMEOUT, memory_for, too_large};
use crate::service::{Error, Reservation, Resource};

/// The size of gRPC's prefix to each message: a flag for compression, and the message's length.
const PREFIX_BYTES: usize = 5;

/// Wraps a request's body, so that tonic gets only whole messages that are within the limits.
/// `memory` rises to what the largest message needs and stays there, because tonic's buffer never
/// shrinks.
pub(super) fn guard(
    body: Incoming,
    form: (Resource, Option<Compression>),
    memory: Arc<Mutex<Reservation>>,
) -> Body {
    let pieces = body.into_data_stream().map_err(|error| Status::from_error(error.into()));
    let charge = move |bytes| memory.lock().unwrap_or_else(PoisonError::into_inner).raise_to(bytes);
    Body::new(StreamBody::new(messages(pieces, form, charge).map_ok(Frame::data)))
}

fn messages(
    pieces: impl Stream<Item = Result<Bytes, Status>>,
    (resource, compression): (Resource, Option<Compression>),
    charge: impl Fn(usize) -> Result<(), Error>,
) -> impl Stream<Item = Result<Bytes, Status>> {
    let (has_updates, limit) = (resource.carries_updates(), request_limits::max_bytes(resource));
    let may_idle = matches!(resource, Resource::UpdateStreams | Resource::Probes);
    async_stream::try_stream! {
        let (mut pieces, mut buffer, mut began) = (pin!(pieces), BytesMut::new(), Instant::now());
        loop {
            while let Some(message) = split_message(&mut buffer, limit)? {
                let message = unpacked(message, compression, limit)?;
                let items = if has_updates { count_items(&message[PREFIX_BYTES..])? } else { 0 };
                charge(memory_for(message.len(), items))?;
                yield message;
                began = Instant::now();
            }
            // The memory is reserved as soon as the length is known, so that a large message is not
            // read in full only to be refused.
            if let Some(whole) = first_length(&buffer, limit)? {
                charge(memory_for(whole, 0))?;
                buffer.reserve(whole - buffer.len());
            }
            let piece = if may_idle && buffer.is_empty() {
                // An idle stream should not keep the buffer of its last message.
                buffer = BytesMut::new();
                let piece = pieces.try_next().await;
                began = Instant::now();
                piece
            } else {
                let piece = timeout_at(began + ARRIVAL_TIMEOUT, pieces.try_next()).await;
                piece.map_err(|_| Error::malformed("the request took too long to arrive"))?
            };
            match piece? {
                Some(piece) => buffer.extend_from_slice(&piece),
                None if buffer.is_empty() => break,
                None => Err(Error::malformed("the request ends in the middle of a message"))?,
            }
        }
    }
}

/// Decompresses `message` if its flag says so. The input and the result both have a prefix.
fn unpacked(
    message: Bytes,
    compression: Option<Compression>,
    limit: usize,
) -> Result<Bytes, Error> {
    let Some(compression) = compression.filter(|_| message[0] == 1) else { return Ok(message) };
    let plain = compression.unpack(&message[PREFIX_BYTES..], &[0; PREFIX_BYTES], limit);
    let mut plain =
        plain.map_err(|error| Error::malformed(format!("it cannot be unpacked: {error}")))?;
    let length = plain.len() - PREFIX_BYTES;
    if length > limit {
        return Err(too_large(format!("over {limit}"), limit, "bytes unpacked"));
    }
    plain[1..PREFIX_BYTES].copy_from_slice(&(length as u32).to_be_bytes());
    Ok(plain.into())
}

/// Takes the first message, with its prefix, if all of it is there.
fn split_message(buffer: &mut BytesMut, limit: usize) -> Result<Option<Bytes>, Error> {
    let end = first_length(buffer, limit)?.filter(|&end| end <= buffer.len());
    Ok(end.map(|end| buffer.split_to(end).freeze()))
}

/// The length of the first message with its prefix, if the prefix has arrived.
fn first_length(buffer: &[u8], limit: usize) -> Result<Option<usize>, Error> {
    let Some(&[_, length @ ..]) = buffer.first_chunk::<PREFIX_BYTES>() else { return Ok(None) };
    match u32::from_be_bytes(length) as usize {
        length if length > limit => Err(too_large(length, limit, "bytes")),
        length => Ok(Some(PREFIX_BYTES + length)),
    }
}

#[cfg(test)]
mod tests {
    use futures::{StreamExt, stream};
    use lockstep_proto::{MAX_REQUEST_BYTES, pb};
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use prost::Message;

    use super::*;

    fn framed(updates: usize) -> Vec<u8> {
        let updates = vec![pb::Update::default(); updates];
        let message = pb::SubmitBatchRequest { updates, omit_postings: false }.encode_to_vec();
        [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat()
    }

    /// The messages or errors that result if a client sends `bytes` in pieces of `size`, and then
    /// ends the stream or stalls.
    fn read(bytes: &[u8], size: usize, stalls: bool) -> Vec<Result<Vec<u8>, String>> {
        let pieces = stream::iter(bytes.chunks(size).map(|piece| Ok(piece.to_vec().into())));
        let pieces = pieces.chain(stream::pending().take(stalls.into()));
        let all = messages(pieces, (Resource::UpdateStreams, Some(Compression::Gzip)), |_| Ok(()))
            .map(|message| message.map(Vec::from).map_err(|status| status.message().to_owned()));
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(all.collect())
    }

    #[test]
    fn a_message_that_is_too_large_or_too_slow_is_refused() {
        let refusal = |bytes: &[u8], stalls| read(bytes, 4096, stalls).remove(0).unwrap_err();
        assert_eq!(read(&framed(10_000), 4096, false), [Ok(framed(10_000))]);
        assert!(refusal(&framed(10_001), false).contains("10001 updates"));
        assert!(refusal(&[0, 0, 0x40, 0, 1], true).contains("4194305 bytes"));
        assert!(refusal(&framed(3)[..7], true).contains("took too long"));
    }

    #[test]
    fn the_limits_count_what_a_compressed_message_has_inside() {
        let read_packed = |message: &[u8]| {
            let mut packed = Vec::new();
            let mut packer = flate2::read::GzEncoder::new(message, flate2::Compression::fast());
            std::io::Read::read_to_end(&mut packer, &mut packed).unwrap();
            let length = (packed.len() as u32).to_be_bytes();
            read(&[&[1][..], &length, &packed].concat(), 4096, false).remove(0)
        };
        assert_eq!(read_packed(&framed(10)[PREFIX_BYTES..]), Ok(framed(10)));
        assert!(
            read_packed(&framed(10_001)[PREFIX_BYTES..]).unwrap_err().contains("10001 updates")
        );
        assert!(read_packed(&vec![0; MAX_REQUEST_BYTES + 1]).unwrap_err().contains("unpacked"));
        assert!(
            read(&[1, 0, 0, 0, 1, 7], 9, false)[0].as_ref().is_err_and(|it| it.contains("cannot"))
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn only_whole_messages_come_through_however_they_are_cut(
            counts in vec(0..20usize, 1..5),
            size in 1..40usize,
            missing in 0..5usize,
        ) {
            let sent: Vec<_> = counts.into_iter().map(framed).collect();
            let bytes = sent.concat();
            let mut expected: Vec<_> = sent.into_iter().map(Ok).collect();
            if missing > 0 {
                *expected.last_mut().unwrap() = Err("the request ends in the middle of a message".into());
            }
            prop_assert_eq!(read(&bytes[..bytes.len() - missing], size, false), expected);
        }
    }
}
