//! The values in a data directory's sealed files.

use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_ledger::AccountNumber;
use lockstep_ledger::rows::Summary;
use lockstep_order::{Batch, BatchHash, Frontier};
use lockstep_store::tree::Manifest;
use lockstep_store::{Damage, Position, Salt, sealed};
use serde::{Deserialize, Serialize};

use super::charter::Charter;
use super::codec;
use super::highest_ids::HighestIds;
use super::nodes::{Founding, NodeId, NodeInfo};
use super::record::Digest;
use super::version::Version;

/// It holds an [`Identity`].
pub(crate) const IDENTITY: &str = "identity";
/// It holds a `Vec<Vector>`, which begins with the [archive](super::cuts) of the identity's charter.
pub(crate) const CUTS: &str = "cuts";
/// The folder with the tables of the ledger's tree.
pub(crate) const LEDGER: &str = "index/ledger";
/// It holds a [`Checkpoint`]. It is in the folder of the ledger's tables, so that writing it makes
/// their names durable too.
pub(crate) const CHECKPOINT: &str = "index/ledger/checkpoint";
/// Release 0.1.0 keeps a `Checkpoint<Ledger>` here.
pub(crate) const OLD_CHECKPOINT: &str = "checkpoint";
/// It holds a [`RepairNote`].
pub(crate) const REPAIR: &str = "repair";
/// It holds `()`, and makes the next start read the whole log.
pub(crate) const SUSPECT: &str = "suspect";

/// Whose data directory this is, and what the node has promised about epochs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) founding: Founding,
    pub(crate) me: NodeInfo,
    pub(crate) node: NodeId,
    /// The latest charter that this node has heard of.
    pub(crate) charter: Arc<Charter>,
    /// Whether the node has frozen that charter's epoch.
    pub(crate) is_frozen: bool,
    /// Whether the node has found that it once stored batches in that epoch which it may still lack.
    pub(crate) is_rolled_back: bool,

    /// The file's format version. It is the charter's version, or a later one during an upgrade. A
    /// release that does not know it refuses the whole directory.
    #[serde(skip)]
    pub(crate) version: Version,
    /// This node's batches that are in its log, and have turned out to be void. From version 2 on,
    /// they follow the other fields.
    #[serde(skip)]
    pub(crate) voided: Vec<BatchHash>,
}

impl Identity {
    /// The bytes of the file.
    pub(crate) fn seal(&self) -> Vec<u8> {
        match self.version.guards_against_resumes() {
            true => sealed::encode_as(self.version.get(), &(self, &self.voided)),
            false => sealed::encode_as(self.version.get(), self),
        }
    }

    /// Reads the value of a file with this format version.
    pub(crate) fn decode(version: u32, mut bytes: &[u8]) -> Option<Self> {
        let mut identity = Self { version: Version::new(version), ..codec::take(&mut bytes)? };
        if identity.version.guards_against_resumes() {
            identity.voided = codec::take(&mut bytes)?;
        }
        Some(identity)
    }

    pub(crate) fn is_void(&self, batch: &Batch) -> bool {
        self.voided.contains(&batch.hash())
    }

    /// Whether this directory holds its name's seat.
    pub(crate) fn is_seated(&self) -> bool {
        self.charter.seats_node(self.me.id, self.node)
    }
}

/// What the checksums in the log of directory `node` are seeded with.
pub(crate) fn salt(node: NodeId) -> Salt {
    Salt::new(node.get())
}

/// The ledger at one index, and the place in the log from which to go on.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Checkpoint<L = StoredLedger> {
    pub(crate) node: Option<NodeId>,
    /// Every batch before this frame was applied. It is never past the last frame, so a start always
    /// reads that frame, and notices if it is gone.
    pub(crate) replay_from: Position,
    /// The log was on disk up to here. After a clean stop, this is its end.
    pub(crate) log_end: Position,
    pub(crate) applied: Frontier,
    pub(crate) ledger: L,
    pub(crate) state: AppliedState,
}

impl<L> Checkpoint<L> {
    pub(crate) fn with_ledger<M>(self, ledger: M) -> Checkpoint<M> {
        let Self { node, replay_from, log_end, applied, state, .. } = self;
        Checkpoint { node, replay_from, log_end, applied, ledger, state }
    }
}

/// A ledger whose rows are in a tree, and what else release 0.1.0 has no place for.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StoredLedger {
    pub(crate) summary: Summary,
    pub(crate) manifest: Manifest,
    pub(crate) highest_ids: HighestIds,
    /// What was applied at a checkpoint of release 0.1.0 that this one has replaced.
    pub(crate) once_applied: Vector,
}

/// What applying the batches so far has led to, apart from the ledger and the history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AppliedState {
    /// How many batches are applied.
    pub(crate) batches: u64,
    /// The index of the last entry.
    pub(crate) index: u64,
    pub(crate) digest: Digest,

    // The newest row of each table. A start looks these up, to see that the index is complete.
    /// The id that the last entry has taken.
    pub(crate) last_id: String,
    /// The account and the index of the last statement line.
    pub(crate) last_line: Option<(AccountNumber, u64)>,
    /// The last entry that has more postings than its own row holds.
    pub(crate) last_spill: Option<u64>,
}

/// A repair that is under way. It is on disk so that a restart cannot forget what is missing.
#[derive(Serialize, Deserialize)]
pub(crate) struct RepairNote {
    pub(crate) damage: Damage,
    /// The batches that are known to have been applied here, and so have to be found again.
    pub(crate) owed: Vector,
    /// The folders with the parts of the log that were put aside.
    pub(crate) folders: Vec<String>,
}
