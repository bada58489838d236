//! Who may do what.
//!
//! With TLS, a node is known by the name in its certificate, and a client by its entry in the
//! access file. Without it everyone may do everything, which is why that stays on loopback.

mod access;
mod authority;
mod browsers;
mod caller;
mod folders;
mod trust;

pub use self::access::ClientRole;
pub(crate) use self::browsers::BrowserGuard;
pub(crate) use self::caller::{Caller, Need};
pub use self::folders::{Folders, Grantee};
pub(crate) use self::trust::Trust;
