//! Applying several operations, all or none.
//!
//! Each step is applied as it would be by itself. Meanwhile the tables are [on trial](AnyTable::begin_trial),
//! so that all can be put back if a later step is rejected.

use std::collections::BTreeMap;
use std::fmt;

use super::rules::{Context, Earlier, Original, Rules, Shown, ShownValue, Stop};
use crate::accounts::postings::check_net;
use crate::rows::{AnyTable, Backing};
use crate::task::{Begun, Slice, Work};
use crate::{
    Date, Invalid, Kind, Ledger, MAX_LEGS, Memo, Operation, Rejection, Step, Steps, Tags, UpdateId,
};

/// A step is about as much work as looking at this many accounts.
const ACCOUNTS_PER_STEP: usize = 4;
/// The same for copying a plan, or the enrolments by prefix, at their largest.
const ACCOUNTS_PER_PLAN: usize = 1024;

operation! {
    /// Applies a group of operations in order, all or none. Each sees what those before it have done.
    Atomic = "atomic" {
        /// The operations.
        steps: Steps,
    }
}

impl Operation {
    /// Applies all of `steps` or none. The group's first hold is known by the id of its update, and a further
    /// one by `@`, its step's number, `:` and that id. The same goes for requests for locks.
    pub fn atomic(steps: impl IntoIterator<Item = impl Into<Step>>) -> Result<Self, Invalid> {
        Ok(Self::Atomic { steps: Vec::from_iter(steps.into_iter().map(Into::into)).try_into()? })
    }
}

impl<'a> Rules<'a, Begun> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const POSTS: bool = true;
    const PAYS: bool = true;
    const MAY_BE_STEP: bool = false;

    fn apply(self, _: &mut Ledger, context: Context) -> Result<Begun, Stop> {
        let Context { id, memo, date, is_forced, earlier, .. } = context;
        let (operation, earlier) =
            (Operation::Atomic { steps: self.steps.clone() }, earlier.into());
        let (id, memo) = (id.clone(), memo.clone());
        Ok(Work::Group(Group { operation, id, memo, date, is_forced, earlier }).into())
    }

    fn shown(self) -> Shown<'a> {
        vec![("steps", ShownValue::Steps(self.steps))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "atomic ({})", Vec::from_iter(self.steps.iter().map(Step::to_string)).join("; "))
    }
}

/// A group that is about to be applied, with its [`Context`].
#[derive(Debug)]
pub(crate) struct Group {
    operation: Operation,
    id: UpdateId,
    memo: Memo,
    date: Date,
    is_forced: bool,
    earlier: Vec<Earlier>,
}

impl Group {
    pub(crate) fn run<B: Backing>(
        &self,
        ledger: &mut Ledger,
        backing: &B,
    ) -> Result<Slice, B::Error> {
        let on_plans = self.operation.steps_that_copy_plans();
        let locks = self.operation.copies_locks().then(|| ledger.locks.clone());
        let (plans, calendar) = (ledger.plans.note(on_plans > 0), ledger.calendar.clone());
        let holds = (ledger.holds.granted, ledger.holds.first_end);
        let examined = locks.as_ref().map_or(0, |it| it.len()) + on_plans * ACCOUNTS_PER_PLAN;
        let mut slice = Slice { examined, ..Slice::default() };

        ledger.tables_mut().into_iter().for_each(AnyTable::begin_trial);
        let verdict = self.take_steps(ledger, backing, &mut slice);
        let is_applied = matches!(verdict, Ok(Ok(())));
        ledger.tables_mut().into_iter().for_each(|table| table.end_trial(is_applied));
        if !is_applied {
            locks.into_iter().for_each(|locks| ledger.locks = locks);
            ledger.plans.put_back(plans);
            (ledger.calendar, (ledger.holds.granted, ledger.holds.first_end)) = (calendar, holds);
            slice.postings.clear();
        }
        Ok(Slice { verdict: Some(verdict?), ..slice })
    }

    fn take_steps<B: Backing>(
        &self,
        ledger: &mut Ledger,
        backing: &B,
        slice: &mut Slice,
    ) -> Result<Result<(), Rejection>, B::Error> {
        let (mut originals, mut reversed) = (self.earlier.iter(), Vec::new());
        let steps = self.operation.ids_of_parts(&self.id).zip(self.operation.steps());
        for (((operation, id), step), number) in steps.zip(1..) {
            let mut earlier = None;
            if let Some(of) = operation.original_id() {
                let found = earlier.insert(originals.next().cloned().unwrap_or_default());
                if reversed.contains(found.key(of)) {
                    found.original = Original::Reversed;
                }
                reversed.extend((operation.kind() == Kind::Reverse).then(|| found.key(of).clone()));
            }
            let verdict = match &id {
                Ok(id) => self.take_step((step, id, earlier.as_slice()), ledger, backing, slice)?,
                Err(_) => Err(Rejection::GroupTooLarge),
            };
            if let Err(cause) = verdict {
                return Ok(Err(Rejection::InStep {
                    step: number,
                    kind: operation.kind(),
                    cause: cause.into(),
                }));
            }
        }
        let mut openings = BTreeMap::new();
        Ok(slice.postings.iter().try_for_each(|it| {
            check_net(*openings.entry(it.account).or_insert(it.balance - it.amount), it.balance)
        }))
    }

    fn take_step<B: Backing>(
        &self,
        (step, id, earlier): (&Step, &UpdateId, &[Earlier]),
        ledger: &mut Ledger,
        backing: &B,
        slice: &mut Slice,
    ) -> Result<Result<(), Rejection>, B::Error> {
        let (memo, date, is_forced) = (&self.memo, self.date, self.is_forced || step.is_forced());
        let context = Context { id, memo, tags: Tags::NONE, date, is_forced, earlier };
        let begun = ledger.with_rows(backing, |ledger| step.operation().apply(ledger, context))?;
        ledger.file_movements(backing)?;
        slice.examined += ACCOUNTS_PER_STEP;
        let verdict = match begun {
            Ok(Begun::Done(outcome)) => {
                outcome.map(|effect| slice.postings.extend(effect.postings))
            }
            Ok(Begun::Task(ref task)) if let Work::Settlement(settlement) = &task.0 => {
                let done = settlement.run(ledger, backing)?;
                slice.examined += done.examined;
                done.verdict.unwrap_or(Ok(()))
            }
            Ok(Begun::Task(_)) => Err(Rejection::GroupTooLarge),
            Err(rejection) => Err(rejection),
        };
        // An earlier step may have closed the period that the group is dated in.
        let is_open =
            if slice.postings.is_empty() { Ok(()) } else { ledger.calendar.check_open(date) };
        let fits =
            if slice.postings.len() > MAX_LEGS { Err(Rejection::GroupTooLarge) } else { Ok(()) };
        Ok(verdict.and(fits).and(if step.operation().kind().takes_date() {
            is_open
        } else {
            Ok(())
        }))
    }
}
