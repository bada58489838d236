//! A client for the Lockstep ledger.
//!
//! ```no_run
//! use lockstep_client::{Client, Consistency, Operation, Update, new_id};
//!
//! # async fn pay() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new(["127.0.0.1:7100", "127.0.0.1:7200"])?;
//! let transfer = Update::new(new_id(), Operation::transfer("alice", "bob", "5.25".parse()?)?);
//! let receipt = client.submit(&transfer).await?;
//! match receipt.rejection {
//!     Some(rejection) => println!("refused: {rejection}"),
//!     None => {
//!         let bob = client.account("bob", Consistency::AfterIndex(receipt.index)).await?;
//!         println!("bob has {}", bob.balance);
//!     }
//! }
//! # Ok(()) }
//! ```
//!
//! A call that fails at one endpoint is tried again at the next, with the same ids, until the
//! client's timeout. The ids ensure that each update takes effect once. If the call still ends in
//! [`ErrorKind::Unavailable`], the outcome is unknown: keep the [`Update`], and submit it again
//! later.
//!
//! A client is pinned to one cluster: the one that [`Client::with_cluster`] names, or else the
//! first that answers. After a restore or a reset, its calls fail with the reason `WRONG_CLUSTER`,
//! and you must make a new client.
//!
//! Feeds and pipelines are `Stream`s of the crate `futures`, version 0.3.
//!
//! For a cluster that uses TLS, begin with [`Client::from_profile`] or [`Client::new_tls`].
//!
//! The serde forms of [`Update`] and its parts are internal to the replicas, and are not part of
//! this API. Items that are hidden from these docs are not part of it either.

mod account;
mod accrual;
mod backup;
mod causality;
mod client;
mod cluster;
mod consistency;
mod credentials;
mod endpoints;
mod entry;
mod error;
mod feed;
mod headers;
mod holds;
mod id;
mod interest;
mod lease;
mod locks;
mod members;
mod outcome;
mod packed;
mod pipeline;
mod profile;
mod receipt;
mod statement;
mod upgrade;

pub use account::{Account, AccountFilter, AccountPage, Totals};
pub use accrual::AccrualPreview;
pub use causality::{Comparison, PendingUpdate, Relation, Stage};
pub use client::Client;
pub use cluster::{Peer, PeerClock, Status, Step, StepKind};
pub use consistency::Consistency;
pub use credentials::Credentials;
pub use entry::{Entry, EntryFilter, EntryKey, EntryPage, PostingPage};
pub use error::{Error, ErrorKind};
pub use holds::{HoldPage, OpenHold};
pub use id::new_id;
pub use interest::{Calendar, ExplanationPage, PlanPage, PlanTerms};
pub use lease::Lease;
pub use locks::{LockPage, LockRequest};
pub use lockstep_ledger::{
    AccountName, AccrualLine, AccrualPage, Accrued, Amount, ClientName, Compounding, Currency,
    CurrencyCode, Date, DayCount, Decimal, Fate, Fence, Freed, Freeze, HoldFate, HoldState,
    InterestSpan, Invalid, InvalidTransfer, Kind, Leg, Legs, LockName, Memo, Operation, Overdraft,
    PackedTransfers, Part, Parts, Period, PlanName, Posting, Rate, Scope, Selection, Share,
    Step as GroupStep, Steps, Sum, Tag, Tags, Terms, TextColumn, Tier, Total, Update, UpdateId,
    ZoneName,
};
pub use members::{Membership, Node, Role};
pub use outcome::Rejection;
pub use packed::PackedReceipt;
pub use profile::Profile;
pub use receipt::Receipt;
pub use statement::{AsOf, PastBalance, Side, StatementFilter, StatementLine, StatementPage};
pub use upgrade::Upgrade;
