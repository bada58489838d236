//! Dates, plans and accruals as messages, and back.

use lockstep_ledger::{
    AccrualLine, AccrualPage, Accrued, Date, InterestSpan, Invalid, Scope, Terms, Tier,
};

use super::{optional, text};
use crate::pb;
use crate::pb::scope::Accounts;

impl TryFrom<&pb::Terms> for Terms {
    type Error = Invalid;

    fn try_from(wire: &pb::Terms) -> Result<Self, Invalid> {
        let tiers = wire.tiers.iter().map(|tier| Tier::new(&tier.above, &tier.rate));
        let mut terms = Self::new(wire.rate.parse()?)?
            .with_tiers(tiers.collect::<Result<Vec<_>, _>>()?, wire.banded)?
            .with_day_count(optional(&wire.day_count)?.unwrap_or_default())
            .with_compounding(optional(&wire.compounding)?.unwrap_or_default());
        if let Some(rate) =
            optional(&wire.overdraft_rate).map_err(|it: Invalid| it.in_field("overdraft_rate"))?
        {
            terms = terms.with_overdraft_rate(rate)?;
        }
        Ok(terms)
    }
}

impl From<&Terms> for pb::Terms {
    fn from(terms: &Terms) -> Self {
        let tier = |tier: &Tier| pb::Tier {
            above: tier.above().to_string(),
            rate: tier.rate().to_string(),
        };
        Self {
            rate: terms.rate().to_string(),
            overdraft_rate: terms.overdraft_rate().to_string(),
            tiers: terms.tiers().iter().map(tier).collect(),
            banded: terms.is_banded(),
            day_count: terms.day_count().to_string(),
            compounding: terms.compounding().to_string(),
        }
    }
}

pub(super) fn read_scope(scope: Option<&pb::Scope>) -> Result<Scope, Invalid> {
    match scope.and_then(|scope| scope.accounts.as_ref()) {
        Some(Accounts::Account(name)) => Scope::of_account(name),
        Some(Accounts::Prefix(prefix)) => Scope::of_prefix(prefix),
        None => Err(Invalid::new("scope", "", "is missing: give an account or a prefix")),
    }
}

impl From<&Scope> for pb::Scope {
    fn from(scope: &Scope) -> Self {
        let by_prefix = scope.prefix().map(|prefix| Accounts::Prefix(prefix.into()));
        Self {
            accounts: by_prefix.or(scope.account().map(|name| Accounts::Account(name.to_string()))),
        }
    }
}

impl From<&AccrualPage> for pb::AccrualPage {
    fn from(page: &AccrualPage) -> Self {
        Self {
            date: page.date.to_string(),
            accounts: page.accounts,
            next: text(page.next.as_ref()),
            too_large: text(page.too_large.as_ref()),
        }
    }
}

impl TryFrom<&pb::AccrualPage> for AccrualPage {
    type Error = Invalid;

    fn try_from(page: &pb::AccrualPage) -> Result<Self, Invalid> {
        Ok(Self::new(
            page.date.parse()?,
            page.accounts,
            [optional(&page.next)?, optional(&page.too_large)?],
        ))
    }
}

impl From<&AccrualLine> for pb::AccrualLine {
    fn from(AccrualLine { account, currency, amount, .. }: &AccrualLine) -> Self {
        Self {
            account: account.to_string(),
            currency: currency.to_string(),
            amount: amount.to_string(),
        }
    }
}

impl TryFrom<&pb::AccrualLine> for AccrualLine {
    type Error = Invalid;

    fn try_from(line: &pb::AccrualLine) -> Result<Self, Invalid> {
        Ok(Self::new(line.account.parse()?, line.currency.parse()?, line.amount.parse()?))
    }
}

impl From<&Accrued> for pb::Accrued {
    fn from(Accrued { plan, through, amount, .. }: &Accrued) -> Self {
        Self { plan: text(plan.as_ref()), through: through.to_string(), amount: text(*amount) }
    }
}

impl TryFrom<&pb::Accrued> for Accrued {
    type Error = Invalid;

    fn try_from(pb::Accrued { plan, through, amount }: &pb::Accrued) -> Result<Self, Invalid> {
        Ok(Self::new(optional(plan)?, Date::parse("through", through)?, optional(amount)?))
    }
}

impl From<&InterestSpan> for pb::InterestSpan {
    fn from(span: &InterestSpan) -> Self {
        Self {
            plan: span.plan.to_string(),
            from_date: span.first.to_string(),
            to_date: span.last.to_string(),
            balance: span.balance.to_string(),
            rates: span.rates.iter().map(ToString::to_string).collect(),
            day_count: span.day_count.to_string(),
            interest: span.interest.to_string(),
            total: span.total.to_string(),
        }
    }
}

impl TryFrom<&pb::InterestSpan> for InterestSpan {
    type Error = Invalid;

    fn try_from(span: &pb::InterestSpan) -> Result<Self, Invalid> {
        let rates = span.rates.iter().map(|rate| rate.parse()).collect::<Result<_, _>>()?;
        Ok(Self::new(
            span.plan.parse()?,
            [span.from_date.parse()?, span.to_date.parse()?],
            (rates, span.day_count.parse()?),
            [span.balance.parse()?, span.interest.parse()?, span.total.parse()?],
        ))
    }
}
