//! Snapshots of a process's memory.
//!
//! A replica cannot be copied, but it is deterministic. So the simulator notes every call that
//! changes it, and makes a copy by repeating those calls on the disk as it was at the start.

use std::ops::Deref;
use std::rc::Rc;

use lockstep_replica::{
    CheckpointJob, Fault, NodeId, PrefetchJob, Prefetched, Replica, RunId, Settings,
};

use crate::disk::{Contents, SimDisk};

/// A replica whose every change goes through [`act`](Self::act).
pub(crate) struct Memory {
    state: State,
    journal: Option<Journal>,
}

struct State {
    replica: Replica,
    checkpoint: Option<CheckpointJob>,
    prefetch: Option<PrefetchJob>,
}

/// All that has made a replica what it is.
#[derive(Clone)]
pub(crate) struct Journal {
    disk: Rc<Contents>,
    pub(crate) settings: Settings,
    ids: (RunId, NodeId),
    calls: Vec<Call>,
}

type Call = Rc<dyn Fn(&mut State)>;

impl Memory {
    /// Opens a replica. It can be copied later if it `has_journal`.
    pub(crate) fn open(
        disk: &SimDisk,
        settings: &Settings,
        (run, fresh): (RunId, NodeId),
        has_journal: bool,
    ) -> Result<Self, Fault> {
        let journal = has_journal.then(|| Journal {
            disk: Contents { changes_before_failure: None, ..disk.contents().clone() }.into(),
            settings: settings.clone(),
            ids: (run, fresh),
            calls: Vec::new(),
        });
        let mut replica = Replica::open(disk.shared(), settings.clone(), run, fresh)?;
        if settings.cache_bytes.is_some() {
            replica.apply_in_slices();
        }
        Ok(Self { state: State { replica, checkpoint: None, prefetch: None }, journal })
    }

    /// Makes the replica of `journal` again. It uses `disk`, whose contents are kept.
    pub(crate) fn resume(disk: &SimDisk, journal: Journal) -> Result<Self, Fault> {
        let kept = std::mem::replace(&mut *disk.contents(), (*journal.disk).clone());
        let mut state = Self::open(disk, &journal.settings, journal.ids, false)?.state;
        journal.calls.iter().for_each(|call| call(&mut state));
        *disk.contents() = kept;
        Ok(Self { state, journal: Some(journal) })
    }

    pub(crate) fn journal(&self) -> Option<Journal> {
        self.journal.clone()
    }

    pub(crate) fn act<T>(&mut self, call: impl Fn(&mut Replica) -> T + 'static) -> T {
        self.change(move |state| call(&mut state.replica))
    }

    /// Begins a checkpoint if one is due, and tells whether it has.
    pub(crate) fn begin_checkpoint(&mut self) -> bool {
        self.change(|state| {
            let job = state.replica.poll_checkpoint();
            job.map(|job| state.checkpoint = Some(job)).is_some()
        })
    }

    /// Carries out the checkpoint that has been begun, and tells whether there was one.
    pub(crate) fn end_checkpoint(&mut self) -> Result<bool, Fault> {
        self.change(|state| {
            let Some(job) = state.checkpoint.take() else { return Ok(false) };
            job.run().map(|()| state.replica.handle_checkpointed()).map(|()| true)
        })
    }

    /// Begins a prefetch if one is due, and tells whether it has.
    pub(crate) fn begin_prefetch(&mut self) -> bool {
        self.change(|state| {
            let job = state.replica.poll_prefetch();
            job.map(|job| state.prefetch = Some(job)).is_some()
        })
    }

    /// Carries out the prefetch that has been begun, and tells whether there was one.
    pub(crate) fn end_prefetch(&mut self) -> Result<bool, Fault> {
        self.change(|state| {
            let Some(job) = state.prefetch.take() else { return Ok(false) };
            state.replica.handle_prefetched(job.run()).map(|()| true)
        })
    }

    /// A negative control: the same, but the replica gets what is in `earlier`, which then keeps what
    /// this job has read.
    pub(crate) fn end_prefetch_with(
        &mut self,
        earlier: &mut Option<Prefetched>,
    ) -> Result<bool, Fault> {
        let State { replica, prefetch, .. } = &mut self.state;
        let stale = prefetch.take().and_then(|job| earlier.replace(job.run()));
        stale.map_or(Ok(false), |stale| replica.handle_prefetched(stale).map(|()| true))
    }

    pub(crate) fn close(self) -> Result<(), Fault> {
        self.state.replica.close()
    }

    fn change<T>(&mut self, call: impl Fn(&mut State) -> T + 'static) -> T {
        let result = call(&mut self.state);
        if let Some(journal) = &mut self.journal {
            journal.calls.push(Rc::new(move |state| drop(call(state))));
        }
        result
    }
}

impl Deref for Memory {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        &self.state.replica
    }
}
