//! Printing the course of a race, from the steps that each replica recorded.

use std::collections::BTreeSet;

use lockstep_client::{Entry, Step, StepKind};
use lockstep_ledger::Ledger;

use super::race::{Race, ReplicaView};
use crate::failure::Failure;
use crate::output::Output;
use crate::render::text::table;

pub(super) fn print(race: &Race, output: Output) -> Result<(), Failure> {
    if let Some(funds) = race.setup.last().and_then(|entry| entry.postings.last()) {
        output.line(format_args!(
            "{} has {} {}. At the same moment:",
            funds.account, funds.balance, funds.currency
        ))?;
    }
    output.line(table(race.racing_entries().map(entry_row), &[]))?;
    if has_seen(&race.deposit, &race.interest) || has_seen(&race.interest, &race.deposit) {
        output.line("This time, one site had heard from the other before it stamped.")?;
    } else {
        output.line("Neither site had heard from the other. The lower stamp goes first; replica ids break a tie.")?;
    }

    output.line("\nWhat each replica did, in its own order:")?;
    let timelines: Vec<_> = race.replicas.iter().map(|replica| race.timeline(replica)).collect();
    let depth = timelines.iter().map(Vec::len).max().unwrap_or(0);
    let row = |at| {
        timelines
            .iter()
            .map(|lines| format!("  {}", lines.get(at).map_or("", String::as_str)))
            .collect()
    };
    output.line(table((0..depth).map(row), &[]))?;

    let heading = ["  REPLICA", "SAW FIRST", "IN ARRIVAL ORDER", "IN LOCKSTEP", "DIGEST"]
        .map(String::from)
        .to_vec();
    let rows =
        std::iter::once(heading).chain(race.replicas.iter().map(|replica| race.result(replica)));
    output.line(format_args!("\n{}\n", table(rows, &[2, 3])))?;

    let ends: BTreeSet<_> = race
        .replicas
        .iter()
        .map(|replica| (replica.balance.to_string(), &replica.status.digest))
        .collect();
    match ends.first() {
        Some((balance, _)) if ends.len() == 1 => output.line(format_args!(
            "All {} replicas agree: {} has {balance}.",
            race.replicas.len(),
            race.account
        )),
        _ => Err(Failure::Refused("the replicas do not agree".into())),
    }
}

impl Race {
    fn racing_entries(&self) -> [&Entry; 2] {
        [&self.deposit, &self.interest]
    }

    /// The racing entry that `step` queues or applies, if any.
    fn entry_of(&self, step: &Step) -> Option<&Entry> {
        self.racing_entries()
            .into_iter()
            .find(|entry| entry.origin == step.member && entry.lamport == step.lamport)
    }

    fn timeline(&self, replica: &ReplicaView) -> Vec<String> {
        let me = &replica.status.name;
        let (mut lines, mut shown_acks) = (vec![me.to_uppercase()], BTreeSet::new());
        for step in &replica.steps {
            match (step.kind, self.entry_of(step)) {
                (StepKind::Queued, Some(entry)) if entry.origin == *me => {
                    lines.push(format!("stamps {}", kind(entry)))
                }
                (StepKind::Queued, Some(entry)) => lines.push(format!("stores {}", kind(entry))),
                (StepKind::Applied, Some(entry)) => lines.push(format!("APPLIES {}", kind(entry))),
                (StepKind::Acked, _) => {
                    let who = if step.member == *me {
                        "acks".to_owned()
                    } else {
                        format!("has {}'s ack of", step.member)
                    };
                    // An ack also covers earlier batches, so only a member's first ack of an update
                    // is shown.
                    let newly_acked = self.racing_entries().into_iter().filter(|entry| {
                        step.vector.get(&entry.origin) >= entry.vector.get(&entry.origin)
                            && shown_acks.insert((&step.member, entry.index))
                    });
                    lines.extend(newly_acked.map(|entry| format!("{who} {}", kind(entry))));
                }
                _ => {}
            }
        }
        lines
    }

    fn result(&self, replica: &ReplicaView) -> Vec<String> {
        let queued = replica.steps.iter().filter(|step| step.kind == StepKind::Queued);
        let arrivals: Vec<_> = queued.filter_map(|step| self.entry_of(step)).collect();
        let mut naive = Ledger::default();
        for update in self
            .setup
            .iter()
            .chain(arrivals.iter().copied())
            .filter_map(|entry| entry.update.as_ref())
        {
            let _ = naive.apply(update, Default::default());
        }
        vec![
            format!("  {}", replica.status.name),
            arrivals.first().map_or("", |entry| kind(entry)).into(),
            naive
                .account(&self.account)
                .map(|account| account.balance().to_string())
                .unwrap_or_default(),
            replica.balance.to_string(),
            replica.status.digest.chars().take(16).collect(),
        ]
    }
}

fn entry_row(entry: &Entry) -> Vec<String> {
    let vector: Vec<_> =
        entry.vector.iter().map(|(name, count)| format!("{name}:{count}")).collect();
    vec![
        format!("  {} takes", entry.origin),
        entry.update.as_ref().map(|update| update.operation.to_string()).unwrap_or_default(),
        format!("stamp ({}, {})", entry.lamport, entry.origin),
        format!("vector [{}]", vector.join(" ")),
    ]
}

fn has_seen(later: &Entry, earlier: &Entry) -> bool {
    later.vector.get(&earlier.origin) >= earlier.vector.get(&earlier.origin)
}

fn kind(entry: &Entry) -> &'static str {
    entry.update.as_ref().map_or("update", |update| update.operation.kind().as_str())
}
