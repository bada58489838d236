//! The day in the ledger's time zone.
//!
//! Only a batch's origin asks, and writes the answer into the batch. So no verdict depends on time-zone
//! data, which differs between hosts.

use jiff::Timestamp;
use jiff::tz::{TimeZone, TimeZoneDatabase};
use lockstep_ledger::{Date, Time, ZoneName};

/// Whether this host or this release has the rules of a time zone.
pub fn is_known_zone(name: &ZoneName) -> bool {
    find(name).is_some()
}

/// The host's data comes first, since it may be newer than this release.
fn find(name: &ZoneName) -> Option<TimeZone> {
    let zone =
        TimeZone::get(name.as_str()).or_else(|_| TimeZoneDatabase::bundled().get(name.as_str()));
    // These two stand for something else on each host.
    let is_local =
        ["localtime", "posixrules"].iter().any(|it| it.eq_ignore_ascii_case(name.as_str()));
    zone.ok().filter(|zone| !zone.is_unknown() && !is_local)
}

/// The rules of the zone that was last asked for.
#[derive(Default)]
pub(super) struct Zone(Option<(ZoneName, Option<TimeZone>)>);

impl Zone {
    /// Looks the zone up, unless that has been done.
    pub(super) fn follow(&mut self, name: Option<&ZoneName>) {
        if self.0.as_ref().map(|(known, _)| known) != name {
            self.0 = name.map(|name| (name.clone(), find(name)));
            if let Some((name, None)) = &self.0 {
                tracing::warn!(
                    "this host does not know the time zone {name}, so the updates that it takes are \
                     dated in UTC; update its tzdata, and restart the replica"
                );
            }
        }
    }

    /// The day of `time`, unless the zone is unset or unknown.
    pub(super) fn day(&self, time: Time) -> Option<Date> {
        let zone = self.0.as_ref()?.1.as_ref()?;
        let moment = Timestamp::from_millisecond(time.millis().try_into().ok()?).ok()?;
        Some(Date::at_offset(time, zone.to_offset(moment).seconds()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_begins_at_local_midnight_in_winter_and_in_summer() {
        let mut zone = Zone::default();
        let mut day = |name: &str, utc: &str| {
            zone.follow(Some(&name.parse().unwrap()));
            let millis = utc.parse::<Timestamp>().unwrap().as_millisecond() as u64;
            zone.day(millis.into()).map(|date| date.to_string())
        };
        assert_eq!(day("America/New_York", "2024-01-02T04:59:59Z").unwrap(), "2024-01-01");
        assert_eq!(day("America/New_York", "2024-01-02T05:00:00Z").unwrap(), "2024-01-02");
        assert_eq!(day("America/New_York", "2024-07-02T04:00:00Z").unwrap(), "2024-07-02");
        assert_eq!(day("Pacific/Kiritimati", "2024-01-01T10:00:00Z").unwrap(), "2024-01-02");
        for unknown in ["Mars/Olympus", "localtime", "Etc/Unknown", "../../etc/passwd"] {
            assert_eq!(day(unknown, "2024-01-01T10:00:00Z"), None);
        }
    }
}
