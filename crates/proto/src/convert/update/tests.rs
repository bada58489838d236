//! Every kind of update, through its message and back.

use std::cell::RefCell;
use std::collections::BTreeSet;

use lockstep_ledger::{Currency, Date, Kind};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;
use crate::pb::scope::Accounts;
use crate::time;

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
                let expires_in =
                    scale.map(|n| prost_types::Duration { seconds: i64::from(n) - 1, nanos: 5 });
                Wire::Hold(pb::Hold { account, to: currency.clone(), amount, currency, expires_in })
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
                let lease = scale.map(|n| prost_types::Duration { seconds: n.into(), nanos: 5 });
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
            20 => Wire::Accrue(pb::Accrue { plan: account, through: day(scale), after: currency }),
            21 => Wire::ClosePeriod(pb::ClosePeriod { through: day(scale) }),
            22 => Wire::TimeZone(pb::TimeZone { zone: currency }),
            23 => {
                let operation = inner(Wire::Withdraw(pb::Withdraw { account, amount, currency }));
                let step =
                    pb::Extended { force: scale == Some(2), operation, ..Default::default() };
                Wire::Atomic(pb::Atomic { steps: vec![step; scale.unwrap_or(1) as usize] })
            }
            24 => {
                let expires_in =
                    scale.map(|n| prost_types::Duration { seconds: n.into(), nanos: 0 });
                Wire::Adjust(pb::Adjust { hold: account, amount, currency, expires_in })
            }
            25 => Wire::CapturePart(pb::CapturePart { hold: account, amount, currency }),
            26 => Wire::Refund(pb::Refund { of: account, amount, currency }),
            27 => Wire::Sweep(pb::Sweep { account, to: "b".into(), leave: amount }),
            28 => {
                let part = |share: &&str| pb::Part { account: "b".into(), share: (*share).into() };
                let parts =
                    ["rest", "10%", "0.001"].iter().take(scale.unwrap_or(3) as usize).map(part);
                Wire::Split(pb::Split { account, amount, currency, parts: parts.collect() })
            }
            29 => {
                let side = ["", "debits", "credits", "both"][scale.unwrap_or(0) as usize].into();
                Wire::Freeze(pb::Freeze { account, side })
            }
            30 => Wire::Unfreeze(pb::Unfreeze { account }),
            31 => Wire::Ceiling(pb::Ceiling {
                account,
                ceiling: scale.map_or("unlimited".into(), |_| amount),
            }),
            32 => Wire::Reopen(pb::Reopen { account }),
            33 => Wire::Tag(pb::Tag { account, changes: [(amount, currency)].into() }),
            _ => Wire::Interest(pb::Interest { account, rate: format!("{amount}%") }),
        },
    )
}

#[test]
fn an_error_names_the_field_as_the_message_has_it() {
    let names = "account to amount currency overdraft rate hold of period prefix lock request \
        plan through after zone leave side ceiling";
    for bad in names.split(' ') {
        let spoilt = std::cell::Cell::new(false);
        let text = |field: &str, good: &str| {
            spoilt.set(spoilt.get() || field == bad);
            if field == bad { "?".repeat(200) } else { good.to_owned() }
        };
        let check = |operation| {
            let sent =
                pb::Update { id: "id".into(), operation: Some(operation), ..Default::default() };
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
        check!(Adjust(expires_in: second) { hold: "h", amount: "1", currency: "USD" });
        check!(CapturePart { hold: "h", amount: "1", currency: "USD" });
        check!(Refund { of: "x", amount: "1", currency: "USD" });
        check!(Sweep { account: "a", to: "b", leave: "1" });
        check!(Freeze { account: "a", side: "debits" });
        check!(Unfreeze { account: "a" });
        check!(Ceiling { account: "a", ceiling: "1" });
        check!(Reopen { account: "a" });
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
        ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 16_000, ..Default::default() };
    let accepted = RefCell::new(BTreeSet::new());
    let round_trip = |(mut operation, memo, fence, extension): (_, _, _, &str)| {
        let (date, force) = ((extension == "date").then_some(Date::MIN), extension == "force");
        if !extension.is_empty() {
            let tags =
                (extension == "tags").then(|| ("k".into(), "v".into())).into_iter().collect();
            let extended =
                pb::Extended { date: text(date), force, tags, operation: inner(operation) };
            operation = Wire::Extended(extended.into());
        }
        let sent = pb::Update { id: "id".into(), memo, operation: Some(operation), fence };
        if let Ok(update) = Update::try_from(&sent) {
            accepted.borrow_mut().insert((extension.to_owned(), update.operation.kind()));
            prop_assert_eq!((update.date(), update.is_forced()), (date, force));
            prop_assert_eq!(
                update.tags().to_string(),
                if extension == "tags" { "k=v" } else { "" }
            );
            prop_assert_eq!((update.memo.as_str(), update.fence), (&*sent.memo, Fence::new(fence)));
            prop_assert_eq!(Update::try_from(&pb::Update::from(&update)), Ok(update));
        }
        Ok(())
    };
    let extensions = prop::sample::select(&["", "date", "force", "tags"][..]);
    TestRunner::new(config)
        .run(&(any_operation(), ".{0,9}", 0..3u64, extensions), round_trip)
        .unwrap();
    let allowed = |&kind: &Kind| {
        let all = [
            ("", true),
            ("date", kind.takes_date()),
            ("force", kind.takes_force()),
            ("tags", true),
        ];
        all.into_iter().filter(|it| it.1).map(move |(extension, _)| (extension.to_owned(), kind))
    };
    assert_eq!(accepted.take(), Kind::ALL.iter().flat_map(allowed).collect());
}

#[test]
fn a_step_is_no_group_and_has_no_date_or_tags() {
    let close = inner(Wire::Close(pb::Close { account: "a".into() }));
    let plain = pb::Extended { operation: close, ..Default::default() };
    let group = |step: &pb::Extended| Wire::Atomic(pb::Atomic { steps: vec![step.clone()] });
    for (step, field) in [
        (plain.clone(), None),
        (pb::Extended { force: true, ..plain.clone() }, Some("force")),
        (pb::Extended { date: "2024-01-01".into(), ..plain.clone() }, Some("steps")),
        (pb::Extended { tags: [("k".into(), "v".into())].into(), ..plain.clone() }, Some("steps")),
        (pb::Extended { operation: inner(group(&plain)), ..Default::default() }, Some("steps")),
    ] {
        let sent =
            pb::Update { id: "id".into(), operation: Some(group(&step)), ..Default::default() };
        assert_eq!(Update::try_from(&sent).err().map(|error| error.field()), field, "{step:?}");
    }
}
