//! Checks what is found by tag, by prefix and by topic against a plain walk through the log.

use std::collections::BTreeMap;

use lockstep_ledger::{AccountName, Kind, Operation, Prefix, Tag};
use lockstep_replica::{Entry, Fault, Replica, Topic};

use crate::accounts::{accounts, all};

/// What is wrong, if anything.
type Checked = Result<(), String>;

const PAGE: usize = 3;

pub(crate) fn check_searches(replica: &Replica, log: &[Entry]) -> Result<Checked, Fault> {
    let tag = |text: &str| text.parse::<Tag>().expect("a tag");
    let subjects = log.iter().rev().filter_map(|entry| entry.update.operation.subject()).take(4);
    for topic in subjects.cloned().map(Topic::About).chain(["t=1", "t=2"].map(tag).map(Topic::Tag))
    {
        let expected =
            Vec::from_iter(log.iter().filter(|entry| topic.is_of(&entry.update)).cloned());
        let (mut found, mut next) = (Vec::new(), Some(0));
        while let Some(from) = next {
            let page = replica.entries_with(std::slice::from_ref(&topic), from, PAGE)?;
            next = page.next;
            found.extend(page.entries);
        }
        if found != expected {
            return Ok(Err(format!(
                "wrong entries for {topic:?}: {found:?}, and not {expected:?}"
            )));
        }
    }

    let (accounts, tags) = (accounts(replica)?, tags_of_accounts(log));
    for prefix in ["", "a"].map(|text| text.parse::<Prefix>().expect("a prefix")) {
        let within =
            || accounts.iter().filter(|(name, _)| name.as_str().starts_with(prefix.as_str()));
        for wanted in ["k=1", "l=1", "t=1"].map(tag) {
            let has_it =
                |name: &AccountName| tags.get(&(name, wanted.key())) == Some(&wanted.value());
            let expected = Vec::from_iter(within().filter(|(name, _)| has_it(name)).cloned());
            let found = all(|after: Option<&AccountName>| {
                replica.find_accounts(
                    (&prefix, Some(&wanted)),
                    after.map_or("", AccountName::as_str),
                    1,
                )
            })?;
            if found != expected {
                return Ok(Err(format!(
                    "wrong accounts for {wanted}: {found:?}, and not {expected:?}"
                )));
            }
        }
    }
    Ok(Ok(()))
}

/// Checks the totals against the accounts, wherever those are at the moment.
pub(crate) fn check_totals(replica: &Replica) -> Result<Checked, Fault> {
    let balances =
        accounts(replica)?.into_iter().map(|(name, it)| (name.to_string(), Some(it.balance())));
    let totals = replica.begin_totals(Prefix::default(), 9).run(|| true)?.unwrap_or_default();
    let is_right =
        totals.iter().map(|line| (line.prefix.clone(), line.balance.to_decimal())).eq(balances);
    Ok(if is_right { Ok(()) } else { Err(format!("wrong totals: {totals:?}")) })
}

/// The value that each account has under each key.
fn tags_of_accounts(log: &[Entry]) -> BTreeMap<(&AccountName, &str), &str> {
    let mut tags = BTreeMap::new();
    for Entry { update, .. } in log.iter().filter(|entry| entry.outcome.is_ok()) {
        for part in update.operation.parts() {
            let (account, new) = match part {
                Operation::Tag { account, changes, .. } => (account, changes),
                Operation::Open { account, .. } if update.operation.kind() == Kind::Open => {
                    (account, update.tags())
                }
                _ => continue,
            };
            tags.extend(new.iter().map(|tag| ((account, tag.key()), tag.value())));
        }
    }
    tags
}
