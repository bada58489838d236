//! From the files of a data directory back to the state that they record.

use std::sync::Arc;

use lockstep_order::Orderer;
use lockstep_store::{Disk, Frame, Index, Log, Scan};

use crate::books::Books;
use crate::checkpoint::Checkpoint;
use crate::history::History;
use crate::identity::Identity;
use crate::record::{self, Record};
use crate::scrub::Scrub;
use crate::state::State;
use crate::{CheckpointJob, Fault, Settings, repair};

/// Applies the log up to its last mark, queues the rest, and makes the tail durable. A short
/// log is checked whole; the scrub that is returned goes on with a long one.
pub(crate) fn recover(
    disk: &Arc<dyn Disk>,
    identity: &Identity,
    settings: &Settings,
) -> Result<(State, Log, Scrub), Fault> {
    if settings.accept_loss_at.is_some() && repair::unfinished(&**disk)?.is_some() {
        // The index may have rows of the history that is being given up.
        Checkpoint::discard(&**disk)?;
    }
    let checkpoint = match Checkpoint::load(&**disk, identity.node)? {
        Some(checkpoint) => checkpoint,
        None => disk.remove_index().map(|()| Checkpoint::default())?,
    };
    let known_end = checkpoint.log_end;
    let mut scan = Scan::new(disk.clone(), identity.salt(), checkpoint.replay_from)?;
    scan.check_segments()?;
    let mut state = restore(checkpoint, disk.clone().open_index()?, identity, settings);
    state.books.check_index()?;
    let mut previous = None;
    while let Some(frame) = scan.next_frame()? {
        // That this frame was begun shows that all before it are on disk.
        if let Some(previous) = previous.replace(frame.position)
            && frame.position >= known_end
            && state.is_checkpoint_due()
        {
            CheckpointJob::new(disk.clone(), identity.node, &mut state, previous..frame.position)
                .run()?;
            state.books.history.forget_written();
        }
        replay(&mut state, &scan, &frame, |_| Ok(()))?;
    }
    scan.check_end(known_end)?;
    let log = Log::resume(scan, settings.segment_bytes)?;
    let mut scrub = Scrub::new(disk, identity, &log)?;
    scrub.go_on(settings.segment_bytes)?;
    repair::clear_suspicion(&**disk, &mut scrub)?;
    Ok((state, log, scrub))
}

/// The state that `checkpoint` holds.
pub(crate) fn restore(
    checkpoint: Checkpoint,
    index: Arc<dyn Index>,
    identity: &Identity,
    settings: &Settings,
) -> State {
    let (epochs, is_seated) = (identity.charter.epochs.clone(), identity.is_seated());
    let mut orderer =
        Orderer::new(settings.me.id, epochs, is_seated, settings.ack_window, checkpoint.applied);
    if identity.is_frozen {
        orderer.freeze();
    }
    State::new(
        orderer,
        Books {
            totals: checkpoint.totals.into_owned(),
            history: History::new(index, identity.node),
        },
        settings.checkpoint_every,
    )
}

/// Does again what the replica had done when it wrote `frame`.
pub(crate) fn replay(
    state: &mut State,
    scan: &Scan,
    frame: &Frame,
    mut after_each_batch: impl FnMut(&State) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let damage = |cause| Fault::from(scan.damage(frame.position, cause));
    let records = record::of_frame(&frame.body).ok_or_else(|| damage("a record is malformed"))?;
    for (record, end) in records {
        let received = state.orderer.received();
        match record {
            // Its epoch has since ended without it.
            Record::Batch(batch) if !state.orderer.epochs().admits(&batch) => {}

            // The checkpoint has these already.
            Record::Batch(batch) if batch.is_within(received.counts()) => {}
            Record::Mark(mark) if mark.applied.total() < state.books.totals.batches => {}

            Record::Batch(batch)
                if received.is_ready_for(&batch) && state.decoded.check(&batch) =>
            {
                state.locate(&batch, frame.position, end);
                state.orderer.handle_batch(batch)?;
                state.orderer.handle_synced();
            }
            Record::Batch(_) => {
                return Err(damage("a batch is malformed or comes before its causes"));
            }
            Record::Mark(mark) => {
                state.orderer.handle_settled(&mark.applied);
                while state.books.totals.batches < mark.applied.total()
                    && state.apply_next(drop)?.is_some()
                {
                    after_each_batch(state)?;
                }
                if *state.orderer.applied().counts() != mark.applied {
                    return Err(damage("a mark does not fit the batches before it"));
                }
                state.check(&mark, || "its own log".into())?;
            }
        }
    }
    Ok(())
}
