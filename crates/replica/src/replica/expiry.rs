//! Time, and the holds that it ends.

use lockstep_ledger::Time;

use crate::{Fault, Replica, Ticket};

const EXPIRIES_AT_ONCE: usize = 1024;

impl Replica {
    /// Takes a reading of the wall clock. One that has gone backwards is ignored.
    pub fn handle_time(&mut self, time: Time) {
        self.now = self.now.max(time);
    }

    /// Every member does this. They use the same ids, so each hold gets one entry.
    pub(super) fn submit_expiries(&mut self) -> Result<(), Fault> {
        if self.is_expiring || !self.state.orderer.is_running() {
            return Ok(());
        }
        let time = self.now.max(self.ledger().now());
        let due: Vec<_> = self.ledger().expiries(time).take(EXPIRIES_AT_ONCE).collect();
        self.is_expiring = !due.is_empty();
        if self.is_expiring { self.submit(Ticket::OWN, &due) } else { Ok(()) }
    }
}
