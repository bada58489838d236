//! From the files of a data directory back to the state that they record.

use std::sync::Arc;

use lockstep_order::Orderer;
use lockstep_store::{Damage, Disk, Error, Frame, Log, Scan};

use super::checkpoint::CheckpointJob;
use super::identity::IdentityFile;
use super::repair;
use super::scrub::Scrub;
use crate::books::Books;
use crate::format::files::{Checkpoint, Identity, salt};
use crate::format::record::{self, Record};
use crate::{Fault, Settings};

/// Applies the log up to its last mark, queues the rest, and makes the tail durable. It also
/// checks the first segment's worth of the log. The scrub that it returns goes on with the rest.
pub(crate) fn recover(
    disk: &Arc<dyn Disk>,
    identity: &IdentityFile,
    settings: &Settings,
) -> Result<(Orderer, Books, Log, Scrub), Fault> {
    if settings.accept_loss_at.is_some() && repair::unfinished(&**disk)?.is_some() {
        // The index may have rows of the history that is being given up.
        Checkpoint::discard(&**disk)?;
    }
    let checkpoint = match Checkpoint::load(&**disk, identity.node)? {
        Some(checkpoint) => checkpoint,
        None => disk.remove_index().map(|()| Checkpoint::default())?,
    };
    let known_end = checkpoint.log_end;
    let mut scan = Scan::new(disk.clone(), salt(identity.node), checkpoint.replay_from)?;
    scan.check_segments()?;
    let (mut orderer, mut books) = restore(checkpoint, disk.clone(), identity, settings)?;
    books.check_index()?;
    let mut previous = None;
    while let Some(frame) = scan.next_frame()? {
        // A frame is begun only after a sync, so all frames before this one are on disk. A checkpoint
        // that is merely due is left until after the start.
        if let Some(previous) = previous.replace(frame.position)
            && frame.position >= known_end
            && books.must_await_checkpoint()
        {
            CheckpointJob::new(
                disk.clone(),
                identity.node,
                (&orderer, &mut books),
                previous..frame.position,
            )
            .run()?;
            books.handle_written();
        }
        replay((&mut orderer, &mut books), identity, (&scan, &frame), |_, _| Ok(()))?;
    }
    scan.check_end(known_end)?;
    let log = Log::resume(scan, settings.segment_bytes)?;
    let mut scrub = Scrub::new(disk, identity.node, &log)?;
    scrub.go_on(settings.segment_bytes)?;
    repair::clear_suspicion(&**disk, &mut scrub)?;
    Ok((orderer, books, log, scrub))
}

/// The orderer and the books as they were at `checkpoint`. The books keep their files on `disk`.
pub(crate) fn restore(
    checkpoint: Checkpoint,
    disk: Arc<dyn Disk>,
    identity: &IdentityFile,
    settings: &Settings,
) -> Result<(Orderer, Books), Error> {
    let (epochs, is_seated) = (identity.epochs(), identity.is_seated());
    let mut orderer =
        Orderer::new(settings.me.id, epochs, is_seated, settings.ack_window, checkpoint.applied);
    if identity.is_frozen {
        orderer.freeze();
    }
    Ok((
        orderer,
        Books::open(disk, (checkpoint.state, checkpoint.ledger), identity.node, settings)?,
    ))
}

/// Does again what the replica had done when it wrote `frame`.
pub(crate) fn replay(
    (orderer, books): (&mut Orderer, &mut Books),
    identity: &Identity,
    (scan, frame): (&Scan, &Frame),
    mut after_each_batch: impl FnMut(&Orderer, &Books) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let damage = |cause| Fault::from(scan.damage(frame.position, cause));
    // The frame has passed its checksum, so it is as it was written.
    let unknown = |what| {
        let Damage { file, offset, .. } = scan.damage(frame.position, "");
        Fault::LaterRelease(format!(
            "{file} has {what} at offset {offset} that this release cannot read"
        ))
    };
    let records = record::of_frame(&frame.body).ok_or_else(|| unknown("a record"))?;
    for (record, end) in records {
        let received = orderer.received();
        match record {
            // Its epoch has since ended without it.
            Record::Batch(batch) if !orderer.epochs().admits(&batch) => {}
            Record::Batch(batch) if identity.is_void(&batch) => {}

            // The checkpoint has these already.
            Record::Batch(batch) if batch.is_within(received.counts()) => {}
            Record::Mark(mark) if mark.applied.total() < books.state().batches => {}

            Record::Batch(batch) if received.is_ready_for(&batch) => {
                if !books.queued().check(&batch) {
                    return Err(unknown("a batch"));
                }
                books.queued().locate(&batch, frame.position, end);
                orderer.handle_batch(batch)?;
                orderer.handle_synced();
            }
            Record::Batch(_) => return Err(damage("a batch comes before its causes")),
            Record::Mark(mark) => {
                orderer.handle_decided(&mark.applied);
                while books.state().batches < mark.applied.total() && books.apply_next(orderer)? {
                    after_each_batch(orderer, books)?;
                }
                if *orderer.applied().counts() != mark.applied {
                    return Err(damage("a mark does not fit the batches before it"));
                }
                books.check_mark(&mark, || "its own log".into())?;
            }
        }
    }
    Ok(())
}
