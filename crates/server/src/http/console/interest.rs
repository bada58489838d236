//! The page that explains an account's interest.

use lockstep_proto::pb;
use maud::html;

use super::layout::{Page, account_link, field, more, section, table};
use super::reader::{LOCAL, Reader};
use crate::service::Error;

pub(super) async fn page(reader: &Reader) -> Result<Page, Error> {
    let [name, from, to] = ["name", "from", "to"].map(|name| reader.get(name));
    let request = pb::ExplainInterestRequest {
        account: name.into(),
        from_date: from.into(),
        to_date: to.into(),
        consistency: LOCAL,
    };
    let page = reader.service.explain_interest(&reader.context, request).await?;
    let heading = html! {
        th { "From" } th { "To" } th .number { "Balance" } th .number { "Rate" } th .wide { "Day count" }
        th .number { "Interest" } th .number { "Total" } th { "Plan" }
    };
    let rows = html! {
        @for span in &page.spans {
            tr {
                td .code { (span.from_date) } td .code { (span.to_date) } td .number { (span.balance) }
                td .number { (span.rates.join(" / ")) } td .wide { (span.day_count) }
                td .number { (span.interest) } td .number { (span.total) } td .name { bdi { (span.plan) } }
            }
        }
    };
    let next =
        (!page.next_date.is_empty()).then(|| reader.link_with("interest", "from", &page.next_date));
    let content = html! {
        p { "What " (account_link(name)) " has earned in " (page.currency) ", whether or not it has been posted." }
        form .filter {
            input type="hidden" name="name" value=(name);
            (field("From", "date", "from", from)) (field("To", "date", "to", to)) button { "Show" }
        }
        (table(heading, rows))
        (more("The next year", next))
    };
    Ok(Page::new("Interest", section("spans", "Days, balances and rates", content)))
}
