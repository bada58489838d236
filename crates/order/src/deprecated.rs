//! The names that release 0.1.0 gave to items which have been renamed.

#![allow(missing_docs)]

use lockstep_clock::{ReplicaId, Vector};

use crate::{Orderer, OrdererStatus, Violation};

#[deprecated(since = "0.2.0", note = "renamed to `OrdererStatus`")]
pub type Report = OrdererStatus;

impl Orderer {
    #[deprecated(since = "0.2.0", note = "renamed to `status`")]
    pub fn report(&self) -> OrdererStatus {
        self.status()
    }

    #[deprecated(since = "0.2.0", note = "renamed to `handle_status`")]
    pub fn handle_report(
        &mut self,
        from: ReplicaId,
        report: &OrdererStatus,
    ) -> Result<(), Violation> {
        self.handle_status(from, report)
    }

    #[deprecated(since = "0.2.0", note = "renamed to `handle_decided`")]
    pub fn handle_settled(&mut self, prefix: &Vector) {
        self.handle_decided(prefix);
    }
}
