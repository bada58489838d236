//! Looking up a peer's name, however long that takes.

use std::convert::Infallible;
use std::time::Duration;

use lockstep_tls::Route;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use crate::Address;

/// How long a dial waits for a look-up, if an earlier look-up has succeeded. After this time the
/// dial uses the earlier result, and the look-up goes on in the background.
const PATIENCE: Duration = Duration::from_millis(250);

/// Resolves one peer's address. It makes one look-up at a time, since the system's look-ups cannot
/// be cancelled.
pub(super) struct Resolver {
    address: Address,
    is_wanted: Notify,
    last: watch::Sender<Option<Result<Route, String>>>,
}

impl Resolver {
    pub(super) fn new(address: Address) -> Self {
        Self { address, is_wanted: Notify::new(), last: watch::Sender::new(None) }
    }

    /// Makes the look-ups, for as long as it is polled.
    pub(super) async fn serve(&self) -> Infallible {
        loop {
            self.is_wanted.notified().await;
            let route = Route::resolve(&self.address.to_string()).await;
            self.last.send_replace(Some(route.map_err(|error| error.to_string())));
        }
    }

    pub(super) async fn route(&self) -> Result<Route, String> {
        let mut results = self.last.subscribe();
        self.is_wanted.notify_one();
        let has_route = matches!(*results.borrow(), Some(Ok(_)));
        let _ = timeout(if has_route { PATIENCE } else { Duration::MAX }, results.changed()).await;
        results.borrow().clone().unwrap_or(Err("its name has not been resolved".into()))
    }
}
