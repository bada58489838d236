//! The tools that check Lockstep. None of this is in the product, and the product has no switch for
//! it. A *negative control* is a deliberate flaw that a tool must catch. It works from outside, for
//! example by giving real replicas a bad disk or bad acks.
//!
//! - [`simulate`] runs real replicas on a simulated network and disks, from one seed.
//! - [`ModelCheck`] tries every interleaving of the real ordering core on a small cluster.
//! - [`History`] checks what clients saw against an independent ledger.
//! - [`fuzz`] has the bodies of the fuzz targets.

mod accounts;
mod action;
mod batch_id;
mod control;
mod disk;
mod encoding;
pub mod fuzz;
mod history;
mod model;
mod model_check;
mod pair;
mod parts;
mod searches;
mod simulation;
mod statements;
mod workload;
mod world;

pub use action::{Action, InterestAction, PaymentAction, Share, Terms};
pub use control::Control;
pub use history::{History, LogEntry};
pub use model::Balances;
pub use model_check::{AckRule, Links, ModelCheck, SearchResult};
pub use simulation::{Summary, simulate};
pub use workload::Workload;
