//! Getting past damage in the log.
//!
//! A disk alone cannot tell a torn write from damage to something that was acknowledged, so both
//! are treated alike. The log is cut at the damage and the rest is put aside. The replica then
//! fills its log again, from its peers and from whatever is sound in the part put aside. It does
//! not run until it has everything that it can tell it once applied.

use std::collections::VecDeque;
use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::Orderer;
use lockstep_store::{Damage, Disk, Error, Log, Position, Scan, sealed};
use serde::{Deserialize, Serialize};

use crate::checkpoint::Checkpoint;
use crate::identity::Identity;
use crate::record::{self, Record};
use crate::scrub::Scrub;
use crate::{Fault, Settings};

const FILE: &str = "repair";
/// Left by a lone replica that has found damage which a start would not come across.
const SUSPECT: &str = "suspect";
const ASIDE: &str = "damaged";
/// How much is taken from the part put aside between two writes.
const SALVAGE_BYTES: usize = 1 << 20;

/// A repair that is under way. It is on disk so that a restart cannot forget what is missing.
#[derive(Serialize, Deserialize)]
struct Note {
    damage: Damage,
    /// What is known to have been applied.
    owed: Vector,
    folders: Vec<String>,
}

/// Prepares `disk` so that the next start gets past `fault`, or gives the reason why it cannot.
pub(crate) fn begin(disk: &Arc<dyn Disk>, settings: &Settings, fault: Fault) -> Result<(), Fault> {
    match (fault, Identity::load(&**disk, settings)?) {
        (Fault::Store(Error::Log(damage)), Some(identity)) => {
            cut_log(disk, &identity, settings, damage)
        }
        (fault @ Fault::Store(Error::Index(_)), _) => {
            tracing::warn!("{fault}; rebuilding it from the log");
            Ok(Checkpoint::discard(&**disk)?)
        }
        (fault, _) => Err(fault),
    }
}

fn cut_log(
    disk: &Arc<dyn Disk>,
    identity: &Identity,
    settings: &Settings,
    damage: Damage,
) -> Result<(), Fault> {
    let is_alone = identity.charter.nodes().all(|node| node.is_witness || *node == settings.me);
    if is_alone && settings.accept_loss_at != Some(damage.position.get()) {
        sealed::write(&**disk, SUSPECT, &sealed::encode(&()))?;
        return Err(Fault::BeyondRepair { damage });
    }
    let (end, earlier) = (damage.position, sealed::read::<Note>(&**disk, FILE)?);
    let (mut owed, mut folders) = earlier.map(|note| (note.owed, note.folders)).unwrap_or_default();
    let checkpoint = Checkpoint::load(&**disk, identity.node)?.unwrap_or_default();
    owed.merge(checkpoint.applied.counts());
    let mut scan = Scan::new(disk.clone(), identity.salt(), end)?;
    while let Some(frame) = scan.next_sound_frame()? {
        for (record, _) in record::of_frame(&frame.body).unwrap_or_default() {
            if let Record::Mark(mark) = record {
                owed.merge(&mark.applied);
            }
        }
    }

    let folder = unused_folder(&**disk)?;
    tracing::warn!(
        "{damage}; keeping the rest in {}, and refilling the log",
        disk.path(&folder).display()
    );
    folders.push(folder.clone());
    sealed::write(&**disk, FILE, &sealed::encode(&Note { damage, owed, folders }))?;
    if checkpoint.log_end > end {
        Checkpoint::discard(&**disk)?;
    }
    Ok(Log::cut(disk.clone(), identity.salt(), end, &folder)?)
}

/// If the log was found damaged, reads all of it, so that nothing new is built on the damage.
pub(crate) fn clear_suspicion(disk: &dyn Disk, scrub: &mut Scrub) -> Result<(), Error> {
    if !matches!(sealed::read::<()>(disk, SUSPECT), Ok(None)) {
        scrub.go_on(u64::MAX)?;
        sealed::remove(disk, SUSPECT)?;
    }
    Ok(())
}

fn unused_folder(disk: &dyn Disk) -> Result<String, Error> {
    let failed = |source| Error::Io { action: "list", path: disk.path(ASIDE), source };
    let used = disk.list(ASIDE).map_err(failed)?;
    let last = used.iter().filter_map(|name| name.parse::<u32>().ok()).max().unwrap_or(0);
    Ok(format!("{ASIDE}/{}", u64::from(last) + 1))
}

/// The damage that an unfinished repair is about, if there is one.
pub(crate) fn unfinished(disk: &dyn Disk) -> Result<Option<Damage>, Error> {
    Ok(sealed::read::<Note>(disk, FILE)?.map(|note| note.damage))
}

/// The second half of a repair, which goes on while the replica is starting.
pub(crate) struct Refill {
    pub(crate) damage: Damage,
    owed: Vector,
    /// Whether the damage has spared the log's last write.
    has_sound_end: bool,
    /// The batches that the salvaged records count.
    salvaged: Vector,
    /// For each folder, its scan until that has ended, and the records read and not yet used.
    sources: Vec<(Option<Scan>, VecDeque<Record>)>,
    /// Whether the last call of `salvage` stopped only because it had done enough.
    pub(crate) has_more: bool,
}

impl Refill {
    pub(crate) fn load(disk: &Arc<dyn Disk>, identity: &Identity) -> Result<Option<Self>, Error> {
        let Some(Note { damage, owed, folders }) = sealed::read(&**disk, FILE)? else {
            return Ok(None);
        };
        let source = |folder: &String| {
            let scan = Scan::of_folder(disk.clone(), folder, identity.salt(), Position::default())?;
            Ok((Some(scan), VecDeque::new()))
        };
        let sources = folders.iter().map(source).collect::<Result<_, Error>>()?;
        // If the log was cut more than once, its first end can no longer be told.
        let has_sound_end = match &folders[..] {
            [folder] => Scan::of_folder(disk.clone(), folder, identity.salt(), damage.position)?
                .has_sound_end()?,
            _ => false,
        };
        let salvaged = Vector::default();
        Ok(Some(Self { damage, owed, has_sound_end, salvaged, sources, has_more: true }))
    }

    /// Gives `orderer` the next records that were put aside, as far as it has their causes.
    pub(crate) fn salvage(&mut self, orderer: &mut Orderer) -> Result<(), Fault> {
        let (mut bytes, before) = (0, orderer.received().counts().total());
        for (scan, records) in &mut self.sources {
            while bytes < SALVAGE_BYTES {
                let received = orderer.received();
                match records.pop_front() {
                    Some(Record::Mark(mark)) => orderer.handle_settled(&mark.applied),
                    Some(Record::Batch(batch)) if !orderer.epochs().admits(&batch) => {}
                    Some(Record::Batch(batch))
                        if batch.is_within(received.counts()) || received.is_ready_for(&batch) =>
                    {
                        self.salvaged.merge(batch.vector());
                        orderer.handle_batch(batch)?
                    }
                    Some(early) => {
                        records.push_front(early);
                        break;
                    }
                    None => {
                        let Some(frame) = scan.as_mut().map_or(Ok(None), Scan::next_sound_frame)?
                        else {
                            *scan = None;
                            break;
                        };
                        bytes += frame.body.len();
                        let found = record::of_frame(&frame.body).unwrap_or_default();
                        records.extend(found.into_iter().map(|(record, _)| record));
                    }
                }
            }
        }
        self.has_more = bytes >= SALVAGE_BYTES || orderer.received().counts().total() > before;
        Ok(())
    }

    /// Whether the log is whole again, or as whole as the operator has agreed to.
    pub(crate) fn is_done(&self, held: &Vector, settings: &Settings) -> bool {
        !self.has_more && (self.is_accepted(settings) || held.covers(&self.owed))
    }

    /// Whether the log's last write is sound, and `held` has exactly the batches of `origin` that
    /// the log had by then. If it has more, the directory was an older copy as well.
    pub(crate) fn ends_at(&self, origin: ReplicaId, held: &Vector) -> bool {
        let is_used_up =
            |(scan, records): &(Option<_>, VecDeque<_>)| scan.is_none() && records.is_empty();
        self.has_sound_end
            && self.sources.iter().all(is_used_up)
            && held.get(origin) == self.owed.get(origin).max(self.salvaged.get(origin))
    }

    /// Whether the operator has agreed to go on without what was lost.
    pub(crate) fn is_accepted(&self, settings: &Settings) -> bool {
        settings.accept_loss_at == Some(self.damage.position.get())
    }

    pub(crate) fn finish(self, disk: &dyn Disk) -> Result<(), Error> {
        tracing::info!("the log is repaired");
        sealed::remove(disk, FILE)
    }
}
