//! Counting what a simulation's log has in it, so that a test can see that the workload reaches every case.

use lockstep_ledger::{Kind, Rejection};
use lockstep_replica::{Entry, Relation};

use super::World;

const NOTABLE_REASONS: [&str; 10] = [
    "FENCED_OUT",
    "PERIOD_CLOSED",
    "DAY_NOT_ENDED",
    "NOT_REVERSIBLE",
    "ACCOUNT_FROZEN",
    "ABOVE_CEILING",
    "EXCEEDS_PAYMENT",
    "ALREADY_REFUNDED",
    "EXCEEDS_HOLD",
    "HOLD_ADJUSTED",
];

impl World {
    pub(super) fn count_entries(&mut self) {
        let log = &self.observer.log;
        let mut all = Vec::from_iter(log.iter().filter_map(notable));
        let applied = log.iter().filter(|entry| entry.outcome.is_ok());
        let steps = applied.flat_map(|entry| entry.update.operation.steps());
        all.extend(steps.map(|step| step.operation().kind().as_str()));
        let kinds = [Kind::Accrue, Kind::Refund, Kind::Capture, Kind::CapturePart, Kind::Sweep];
        let has_posted =
            |entry: &&Entry| entry.outcome.as_ref().is_ok_and(|it| !it.postings.is_empty());
        for entry in
            log.iter().filter(has_posted).filter(|it| kinds.contains(&it.update.operation.kind()))
        {
            let rivals = log.iter().filter(|it| {
                it.index != entry.index && it.relation_to(entry) == Relation::Concurrent
            });
            all.extend(rivals.filter_map(|rival| race(entry, rival)));
        }
        all.into_iter().for_each(|what| self.count(what));
    }
}

fn notable(Entry { update, outcome, .. }: &Entry) -> Option<&'static str> {
    match outcome {
        Ok(_) if update.fence.is_some() => Some("updates under a fence"),
        Ok(_) if update.uses_force() => Some("forced updates"),
        Ok(_) => Some(update.operation.kind().as_str()),
        Err(Rejection::InStep { step: 2.., .. }) => Some("groups that were put back"),
        Err(rejection) => Some(rejection.reason()).filter(|it| NOTABLE_REASONS.contains(it)),
    }
}

/// What is notable about an entry that has posted, and a rival that was concurrent with it.
fn race(entry: &Entry, rival: &Entry) -> Option<&'static str> {
    let [own, other] = [entry, rival].map(|it| &it.update.operation);
    let (is_applied, shares_subject) = (rival.outcome.is_ok(), own.subject() == other.subject());
    match (own.kind(), other.kind()) {
        (Kind::Accrue, Kind::Accrue) if is_applied => Some("accruals that raced with another"),
        (Kind::Accrue, Kind::Plan) if is_applied => Some("accruals that raced with new terms"),
        (Kind::Accrue, Kind::Deposit) if is_applied && rival.date <= entry.date => {
            Some("accruals that raced with a back-dated deposit")
        }
        (Kind::Refund, Kind::Refund | Kind::Reverse) if shares_subject => {
            Some("refunds that raced for one payment")
        }
        (Kind::Capture | Kind::CapturePart, Kind::Capture | Kind::CapturePart)
            if shares_subject =>
        {
            Some("captures that raced for one hold")
        }
        (Kind::Sweep, Kind::Sweep) if own.accounts().next() == other.accounts().next() => {
            Some("sweeps that raced for one account")
        }
        _ => None,
    }
}
