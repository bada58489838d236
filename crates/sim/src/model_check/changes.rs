//! The steps of a change of epoch.
//!
//! A step looks at other replicas directly, and not through statuses in flight. That loses nothing:
//! acting on an older status is the same as acting earlier, with the result arriving late.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::Vector;
use lockstep_order::{OrdererStatus, Stance};

use super::state::{State, id};

/// One replica's step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    Freeze,
    /// Fetches every batch that the replica with this number has.
    Fetch(usize),
    /// Proposes an epoch of the members whose bits are set, and the register accepts it.
    Propose(u32),
    Adopt,
    Start,
}

/// Calls `offer_at` with each replica and each step that it could take next.
pub(super) fn offer(state: &State, max_changes: usize, mut offer_at: impl FnMut(usize, Change)) {
    let replicas = state.sites.len();
    for (at, site) in state.sites.iter().enumerate().filter(|_| max_changes > 0) {
        let (epoch, stance) = (site.orderer.epochs().current(), site.orderer.stance());
        let mut offer = |change| offer_at(at, change);
        if epoch < state.register.current() {
            offer(Change::Adopt);
        } else if epoch.get() <= max_changes as u64 {
            match stance {
                Stance::Frozen => (1..1 << replicas).map(Change::Propose).for_each(&mut offer),
                Stance::Following => {}
                _ => offer(Change::Freeze),
            }
        }
        if stance == Stance::Starting {
            offer(Change::Start);
        }
        if stance != Stance::Running {
            (0..replicas).map(Change::Fetch).for_each(offer);
        }
    }
}

/// Takes the step, unless it cannot be taken now.
pub(super) fn take(
    state: &mut State,
    at: usize,
    change: Change,
    proposes_early: bool,
) -> Option<()> {
    let replicas = state.sites.len();
    let statuses: Vec<_> = state.sites.iter().map(|site| site.orderer.status()).collect();
    // A replica tells its status only while all that it has is synced.
    let is_consulted = |other: usize| match change {
        Change::Freeze | Change::Adopt => false,
        Change::Fetch(from) => other == from,
        Change::Propose(bits) => other == at || bits >> other & 1 == 1,
        Change::Start => true,
    };
    let is_unsynced = |other: usize| !state.sites[other].orderer.unsynced().is_empty();
    (!(0..replicas).any(|other| is_consulted(other) && is_unsynced(other))).then_some(())?;
    let site = &mut state.sites[at];
    match change {
        Change::Freeze => site.orderer.freeze(),
        Change::Fetch(from) => {
            let (mine, theirs) = (&statuses[at], &statuses[from]);
            let (mine, theirs) = (theirs.epoch == mine.epoch)
                .then_some((mine.stored().counts(), theirs.stored().counts()))?;
            (!mine.covers(theirs)).then_some(())?;
            for batch in state.stamped.iter().filter(|batch| batch.is_within(theirs)) {
                site.has_stopped |= site.orderer.handle_batch(batch.clone()).is_err();
            }
        }
        Change::Propose(bits) => {
            let members: BTreeSet<_> =
                (0..replicas).filter(|at| bits >> at & 1 == 1).map(id).collect();
            let asked = (0..)
                .map(id)
                .zip(&statuses)
                .filter(|(of, _)| *of == id(at) || members.contains(of));
            let asked: BTreeMap<_, _> = asked.collect();
            state.register = match proposes_early {
                true => state.register.force(cut_of(asked.into_values())?, members),
                false => state.register.propose(members, &asked)?,
            };
        }
        Change::Adopt => {
            site.has_stopped |= site.orderer.handle_epochs(state.register.clone(), true).is_err()
        }
        Change::Start => {
            for (from, status) in statuses.iter().enumerate() {
                site.has_stopped |= site.orderer.handle_status(id(from), status).is_err();
            }
            (site.orderer.start() || site.has_stopped).then_some(())?;
        }
    }
    Some(())
}

/// The vector of all batches that any of the replicas has, if each is frozen.
fn cut_of<'a>(mut statuses: impl Iterator<Item = &'a OrdererStatus>) -> Option<Vector> {
    statuses.try_fold(Vector::default(), |mut cut, status| {
        cut.merge(status.stored().counts());
        (status.stance == Stance::Frozen).then_some(cut)
    })
}
