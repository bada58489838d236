//! Reading the calendar, the plans, and interest that is not posted.

use lockstep_ledger::{AccountName, Date, Invalid, PlanName, Rejection};
use lockstep_proto::{optional, pb, reason, text};
use lockstep_replica::Replica;

use super::error::{account_name, invalid, no_account, optional_date, out_of_range};
use super::{Context, Error, ErrorKind, Service};

const MAX_PLANS: usize = 100;

impl Service {
    pub(crate) async fn get_calendar(
        &self,
        context: &Context,
        request: pb::GetCalendarRequest,
    ) -> Result<pb::GetCalendarResponse, Error> {
        let calendar =
            self.read(context, request.consistency, |replica| Ok(replica.calendar())).await?;
        Ok(pb::GetCalendarResponse {
            zone: calendar.zone().map_or("UTC".into(), ToString::to_string),
            today: calendar.today().to_string(),
            closed_through: text(calendar.closed_through()),
        })
    }

    pub(crate) async fn list_plans(
        &self,
        context: &Context,
        request: pb::ListPlansRequest,
    ) -> Result<pb::ListPlansResponse, Error> {
        let read_fn = move |replica: &Replica| {
            Ok((replica.plans_after(&request.page_token, MAX_PLANS)?, replica.applied()))
        };
        let (page, applied) = self.read_page(context, request.consistency, read_fn).await?;
        let terms = page.rows.iter().flat_map(|(name, all)| {
            all.iter().map(|it| pb::Plan {
                plan: name.to_string(),
                from_date: it.from.to_string(),
                terms: Some((&it.terms).into()),
            })
        });
        let next_page_token = text(page.next.as_ref());
        Ok(pb::ListPlansResponse { terms: terms.collect(), next_page_token, applied })
    }

    pub(crate) async fn preview_accrual(
        &self,
        context: &Context,
        request: pb::PreviewAccrualRequest,
    ) -> Result<pb::PreviewAccrualResponse, Error> {
        let (plan, through, after) = page_to_preview(&request.accrue.unwrap_or_default())
            .map_err(|it| invalid(&it, None))?;
        let read_fn = move |replica: &Replica| {
            Ok((replica.preview_accrual(plan, through, after)?, replica.applied()))
        };
        let (preview, applied) = self.read_page(context, request.consistency, read_fn).await?;
        let (page, lines) = preview.map_err(would_be_rejected)?;
        let lines = lines.iter().map(Into::into).collect();
        Ok(pb::PreviewAccrualResponse { accrual: Some((&page).into()), lines, applied })
    }

    pub(crate) async fn explain_interest(
        &self,
        context: &Context,
        request: pb::ExplainInterestRequest,
    ) -> Result<pb::ExplainInterestResponse, Error> {
        let name = account_name(&request.account)?;
        let first = optional_date("from_date", &request.from_date)?.unwrap_or(Date::MIN);
        let last = optional_date("to_date", &request.to_date)?.unwrap_or(Date::MAX);
        let read_fn = move |replica: &Replica| {
            let Some(account) = replica.account(name.as_str())? else { return Ok(None) };
            let explanation = replica.explain_interest((&name, &account), first, last)?;
            Ok(Some((explanation, account.currency().to_string(), replica.applied())))
        };
        let found = self.read_page(context, request.consistency, read_fn).await?;
        let (explanation, currency, applied) = found.ok_or_else(|| no_account(&request.account))?;
        let explanation = explanation.ok_or_else(|| {
            out_of_range(
                "a sum in those days is beyond 128 bits, or the account has been in too many plans",
            )
        })?;
        Ok(pb::ExplainInterestResponse {
            spans: explanation.spans.iter().map(Into::into).collect(),
            currency,
            next_date: text(explanation.next),
            applied,
        })
    }
}

fn page_to_preview(accrue: &pb::Accrue) -> Result<(PlanName, Date, Option<AccountName>), Invalid> {
    let after = optional(&accrue.after).map_err(|error: Invalid| error.in_field("after"))?;
    Ok((accrue.plan.parse()?, Date::parse("through", &accrue.through)?, after))
}

fn would_be_rejected(rejection: Rejection) -> Error {
    Error::new(ErrorKind::FailedPrecondition, reason::WOULD_BE_REJECTED, rejection.to_string())
        .with("rejection", rejection.reason())
}
