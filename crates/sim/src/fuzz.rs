//! Fuzz targets. Each takes any bytes, and panics only if it has found a bug.
//!
//! Random bytes would fail the first checksum. So most targets take their input as edits to real
//! data. A target that tests the code behind a checksum computes that checksum again after the
//! edits.

use std::sync::LazyLock;

use bytes::Bytes;
use lockstep_ledger::{Ledger, PackedTransfers, Update};
use lockstep_proto::pb;
use lockstep_replica::{Detail, Entry, Fault, NodeId, Replica, RunId, Ticket, verify};
use lockstep_store::{Log, Position, Salt, Scan};
use prost::Message;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use xxhash_rust::xxh3::xxh3_64;

use crate::disk::{Contents, SimDisk};
use crate::pair::{IDS, NODE, RUN, open, settings, turn};
use crate::{Action, Workload};

/// A fuzz target.
pub type Target = fn(&[u8]);

/// Every target, by name.
pub const TARGETS: [(&str, Target); 5] = [
    ("log-files", log_files),
    ("log-records", log_records),
    ("peer-messages", peer_messages),
    ("client-requests", client_requests),
    ("backup", backup),
];

/// What the first replica of a healthy pair heard, stored and applied.
struct Recording {
    heard: Vec<Bytes>,
    disk: Contents,
    entries: Vec<Entry>,
    backup: Vec<u8>,
}

static RECORDING: LazyLock<Recording> = LazyLock::new(|| record().expect("a healthy pair runs"));

fn record() -> Result<Recording, Fault> {
    let (disk, mut rng, mut heard) = (SimDisk::default(), ChaCha8Rng::seed_from_u64(1), Vec::new());
    let (mut first, mut second) = (open(&disk, 0)?, open(&SimDisk::default(), 1)?);
    let mut workload = Workload::default();
    for round in 0..24 {
        let id = round.to_string();
        second.submit(
            Ticket::new(round),
            vec![workload.next(&mut rng, &id).update(&id)],
            Detail::Postings,
        )?;
        // Losing a message each way brings about a fetch in each direction.
        for message in turn(&mut second)?.into_iter().skip(usize::from(round == 7)) {
            first.handle_message(IDS[1], RunId::new(RUN), &message)?;
            heard.push(message);
        }
        for message in turn(&mut first)? {
            second.handle_message(IDS[0], RunId::new(RUN), &message)?;
        }
    }
    let (entries, backup) = (
        first.entries(1, usize::MAX)?,
        first.continue_backup(&mut first.begin_backup().expect("it runs"))?,
    );
    assert!(entries.len() > 5, "the recording has some history");
    let disk = disk.contents().clone();
    Ok(Recording { heard, disk, entries, backup })
}

/// Takes `input` four bytes at a time: which piece, where in it, and a change to make there.
fn edit(pieces: &mut [Vec<u8>], input: &[u8]) {
    for &[which, high, low, value] in input.as_chunks().0 {
        let piece = &mut pieces[usize::from(which) % pieces.len()];
        let at = usize::from(u16::from_be_bytes([high & 0x3f, low])) % (piece.len() + 1);
        match (high >> 6, piece.get_mut(at)) {
            (0 | 1, Some(byte)) => *byte = value,
            (2, Some(_)) if value == 0 => piece.truncate(at),
            (2, Some(_)) => _ = piece.remove(at),
            _ => piece.insert(at, value),
        }
    }
}

fn recorded_disk() -> SimDisk {
    let disk = SimDisk::default();
    *disk.contents() = RECORDING.disk.clone();
    disk
}

/// Verifies and opens `disk`, lets it repair itself, and reads everything.
fn read_everything(disk: &SimDisk) -> Result<Vec<Entry>, Fault> {
    let _ = verify(&disk.shared(), SimDisk::default().shared(), &settings(0));
    let mut replica = open(disk, 0)?;
    turn(&mut replica)?;
    turn(&mut replica)?;
    replica.entries(1, usize::MAX)
}

/// However its files are damaged, a replica shows only true entries, or fails.
fn log_files(input: &[u8]) {
    let disk = recorded_disk();
    let mut pieces = Vec::new();
    disk.contents()
        .files
        .values_mut()
        .for_each(|file| file.tamper(|bytes| pieces.push(bytes.clone())));
    edit(&mut pieces, input);
    disk.contents()
        .files
        .values_mut()
        .zip(pieces)
        .for_each(|(file, piece)| file.tamper(|bytes| *bytes = piece));
    if let Ok(entries) = read_everything(&disk) {
        assert_eq!(entries, RECORDING.entries[..entries.len()]);
    }
}

/// Frames with good checksums and bad records cause no panic.
fn log_records(input: &[u8]) {
    let (disk, salt) = (recorded_disk(), Salt::new(NODE));
    let scan = || Scan::new(disk.shared(), salt, Position::default()).expect("a sound disk");
    let mut old = scan();
    let frames = std::iter::from_fn(|| old.next_frame().expect("a sound log"));
    let mut bodies: Vec<_> = frames.map(|frame| frame.body.to_vec()).collect();
    edit(&mut bodies, input);

    disk.contents().files.retain(|name, _| name == "identity");
    let mut log = Log::resume(scan(), 600).expect("a blank log");
    bodies.iter().for_each(|body| _ = log.append(body));
    let _ = read_everything(&disk);
}

/// Nothing that a peer says causes a panic, or leaves a log that cannot be opened.
fn peer_messages(input: &[u8]) {
    let mut bodies: Vec<_> =
        RECORDING.heard.iter().map(|message| message[..message.len() - 8].to_vec()).collect();
    edit(&mut bodies, input);
    let disk = SimDisk::default();
    let mut replica = open(&disk, 0).expect("a blank disk opens");
    let _ = bodies.into_iter().try_for_each(|mut message| {
        message.extend(xxh3_64(&message).to_le_bytes());
        replica.handle_message(IDS[1], RunId::new(RUN), &message)?;
        turn(&mut replica).map(drop)
    });
    verify(&disk.shared(), SimDisk::default().shared(), &settings(0)).expect("a sound log");
}

/// Whatever a request decodes to, money is conserved.
fn client_requests(input: &[u8]) {
    let mut edited: Vec<_> = RECORDING
        .entries
        .iter()
        .map(|entry| pb::Update::from(&entry.update).encode_to_vec())
        .collect();
    let transfers = ["k1", "k22"].map(|id| Action::Transfer("a", "b", 5).update(id));
    let mut packed =
        [pb::PackedTransfers::from(&PackedTransfers::of(&transfers).expect("they are plain"))
            .encode_to_vec()];
    edit(&mut edited, input);
    edit(&mut packed, input);
    let packed = pb::PackedTransfers::decode(&packed[0][..])
        .ok()
        .and_then(|it| PackedTransfers::try_from(it).ok());
    let unpacked = Vec::from_iter(
        packed.iter().flat_map(PackedTransfers::updates).map(|it| pb::Update::from(&it)),
    );
    assert!(
        unpacked
            .iter()
            .all(|wire| Update::try_from(wire).is_ok_and(|it| it.check_from_client().is_ok()))
    );
    let edited =
        edited.into_iter().filter_map(|bytes| pb::Update::decode(&bytes[..]).ok()).chain(unpacked);
    let mut ledger = Ledger::default();
    for wire in edited.chain(pb::SubmitBatchRequest::decode(input).unwrap_or_default().updates) {
        if let Ok(update) = Update::try_from(&wire) {
            assert_eq!(Update::try_from(&pb::Update::from(&update)).as_ref(), Ok(&update));
            let _ = ledger
                .apply(&update, Default::default())
                .map_err(|rejection| rejection.to_string());
        }
    }
    assert_eq!(ledger.unbalanced_currency(), None);
}

/// A damaged backup is restored whole or not at all.
fn backup(input: &[u8]) {
    let mut file = [RECORDING.backup.clone()];
    edit(&mut file, input);
    let disk = SimDisk::default();
    if Replica::restore(disk.shared(), settings(0), NodeId::new(NODE), &file[0][..]).is_ok() {
        assert!(read_everything(&disk).expect("a sound log").starts_with(&RECORDING.entries));
    }
}
