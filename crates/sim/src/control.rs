//! The negative controls of the simulator.

/// A deliberate flaw, which the simulator has to catch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Control {
    /// Replicas send and acknowledge what is not on disk yet.
    AckBeforeSync,
    /// Replicas do not find the ids in their index.
    NoIdCheck,
    /// A cut is proposed before the members of the next epoch have its batches.
    CutNotHeld,
    /// `why` says that the entry with the lower stamp happened before the other.
    WhyByStamp,
    /// Each page of the pending feed is in reverse order.
    FeedReversed,
    /// Updates lose their fencing tokens.
    NoFence,
    /// All clocks are an hour fast, so that none is outvoted.
    AllClocksFast,
    /// A replica that has restarted goes on in the same epoch.
    RestartKeepsEpoch,
    /// Nodes vote as soon as they have started.
    NoGrace,
    /// Snapshots of memory are resumed in a cluster of version 1, which has no defence against them.
    ResumeInVersion1,
    /// The version is raised before the nodes have raised their directories.
    UpgradeUnprepared,
    /// A replica gets the rows that its previous prefetch has read, which may be out of date.
    StalePrefetch,
    /// Every plan counts its days by `act/360`, whatever its client has asked for.
    WrongDayCount,
    /// Every capture is forced, and so may pay more than is held.
    ForcedCaptures,
    /// A member answers a linearizable read by itself, although it has no lease.
    ReadWithoutLease,
    /// One node's clocks run far too slowly, so that it uses a lease that has ended.
    SlowClock,
}
