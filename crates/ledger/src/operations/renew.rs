//! Renewing a lock request's lease.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, Invalid, Ledger, Operation, UpdateId};

operation! {
    /// Lets a request's lease begin again.
    Renew = "renew" {
        /// The id of the request.
        request: UpdateId,
    }
}

impl Operation {
    /// Keeps `request` alive for another lease.
    pub fn renew(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Renew { request: UpdateId::in_field("request", request)? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.locks.renew(self.request, ledger.now())?;
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("request", text(self.request))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "renew the lease of {}", self.request)
    }
}
