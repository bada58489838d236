//! Golden bytes for each layout. Nodes of other releases read these bytes, so they must not change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::ReplicaId;
use lockstep_replica::Charter;
use lockstep_store::sealed;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, VoteRequest, VoteResponse,
};
use openraft::{
    CommittedLeaderId, Entry, EntryPayload, LogId, Membership, SnapshotMeta, StoredMembership, Vote,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Call, RegisterFile, Reply, Types, VoterState};

/// What every sealed value begins with: `LOCKSTEP`, and the version of the format. The hex digits
/// below are what follows it: the value, and a checksum of eight bytes.
const PREFIX: &str = "4c4f434b5354455001000000";
/// The charter of a blank node that is its cluster's only replica. Several layouts contain it.
const CHARTER: &str = "0000000101010101027366000000000090aa7ff566b4a128";

/// Checks that `value` is sealed as the hex digits `golden`, and that those bytes are read back.
#[track_caller]
fn assert_layout<T: Serialize + DeserializeOwned>(value: T, golden: &str) {
    let golden = format!("{PREFIX}{golden}");
    assert_eq!(hex::encode(sealed::encode(&value)), golden);
    let read: T = sealed::decode(&hex::decode(&golden).unwrap()).unwrap();
    assert_eq!(hex::encode(sealed::encode(&read)), golden);
}

fn charter() -> Arc<Charter> {
    sealed::decode(&hex::decode(format!("{PREFIX}{CHARTER}")).unwrap()).unwrap()
}

fn log_id(index: u64) -> LogId<u64> {
    LogId::new(CommittedLeaderId::new(2, 300), index)
}

/// A change of voters that is half done, with one learner.
fn membership() -> Membership<u64, ReplicaId> {
    let nodes = [(300, 1), (400, 2), (500, 3)].map(|(node, id)| (node, ReplicaId::new(id)));
    Membership::new(vec![BTreeSet::from([300]), BTreeSet::from([300, 400])], BTreeMap::from(nodes))
}

fn snapshot_meta() -> SnapshotMeta<u64, ReplicaId> {
    let last_membership = StoredMembership::new(Some(log_id(4)), membership());
    SnapshotMeta { last_log_id: Some(log_id(6)), last_membership, snapshot_id: "2-300-6".into() }
}

/// One entry with each kind of payload.
fn entries() -> Vec<Entry<Types>> {
    let payloads = [
        EntryPayload::Blank,
        EntryPayload::Normal(charter()),
        EntryPayload::Membership(membership()),
    ];
    (7..).zip(payloads).map(|(index, payload)| Entry { log_id: log_id(index), payload }).collect()
}

#[test]
fn the_file_keeps_its_layout() {
    assert_layout(RegisterFile::default(), "0000000000003b5d1056cd9ba1bc");
    let full = RegisterFile {
        lineage: Some(0xabcd),
        vote: Some(Vote::new_committed(3, 400)),
        committed: Some(log_id(8)),
        snapshot: Some((snapshot_meta(), Some(charter()))),
        purged: Some(log_id(5)),
        entries: entries(),
    };
    assert_layout(
        full,
        "01cdd70201039003010102ac0208010102ac02060102ac02040201ac0202ac02900303ac0201900302f40303\
         07322d3330302d3601000000010101010102736600000000000102ac02050302ac02070002ac020801000000\
         0101010101027366000000000002ac0209020201ac0202ac02900303ac0201900302f40303e8971037e72d04\
         8b",
    );
}

#[test]
fn each_call_keeps_its_layout() {
    let vote = Vote::new_committed(3, 400);
    let (prev_log_id, leader_commit) = (Some(log_id(6)), Some(log_id(8)));
    let append = AppendEntriesRequest { vote, prev_log_id, entries: entries(), leader_commit };
    assert_layout(
        Call::Append(append),
        "00039003010102ac02060302ac02070002ac0208010000000101010101027366000000000002ac0209020201\
         ac0202ac02900303ac0201900302f403030102ac020812a29cc600ba8c1b",
    );
    let request = VoteRequest { vote: Vote::new(3, 400), last_log_id: Some(log_id(9)) };
    assert_layout(Call::Vote(request), "01039003000102ac020998a515c646a53d5f");
    assert_layout(
        Call::Snapshot(vote, snapshot_meta(), Some(charter())),
        "02039003010102ac02060102ac02040201ac0202ac02900303ac0201900302f4030307322d3330302d360100\
         00000101010101027366000000000012129c13b3d90ac5",
    );
    assert_layout(Call::Poll, "03078f8044899c2a04");
    assert_layout(Call::Propose(charter()), "04000000010101010102736600000000000967177556c3a899");
    assert_layout(Call::Settle(charter()), "0500000001010101010273660000000000082fdf11c08e1874");
}

#[test]
fn each_reply_keeps_its_layout() {
    use AppendEntriesResponse::{Conflict, HigherVote, PartialSuccess, Success};
    let (vote, last_log) = (Vote::new(3, 400), Some(log_id(9)));
    assert_layout(Reply::Appended(Success), "0000692e9034c3292ff5");
    assert_layout(Reply::Appended(PartialSuccess(last_log)), "00010102ac02099451396cb18931c7");
    assert_layout(Reply::Appended(Conflict), "00026fbe52192ca464d1");
    assert_layout(Reply::Appended(HigherVote(vote)), "000303900300218e9ac836101ddc");
    let response = VoteResponse { vote, vote_granted: true, last_log_id: last_log };
    assert_layout(Reply::Voted(response), "0103900300010102ac0209edf18e54f19bf449");
    assert_layout(Reply::Installed(SnapshotResponse { vote }), "0203900300b8431f86619784b9");
    let state = VoterState { vote, last_log, is_leader: false, may_stand: true };
    assert_layout(Reply::State(state), "03039003000102ac020900016a606e1f9a006196");
    assert_layout(Reply::Holds(None), "0400deaecd3e141f8ec6");
    assert_layout(
        Reply::Holds(Some(charter())),
        "0401000000010101010102736600000000002f487886edee01b0",
    );
}
