//! Operations that read rows which they cannot name beforehand, and so need the ledger's backing.
//!
//! A page of an accrual, the closing of an account and a group are one slice each. An interest run or a reversal may
//! post to any number of accounts, and goes through them twice. The first pass only checks, and so the task can still be
//! rejected. The second pass posts, and cannot fail. Nothing else may be applied in between.

use crate::interest::{Accrual, Settlement};
use crate::operations::{Context, Earlier, Group, InterestRun, Reversal, Stop};
use crate::rows::{Backing, Lacks, NoBacking};
use crate::{
    AccrualPage, Effect, Ledger, Original, Rejection, StoredOutcome, StoredPosting, Update,
};

/// How many accounts [`Ledger::apply`] looks at in one slice.
const SLICE_ACCOUNTS: usize = 1024;

/// What came of [beginning](Ledger::begin) an update.
#[allow(clippy::exhaustive_enums)]
#[derive(Debug)]
pub enum Begun {
    /// It is over.
    Done(StoredOutcome),
    /// It has yet to be carried out.
    Task(Box<Task>),
}

/// An update that is being applied.
#[derive(Debug)]
pub struct Task(pub(crate) Work);

#[derive(Debug)]
pub(crate) enum Work {
    InterestRun(InterestRun),
    Reversal(Reversal),
    Accrual(Accrual),
    Settlement(Settlement),
    Group(Group),
}

/// What one slice of a [`Task`] has done.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Slice {
    /// About how many accounts it has looked at.
    pub examined: usize,
    /// The task's next postings. No account is in two slices of one task.
    pub postings: Vec<StoredPosting>,
    /// Set once the task is over. A task that is rejected has made no posting.
    pub verdict: Option<Result<(), Rejection>>,
    /// Set by a page of an accrual, and then has the value date of the postings.
    pub page: Option<Box<AccrualPage>>,
}

impl Task {
    /// Goes on for about this many `accounts`.
    pub fn go_on<B: Backing>(
        &mut self,
        ledger: &mut Ledger,
        backing: &B,
        accounts: usize,
    ) -> Result<Slice, B::Error> {
        let slice = match &mut self.0 {
            Work::InterestRun(run) => run.go_on(ledger, backing, accounts),
            Work::Reversal(reversal) => reversal.go_on(ledger, backing),
            Work::Accrual(accrual) => accrual.run(ledger, backing),
            Work::Settlement(settlement) => settlement.run(ledger, backing),
            Work::Group(group) => group.run(ledger, backing),
        }?;
        ledger.file_movements(backing).map(|()| slice)
    }
}

impl Ledger {
    /// Applies `update`, or gives the task that will. `earlier` has what the history knows for each of
    /// its reversals and refunds, in their order.
    #[doc(hidden)]
    #[inline]
    pub fn begin<B: Backing>(
        &mut self,
        backing: &B,
        update: &Update,
        earlier: &[Earlier],
    ) -> Result<Begun, B::Error> {
        // This is `with_rows`, written out so that the result is not copied again and again.
        loop {
            match self.attempt(update, earlier) {
                Ok(begun) => {
                    self.file_movements(backing)?;
                    return Ok(begun);
                }
                Err(Stop::Rejected(rejection)) => return Ok(Begun::Done(Err(rejection))),
                Err(Stop::Lacks(Lacks(keys))) => self.fetch(backing, keys)?,
            }
        }
    }

    #[inline]
    fn attempt(&mut self, update: &Update, earlier: &[Earlier]) -> Result<Begun, Stop> {
        update.fence.map(|fence| self.locks.check_fence(fence, self.now)).transpose()?;
        update.date().map(|date| self.calendar.check_open(date)).transpose()?;
        let context = Context {
            id: &update.id,
            memo: &update.memo,
            tags: update.tags(),
            date: update.date().unwrap_or(self.calendar.today()),
            is_forced: update.is_forced(),
            earlier,
        };
        update.operation.apply(self, context)
    }

    /// Applies `update` whole, or rejects it and changes nothing. Only a reversal or a refund uses
    /// `original`; in a group, only the first of those.
    pub fn apply(&mut self, update: &Update, original: Original) -> StoredOutcome {
        let mut task = match self.begin(&NoBacking, update, &[Earlier::new(original, None)]) {
            Ok(Begun::Done(outcome)) => return outcome,
            Ok(Begun::Task(task)) => task,
        };
        let mut effect = Effect::default();
        loop {
            let Ok(slice) = task.go_on(self, &NoBacking, SLICE_ACCOUNTS);
            effect.postings.extend(slice.postings);
            if let Some(verdict) = slice.verdict {
                return verdict.map(|()| Effect { page: slice.page, ..effect });
            }
        }
    }
}

impl From<Effect<StoredPosting>> for Begun {
    #[inline]
    fn from(effect: Effect<StoredPosting>) -> Self {
        Self::Done(Ok(effect))
    }
}

impl From<Work> for Begun {
    fn from(work: Work) -> Self {
        Self::Task(Task(work).into())
    }
}
