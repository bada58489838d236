//! Noticing a leader whose log contradicts what this voter has committed.
//!
//! That can happen only if votes were lost, and the register has decided twice. openraft takes it to be
//! impossible, and may panic or mix the two logs. So such a call never reaches openraft.

use std::time::Duration;

use openraft::{LogId, Vote};
use tokio::time::sleep;

use super::Register;
use super::format::Call;
use crate::Error;

/// How long the node goes on after a conflict. Its replica usually notices the two histories in that
/// time, and can then tell the other nodes, and say what each side has.
const STOP_AFTER: Duration = Duration::from_secs(5);

impl Register {
    /// Fails if `call` contradicts this voter's committed log. The node then stops soon.
    pub(super) async fn check_for_conflict(&self, call: &Call) -> Result<(), String> {
        let state = self.raft.with_raft_state(|state| (*state.vote_ref(), state.committed));
        let (vote, committed) = state.await.map_err(|error| error.to_string())?;
        if committed.is_some_and(|committed| contradicts(call, vote, committed)) {
            self.conflict.notify_one();
            return Err("it has another history".into());
        }
        Ok(())
    }

    /// Waits until the node has to stop because of a conflict.
    pub(super) async fn conflict(&self) -> Error {
        self.conflict.notified().await;
        sleep(STOP_AFTER).await;
        Error::TwoRegisters
    }
}

/// Whether a leader that this voter would follow names an entry that cannot be in one log with
/// `committed`. In one log, the terms never fall as the indexes rise.
fn contradicts(call: &Call, own_vote: Vote<u64>, committed: LogId<u64>) -> bool {
    let (vote, named) = match call {
        Call::Append(request) => {
            let entries = request.entries.iter().map(|entry| entry.log_id);
            let named = entries.chain(request.prev_log_id).chain(request.leader_commit);
            (request.vote, named.collect())
        }
        Call::Snapshot(vote, meta, _) => (*vote, Vec::from_iter(meta.last_log_id)),
        _ => return false,
    };
    let is_misplaced = |id: LogId<u64>| id.cmp(&committed) != id.index.cmp(&committed.index);
    vote >= own_vote && named.into_iter().any(is_misplaced)
}

#[cfg(test)]
mod tests {
    use openraft::raft::AppendEntriesRequest;
    use openraft::{CommittedLeaderId, Entry, EntryPayload};

    use super::*;
    use crate::register::format::Meta;

    fn id(term: u64, index: u64) -> LogId<u64> {
        LogId::new(CommittedLeaderId::new(term, 1), index)
    }

    /// Each way in which the leader of term 6 can name an entry.
    fn calls(log_id: LogId<u64>) -> [Call; 4] {
        let vote = Vote::new_committed(6, 1);
        let append = |prev_log_id, entries, leader_commit| {
            Call::Append(AppendEntriesRequest { vote, prev_log_id, entries, leader_commit })
        };
        [
            append(Some(log_id), vec![], None),
            append(None, vec![Entry { log_id, payload: EntryPayload::Blank }], None),
            append(None, vec![], Some(log_id)),
            Call::Snapshot(vote, Meta { last_log_id: Some(log_id), ..Meta::default() }, None),
        ]
    }

    #[test]
    fn only_a_current_leaders_entry_that_does_not_fit_the_committed_one_is_a_conflict() {
        for (named, own_term, is_conflict) in [
            (id(6, 7), 5, true),
            (id(5, 3), 6, true),
            (id(3, 7), 5, true),
            (id(3, 9), 5, true),
            (id(6, 8), 5, false),
            (id(4, 8), 5, false),
            (id(4, 6), 5, false),
            (id(4, 7), 5, false),
            (id(3, 2), 5, false),
            // A replaced leader may have entries that were never committed.
            (id(6, 3), 7, false),
        ] {
            let found = calls(named).map(|it| contradicts(&it, Vote::new(own_term, 1), id(4, 7)));
            assert_eq!(found, [is_conflict; 4], "{named}");
        }
    }
}
