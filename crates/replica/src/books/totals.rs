//! Totals, which another thread adds up while the books go on.

use lockstep_ledger::rows::Tally;
use lockstep_ledger::{Prefix, Total};
use lockstep_store::tree::Tree;

use super::{Books, Stored};
use crate::Fault;

/// The balances as they were after one entry. The files that they are in stay until this is dropped.
pub struct TotalsJob {
    tally: Tally,
    tree: Tree,
}

impl TotalsJob {
    /// Adds the balances up, on any thread. The result is `None` if it has more than
    /// [`MAX_TOTALS`](lockstep_ledger::MAX_TOTALS) lines, or once it is no longer `wanted`.
    pub fn run(self, wanted: impl Fn() -> bool) -> Result<Option<Vec<Total>>, Fault> {
        Ok(self.tally.run(&Stored::new(&self.tree, None), wanted)?)
    }
}

impl Books {
    pub(crate) fn begin_totals(&self, prefix: Prefix, depth: usize) -> TotalsJob {
        TotalsJob {
            tally: self.ledger.begin_totals(prefix, depth),
            tree: self.rows.tree().pinned(),
        }
    }
}
