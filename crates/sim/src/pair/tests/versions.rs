//! A replica that meets something from a later release.

use lockstep_order::Batch;
use lockstep_store::{Log, Position, Salt, Scan};
use xxhash_rust::xxh3::xxh3_64;

use super::*;
use crate::encoding::has_batches;

/// Where the payload of `batch` begins in `bytes`.
fn payload_at(bytes: &[u8], batch: &Batch) -> usize {
    let payload = batch.payload();
    bytes.windows(payload.len()).position(|it| it == payload).expect("it has the batch")
}

/// A pair, and the message in which the first replica sends its batch.
fn with_a_batch(disks: &[SimDisk; 2]) -> ([Replica; 2], Vec<u8>, Batch) {
    let mut pair = open_pair(disks);
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 0);
    let message = turn(&mut pair[0]).unwrap().into_iter().find(|it| has_batches(it)).unwrap();
    let (_, _, batch): ((Option<u64>, u64), u8, Batch) = postcard::from_bytes(&message).unwrap();
    (pair, message[..message.len() - 8].to_vec(), batch)
}

/// In a payload of version 1 with the id "0": the byte of the version, and that of the kind.
const VERSION: usize = 7;
const KIND: usize = 10;

#[test]
fn a_batch_of_a_later_version_stops_the_replica_and_an_unknown_kind_is_not_stored() {
    for (place, value) in [(VERSION, 3), (KIND, 99)] {
        let (mut pair, mut message, batch) = with_a_batch(&Default::default());
        let payload = payload_at(&message, &batch);
        message[payload + place] = value;
        message.extend(xxh3_64(&message).to_le_bytes());
        let stop = pair[1].handle_message(IDS[0], RunId::new(RUN), &message).err();
        assert_eq!(pair[1].received().total(), 0);
        assert_eq!(stop.is_some(), place == VERSION);
        if let Some(fault) = stop {
            assert!(
                !fault.is_damage() && fault.to_string().contains("from 1 has version 3"),
                "{fault}"
            );
        }
    }
}

#[test]
fn a_log_with_a_later_batch_is_refused_and_left_as_it_is() {
    for (place, value) in [(VERSION, 3), (KIND, 99)] {
        let disks = Default::default();
        let (_, _, batch) = with_a_batch(&disks);
        let scan = || Scan::new(disks[0].shared(), Salt::new(NODE), Position::default()).unwrap();
        let mut body = scan().next_frame().unwrap().unwrap().body.to_vec();
        let payload = payload_at(&body, &batch);
        body[payload + place] = value;
        disks[0].contents().files.retain(|name, _| name == "identity");
        Log::resume(scan(), 600).unwrap().append(&body).unwrap();

        let fault = open(&disks[0], 0).err().unwrap();
        assert!(matches!(fault, Fault::LaterRelease(_)) && !fault.is_damage(), "{fault}");
        assert_eq!(scan().next_frame().unwrap().unwrap().body, body);
    }
}
