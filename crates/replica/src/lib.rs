//! One replica as a state machine: the order, the ledger and the log, with no network, clock or
//! thread. The daemon and the simulator both drive [`Replica`], whose documentation says how.
//!
//! - An update is answered only once it is applied, which means that every member has it on disk.
//! - An id takes effect once. That is judged in the total order, so all replicas judge alike.
//! - The books can be rebuilt from the log. Checkpoints and the index only save time and memory.
//! - The members change only through a register. The driver passes proposals to it, and its answers back.
//! - A replica that cannot be sure of its books stops with a [`Fault`].
//!
//! [`Replica`] only connects its parts. Each part owns its state, and uses only those above it here:
//!
//! | Module | Owns |
//! |---|---|
//! | `format` | the layout of everything that is stored or sent |
//! | `books` | the ledger and its history |
//! | `storage` | the log, checkpoints, repairs and the reserve of disk |
//! | `submit` | the clients' updates, until they are answered |
//! | `peers` | what is known of the other nodes, the read leases, and the messages for them |
//! | `reads` | what linearizable reads wait for |
//! | `time` | the time and the day for batches, and the expiries that are due |
//! | `membership` | this node's promises about epochs, and the ending of the current one |

mod books;
mod deprecated;
mod fault;
mod format;
mod membership;
mod peers;
mod reads;
mod replica;
mod settings;
mod storage;
mod submit;
mod time;
mod trace;

pub use books::{
    Detail, Entry, Filter, PendingFeed, PendingUpdate, PrefetchJob, Prefetched, QueuedBatch,
    Receipt, Receipts, Relation, Stage, Statement, StatementLine, Stretch, Topic, TopicPage,
    TotalsJob,
};
#[allow(deprecated)]
pub use deprecated::{Member, Pending};
pub use fault::Fault;
pub use format::charter::{Charter, MAX_REPLICAS, READ_LEASES, Seat};
pub use format::message::RunId;
pub use format::nodes::{Founding, NodeId, NodeInfo};
pub use format::record::Digest;
pub use format::version::Version;
pub use membership::{Amendment, Denial, Hindrance, MAX_WITNESSES, Role};
pub use reads::ReadPoint;
pub use replica::{Capacity, PeerStatus, Replica, Restoration, Restored, Status, Until};
pub use settings::Settings;
pub use storage::{Backup, BackupReader, Bookmark, CheckpointJob, Verified, verify};
pub use submit::{MAX_POSTINGS_ASKED, Submission, Ticket, TooMuchWork};
pub use time::is_known_zone;
pub use trace::{Event, EventKind};
