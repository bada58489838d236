//! What the simulated clients have submitted, and which answers they still wait for.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_ledger::ClientName;
use lockstep_replica::Ticket;

use crate::Workload;

#[derive(Default)]
pub(crate) struct Clients {
    /// How many updates have been made up. Each one's id is its number.
    pub(crate) updates: u64,
    pub(crate) workload: Workload,
    /// Whether they use what needs cluster version 2, once the cluster's version allows.
    pub(crate) use_dates: bool,
    pub(crate) unanswered: BTreeSet<u64>,
    pub(crate) submissions: u64,
    /// The ids in each submission. The flag is set if it reuses a taken id for another operation.
    pub(crate) tickets: BTreeMap<Ticket, (Vec<u64>, bool)>,
    /// Each id with each client that has submitted it.
    pub(crate) names: BTreeSet<(String, Option<ClientName>)>,
}
