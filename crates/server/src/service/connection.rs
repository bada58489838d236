//! One caller's connection: who the caller is, what it has in use, and whether it may stay.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::sleep;

use super::usage::too_busy;
use super::{Error, Usage};
use crate::security::{Caller, Client, Need};

/// What the calls on one connection share.
pub(crate) struct Connection {
    pub(crate) caller: Caller,
    pub(crate) usage: Usage,
    pub(crate) remote: SocketAddr,
    /// Whether the port was at its limit of connections. Such a connection is only told so.
    is_surplus: bool,
    has_admitted_call: AtomicBool,
    /// Fires when a surplus connection has been given its refusal.
    turned_away: Notify,
}

impl Connection {
    pub(crate) fn new(caller: Caller, usage: Usage, remote: SocketAddr, is_surplus: bool) -> Self {
        let (has_admitted_call, turned_away) = Default::default();
        Self { caller, usage, remote, is_surplus, has_admitted_call, turned_away }
    }

    /// Checks that the caller has what a request needs. Every request has to pass this check.
    pub(crate) fn admit(
        &self,
        need: Need,
        authorization: Option<&[u8]>,
    ) -> Result<Option<Client>, Error> {
        if self.is_surplus {
            self.turned_away.notify_one();
            return Err(too_busy("connections"));
        }
        let client = self.caller.admit(need, authorization)?;
        self.has_admitted_call.store(true, Ordering::Relaxed);
        Ok(client)
    }

    /// Completes once the connection should be closed: if no call is admitted within
    /// `first_call_timeout`, if it is surplus and has been told so, or if its caller's rights end.
    pub(crate) async fn unwanted(&self, first_call_timeout: Duration) {
        let no_call = async {
            sleep(first_call_timeout).await;
            if self.has_admitted_call.load(Ordering::Relaxed) {
                std::future::pending().await
            }
        };
        tokio::select! {
            () = no_call => {}
            () = self.turned_away.notified() => {}
            () = self.caller.revoked() => {}
        }
    }
}
