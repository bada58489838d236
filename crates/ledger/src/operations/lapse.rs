//! Ending a lock request whose lease has run out.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, Invalid, Ledger, Operation, Rejection, UpdateId};

operation! {
    /// Ends a request whose lease has run out. The replicas submit this themselves.
    Lapse = "lapse" {
        /// The id of the request.
        request: UpdateId,
    }
}

impl Operation {
    /// The lapse of `request`, as it is read from the log. No replica takes it from a client.
    #[doc(hidden)]
    pub fn lapse(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Lapse { request: UpdateId::in_field("request", request)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;
    const MAY_BE_STEP: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let id = self.request;
        let request =
            ledger.lock_request(id).ok_or_else(|| Rejection::NoLockRequest(id.clone()))?;
        // A renewal may have been ordered before this lapse.
        if ledger.now() < request.expires {
            return Err(Rejection::LeaseRenewed(id.clone()).into());
        }
        ledger.locks.remove(id);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("request", text(self.request))]
    }

    fn check_from_client(&self) -> Result<(), Invalid> {
        Err(Invalid::new("operation", "lapse", "is the replicas' own; unlock instead"))
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "lapse of lock request {}", self.request)
    }
}
