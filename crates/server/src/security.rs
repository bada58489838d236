//! Who may do what.
//!
//! With TLS, a node is known by the name in its certificate, and a client by its entry in the
//! access file. Without TLS everyone may do everything, so such a node stays on loopback unless
//! `insecure` is set.

mod access;
mod authority;
mod browsers;
mod caller;
mod folders;
mod trust;

pub use self::access::ClientRole;
pub(crate) use self::browsers::BrowserGuard;
pub(crate) use self::caller::{AccessDenied, Caller, Client, Need};
pub use self::folders::{Folders, Grantee};
pub(crate) use self::trust::Trust;
