//! The names that release 0.1.0 gave to items which have been renamed.

#![allow(missing_docs)]

use lockstep_clock::Vector;

use crate::{Fault, Founding, NodeInfo, PendingUpdate, Replica, Status};

#[deprecated(since = "0.2.0", note = "renamed to `NodeInfo`")]
pub type Member = NodeInfo;

#[deprecated(since = "0.2.0", note = "renamed to `PendingUpdate`")]
pub type Pending = PendingUpdate;

impl Founding {
    #[deprecated(since = "0.2.0", note = "renamed to `nodes`")]
    pub fn members(&self) -> &[NodeInfo] {
        self.nodes()
    }
}

impl Replica {
    #[deprecated(since = "0.2.0", note = "renamed to `received`")]
    pub fn held(&self) -> &Vector {
        self.received()
    }

    #[deprecated(since = "0.2.0", note = "renamed to `reset_cluster`")]
    pub fn secede(self, lineage: u64) -> Result<Status, Fault> {
        self.reset_cluster(lineage)
    }
}
