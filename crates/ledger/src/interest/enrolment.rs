//! Which plan an account is in, on each day.
//!
//! An enrolment by prefix changes no account. It is kept as a rule, and so covers accounts that are opened
//! later too. Among the enrolments that cover an account, a later one replaces the others from its day on.

use std::fmt;
use std::ops::Bound::{Included, Unbounded};
use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::plans::{Plans, Revision};
use crate::name::Prefix;
use crate::operations::Stop;
use crate::rows::{Letter, Row};
use crate::{Account, AccountName, Date, Invalid, Ledger, PlanName, Rejection};

/// The most enrolments of one account by its name, and the most of all prefixes together.
const MAX_OF_ACCOUNT: usize = 256;
const MAX_BY_PREFIX: usize = 4096;
/// A page of an accrual may have to search the accounts for each of its plan's prefixes.
const MAX_PREFIXES_OF_PLAN: usize = 256;

/// The accounts that an enrolment is for: one account, or all whose names begin with a prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope(Covered);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Covered {
    Account(AccountName),
    Prefix(Prefix),
}

impl Scope {
    /// This one account.
    pub fn of_account(name: &str) -> Result<Self, Invalid> {
        Ok(Self(Covered::Account(AccountName::of_customer(name)?)))
    }

    /// Each account whose name begins with `prefix`, whenever it is opened.
    pub fn of_prefix(prefix: &str) -> Result<Self, Invalid> {
        match prefix.chars().next() {
            None => Err(Invalid::new("prefix", prefix, "is empty")),
            Some('@') => Err(Invalid::new(
                "prefix",
                prefix,
                "begins with @, which marks the ledger's own accounts",
            )),
            Some(_) => Ok(Self(Covered::Prefix(prefix.parse()?))),
        }
    }

    /// The account, if it is one.
    pub fn account(&self) -> Option<&AccountName> {
        if let Covered::Account(name) = &self.0 { Some(name) } else { None }
    }

    /// The prefix, if it has one.
    pub fn prefix(&self) -> Option<&str> {
        if let Covered::Prefix(prefix) = &self.0 { Some(prefix.as_str()) } else { None }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Covered::Account(name) => name.fmt(f),
            Covered::Prefix(prefix) => {
                write!(f, "the accounts that begin with {:?}", prefix.as_str())
            }
        }
    }
}

/// From a day on, some accounts are in a plan, or in none.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Enrolment {
    pub(super) from: Date,
    pub(super) plan: Option<PlanName>,
    pub(super) revision: Revision,
}

/// The row by which an accrual finds an account that was enrolled by its name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Enrolled;

impl Row for Enrolled {
    const LETTER: Letter = Letter::Enrolled;
    type Key = (PlanName, AccountName);
}

/// The enrolments that count for one account. Their dates and their revisions both rise.
pub(super) struct Timeline<'a> {
    pub(super) enrolments: SmallVec<[&'a Enrolment; 2]>,
    /// How many enrolments were looked at.
    pub(super) work: usize,
}

impl Timeline<'_> {
    /// The days on which the account is in `plan`.
    pub(super) fn stays(&self, plan: &PlanName) -> SmallVec<[Range<Date>; 1]> {
        let ends = self.enrolments.iter().skip(1).map(|next| next.from).chain([Date::MAX]);
        let own = self.enrolments.iter().zip(ends).filter(|(it, _)| it.plan.as_ref() == Some(plan));
        own.map(|(enrolment, end)| enrolment.from..end).collect()
    }
}

impl Plans {
    pub(super) fn timeline<'a>(&'a self, name: &AccountName, account: &'a Account) -> Timeline<'a> {
        let mut all = SmallVec::<[_; 2]>::from_iter(&account.dates.interest().enrolments);
        if !name.is_counter_account() {
            all.extend(self.enrolments_by_prefixes_of(name.as_str()).flatten());
        }
        all.sort_unstable_by_key(|enrolment| enrolment.revision);
        let mut timeline = Timeline { enrolments: SmallVec::new(), work: all.len() };
        for enrolment in all {
            let kept = timeline.enrolments.partition_point(|it| it.from < enrolment.from);
            timeline.enrolments.truncate(kept);
            timeline.enrolments.push(enrolment);
        }
        timeline
    }

    /// Goes from the longest prefix to the shortest. Each step cuts the name back to what it shares with
    /// the nearest prefix below it.
    fn enrolments_by_prefixes_of(&self, mut name: &str) -> impl Iterator<Item = &Vec<Enrolment>> {
        std::iter::from_fn(move || {
            loop {
                let below = (Unbounded, Included(name));
                let (prefix, enrolments) = self.by_prefix.range::<str, _>(below).next_back()?;
                let pairs = prefix.as_str().bytes().zip(name.bytes());
                let shared = pairs.take_while(|(a, b)| a == b).count();
                let is_match = shared == prefix.as_str().len();
                name = &name[..name.floor_char_boundary(shared.checked_sub(is_match.into())?)];
                if is_match {
                    return Some(enrolments);
                }
            }
        })
    }

    /// Gives `None` if there are too many.
    fn enrol_prefix(&mut self, prefix: &Prefix, new: Enrolment) -> Option<()> {
        let own = self.by_prefix.get(prefix).map_or(&[][..], Vec::as_slice);
        let replaced = own.len() - kept(own, new.from);
        (self.by_prefix.values().map(Vec::len).sum::<usize>() - replaced < MAX_BY_PREFIX)
            .then_some(())?;
        if let Some(name) = &new.plan {
            let covers = |a: &Prefix, b: &Prefix| b.as_str().starts_with(a.as_str());
            let known = &self.by_name.known(name)??.prefixes;
            if !known.iter().any(|it| covers(it, prefix)) {
                let mut all =
                    Vec::from_iter(known.iter().filter(|it| !covers(prefix, it)).cloned());
                (all.len() < MAX_PREFIXES_OF_PLAN).then_some(())?;
                all.insert(all.partition_point(|it| it < prefix), prefix.clone());
                self.by_name.resize(name, |plan| plan.prefixes = all);
            }
        }
        replace_from(self.by_prefix.entry(prefix.clone()).or_default(), new);
        Some(())
    }
}

impl Ledger {
    /// Puts `scope` in `plan`, or in none, from a day on.
    pub(crate) fn enrol(
        &mut self,
        scope: &Scope,
        from: Date,
        plan: Option<&PlanName>,
    ) -> Result<(), Stop> {
        self.calendar.check_open(from)?;
        plan.map(|name| self.plans.get(name)).transpose()?;
        let new = Enrolment { from, plan: plan.cloned(), revision: self.plans.revision + 1 };
        let too_many = || Rejection::TooManyEnrolments(scope.clone());
        match &scope.0 {
            Covered::Prefix(prefix) => self.plans.enrol_prefix(prefix, new).ok_or_else(too_many)?,
            Covered::Account(name) => {
                if kept(&self.customer(name)?.dates.interest().enrolments, from) >= MAX_OF_ACCOUNT {
                    return Err(too_many().into());
                }
                if let Some(key) = plan.map(|plan| (plan.clone(), name.clone()))
                    && self.plans.enrolled.get(&key)?.is_none()
                {
                    self.plans.enrolled.set(key, Enrolled);
                }
                self.accounts.resize(name, |account| {
                    replace_from(&mut account.dates.interest_mut().enrolments, new);
                });
            }
        }
        self.plans.revision += 1;
        Ok(())
    }
}

/// How many of `enrolments` a new one from this day on would leave.
fn kept(enrolments: &[Enrolment], from: Date) -> usize {
    enrolments.partition_point(|it| it.from < from)
}

fn replace_from(enrolments: &mut Vec<Enrolment>, new: Enrolment) {
    enrolments.truncate(kept(enrolments, new.from));
    enrolments.reserve_exact(1);
    enrolments.push(new);
}
