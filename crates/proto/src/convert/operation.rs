//! An operation as a message, and back. Both matches are exhaustive, so no kind can be forgotten.

use lockstep_ledger::{
    AccountName, Amount, Currency, Date, Freeze, Invalid, Leg, Operation, OperationView as View,
    Part, Selection, Step, Terms,
};

use super::interest::read_scope;
use super::{optional, read_tags, text, write_tags};
use crate::pb::extended::Operation as Inner;
use crate::pb::update::Operation as Wire;
use crate::{pb, time};

/// Converts between the operations of `Extended` and the same ones of `Update`.
macro_rules! same_kinds {
    ($($kind:ident)*) => {
        fn outer(operation: Inner) -> Wire {
            match operation { $(Inner::$kind(fields) => Wire::$kind(fields),)* }
        }

        pub(super) fn inner(operation: Wire) -> Option<Inner> {
            match operation {
                $(Wire::$kind(fields) => Some(Inner::$kind(fields)),)*
                Wire::Extended(extended) => extended.operation,
            }
        }
    };
}

same_kinds! {
    Open Deposit Withdraw Transfer Interest Transact Hold Capture Release Expire Reverse InterestRun
    Overdraft Close Lock Renew Unlock Lapse Plan Enrol Unenrol Accrue ClosePeriod TimeZone
    Atomic Adjust CapturePart Refund Sweep Split Freeze Unfreeze Ceiling Reopen Tag
}

#[inline]
pub(super) fn read(operation: Option<&Wire>) -> Result<Operation, Invalid> {
    match operation {
        Some(Wire::Open(pb::Open { account, currency, scale, overdraft })) => {
            // A given scale is not checked against ISO 4217 here, since an old entry has to read
            // the same after a revision of that standard.
            let currency = match scale {
                Some(scale) => Currency::with_scale(currency.parse()?, *scale),
                None => Currency::new(currency, None),
            };
            Operation::open(account, currency?, overdraft)
        }
        Some(Wire::Deposit(pb::Deposit { account, amount, currency })) => {
            Operation::deposit(account, Amount::parse(amount, currency)?)
        }
        Some(Wire::Withdraw(pb::Withdraw { account, amount, currency })) => {
            Operation::withdraw(account, Amount::parse(amount, currency)?)
        }
        Some(Wire::Transfer(pb::Transfer { account, to, amount, currency })) => {
            Operation::transfer(account, to, Amount::parse(amount, currency)?)
        }
        Some(Wire::Interest(interest)) => {
            Operation::interest(&interest.account, interest.rate.parse()?)
        }
        Some(Wire::Transact(pb::Transact { legs })) => {
            let legs = legs.iter().map(|leg| Leg::new(&leg.account, &leg.amount, &leg.currency));
            Operation::transact(legs.collect::<Result<Vec<_>, _>>()?)
        }
        Some(Wire::Hold(pb::Hold { account, to, amount, currency, expires_in })) => {
            let to = Some(&**to).filter(|to| !to.is_empty());
            let span = expires_in.map(|span| time::read_span("expires_in", span));
            Operation::hold(account, to, Amount::parse(amount, currency)?, span.transpose()?)
        }
        Some(Wire::Capture(pb::Capture { hold, amount, currency })) => {
            Operation::capture(hold, read_amount(amount, currency)?)
        }
        Some(Wire::Release(pb::Release { hold })) => Operation::release(hold),
        Some(Wire::Expire(pb::Expire { hold })) => Operation::expire(hold),
        Some(Wire::Reverse(pb::Reverse { of })) => Operation::reverse(of),
        Some(Wire::InterestRun(pb::InterestRun { period, rate, currency, prefix })) => {
            Operation::interest_run(period, Selection::new(currency, prefix)?, rate.parse()?)
        }
        Some(Wire::Overdraft(pb::Overdraft { account, overdraft })) => {
            Operation::overdraft(account, overdraft)
        }
        Some(Wire::Close(pb::Close { account })) => Operation::close(account),
        Some(Wire::Lock(pb::Lock { lock, lease })) => {
            Operation::lock(lock, time::read_span("lease", lease.unwrap_or_default())?)
        }
        Some(Wire::Renew(pb::Renew { request })) => Operation::renew(request),
        Some(Wire::Unlock(pb::Unlock { request })) => Operation::unlock(request),
        Some(Wire::Lapse(pb::Lapse { request })) => Operation::lapse(request),
        Some(Wire::Extended(extended)) => read(extended.operation.clone().map(outer).as_ref()),
        Some(Wire::Plan(plan)) => {
            let pb::Plan { plan, from_date, terms } = &**plan;
            let terms = Terms::try_from(terms.as_ref().unwrap_or(&pb::Terms::default()))?;
            Operation::plan(plan, Date::parse("from_date", from_date)?, terms)
        }
        Some(Wire::Enrol(pb::Enrol { plan, from_date, scope })) => Operation::enrol(
            plan,
            Date::parse("from_date", from_date)?,
            read_scope(scope.as_ref())?,
        ),
        Some(Wire::Unenrol(pb::Unenrol { from_date, scope })) => Ok(Operation::unenrol(
            Date::parse("from_date", from_date)?,
            read_scope(scope.as_ref())?,
        )),
        Some(Wire::Accrue(pb::Accrue { plan, through, after })) => {
            let after = Some(&**after).filter(|name| !name.is_empty());
            Operation::accrue(plan, Date::parse("through", through)?, after)
        }
        Some(Wire::ClosePeriod(pb::ClosePeriod { through })) => {
            Date::parse("through", through).map(Operation::close_period)
        }
        Some(Wire::TimeZone(pb::TimeZone { zone })) => Operation::time_zone(zone),
        Some(Wire::Atomic(pb::Atomic { steps })) => {
            Operation::atomic(steps.iter().map(read_step).collect::<Result<Vec<_>, _>>()?)
        }
        Some(Wire::Adjust(pb::Adjust { hold, amount, currency, expires_in })) => {
            let span = expires_in.map(|span| time::read_span("expires_in", span));
            Operation::adjust(hold, read_amount(amount, currency)?, span.transpose()?)
        }
        Some(Wire::CapturePart(pb::CapturePart { hold, amount, currency })) => {
            Operation::capture_part(hold, Amount::parse(amount, currency)?)
        }
        Some(Wire::Refund(pb::Refund { of, amount, currency })) => {
            Operation::refund(of, Amount::parse(amount, currency)?)
        }
        Some(Wire::Sweep(pb::Sweep { account, to, leave })) => Operation::sweep(account, to, leave),
        Some(Wire::Split(pb::Split { account, amount, currency, parts })) => {
            let parts = parts.iter().map(|part| Part::new(&part.account, part.share.parse()?));
            Operation::split(
                account,
                Amount::parse(amount, currency)?,
                parts.collect::<Result<Vec<_>, _>>()?,
            )
        }
        Some(Wire::Freeze(pb::Freeze { account, side })) => {
            Operation::freeze(account, optional(side)?.unwrap_or(Freeze::Both))
        }
        Some(Wire::Unfreeze(pb::Unfreeze { account })) => Operation::unfreeze(account),
        Some(Wire::Ceiling(pb::Ceiling { account, ceiling })) => {
            Operation::ceiling(account, ceiling)
        }
        Some(Wire::Reopen(pb::Reopen { account })) => Operation::reopen(account),
        Some(Wire::Tag(pb::Tag { account, changes })) => {
            Operation::tag(account, read_tags(changes)?)
        }
        None => Err(Invalid::new("operation", "", "is missing, or is of a later release")),
    }
}

/// An amount that may be left out.
fn read_amount(amount: &str, currency: &str) -> Result<Option<Amount>, Invalid> {
    (!amount.is_empty() || !currency.is_empty())
        .then(|| Amount::parse(amount, currency))
        .transpose()
}

fn read_step(step: &pb::Extended) -> Result<Step, Invalid> {
    if !step.date.is_empty() || !step.tags.is_empty() {
        return Err(Invalid::new(
            "steps",
            &step.date,
            "has a date or tags: give those to the whole group",
        ));
    }
    if let Some(Inner::Atomic(_)) = step.operation {
        return Err(Invalid::new("steps", "atomic", "cannot be a step of a group"));
    }
    Step::from(read(step.operation.clone().map(outer).as_ref())?).with_force(step.force)
}

pub(super) fn wire(operation: &Operation) -> Wire {
    let parts = |account: &AccountName, amount: &Amount| {
        let currency = amount.currency().map_or("", |code| code.as_str());
        (account.as_str().to_owned(), amount.value().to_string(), currency.to_owned())
    };
    let sum = |amount: Option<&Amount>| {
        (text(amount.map(Amount::value)), text(amount.and_then(Amount::currency)))
    };
    match operation.view() {
        View::Open { account, currency, overdraft } => Wire::Open(pb::Open {
            account: account.to_string(),
            currency: currency.to_string(),
            scale: Some(currency.scale().into()),
            overdraft: overdraft.to_string(),
        }),
        View::Deposit { account, amount } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Deposit(pb::Deposit { account, amount, currency })
        }
        View::Withdraw { account, amount } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Withdraw(pb::Withdraw { account, amount, currency })
        }
        View::Transfer { account, to, amount } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Transfer(pb::Transfer { account, to: to.as_str().into(), amount, currency })
        }
        View::Interest { account, rate } => {
            Wire::Interest(pb::Interest { account: account.to_string(), rate: rate.to_string() })
        }
        View::Transact { legs } => {
            let leg = |leg: &Leg| pb::Leg {
                account: leg.account().to_string(),
                amount: leg.amount().to_string(),
                currency: text(leg.currency()),
            };
            Wire::Transact(pb::Transact { legs: legs.iter().map(leg).collect() })
        }
        View::Hold { account, to, amount, expires_in } => {
            let (account, amount, currency) = parts(account, amount);
            let expires_in = expires_in.map(time::write_span);
            Wire::Hold(pb::Hold { account, to: text(to.as_ref()), amount, currency, expires_in })
        }
        View::Capture { hold, amount } => {
            let (amount, currency) = sum(amount.as_ref());
            Wire::Capture(pb::Capture { hold: hold.to_string(), amount, currency })
        }
        View::Release { hold } => Wire::Release(pb::Release { hold: hold.to_string() }),
        View::Expire { hold } => Wire::Expire(pb::Expire { hold: hold.to_string() }),
        View::Reverse { of } => Wire::Reverse(pb::Reverse { of: of.to_string() }),
        View::InterestRun { period, accounts, rate } => Wire::InterestRun(pb::InterestRun {
            period: period.to_string(),
            rate: rate.to_string(),
            currency: text(accounts.currency()),
            prefix: accounts.prefix().into(),
        }),
        View::Overdraft { account, overdraft } => Wire::Overdraft(pb::Overdraft {
            account: account.to_string(),
            overdraft: overdraft.to_string(),
        }),
        View::Close { account } => Wire::Close(pb::Close { account: account.to_string() }),
        View::Lock { lock, lease } => {
            Wire::Lock(pb::Lock { lock: lock.to_string(), lease: Some(time::write_span(*lease)) })
        }
        View::Renew { request } => Wire::Renew(pb::Renew { request: request.to_string() }),
        View::Unlock { request } => Wire::Unlock(pb::Unlock { request: request.to_string() }),
        View::Lapse { request } => Wire::Lapse(pb::Lapse { request: request.to_string() }),
        View::Plan { plan, from, terms } => Wire::Plan(Box::new(pb::Plan {
            plan: plan.to_string(),
            from_date: from.to_string(),
            terms: Some(terms.into()),
        })),
        View::Enrol { plan, from, accounts } => Wire::Enrol(pb::Enrol {
            plan: plan.to_string(),
            from_date: from.to_string(),
            scope: Some(accounts.into()),
        }),
        View::Unenrol { from, accounts } => {
            Wire::Unenrol(pb::Unenrol { from_date: from.to_string(), scope: Some(accounts.into()) })
        }
        View::Accrue { plan, through, after } => Wire::Accrue(pb::Accrue {
            plan: plan.to_string(),
            through: through.to_string(),
            after: text(after.as_ref()),
        }),
        View::ClosePeriod { through } => {
            Wire::ClosePeriod(pb::ClosePeriod { through: through.to_string() })
        }
        View::TimeZone { zone } => Wire::TimeZone(pb::TimeZone { zone: zone.to_string() }),
        View::Atomic { steps } => {
            let step = |step: &Step| pb::Extended {
                force: step.is_forced(),
                operation: inner(wire(step.operation())),
                ..Default::default()
            };
            Wire::Atomic(pb::Atomic { steps: steps.iter().map(step).collect() })
        }
        View::Adjust { hold, amount, expires_in } => {
            let ((amount, currency), expires_in) =
                (sum(amount.as_ref()), expires_in.map(time::write_span));
            Wire::Adjust(pb::Adjust { hold: hold.to_string(), amount, currency, expires_in })
        }
        View::CapturePart { hold, amount } => {
            let (amount, currency) = sum(Some(amount));
            Wire::CapturePart(pb::CapturePart { hold: hold.to_string(), amount, currency })
        }
        View::Refund { of, amount } => {
            let (amount, currency) = sum(Some(amount));
            Wire::Refund(pb::Refund { of: of.to_string(), amount, currency })
        }
        View::Sweep { account, to, leave } => Wire::Sweep(pb::Sweep {
            account: account.to_string(),
            to: to.to_string(),
            leave: leave.to_string(),
        }),
        View::Split { account, amount, parts: all } => {
            let (account, amount, currency) = parts(account, amount);
            let part = |it: &Part| pb::Part {
                account: it.account().to_string(),
                share: it.share().to_string(),
            };
            Wire::Split(pb::Split {
                account,
                amount,
                currency,
                parts: all.iter().map(part).collect(),
            })
        }
        View::Freeze { account, side } => {
            Wire::Freeze(pb::Freeze { account: account.to_string(), side: side.as_str().into() })
        }
        View::Unfreeze { account } => Wire::Unfreeze(pb::Unfreeze { account: account.to_string() }),
        View::Ceiling { account, ceiling } => Wire::Ceiling(pb::Ceiling {
            account: account.to_string(),
            ceiling: ceiling.map_or("unlimited".into(), |it| it.to_string()),
        }),
        View::Reopen { account } => Wire::Reopen(pb::Reopen { account: account.to_string() }),
        View::Tag { account, changes } => {
            Wire::Tag(pb::Tag { account: account.to_string(), changes: write_tags(changes) })
        }
    }
}
