//! What other tasks send to the engine's thread.

use std::sync::{Arc, Weak};

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_ledger::AccountName;
use lockstep_replica::{
    Amendment, Charter, Denial, Fault, NodeId, Prefetched, Replica, RunId, Submission, Version,
};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::Instant;

use super::answer::{Refusal, Reply};
use super::submission::Submitter;

/// The messages for one peer, each with the time at which it was sent.
pub(crate) type Outbox = mpsc::Sender<(Instant, Bytes)>;

pub(super) enum Input {
    Submit(Submission, Submitter),
    Read(Query),
    /// A read that needs no account, hold or lock, and so may come in the middle of a batch.
    ReadAnyTime(Query),
    LinearizableRead(Option<AccountName>, Query),
    CurrentRead(Query),
    LinkFrom {
        peer: ReplicaId,
        node: NodeId,
        run: RunId,
        newest: Version,
        reply: Reply<()>,
    },
    LinkTo {
        peer: ReplicaId,
        outbox: Outbox,
        reply: Reply<()>,
    },
    Messages {
        from: ReplicaId,
        run: RunId,
        messages: Vec<Bytes>,
    },
    /// A value that the register had at some time, and may no longer have.
    Charter(Arc<Charter>),
    /// The charter of a caller that this node does not know.
    StrangersCharter(Arc<Charter>),
    /// The register's answer to a proposal.
    Decision(Arc<Charter>),
    Amend(Amendment, Reply<Result<bool, Denial>>),
    CheckpointEnded,
    Prefetched(std::thread::Result<Box<Prefetched>>),
    /// A tick carries the only permit, so ticks cannot pile up. Otherwise an engine that was
    /// delayed would handle many ticks at once, and conclude that its peers had been silent.
    Tick(OwnedSemaphorePermit),
    Stop,
}

type AnswerFn = dyn FnOnce(Result<&Replica, Refusal>) -> Result<(), Fault> + Send;

/// One read of the replica.
pub(super) struct Query {
    /// It has no strong reference left once the client has given up.
    pub(super) interest: Weak<()>,
    /// Reads from the replica, or takes the refusal, and sends the result to the client.
    pub(super) answer: Box<AnswerFn>,
}
