//! Ending a request for a lock.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, Invalid, Ledger, Operation, UpdateId};

operation! {
    /// Gives a lock up, or stops waiting for it.
    Unlock = "unlock" {
        /// The id of the request.
        request: UpdateId,
    }
}

impl Operation {
    /// Takes `request` out of its queue.
    pub fn unlock(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Unlock { request: UpdateId::in_field("request", request)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.locks.live_request(self.request, ledger.now())?;
        ledger.locks.remove(self.request);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("request", text(self.request))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "release lock request {}", self.request)
    }
}
