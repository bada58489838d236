//! The plans, and their terms over time.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Bound::Excluded;

use serde::{Deserialize, Serialize};

use super::enrolment::{Enrolled, Enrolment};
use crate::name::Prefix;
use crate::operations::Stop;
use crate::rows::{Backing, Letter, Page, Row, Table, View};
use crate::{Date, PlanName, Rejection, Terms, Tier};

/// The most terms that a plan may have. They are all in one row.
const MAX_TERMS: usize = 4096;

/// Counts the changes of terms and of enrolments. An account notes the last that it has been accrued
/// under, and so finds out from which day on something has changed since.
pub(super) type Revision = u64;

/// Which of the ledger's plans something is, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct PlanNumber(u32);

impl PlanNumber {
    pub(crate) const NONE: Self = Self(0);
}

/// Terms, and the day from which a plan has them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlanTerms {
    /// The first day.
    pub from: Date,
    /// What the plan pays from then until its next terms.
    pub terms: Terms,
    pub(super) revision: Revision,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(super) number: PlanNumber,
    /// Their dates and their revisions both rise.
    pub(super) terms: Vec<PlanTerms>,
    /// Prefixes that cover all that have ever been enrolled in it. They are sorted, and none begins with
    /// another.
    pub(super) prefixes: Vec<Prefix>,
}

impl Row for Plan {
    const LETTER: Letter = Letter::Plan;
    type Key = PlanName;

    fn extra_bytes(&self) -> usize {
        let tiers = self.terms.last().map_or(0, |last| last.terms.tiers().len());
        let each = size_of::<PlanTerms>() + tiers * size_of::<Tier>();
        self.terms.len() * each + size_of_val(&self.prefixes[..])
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Plans {
    pub(crate) by_name: Table<Plan>,
    /// Each plan's accounts, as far as they have ever been enrolled in it one by one.
    pub(crate) enrolled: Table<Enrolled>,
    /// The enrolments by prefix. They are limited in number, and always in memory.
    pub(super) by_prefix: BTreeMap<Prefix, Vec<Enrolment>>,
    pub(super) revision: Revision,
}

/// All that [`Plans`] has beside its rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PlanSummary {
    plans: u64,
    enrolled: u64,
    by_prefix: BTreeMap<Prefix, Vec<Enrolment>>,
    revision: Revision,
}

pub(crate) struct PlanNote(Revision, Option<BTreeMap<Prefix, Vec<Enrolment>>>);

impl Plans {
    /// See [`Table::backed`].
    pub(crate) fn backed(
        summary: PlanSummary,
        plans: Option<usize>,
        enrolled: Option<usize>,
    ) -> Self {
        Self {
            by_name: Table::backed(summary.plans, plans),
            enrolled: Table::backed(summary.enrolled, enrolled),
            by_prefix: summary.by_prefix,
            revision: summary.revision,
        }
    }

    pub(crate) fn summary(&self) -> PlanSummary {
        PlanSummary {
            plans: self.by_name.len(),
            enrolled: self.enrolled.len(),
            by_prefix: self.by_prefix.clone(),
            revision: self.revision,
        }
    }

    /// What it takes to [put back](Self::put_back) all that is not in rows. The enrolments by prefix are
    /// copied only if they may change.
    pub(crate) fn note(&self, with_prefixes: bool) -> PlanNote {
        PlanNote(self.revision, with_prefixes.then(|| self.by_prefix.clone()))
    }

    pub(crate) fn put_back(&mut self, PlanNote(revision, by_prefix): PlanNote) {
        self.revision = revision;
        by_prefix.into_iter().for_each(|all| self.by_prefix = all);
    }

    pub(crate) fn get(&self, name: &PlanName) -> Result<&Plan, Stop> {
        Ok(self.by_name.get(name)?.ok_or_else(|| Rejection::NoSuchPlan(name.clone()))?)
    }

    /// Replaces the plan's terms from a day on, and makes the plan if it is new.
    pub(crate) fn set_terms(
        &mut self,
        name: &PlanName,
        from: Date,
        terms: &Terms,
    ) -> Result<(), Stop> {
        let plan = self.by_name.get(name)?;
        let kept = plan.map_or(0, |plan| plan.terms.partition_point(|it| it.from < from));
        if kept >= MAX_TERMS {
            return Err(Rejection::TooManyTerms(name.clone()).into());
        }
        if plan.is_none() {
            let number = u32::try_from(self.by_name.len() + 1).map_err(|_| Rejection::Overflow)?;
            let (number, terms, prefixes) = (PlanNumber(number), Vec::new(), Vec::new());
            self.by_name.set(name.clone(), Plan { number, terms, prefixes });
        }
        self.revision += 1;
        let new = PlanTerms { from, terms: terms.clone(), revision: self.revision };
        self.by_name.resize(name, |plan| {
            plan.terms.truncate(kept);
            plan.terms.push(new);
        });
        Ok(())
    }
}

impl<B: Backing> View<'_, B> {
    /// A plan that has to exist, since an account names it.
    pub(super) fn plan(&self, name: &PlanName) -> Result<Cow<'_, Plan>, B::Error> {
        self.row(&self.ledger.plans.by_name, name)?.ok_or_else(|| self.backing.wrong_row())
    }

    /// The terms of up to `limit` of the plans whose names sort after `name`; fewer if they have many.
    pub fn plans_after(
        &self,
        name: &str,
        limit: usize,
    ) -> Result<Page<PlanName, Vec<PlanTerms>>, B::Error> {
        let (mut page, mut terms) = (Page { rows: Vec::new(), next: None::<PlanName> }, 0);
        loop {
            let after = page.next.as_ref().map_or(name, PlanName::as_str);
            let one = self.ledger.plans.by_name.page(&self.backing, Excluded(after), 1)?;
            terms += one.rows.iter().map(|(_, plan)| plan.terms.len()).sum::<usize>();
            page.rows.extend(one.rows.into_iter().map(|(name, plan)| (name, plan.terms)));
            page.next = one.next;
            if page.next.is_none() || page.rows.len() >= limit || terms >= MAX_TERMS {
                return Ok(page);
            }
        }
    }
}
