//! The calendar, the plans, and how an account has earned its interest.

use clap::Args;
use lockstep_client::{Client, Consistency, Date, PlanName};
use serde_json::json;

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::{List, Output, note};
use crate::parse::times;
use crate::render::interest::{
    PLAN_HEADING, SPAN_HEADING, plan_json, plan_row, span_json, span_row,
};

#[derive(Args)]
pub(crate) struct Explain {
    account: String,
    /// The first day to show [default: its first day in a plan]
    #[arg(long, value_name = "DATE")]
    from: Option<Date>,
    /// The last day to show [default: yesterday]
    #[arg(long, value_name = "DATE", visible_alias = "through")]
    to: Option<Date>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Explain {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        times::check_order(self.from, self.to)?;
        let (mut next, last) = (Some(self.from.unwrap_or(Date::MIN)), self.to.unwrap_or(Date::MAX));
        let (mut list, mut consistency) =
            (List::new(&SPAN_HEADING, &[2, 3, 4, 6, 7]), self.freshness.consistency());
        while let Some(first) = next {
            let page = client.explain_interest(&self.account, first, last, consistency).await;
            let page = page.map_err(suggest_stale)?;
            list.write(
                &page.spans,
                (span_row, |span: &_| span_json(span, &page.currency)),
                output,
            )?;
            (next, consistency) = (page.next, Consistency::AfterIndex(page.applied));
        }
        if !list.is_empty() && client.account(&self.account, consistency).await?.closed {
            note(
                "note: the account is closed, so it gets nothing for terms or enrolments that have changed since",
            );
        }
        if list.is_empty() {
            note(format_args!(
                "note: {} was in no plan with terms on any of those days that has ended",
                self.account
            ));
        }
        Ok(())
    }
}

pub(super) async fn plans(
    client: &Client,
    name: Option<PlanName>,
    mut consistency: Consistency,
    output: Output,
) -> Result<(), Failure> {
    let (mut list, mut next) = (List::new(&PLAN_HEADING, &[]), None::<String>);
    loop {
        let mut page = client.plans(next.as_deref(), consistency).await.map_err(suggest_stale)?;
        page.terms.retain(|terms| name.as_ref().is_none_or(|name| *name == terms.plan));
        list.write(&page.terms, (plan_row, plan_json), output)?;
        (next, consistency) = (page.next, Consistency::AfterIndex(page.applied));
        match (&next, &name) {
            (Some(_), _) => {}
            (None, Some(name)) if list.is_empty() => {
                return Err(Failure::Refused(format!("there is no plan {name}")));
            }
            (None, None) if list.is_empty() => return output.unless_json("There is no plan."),
            (None, _) => return Ok(()),
        }
    }
}

pub(super) async fn calendar(
    client: &Client,
    consistency: Consistency,
    output: Output,
) -> Result<(), Failure> {
    let calendar = client.calendar(consistency).await.map_err(suggest_stale)?;
    let (zone, today) = (&calendar.zone, calendar.today.to_string());
    let closed_through = calendar.closed_through.map(|date| date.to_string());
    let closed = closed_through
        .as_ref()
        .map_or("No day is closed.".into(), |it| format!("All days through {it} are closed."));
    output.either(
        json!({ "zone": zone, "today": today, "closed_through": closed_through }),
        format_args!("Today is {today} in {zone}. {closed}"),
    )
}
