//! Reading a ledger's own export, as the updates that build the same books in an empty ledger.
//!
//! [`entries`] reads either format, and [`updates`] turns an entry's JSON back into an update. Most updates
//! are simply submitted again, on their value dates. Holds need more, because they end by the clock: each lasts
//! for [a long time](updates::LONG), is released where the export has its expiry, and gets its true end at last.

mod entries;
mod updates;

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use lockstep_client::{Invalid, Kind, Operation, Receipt, Update, UpdateId};
use serde_json::Value;

use self::entries::{Balance, ExportedEntry, Format};
use super::decoding::FileCopy;
use crate::parse::numbers::{DecimalMark, plain_number};

pub(crate) struct Export {
    copy: FileCopy,
    format: Format,
    /// How many updates it makes.
    pub(crate) updates: u64,
    /// How many entries it leaves out: those that were rejected, and those about locks.
    pub(crate) left_out: u64,
    /// The id and the time of the first entry that is not left out.
    pub(crate) first: Option<(UpdateId, SystemTime)>,
    /// When each hold ends, unless it has ended already.
    hold_ends: HashMap<UpdateId, SystemTime>,
    /// The holds that are captured by force. That is allowed after an expiry, and not after a release.
    forced: HashSet<UpdateId>,
}

/// One update, and what it has to lead to.
pub(crate) struct Expected {
    pub(crate) line: u64,
    balances: Vec<Balance>,
    /// A hold that has to have expired before the next update.
    pub(crate) expiring: Option<UpdateId>,
}

impl Export {
    /// Checks the whole file, if it is an export.
    pub(crate) fn open(copy: &FileCopy) -> Result<Option<Self>, String> {
        let Some(format) = Format::of(copy)? else { return Ok(None) };
        let (hold_ends, forced) = Default::default();
        let mut export = Self {
            copy: copy.clone(),
            format,
            updates: 0,
            left_out: 0,
            first: None,
            hold_ends,
            forced,
        };
        for (entry, index) in export.format.entries(copy).zip(1..) {
            let entry = entry?;
            if entry.index != index {
                return Err(format!(
                    "line {}: this is entry {}, where entry {index} is due; an export has to be whole and in order",
                    entry.line, entry.index
                ));
            }
            match export.update(&entry)?.zip(entry.update.as_ref()) {
                Some(((update, _), json)) => export.note(&update, json),
                None => export.left_out += 1,
            }
        }
        Ok(Some(export))
    }

    fn note(&mut self, update: &Update, json: &Value) {
        let time = |json: &Value, key| humantime::parse_rfc3339(json[key].as_str()?).ok();
        self.updates += 1;
        if self.first.is_none() {
            self.first =
                Some((update.id.clone(), time(json, "time").unwrap_or(SystemTime::UNIX_EPOCH)));
        }
        let mut made = update.ids_of(Kind::Hold);
        for (part, json) in update.operation.parts().zip(updates::parts(json)) {
            let hold =
                if part.kind() == Kind::Hold { made.next() } else { part.subject().cloned() };
            match (part.kind(), hold, time(json, "expires")) {
                (Kind::Hold | Kind::Adjust, Some(hold), Some(end)) => {
                    _ = self.hold_ends.insert(hold, end)
                }
                (kind @ (Kind::Capture | Kind::Release), Some(hold), _) => {
                    self.hold_ends.remove(&hold);
                    self.forced
                        .extend((kind == Kind::Capture && update.uses_force()).then_some(hold));
                }
                _ => {}
            }
        }
    }

    /// The updates, in order. The export has been checked, so this ends early only if its copy cannot be read.
    pub(crate) fn steps(&self) -> impl Iterator<Item = (Expected, Update)> + Send {
        let steps = self.format.entries(&self.copy).map_while(|entry| {
            let entry = entry.ok()?;
            let found = self.update(&entry).ok()?;
            Some(found.map(|(update, expiring)| {
                (Expected { line: entry.line, balances: entry.balances, expiring }, update)
            }))
        });
        steps.flatten()
    }

    /// The update that gives an open hold its true end, if it has one.
    pub(crate) fn ending(&self, hold: &UpdateId) -> Result<Option<Update>, Invalid> {
        let Some(&end) = self.hold_ends.get(hold) else { return Ok(None) };
        let began = self.first.as_ref().map_or(SystemTime::UNIX_EPOCH, |(_, time)| *time);
        let left = end.duration_since(SystemTime::now()).unwrap_or_default().max(updates::SHORT);
        Ok(Some(Update::new(
            own_id("end", hold, &humantime::format_rfc3339_millis(began).to_string())?,
            Operation::adjust(hold.as_str(), None, Some(left))?,
        )))
    }

    /// The update for an entry, unless it is left out, and the hold that this update lets expire.
    fn update(&self, entry: &ExportedEntry) -> Result<Option<(Update, Option<UpdateId>)>, String> {
        let read = |json: &Value| -> Result<_, Invalid> {
            let Some(update) = updates::read(json)? else { return Ok(None) };
            let Operation::Expire { hold, .. } = &update.operation else {
                return Ok(Some((update, None)));
            };
            let must_expire = self.forced.contains(hold);
            let operation = match must_expire {
                true => Operation::adjust(hold.as_str(), None, Some(updates::SHORT))?,
                false => Operation::release(hold.as_str())?,
            };
            let update = Update::new(
                own_id("expiry", hold, json["time"].as_str().unwrap_or_default())?,
                operation,
            )
            .with_memo("expired".parse()?);
            Ok(Some((update, must_expire.then(|| hold.clone()))))
        };
        entry
            .update
            .as_ref()
            .map_or(Ok(None), read)
            .map_err(|error| format!("line {}: {error}", entry.line))
    }
}

/// The id of an update that the import adds. The `time` is one of the export's, so the id differs from those
/// that the exported ledger has from an import of its own.
fn own_id(kind: &str, hold: &UpdateId, time: &str) -> Result<UpdateId, Invalid> {
    format!("import-{kind}-{}", &blake3::hash(format!("{time} {hold}").as_bytes()).to_hex()[..32])
        .parse()
}

impl Expected {
    /// Says how `receipt` differs from the export, if it does.
    pub(crate) fn check(&self, receipt: &Receipt) -> Result<(), String> {
        if let Some(rejection) = &receipt.rejection {
            return Err(format!("it was rejected: {rejection}"));
        }
        let count = (receipt.postings.len() as u64 + receipt.omitted_postings)
            .min(entries::MAX_BALANCES as u64);
        if count != self.balances.len() as u64 {
            return Err(format!(
                "it has made {count} postings, where the export has {}",
                self.balances.len()
            ));
        }
        for (posting, Balance(text)) in receipt.postings.iter().zip(&self.balances) {
            // A spreadsheet may have written the number in either notation.
            let mut meanings = [DecimalMark::Point, DecimalMark::Comma]
                .into_iter()
                .filter_map(|mark| plain_number(text, mark));
            if !meanings.any(|number| number.parse() == Ok(posting.balance)) {
                return Err(format!(
                    "it has left {} with {}, where the export has {text}",
                    posting.account, posting.balance
                ));
            }
        }
        Ok(())
    }
}
