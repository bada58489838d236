//! What Lockstep is checked with. None of this is in the product, and the product has no switch for
//! it: the negative controls work by giving real replicas a bad disk or bad acks.
//!
//! - [`simulate`] runs real replicas on a made-up network and disks, from one seed.
//! - [`ModelCheck`] tries every interleaving of the real ordering core on a small cluster.
//! - [`History`] judges what clients saw against an independent ledger.
//! - [`fuzz`] has the bodies of the fuzz targets.

mod action;
mod disk;
pub mod fuzz;
mod history;
mod model;
mod model_check;
mod pair;
mod world;

pub use action::{Action, Workload};
pub use history::{History, Logged};
pub use model::Balances;
pub use model_check::{AckRule, Links, ModelCheck, Verdict};
pub use world::{Control, Run, simulate};
