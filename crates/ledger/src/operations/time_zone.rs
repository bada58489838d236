//! Setting the time zone in which the ledger's days begin and end.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, text};
use crate::{Effect, Invalid, Ledger, Operation, ZoneName};

operation! {
    /// Sets the ledger's time zone. It changes the date of no earlier entry.
    TimeZone = "time-zone" {
        /// A name from the IANA database, such as `Europe/Prague`.
        zone: ZoneName,
    }
}

impl Operation {
    /// Sets the ledger's time zone. A replica refuses a name that it does not know.
    pub fn time_zone(zone: &str) -> Result<Self, Invalid> {
        Ok(Self::TimeZone { zone: zone.parse()? })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        ledger.calendar.zone = Some(self.zone.clone());
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("zone", text(self.zone))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "set the time zone to {}", self.zone)
    }
}
