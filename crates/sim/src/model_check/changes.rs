//! The steps of a change of epoch.
//!
//! A step looks at other replicas directly, and not through reports in flight. That loses nothing:
//! acting on an older report is the same as acting earlier, with the result arriving late.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::Vector;
use lockstep_order::{Report, Stance};

use super::{ModelCheck, State, Step, id};

/// One replica's step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    Freeze,
    /// Takes all that this other replica holds.
    Fetch(usize),
    /// Wins the register, for the members whose bits are set.
    Propose(u32),
    Adopt,
    Start,
}

impl ModelCheck {
    pub(super) fn offer_changes(&self, state: &State, steps: &mut Vec<Step>) {
        for (at, site) in state.sites.iter().enumerate().filter(|_| self.changes > 0) {
            let (epoch, stance) = (site.orderer.epochs().current(), site.orderer.stance());
            let mut offer = |change| steps.push(Step::Change(at, change));
            if epoch < state.register.current() {
                offer(Change::Adopt);
            } else if epoch.get() <= self.changes as u64 {
                match stance {
                    Stance::Frozen => {
                        (1..1 << self.replicas).map(Change::Propose).for_each(&mut offer)
                    }
                    Stance::Following => {}
                    _ => offer(Change::Freeze),
                }
            }
            if stance == Stance::Starting {
                offer(Change::Start);
            }
            if stance != Stance::Running {
                (0..self.replicas).map(Change::Fetch).for_each(offer);
            }
        }
    }

    /// Takes the step, unless it cannot be taken now.
    pub(super) fn change(&self, state: &mut State, at: usize, change: Change) -> Option<()> {
        let reports: Vec<_> = state.sites.iter().map(|site| site.orderer.report()).collect();
        let site = &mut state.sites[at];
        match change {
            Change::Freeze => site.orderer.freeze(),
            Change::Fetch(from) => {
                let (mine, theirs) = (&reports[at], &reports[from]);
                let (mine, theirs) = (theirs.epoch == mine.epoch)
                    .then_some((mine.held.counts(), theirs.held.counts()))?;
                (!mine.covers(theirs)).then_some(())?;
                for batch in state.stamped.iter().filter(|batch| batch.is_within(theirs)) {
                    site.has_stopped |= site.orderer.handle_batch(batch.clone()).is_err();
                }
            }
            Change::Propose(bits) => {
                let members: BTreeSet<_> =
                    (0..self.replicas).filter(|at| bits >> at & 1 == 1).map(id).collect();
                let asked = (0..)
                    .map(id)
                    .zip(&reports)
                    .filter(|(of, _)| *of == id(at) || members.contains(of));
                let asked: BTreeMap<_, _> = asked.collect();
                state.register = match self.proposes_early {
                    true => state.register.force(cut_of(asked.into_values())?, members),
                    false => state.register.propose(members, &asked)?,
                };
            }
            Change::Adopt => {
                site.has_stopped |=
                    site.orderer.handle_epochs(state.register.clone(), true).is_err()
            }
            Change::Start => {
                for (from, report) in reports.iter().enumerate() {
                    site.has_stopped |= site.orderer.handle_report(id(from), report).is_err();
                }
                (site.orderer.start() || site.has_stopped).then_some(())?;
            }
        }
        Some(())
    }
}

/// All that the replicas hold, if each is frozen.
fn cut_of<'a>(mut reports: impl Iterator<Item = &'a Report>) -> Option<Vector> {
    reports.try_fold(Vector::default(), |mut cut, report| {
        cut.merge(report.held.counts());
        (report.stance == Stance::Frozen).then_some(cut)
    })
}
