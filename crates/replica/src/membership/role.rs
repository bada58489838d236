//! What a node is to its cluster, and what keeps it from taking updates.

use std::time::Duration;

/// What a node is to its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A replica whose ack every update needs.
    Member,
    /// A replica that is new or was left out, and joins once it has caught up.
    Follower,
    /// A node that only votes on epochs.
    Witness,
    /// A node that an operator has removed.
    Removed,
}

/// What keeps a node from taking updates, other than a member that it waits for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Hindrance {
    /// It has no charter yet.
    #[error("it has not met its cluster yet; the first start needs every founder")]
    Unfounded,
    /// It is blank, and is to join a cluster of which no node has answered.
    #[error(
        "it has not met its cluster yet. Unless one of its nodes dials this one, name a living node \
         under `members` in this one's file"
    )]
    Unjoined,
    /// It is a witness.
    #[error("it is a witness, and holds no ledger")]
    Witness,
    /// It has been removed.
    #[error("it has been removed from the cluster")]
    Removed,
    /// It is a follower that is well behind.
    #[error("it is catching up, and has applied {applied} of {of} entries")]
    CatchingUp {
        /// The index of its last entry.
        applied: u64,
        /// The highest that it has heard of.
        of: u64,
    },
    /// It is a follower that is not behind.
    #[error("it is not a member, and joins once it has kept up with all of them for a while")]
    Probation,
    /// It is a follower that hears no member.
    #[error("it is not a member, and reaches none of those that have the latest updates")]
    NoMember,
    /// The members cannot be changed.
    #[error("it reaches {reached} of the {needed} votes that it takes to change the members")]
    NoMajority {
        /// The voters that it is in touch with, itself included.
        reached: usize,
        /// How many make a majority.
        needed: usize,
    },
    /// There are too few members, or would be.
    #[error("min_copies is {0}, and fewer replicas are there")]
    TooFewCopies(usize),
    /// Its log is being repaired from this position on.
    #[error(
        "its log is being repaired, which needs another member; if none will come back, start it \
         with --accept-loss-at {0}"
    )]
    Damaged(u64),
    /// The operator has accepted a loss from this position on, but the lost batches include part of a cut.
    #[error(
        "what its log has lost reaches into an earlier epoch; if no other replica has that, stop it \
         and run `lockstep member reset --force --accept-loss-at {0}`"
    )]
    CutLost(u64),
    /// Its directory is an older copy.
    #[error(
        "its data is an older copy, and only another member can tell what that lacks; if none has \
         more, give that up with `lockstep member reset`"
    )]
    RolledBack,
    /// The epoch is frozen.
    #[error("the members are being changed")]
    Changing,
    /// It has just started or has had all its links made anew, and does not vote yet.
    #[error(
        "it has just started or lost all its links, and may be an older copy, so it waits up to \
         {grace:?} to hear from {unheard}"
    )]
    #[non_exhaustive]
    InGrace {
        /// The names of the nodes that it has not heard from.
        unheard: String,
        /// See [`Settings::start_grace`](crate::Settings::start_grace).
        grace: Duration,
    },
    /// It hears every member, but one of them has lost touch with another or waits for it in vain.
    #[error("one member does not get through to another, or makes no progress")]
    Stalled,
    /// It is a follower that is short of disk.
    #[error("its free disk space is below the reserve, so it stays out until there is room")]
    NoRoom,
    /// It is blank, and founds a cluster only on request.
    #[error(
        "it has not met its cluster yet. If the ledger is new, run `lockstep member found`; if all \
         its data was lost, restore a backup"
    )]
    Unasked,
    /// The epoch is frozen, and cannot end while a member may hold a read lease from this node.
    #[error("the members are being changed, which has to wait until the read leases have run out")]
    LeaseLasts,
}
