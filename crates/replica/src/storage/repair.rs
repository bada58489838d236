//! Getting past damage in the log.
//!
//! A disk alone cannot tell a torn write from damage to something that was acknowledged, so both
//! are treated alike. The log is cut at the damage and the rest is put aside. The replica then
//! fills its log again, from its peers and from whatever is sound in the part put aside. It does
//! not stamp or acknowledge until it has every batch that it is known to have applied.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::Orderer;
use lockstep_store::{Damage, Disk, Error, Log, Position, Scan, sealed};

use super::identity::IdentityFile;
use super::scrub::Scrub;
use crate::format::files::{Checkpoint, Identity, REPAIR, RepairNote, SUSPECT, salt};
use crate::format::record::{self, Record};
use crate::{Fault, Settings};

const ASIDE: &str = "damaged";
/// How many bytes are taken from the part put aside between two writes.
const SALVAGE_BYTES: usize = 1 << 20;
/// How long a repair may stay hopeless before the replica gives up.
const PATIENCE: Duration = Duration::from_secs(5);

/// Prepares `disk` so that the next start gets past `fault`, or gives the reason why it cannot.
pub(crate) fn begin(disk: &Arc<dyn Disk>, settings: &Settings, fault: Fault) -> Result<(), Fault> {
    match (fault, IdentityFile::load(disk, settings)?) {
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
        // A start need not read the whole log, and so might not come across this damage again.
        sealed::write(&**disk, SUSPECT, &sealed::encode(&()))?;
        return Err(Fault::BeyondRepair { damage });
    }
    let (end, earlier) = (damage.position, sealed::read::<RepairNote>(&**disk, REPAIR)?);
    let (mut owed, mut folders) = earlier.map(|note| (note.owed, note.folders)).unwrap_or_default();
    let checkpoint = Checkpoint::load(&**disk, identity.node)?.unwrap_or_default();
    owed.merge(checkpoint.applied.counts());
    owed.merge(&checkpoint.ledger.once_applied);
    let mut scan = Scan::new(disk.clone(), salt(identity.node), end)?;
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
    sealed::write(&**disk, REPAIR, &sealed::encode(&RepairNote { damage, owed, folders }))?;
    if checkpoint.log_end > end {
        Checkpoint::discard(&**disk)?;
    }
    Ok(Log::cut(disk.clone(), salt(identity.node), end, &folder)?)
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
    Ok(sealed::read::<RepairNote>(disk, REPAIR)?.map(|note| note.damage))
}

/// The second half of a repair, which goes on while the replica is starting.
pub(crate) struct Repair {
    damage: Damage,
    /// Whether the operator has agreed to go on without what was lost.
    is_accepted: bool,
    owed: Vector,
    /// Whether the damage has spared the log's last write.
    has_sound_end: bool,
    /// The batches that the salvaged records count.
    salvaged: Vector,
    /// For each folder, its scan until that has ended, and the records read and not yet used.
    sources: Vec<(Option<Scan>, VecDeque<Record>)>,
    /// Whether the last call of `salvage` stopped only because it had done enough.
    has_more: bool,
    /// How many batches the peers had stored at the last quiet tick, added up.
    peers_stored: u64,
    hopeless_for: Duration,
}

impl Repair {
    pub(crate) fn load(
        disk: &Arc<dyn Disk>,
        identity: &Identity,
        settings: &Settings,
    ) -> Result<Option<Self>, Error> {
        let Some(RepairNote { damage, owed, folders }) = sealed::read(&**disk, REPAIR)? else {
            return Ok(None);
        };
        let source = |folder: &String| {
            let scan =
                Scan::of_folder(disk.clone(), folder, salt(identity.node), Position::default())?;
            Ok((Some(scan), VecDeque::new()))
        };
        let sources = folders.iter().map(source).collect::<Result<_, Error>>()?;
        // If the log was cut more than once, where it first ended can no longer be told.
        let has_sound_end = match &folders[..] {
            [folder] => {
                Scan::of_folder(disk.clone(), folder, salt(identity.node), damage.position)?
                    .has_sound_end()?
            }
            _ => false,
        };
        Ok(Some(Self {
            is_accepted: settings.accept_loss_at == Some(damage.position.get()),
            damage,
            owed,
            has_sound_end,
            salvaged: Vector::default(),
            sources,
            has_more: true,
            peers_stored: 0,
            hopeless_for: Duration::ZERO,
        }))
    }

    /// Gives `orderer` the next records that were put aside, as far as it has their causes.
    pub(crate) fn salvage(
        &mut self,
        orderer: &mut Orderer,
        identity: &Identity,
    ) -> Result<(), Fault> {
        let (mut bytes, before) = (0, orderer.received().counts().total());
        for (scan, records) in &mut self.sources {
            while bytes < SALVAGE_BYTES {
                let received = orderer.received();
                match records.pop_front() {
                    Some(Record::Mark(mark)) => orderer.handle_decided(&mark.applied),
                    Some(Record::Batch(batch)) if !orderer.epochs().admits(&batch) => {}
                    Some(Record::Batch(batch)) if identity.is_void(&batch) => {}
                    Some(Record::Batch(batch))
                        if batch.is_within(received.counts()) || received.is_ready_for(&batch) =>
                    {
                        // An own batch that does not fit what the peers have supplied is void.
                        let may_be_void = batch.origin() == identity.me.id
                            && identity.charter.version().guards_against_resumes();
                        self.salvaged.merge(batch.vector());
                        orderer
                            .handle_batch(batch)
                            .or_else(|e| may_be_void.then_some(()).ok_or(e))?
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
    pub(crate) fn is_done(&self, received: &Vector) -> bool {
        !self.has_more && (self.is_accepted || received.covers(&self.owed))
    }

    /// Whether the log's last write is sound, and `received` has exactly the batches of `origin` that
    /// the log had by then. If it has more, the directory was an older copy as well.
    pub(crate) fn ends_at(&self, origin: ReplicaId, received: &Vector) -> bool {
        let is_used_up =
            |(scan, records): &(Option<_>, VecDeque<_>)| scan.is_none() && records.is_empty();
        self.has_sound_end
            && self.sources.iter().all(is_used_up)
            && received.get(origin) == self.owed.get(origin).max(self.salvaged.get(origin))
    }

    pub(crate) fn is_accepted(&self) -> bool {
        self.is_accepted
    }

    /// Whether more can be salvaged without waiting for a peer.
    pub(crate) fn has_more(&self) -> bool {
        self.has_more
    }

    /// The position in the log from which it is damaged.
    pub(crate) fn position(&self) -> u64 {
        self.damage.position.get()
    }

    pub(crate) fn beyond_repair(&self) -> Fault {
        Fault::BeyondRepair { damage: self.damage.clone() }
    }

    /// Lets a tick pass, and gives up if the repair has been hopeless for too long. It is hopeless
    /// while it `is_stuck`, nothing is being written here, and the peers get no further batches.
    pub(crate) fn handle_tick(
        &mut self,
        tick: Duration,
        is_stuck: bool,
        (is_quiet, peers_stored): (bool, u64),
    ) -> Result<(), Fault> {
        // A peer that is being repaired itself may come to have more.
        let is_still =
            is_quiet && std::mem::replace(&mut self.peers_stored, peers_stored) == peers_stored;
        let is_hopeless = is_stuck && is_still && !self.has_more;
        self.hopeless_for = if is_hopeless { self.hopeless_for + tick } else { Duration::ZERO };
        if self.hopeless_for > PATIENCE { Err(self.beyond_repair()) } else { Ok(()) }
    }

    pub(crate) fn finish(self, disk: &dyn Disk) -> Result<(), Error> {
        tracing::info!("the log is repaired");
        sealed::remove(disk, REPAIR)
    }
}
