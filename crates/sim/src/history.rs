//! What clients asked and were told, and whether one serial order explains it all.
//!
//! The final log gives the order to check, so no search is needed. The order is good if the model
//! gives the same answers when it applies the updates in that order, and if the order agrees with
//! real time. That is strict serializability.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use jiff::civil::Date as Day;

use crate::action::day_in_utc;
use crate::model::{Model, Moment, Queues};
use crate::{Action, Balances, InterestAction};

/// The fields of an entry that the check needs.
#[derive(Clone, Copy, Debug)]
pub struct LogEntry<'a> {
    id: &'a str,
    is_applied: bool,
    moment: Moment,
    ended: Option<&'a str>,
}

impl<'a> LogEntry<'a> {
    /// The entry `id`, at this time and with this value date. If it is an expiry or a lapse, `ended` is
    /// the id of the hold or the lock request that it ends.
    pub fn new(
        id: &'a str,
        is_applied: bool,
        (millis, date): (u64, &str),
        ended: Option<&'a str>,
    ) -> Self {
        let moment = Moment { millis, day: date.parse().expect("a date"), is_version_1: false };
        Self { id, is_applied, moment, ended }
    }

    /// The same entry, judged by the rules of cluster version 1 or by today's.
    pub(crate) fn in_version_1(self, is_version_1: bool) -> Self {
        Self { moment: Moment { is_version_1, ..self.moment }, ..self }
    }
}

/// Whether an entry may have this value date. Without one of its own, it has today's in some time zone.
fn is_right_date(action: &Action, Moment { millis, day, is_version_1 }: Moment) -> bool {
    let is_near = |today: Day| (day - today).get_days().abs() <= i32::from(!is_version_1);
    match action {
        Action::Dated(given, _) => day == *given,
        Action::OfInterest(InterestAction::Accrue(_, through, _)) if day >= *through => true,
        _ => is_near(day_in_utc(millis)),
    }
}

/// Calls, with the times at which they began and ended, on any one clock.
#[derive(Clone, Debug, Default)]
pub struct History {
    writes: BTreeMap<String, Write>,
    reads: Vec<Read>,
    /// What replicas have shown of the locks, at each index.
    queues: BTreeMap<u64, BTreeSet<Queues>>,
}

#[derive(Clone, Debug)]
struct Write {
    action: Action,
    began: u64,
    /// For each answer: its time, its index, and whether the update was applied. If there is no
    /// answer, the outcome is unknown.
    answers: Vec<(u64, u64, bool)>,
}

#[derive(Clone, Debug)]
struct Read {
    span: (u64, u64),
    index: u64,
    /// The account that it has read, unless it has read them all.
    only: Option<String>,
    balances: Balances,
}

impl History {
    /// Notes that a client has submitted `action`. Retries under the same id are the same call.
    pub fn submitted(&mut self, time: u64, id: &str, action: Action) {
        self.writes.entry(id.into()).or_insert(Write { action, began: time, answers: Vec::new() });
    }

    /// Notes an answer to an update that was [submitted](Self::submitted).
    pub fn answered(&mut self, time: u64, id: &str, index: u64, is_applied: bool) {
        self.writes.get_mut(id).expect("a submitted id").answers.push((time, index, is_applied));
    }

    /// Notes a linearizable read of every customer's balance, which claims to be as of `index`.
    pub fn read(&mut self, span: (u64, u64), index: u64, balances: Balances) {
        self.reads.push(Read { span, index, only: None, balances });
    }

    /// Notes a linearizable read of one account, which may not exist. Under a read lease, its `index` may be
    /// behind updates to other accounts.
    pub fn read_one(
        &mut self,
        span: (u64, u64),
        index: u64,
        (account, balance): (&str, Option<(i128, i128)>),
    ) {
        let balances = balance.map(|it| (account.to_owned(), it)).into_iter().collect();
        self.reads.push(Read { span, index, only: Some(account.into()), balances });
    }

    /// The reads in the order in which they are checked. A read of one account comes after every call that
    /// had ended when it began, so its balance has to be right there.
    fn placed_reads(&self) -> Vec<Read> {
        let answers = self.writes.values().flat_map(|write| &write.answers);
        let mut ends =
            BinaryHeap::from_iter(answers.map(|&(time, index, _)| Reverse((time, index))));
        let (mut reads, mut required) = (self.reads.clone(), 0);
        reads.sort_by_key(|read| read.span);
        for read in &mut reads {
            while let Some(&Reverse((_, index))) = ends.peek().filter(|end| end.0.0 < read.span.0) {
                required = index.max(required);
                ends.pop();
            }
            if read.only.is_some() {
                read.index = read.index.max(required);
            }
            ends.push(Reverse((read.span.1, read.index)));
        }
        reads.sort_by_key(|read| (read.index, read.span));
        reads
    }

    pub(crate) fn see_locks(&mut self, index: u64, queues: Queues) {
        self.queues.entry(index).or_default().insert(queues);
    }

    /// The action that was submitted under `id`.
    pub(crate) fn action(&self, id: &str) -> Option<&Action> {
        self.writes.get(id).map(|write| &write.action)
    }

    /// How many updates were answered, how many were not, and how many reads were answered.
    pub fn counts(&self) -> (usize, usize, usize) {
        let answered = self.writes.values().filter(|write| !write.answers.is_empty()).count();
        (answered, self.writes.len() - answered, self.reads.len())
    }

    /// Checks the history against `log`.
    pub fn check<'a>(&self, log: impl IntoIterator<Item = LogEntry<'a>>) -> Result<(), String> {
        let (mut reads, mut log) = (self.placed_reads().into_iter().peekable(), log.into_iter());
        let (mut model, mut unseen) = (
            Model::default(),
            self.writes.iter().map(|(id, w)| (&**id, w)).collect::<BTreeMap<_, _>>(),
        );
        // No call may have ended before one that comes earlier in the order began.
        let (mut latest_start, mut now) = (0, 0);

        for index in 0.. {
            while let Some(read) = reads.next_if(|read| read.index == index) {
                let mut expected = model.balances();
                expected.retain(|name, _| read.only.as_ref().is_none_or(|only| only == name));
                if read.balances != expected {
                    return Err(format!("wrong balance: {read:?}, but the model has {expected:?}"));
                }
                if read.span.1 < latest_start {
                    return Err(format!("read from the future: {read:?}"));
                }
                latest_start = latest_start.max(read.span.0);
            }
            let mut shown = self.queues.get(&index).into_iter().flatten();
            if let Some(wrong) = shown.find(|&queues| *queues != model.locks.queues()) {
                return Err(format!(
                    "wrong locks at {index}: {wrong:?}, and not {:?}",
                    model.locks
                ));
            }
            let Some(LogEntry { id, is_applied, moment, ended }) = log.next() else { break };
            if moment.millis < std::mem::replace(&mut now, moment.millis) {
                return Err(format!("time ran backwards: {id}"));
            }
            if let Some(ended) = ended {
                let is_lapse = id.starts_with("@lapse");
                let expected = if is_lapse {
                    Some(model.locks.end(ended, now, true))
                } else {
                    model.expire((id, ended), moment)
                };
                if expected != Some(is_applied) {
                    return Err(format!("wrong expiry: {id}, of {ended}"));
                }
                continue;
            }
            let Some(write) = unseen.remove(id) else {
                return Err(format!("applied twice, or never submitted: {id}"));
            };
            if !is_right_date(&write.action, moment) {
                return Err(format!("wrong date: {id}, {:?}, has {}", write.action, moment.day));
            }
            if model.apply(id, &write.action, moment) != is_applied {
                return Err(format!("wrong outcome: {id}, {:?}", write.action));
            }
            for &(time, told_index, told_applied) in &write.answers {
                if (told_index, told_applied) != (index + 1, is_applied) {
                    return Err(format!("confirmed and then changed: {id}, at index {told_index}"));
                }
                if time < latest_start {
                    return Err(format!(
                        "not in real-time order: {id} was answered before an earlier call began"
                    ));
                }
            }
            latest_start = latest_start.max(write.began);
        }
        match (unseen.iter().find(|(_, write)| !write.answers.is_empty()), reads.next()) {
            (Some((id, _)), _) => Err(format!("confirmed and then lost: {id}")),
            (_, Some(read)) => Err(format!("read and then lost: {read:?}")),
            (None, None) => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOG: [LogEntry; 2] = [entry("open", true), entry("pay", true)];

    const fn entry(id: &str, is_applied: bool) -> LogEntry<'_> {
        let moment = Moment { millis: 100, day: Day::constant(1970, 1, 1), is_version_1: false };
        LogEntry { id, is_applied, moment, ended: None }
    }

    /// A hold of 20 ms is granted at 100, and is ended at `millis`.
    fn with_expiry(millis: u64) -> Result<(), String> {
        let mut history = history();
        history.submitted(60, "hold", Action::Hold("a", None, 5, Some(20)));
        let expiry = LogEntry::new("@expire:1", true, (millis, "1970-01-01"), Some("hold"));
        history.check([LOG[0], LOG[1], entry("hold", true), expiry])
    }

    /// An account is opened, then paid 5. A second deposit times out.
    fn history() -> History {
        let mut history = History::default();
        history.submitted(10, "open", Action::Open("a", 0));
        history.answered(20, "open", 1, true);
        history.submitted(30, "pay", Action::Deposit("a", 5));
        history.answered(40, "pay", 2, true);
        history.submitted(50, "unknown", Action::Deposit("a", 7));
        history
    }

    fn with_read(span: (u64, u64), index: u64, cents: i128) -> Result<(), String> {
        let mut history = history();
        history.read(span, index, [("a".into(), (cents, 0))].into());
        history.check(LOG)
    }

    #[test]
    fn an_update_that_timed_out_may_be_applied_or_not() {
        assert_eq!(history().check(LOG), Ok(()));
        assert_eq!(history().check([LOG[0], LOG[1], entry("unknown", true)]), Ok(()));
        assert_eq!(with_expiry(120), Ok(()));
    }

    #[test]
    fn a_read_during_an_update_may_see_it_or_not() {
        assert_eq!(with_read((35, 45), 1, 0), Ok(()));
        assert_eq!(with_read((25, 35), 2, 5), Ok(()));
    }

    #[test]
    fn a_lock_with_two_holders_or_the_wrong_one_or_none_is_caught() {
        let result = |tokens: [Option<u64>; 2]| {
            let mut history = History::default();
            ["p", "q"].iter().for_each(|id| history.submitted(1, id, Action::Lock("x", 100)));
            let queue = ["p", "q"]
                .into_iter()
                .zip(tokens)
                .map(|(id, token)| ("x".into(), id.into(), token));
            history.see_locks(2, queue.collect());
            history.check([entry("p", true), entry("q", true)])
        };
        assert_eq!(result([Some(1), None]), Ok(()));
        for wrong in [[Some(1), Some(2)], [None, Some(1)], [None, None]] {
            assert!(
                result(wrong).is_err_and(|found| found.starts_with("wrong locks")),
                "{wrong:?}"
            );
        }
    }

    #[test]
    fn each_kind_of_anomaly_is_caught() {
        for (result, anomaly) in [
            (history().check([LOG[0]]), "confirmed and then lost"),
            (history().check([LOG[0], LOG[1], LOG[1]]), "applied twice"),
            (history().check([LOG[0], entry("pay", false)]), "wrong outcome"),
            (
                history().check([LOG[0], entry("unknown", true), LOG[1]]),
                "confirmed and then changed",
            ),
            (
                history().check([LOG[0], LogEntry::new("pay", true, (100, "1970-01-03"), None)]),
                "wrong date",
            ),
            (with_expiry(119), "wrong expiry"),
            (with_expiry(99), "time ran backwards"),
            (with_read((45, 46), 1, 0), "not in real-time order"),
            (with_read((21, 22), 2, 5), "read from the future"),
            (with_read((45, 46), 2, 6), "wrong balance"),
            (with_read((55, 56), 3, 12), "read and then lost"),
        ] {
            assert!(
                result.as_ref().is_err_and(|found| found.starts_with(anomaly)),
                "{anomaly}: {result:?}"
            );
        }
    }
}
