//! An update as a message, and back. Both matches are exhaustive, so no kind can be forgotten.

use lockstep_ledger::{
    AccountName, Amount, Currency, Date, Fence, Invalid, Leg, Operation, OperationView as View,
    Selection, Terms, Update,
};

use super::interest::read_scope;
use super::text;
use crate::pb::dated::Operation as DatedWire;
use crate::pb::update::Operation as Wire;
use crate::{pb, time};

impl TryFrom<&pb::Update> for Update {
    type Error = Invalid;

    fn try_from(update: &pb::Update) -> Result<Self, Invalid> {
        let id = update.id.parse()?;
        let undated = Self::new(id, read(update.operation.as_ref())?)
            .with_memo(update.memo.parse()?)
            .with_fence(Fence::new(update.fence));
        match &update.operation {
            Some(Wire::Dated(dated)) => undated.with_date(Some(dated.date.parse()?)),
            _ => Ok(undated),
        }
    }
}

#[inline]
fn read(operation: Option<&Wire>) -> Result<Operation, Invalid> {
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
            let is_part = !amount.is_empty() || !currency.is_empty();
            Operation::capture(hold, is_part.then(|| Amount::parse(amount, currency)).transpose()?)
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
        Some(Wire::Dated(dated)) => read(dated.operation.clone().map(undated).as_ref()),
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
        None => Err(Invalid::new("operation", "", "is missing, or is of a later release")),
    }
}

/// Converts between the operations of `Dated` and the same ones of `Update`.
macro_rules! dated_kinds {
    ($($kind:ident)*) => {
        fn undated(operation: DatedWire) -> Wire {
            match operation { $(DatedWire::$kind(fields) => Wire::$kind(fields),)* }
        }

        /// A kind that takes no date is left out, so that a replica refuses the update.
        fn dated(date: Date, operation: Wire) -> Wire {
            let operation = match operation {
                $(Wire::$kind(fields) => Some(DatedWire::$kind(fields)),)*
                _ => None,
            };
            Wire::Dated(pb::Dated { date: date.to_string(), operation }.into())
        }
    };
}

dated_kinds!(Deposit Withdraw Transfer Interest Transact Capture Reverse InterestRun);

impl From<&Update> for pb::Update {
    fn from(update: &Update) -> Self {
        Self {
            id: update.id.as_str().into(),
            memo: update.memo.as_str().into(),
            operation: Some(match update.date() {
                Some(date) => dated(date, wire(&update.operation)),
                None => wire(&update.operation),
            }),
            fence: update.fence.map_or(0, Fence::get),
        }
    }
}

fn wire(operation: &Operation) -> Wire {
    let parts = |account: &AccountName, amount: &Amount| {
        let currency = amount.currency().map_or("", |code| code.as_str());
        (account.as_str().to_owned(), amount.value().to_string(), currency.to_owned())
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
        View::Capture { hold, amount } => Wire::Capture(pb::Capture {
            hold: hold.to_string(),
            amount: text(amount.as_ref().map(Amount::value)),
            currency: text(amount.as_ref().and_then(Amount::currency)),
        }),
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
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::collections::BTreeSet;

    use lockstep_ledger::Kind;
    use proptest::prelude::*;
    use proptest::test_runner::{RngSeed, TestRunner};

    use super::*;
    use crate::pb::scope::Accounts;

    /// A day at the end of February, which may not exist.
    fn day(number: Option<u32>) -> String {
        format!("2024-02-{}", 27 + number.unwrap_or(0))
    }

    fn any_operation() -> impl Strategy<Value = Wire> {
        let parts = ("[ab@]", "-?[0-9]{0,3}\\.?[0-9]{0,3}", "(USD|jpy|PTS|)");
        (0..Kind::ALL.len(), parts, prop::option::of(0..4u32)).prop_map(
            |(kind, (account, amount, currency), scale)| match kind {
                0 => Wire::Open(pb::Open { account, currency, scale, overdraft: amount }),
                1 => Wire::Deposit(pb::Deposit { account, amount, currency }),
                2 => Wire::Withdraw(pb::Withdraw { account, amount, currency }),
                3 => Wire::Transfer(pb::Transfer { account, to: "b".into(), amount, currency }),
                4 => {
                    let leg = pb::Leg { account, amount, currency };
                    Wire::Transact(pb::Transact { legs: vec![leg; scale.unwrap_or(2) as usize] })
                }
                5 => {
                    let expires_in = scale
                        .map(|n| prost_types::Duration { seconds: i64::from(n) - 1, nanos: 5 });
                    Wire::Hold(pb::Hold {
                        account,
                        to: currency.clone(),
                        amount,
                        currency,
                        expires_in,
                    })
                }
                6 => Wire::Capture(pb::Capture { hold: account, amount, currency }),
                7 => Wire::Release(pb::Release { hold: account }),
                8 => Wire::Reverse(pb::Reverse { of: account }),
                9 => {
                    let (period, rate) = ("may".into(), format!("{amount}%"));
                    Wire::InterestRun(pb::InterestRun { period, rate, currency, prefix: account })
                }
                10 => Wire::Overdraft(pb::Overdraft { account, overdraft: amount }),
                11 => Wire::Close(pb::Close { account }),
                12 => {
                    let lease =
                        scale.map(|n| prost_types::Duration { seconds: n.into(), nanos: 5 });
                    Wire::Lock(pb::Lock { lock: account, lease })
                }
                13 => Wire::Renew(pb::Renew { request: account }),
                14 => Wire::Unlock(pb::Unlock { request: account }),
                15 => Wire::Expire(pb::Expire { hold: account }),
                16 => Wire::Lapse(pb::Lapse { request: account }),
                17 => {
                    let tiers = (0..scale.unwrap_or(0))
                        .map(|n| pb::Tier { above: (n + 1).to_string(), rate: "2%".into() });
                    let terms = Some(pb::Terms {
                        rate: format!("{amount}%"),
                        overdraft_rate: text(scale.map(|n| format!("{n}%"))),
                        tiers: tiers.collect(),
                        banded: scale == Some(2),
                        day_count: ["", "act/act", "30E/360"]
                            [currency.len() % 2 + usize::from(account == "a")]
                        .into(),
                        compounding: if currency.is_empty() { "daily" } else { "" }.into(),
                    });
                    Wire::Plan(pb::Plan { plan: account, from_date: day(scale), terms }.into())
                }
                18 => {
                    let scope = Some(pb::Scope { accounts: Some(Accounts::Prefix(currency)) });
                    Wire::Enrol(pb::Enrol { plan: account, from_date: day(scale), scope })
                }
                19 => {
                    let scope = Some(pb::Scope { accounts: Some(Accounts::Account(account)) });
                    Wire::Unenrol(pb::Unenrol { from_date: day(scale), scope })
                }
                20 => {
                    Wire::Accrue(pb::Accrue { plan: account, through: day(scale), after: currency })
                }
                21 => Wire::ClosePeriod(pb::ClosePeriod { through: day(scale) }),
                22 => Wire::TimeZone(pb::TimeZone { zone: currency }),
                _ => Wire::Interest(pb::Interest { account, rate: format!("{amount}%") }),
            },
        )
    }

    #[test]
    fn an_error_names_the_field_as_the_message_has_it() {
        let names = "account to amount currency overdraft rate hold of period prefix lock request \
            plan through after zone";
        for bad in names.split(' ') {
            let spoilt = std::cell::Cell::new(false);
            let text = |field: &str, good: &str| {
                spoilt.set(spoilt.get() || field == bad);
                if field == bad { "?".repeat(200) } else { good.to_owned() }
            };
            let check = |operation| {
                let sent = pb::Update {
                    id: "id".into(),
                    operation: Some(operation),
                    ..Default::default()
                };
                let field = Update::try_from(&sent).err().map(|error| error.field());
                assert_eq!(field, spoilt.take().then_some(bad), "{sent:?}");
            };
            macro_rules! check {
                ($kind:ident $(($other:ident: $value:expr))? { $($field:ident: $good:expr),* }) => {
                    check(Wire::$kind(pb::$kind {
                        $($field: text(stringify!($field), $good),)* $($other: $value)?
                    }))
                };
            }
            let second = Some(time::write_span(std::time::Duration::from_secs(1)));
            check!(Open(scale: None) { account: "a", currency: "USD", overdraft: "1" });
            check!(Deposit { account: "a", amount: "1", currency: "USD" });
            check!(Withdraw { account: "a", amount: "1", currency: "USD" });
            check!(Transfer { account: "a", to: "b", amount: "1", currency: "USD" });
            check!(Hold(expires_in: second) { account: "a", to: "b", amount: "1", currency: "USD" });
            check!(Capture { hold: "h", amount: "1", currency: "USD" });
            check!(Release { hold: "h" });
            check!(Reverse { of: "x" });
            check!(Interest { account: "a", rate: "1%" });
            check!(InterestRun { period: "may", rate: "1%", currency: "USD", prefix: "a" });
            check!(Overdraft { account: "a", overdraft: "1" });
            check!(Close { account: "a" });
            check!(Lock(lease: second) { lock: "l" });
            check!(Renew { request: "r" });
            check!(Unlock { request: "r" });
            check!(Accrue { plan: "p", through: "2024-01-31", after: "a" });
            check!(ClosePeriod { through: "2024-01-31" });
            check!(TimeZone { zone: "UTC" });
        }
        assert_eq!(Currency::new("USD", Some(3)).unwrap_err().field(), "scale");
    }

    #[test]
    fn an_entry_keeps_a_scale_that_iso_4217_no_longer_has() {
        let (account, currency, overdraft) = ("a".into(), "USD".into(), "0.000".into());
        let operation = Some(Wire::Open(pb::Open { account, currency, scale: Some(3), overdraft }));
        let logged = pb::Update { id: "id".into(), operation, ..Default::default() };
        assert_eq!(pb::Update::from(&Update::try_from(&logged).unwrap()), logged);
    }

    #[test]
    fn every_kind_is_accepted_and_means_the_same_after_a_round_trip() {
        let config =
            ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4000, ..Default::default() };
        let accepted = RefCell::new(BTreeSet::new());
        let round_trip = |(mut operation, memo, fence, is_dated)| {
            if is_dated {
                operation = dated(Date::MIN, operation);
            }
            let sent = pb::Update { id: "id".into(), memo, operation: Some(operation), fence };
            if let Ok(update) = Update::try_from(&sent) {
                accepted.borrow_mut().insert((is_dated, update.operation.kind()));
                prop_assert_eq!(update.date(), is_dated.then_some(Date::MIN));
                prop_assert_eq!(
                    (update.memo.as_str(), update.fence),
                    (&*sent.memo, Fence::new(fence))
                );
                prop_assert_eq!(Update::try_from(&pb::Update::from(&update)), Ok(update));
            }
            Ok(())
        };
        TestRunner::new(config)
            .run(&(any_operation(), ".{0,9}", 0..3u64, any::<bool>()), round_trip)
            .unwrap();
        let dated = Kind::ALL.iter().filter(|kind| kind.takes_date()).map(|&kind| (true, kind));
        assert_eq!(
            accepted.take(),
            Kind::ALL.iter().map(|&kind| (false, kind)).chain(dated).collect()
        );
    }
}
