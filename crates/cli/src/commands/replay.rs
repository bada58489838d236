//! Replaying a backup file or an archive, for `restore` and `verify`.

use std::path::Path;
use std::pin::pin;

use lockstep_replica::{Charter, Fault, Restored, Until};
use lockstep_server::Restore;
use serde_json::{Value, json};

use crate::archive::{Identities, Location, Reader};
use crate::failure::Failure;
use crate::render::time::rfc3339;
use crate::signals::stop_signal;

/// A restore that has read all that it needs.
pub(super) struct Replayed {
    pub(super) restore: Restore,
    /// Whether it stopped where it was told to, and not for lack of entries.
    pub(super) has_reached: bool,
    /// How many parts the archive has, unless the backup is a file.
    pub(super) parts: Option<u64>,
}

/// Replays `source` into the restore that `begin` makes from the backup's charter. `damage` makes the
/// failure for a file that cannot be used.
pub(super) async fn replay(
    (source, identities): (&Path, &Identities),
    until: Until,
    begin: impl FnOnce(&Charter) -> Result<Restore, lockstep_server::Error>,
    damage: fn(String) -> Failure,
) -> Result<Replayed, Failure> {
    let Some(location) = Location::of_source(source)? else {
        let explain = |fault: Fault| match fault {
            Fault::BadBackup(_) if source.exists() || source == "-" => damage(fault.to_string()),
            other => lockstep_server::Error::from(other).into(),
        };
        let (mut backup, old) = lockstep_server::open_backup(source).map_err(explain)?;
        let mut restore = begin(&old)?;
        let has_reached = restore.read(&mut backup, until).map_err(explain)?;
        return Ok(Replayed { restore, has_reached, parts: None });
    };
    let (mut reader, old) = Reader::open(location.open()?, identities).await?;
    // An interrupt is caught so that `restore` is dropped, which removes what it has written.
    let mut interrupt = pin!(stop_signal()?);
    let (mut restore, mut has_reached) = (begin(&old)?, false);
    while !has_reached {
        let sound = restore.applied();
        let advise = |failure| match failure {
            Failure::Refused(message) if sound > 0 => Failure::Refused(format!(
                "{message}\nThe parts before it are sound: `restore --to-index {sound}` reads only those."
            )),
            other => other,
        };
        let next = tokio::select! {
            biased;
            () = &mut interrupt => return Err(Failure::Unavailable("interrupted".into())),
            next = reader.next() => next.map_err(advise)?,
        };
        let Some((mut part, url)) = next else { break };
        has_reached = restore.read(&mut part, until).map_err(|fault| match fault {
            Fault::Store(_) => lockstep_server::Error::from(fault).into(),
            other => advise(Failure::Refused(format!("{url}: {other}"))),
        })?;
    }
    Ok(Replayed { restore, has_reached, parts: Some(reader.count()) })
}

/// Where a replay has stopped, as JSON and in a line of words.
pub(super) fn last_entry(Restored { status, last, .. }: &Restored) -> (Value, String) {
    let (id, time) =
        last.as_ref().map(|it| (it.update.id.as_str(), rfc3339(it.time.into()))).unzip();
    let json = json!({ "applied": status.applied, "digest": status.digest.to_string(), "id": id, "time": time });
    let words = last.as_ref().zip(time).map_or("There is no entry.".into(), |(last, time)| {
        format!(
            "The last is entry {} of {time}, with the id {}: {}",
            last.index, last.update.id, last.update
        )
    });
    (json, words)
}
