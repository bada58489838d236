//! The flags that choose the consistency level of a read.

use clap::Args;
use lockstep_client::{Consistency, Error};

use crate::failure::Failure;

#[derive(Args)]
#[group(multiple = false)]
pub(crate) struct Freshness {
    /// Answer from one replica alone, even while a member is away
    #[arg(long)]
    stale: bool,
    /// Answer from one replica alone, once it has applied this index
    #[arg(long, value_name = "INDEX")]
    after: Option<u64>,
}

impl Freshness {
    pub(crate) fn consistency(&self) -> Consistency {
        match self.after {
            Some(index) => Consistency::AfterIndex(index),
            None if self.stale => Consistency::Stale,
            None => Consistency::Linearizable,
        }
    }
}

/// Converts the error of a read, and suggests `--stale` if the replica is waiting for a member.
pub(crate) fn suggest_stale(error: Error) -> Failure {
    let is_stalled = error.reason() == Some("WAITING_FOR_MEMBERS");
    Failure::from(error)
        .advise_if(is_stalled, "To read what this replica has applied so far, add --stale.")
}
