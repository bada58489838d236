//! One replica as a state machine: the order, the ledger and the log, with no network, clock or
//! thread. The daemon and the simulator both drive [`Replica`], whose documentation says how.
//!
//! - An update is answered only once it is applied, which means that every member has it on disk.
//! - An id takes effect once. That is judged in the total order, so all replicas judge alike.
//! - The log alone is the truth. Checkpoints and the index only save time and memory.
//! - The members change only through a register, which is an input and an output here.
//! - A replica that cannot be sure of its books stops with a [`Fault`].

mod amendment;
mod backup;
mod books;
mod catch_up;
mod charter;
mod checkpoint;
mod contact;
mod entry;
mod fault;
mod finder;
mod founding;
mod gathering;
mod history;
mod identity;
mod message;
mod payload;
mod peer;
mod receipt;
mod record;
mod recovery;
mod repair;
mod replica;
mod scrub;
mod settings;
mod state;
mod statement;
mod trace;
mod verify;
mod work;

pub use amendment::{Amendment, Denial, MAX_REPLICAS, MAX_WITNESSES};
pub use backup::{Backup, BackupReader};
pub use books::Digest;
pub use charter::{Charter, Seat};
pub use checkpoint::CheckpointJob;
pub use entry::{Entry, Relation};
pub use fault::Fault;
pub use founding::{Founding, Member};
pub use gathering::Ticket;
pub use identity::NodeId;
pub use message::RunId;
pub use receipt::{Detail, Receipt};
pub use replica::{
    Hindrance, PeerStatus, Pending, PendingFeed, QueuedBatch, ReadPoint, Replica, Role, Stage,
    Status,
};
pub use settings::Settings;
pub use statement::{Filter, Statement, StatementLine};
pub use trace::{Event, EventKind};
pub use verify::{Verified, verify};
pub use work::{MAX_POSTINGS_ASKED, TooMuchWork};
