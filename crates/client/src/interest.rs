//! Reading the calendar and the plans, and explaining an account's interest.

use lockstep_ledger::{CurrencyCode, Date, InterestSpan, Invalid, PlanName, Terms};
use lockstep_proto::{optional, pb};

use crate::error::unless_too_old;
use crate::{Client, Consistency, Error};

/// Which day it is for the ledger, and which days are closed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Calendar {
    /// The name of the ledger's time zone.
    pub zone: String,
    /// The value date that an update with none of its own would get now.
    pub today: Date,
    /// The last day of the closed period, if there is one.
    pub closed_through: Option<Date>,
}

/// What a plan pays from one day on, until its next terms.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlanTerms {
    /// The plan.
    pub plan: PlanName,
    /// The first day.
    pub from: Date,
    /// The terms.
    pub terms: Terms,
}

/// All terms of some plans.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlanPage {
    /// The terms, sorted by plan and then by date.
    pub terms: Vec<PlanTerms>,
    /// The token for the next page, if there is one.
    pub next: Option<String>,
    /// The index of the last entry that the page reflects.
    pub applied: u64,
}

/// An account's interest in one calendar year.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExplanationPage {
    /// Its days in any plan, in their order.
    pub spans: Vec<InterestSpan>,
    /// The account's currency.
    pub currency: CurrencyCode,
    /// The day with which the next page begins, if there may be one.
    pub next: Option<Date>,
    /// The index of the last entry that the page reflects.
    pub applied: u64,
}

impl Client {
    /// Reads the ledger's time zone, its day, and its closed period.
    pub async fn calendar(&self, consistency: Consistency) -> Result<Calendar, Error> {
        let request = || pb::GetCalendarRequest { consistency: consistency.to_wire() };
        let pb::GetCalendarResponse { zone, today, closed_through } = self
            .call(request, |at, request| async {
                unless_too_old(at.ledger().get_calendar(request).await)
            })
            .await?;
        let read = || {
            Ok::<_, Invalid>(Calendar {
                zone,
                today: today.parse()?,
                closed_through: optional(&closed_through)?,
            })
        };
        read().map_err(Error::unexpected)
    }

    /// Reads a page of the plans. `page` is `None` for the first page, or else the `next` of the
    /// previous page.
    pub async fn plans(
        &self,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<PlanPage, Error> {
        let request = || pb::ListPlansRequest {
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.to_wire(),
        };
        let page = self
            .call(request, |at, request| async {
                unless_too_old(at.ledger().list_plans(request).await)
            })
            .await?;
        let read = |pb::Plan { plan, from_date, terms }| {
            let terms = Terms::try_from(&terms.unwrap_or_default())?;
            Ok::<_, Invalid>(PlanTerms { plan: plan.parse()?, from: from_date.parse()?, terms })
        };
        Ok(PlanPage {
            terms: page
                .terms
                .into_iter()
                .map(read)
                .collect::<Result<_, _>>()
                .map_err(Error::unexpected)?,
            next: Some(page.next_page_token).filter(|token| !token.is_empty()),
            applied: page.applied,
        })
    }

    /// Reads how an account has earned its interest, from `first` through `last` or yesterday. A page
    /// ends with its year. [`Date::MIN`] and [`Date::MAX`] ask for all days.
    pub async fn explain_interest(
        &self,
        account: &str,
        first: Date,
        last: Date,
        consistency: Consistency,
    ) -> Result<ExplanationPage, Error> {
        let request = || pb::ExplainInterestRequest {
            account: account.into(),
            from_date: first.to_string(),
            to_date: last.to_string(),
            consistency: consistency.to_wire(),
        };
        let page = self
            .call(request, |at, request| async {
                unless_too_old(at.ledger().explain_interest(request).await)
            })
            .await?;
        let read = || {
            Ok::<_, Invalid>(ExplanationPage {
                spans: page.spans.iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
                currency: page.currency.parse()?,
                next: optional(&page.next_date)?,
                applied: page.applied,
            })
        };
        read().map_err(Error::unexpected)
    }
}
