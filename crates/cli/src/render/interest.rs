//! A plan's terms and an account's days of interest, as JSON and as rows of a table.

use lockstep_client::{CurrencyCode, InterestSpan, PlanTerms, Rate, Terms, Tier};
use serde_json::{Value, json};

pub(crate) const PLAN_HEADING: [&str; 3] = ["PLAN", "FROM", "TERMS"];
pub(crate) const SPAN_HEADING: [&str; 9] =
    ["FROM", "TO", "DAYS", "BALANCE", "RATE", "DAY COUNT", "INTEREST", "TOTAL", "PLAN"];

pub(super) fn terms_fields(terms: &Terms) -> Vec<(&'static str, Value)> {
    let tier =
        |tier: &Tier| json!({ "above": tier.above().to_string(), "rate": tier.rate().to_string() });
    vec![
        ("rate", terms.rate().to_string().into()),
        ("overdraft_rate", terms.overdraft_rate().to_string().into()),
        ("tiers", terms.tiers().iter().map(tier).collect()),
        ("banded", terms.is_banded().into()),
        ("day_count", terms.day_count().as_str().into()),
        ("compounding", terms.compounding().as_str().into()),
    ]
}

pub(crate) fn plan_row(PlanTerms { plan, from, terms, .. }: &PlanTerms) -> Vec<String> {
    vec![plan.to_string(), from.to_string(), terms.to_string()]
}

pub(crate) fn plan_json(PlanTerms { plan, from, terms, .. }: &PlanTerms) -> Value {
    let start = [("plan", json!(plan.as_str())), ("from", json!(from.to_string()))];
    start.into_iter().chain(terms_fields(terms)).collect()
}

pub(crate) fn span_row(span: &InterestSpan) -> Vec<String> {
    vec![
        span.first.to_string(),
        span.last.to_string(),
        days(span).to_string(),
        span.balance.to_string(),
        rates(span).join(" / "),
        span.day_count.to_string(),
        span.interest.to_string(),
        span.total.to_string(),
        span.plan.to_string(),
    ]
}

pub(crate) fn span_json(span: &InterestSpan, currency: &CurrencyCode) -> Value {
    json!({
        "from": span.first.to_string(), "to": span.last.to_string(), "days": days(span),
        "balance": span.balance.to_string(), "rates": rates(span), "day_count": span.day_count.as_str(),
        "interest": span.interest.to_string(), "total": span.total.to_string(),
        "currency": currency.as_str(), "plan": span.plan.as_str(),
    })
}

/// A span's days are all in one month.
fn days(span: &InterestSpan) -> u8 {
    span.last.day().saturating_sub(span.first.day()) + 1
}

fn rates(span: &InterestSpan) -> Vec<String> {
    span.rates.iter().map(Rate::to_string).collect()
}
