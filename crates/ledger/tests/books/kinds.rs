//! Every kind of operation and of rejection: its stored bytes, its words, and what it names.
//!
//! Released data relies on the bytes in `golden.txt`. Add lines for what is new, and change no other.

use std::collections::BTreeSet;

use lockstep_ledger::{
    Currency, Date, Fence, Freeze, Kind, Operation, Rejection, Scope, Selection, ShownValue, Update,
};

use crate::clerk::{Clerk, operation};

/// An operation as the tests write it, in words, and as the fields of a line of the log.
const OPERATIONS: &[(&str, &str, &str)] = &[
    ("open a USD", "open a in USD", "account=a currency=USD scale=2 overdraft=0.00"),
    ("open a JPY 5", "open a in JPY, overdraft 5", "account=a currency=JPY scale=0 overdraft=5"),
    ("deposit a 1.50 USD", "deposit 1.50 USD to a", "account=a amount=1.50 USD"),
    ("withdraw a 2", "withdraw 2 from a", "account=a amount=2"),
    ("transfer a b 3", "transfer 3 from a to b", "account=a to=b amount=3"),
    ("interest a 1.5%", "interest of 1.5% on a", "account=a rate=1.5%"),
    ("transact a=-4 b=4", "transact a -4, b +4", "legs=[-4, 4]"),
    ("hold a 5 b", "hold 5 of a for b", "account=a amount=5 to=b"),
    (
        "hold a 5 for 1500",
        "hold 5 of a, expiring in 1s 500ms",
        "account=a amount=5 expires_in_ms=1500 expires=+1.5s",
    ),
    ("capture h", "capture hold h", "hold=h amount="),
    ("capture h 6", "capture 6 of hold h", "hold=h amount=6"),
    ("release h", "release hold h", "hold=h"),
    ("expire h", "expiry of hold h", "hold=h"),
    ("reverse k", "reverse k", "of=k"),
    (
        "run may 2% USD -",
        "interest of 2% for may on the accounts in USD",
        "period=may rate=2% currency=USD",
    ),
    (
        "run may 2% - s",
        "interest of 2% for may on the accounts that begin with \"s\"",
        "period=may rate=2% prefix=s",
    ),
    (
        "overdraft a unlimited",
        "set the overdraft of a to unlimited",
        "account=a overdraft=unlimited",
    ),
    ("close a", "close a", "account=a"),
    ("lock job 200", "request lock job with a lease of 200ms", "lock=job lease_ms=200"),
    ("renew r", "renew the lease of r", "request=r"),
    ("unlock r", "release lock request r", "request=r"),
    ("lapse r", "lapse of lock request r", "request=r"),
    (
        "plan p 2024-01-01 5% overdraft=9% 100=6% banded act/360 daily",
        "plan p from 2024-01-01: 5% a year, 6% on the part above 100, 9% on an overdraft, act/360, compounded daily",
        "plan=p from=2024-01-01 terms=5%",
    ),
    (
        "plan p 2024-01-01 -1% 100=6% 30e/360 yearly",
        "plan p from 2024-01-01: -1% a year, 6% above 100, 30e/360, compounded yearly",
        "plan=p from=2024-01-01 terms=-1%",
    ),
    (
        "enrol p a 2024-01-02",
        "enrol a in plan p from 2024-01-02",
        "plan=p from=2024-01-02 account=a",
    ),
    (
        "unenrol s* 2024-01-03",
        "unenrol the accounts that begin with \"s\" from 2024-01-03",
        "from=2024-01-03 prefix=s",
    ),
    ("accrue p 2024-01-31", "accrue plan p through 2024-01-31", "plan=p through=2024-01-31"),
    (
        "accrue p 2024-01-31 a",
        "accrue plan p through 2024-01-31, after account a",
        "plan=p through=2024-01-31 after=a",
    ),
    ("close-period 2023-12-31", "close the period through 2023-12-31", "through=2023-12-31"),
    ("time-zone Asia/Tokyo", "set the time zone to Asia/Tokyo", "zone=Asia/Tokyo"),
    ("transact a=-4 b=4 c=0", "transact a -4, b +4, c +0", "legs=[-4, 4, 0]"),
    (
        "atomic close a; force withdraw b 2",
        "atomic (close a; withdraw 2 from b, forced)",
        "steps=2",
    ),
    ("adjust h 7", "adjust hold h to 7", "hold=h amount=7"),
    (
        "adjust h for 2000",
        "adjust hold h, expiring in 2s",
        "hold=h amount= expires_in_ms=2000 expires=+2s",
    ),
    ("capture h 6 keep", "capture 6 of hold h, keeping the rest", "hold=h amount=6"),
    ("refund k 8", "refund 8 of k", "of=k amount=8"),
    ("sweep a b", "sweep a to b", "account=a to=b leave=0 amount="),
    ("sweep a b 9", "sweep a to b, leaving 9", "account=a to=b leave=9 amount="),
    (
        "split a 5 b=2.5% c=1 d=rest",
        "split 5 from a: b 2.5%, c 1, d rest",
        "account=a amount=5 parts=3",
    ),
    ("freeze a debits", "freeze a for debits", "account=a side=debits"),
    ("freeze a credits", "freeze a for credits", "account=a side=credits"),
    ("freeze a both", "freeze a for debits and credits", "account=a side=both"),
    ("unfreeze a", "unfreeze a", "account=a"),
    ("ceiling a 10", "set the ceiling of a to 10", "account=a ceiling=10"),
    ("ceiling a unlimited", "take the ceiling off a", "account=a ceiling=unlimited"),
    ("reopen a", "reopen a", "account=a"),
    ("tag a l= k=v", "tag a with k=v, no l", "account=a changes=k=v, l="),
];

fn update(line: &str) -> Update {
    Update::new("id".parse().expect("an id"), operation(line).expect(line))
}

#[test]
fn every_kind_has_its_name_its_words_and_its_fields() {
    let show = |(key, value): &(&str, ShownValue)| match value {
        ShownValue::Text(text) => format!("{key}={text}"),
        ShownValue::Number(number) => format!("{key}={number}"),
        ShownValue::Amount(amount) => {
            format!("{key}={}", amount.map_or(String::new(), ToString::to_string))
        }
        ShownValue::Legs(legs) => {
            format!("{key}={:?}", Vec::from_iter(legs.iter().map(|leg| leg.amount().units())))
        }
        ShownValue::Parts(parts) => format!("{key}={}", parts.len()),
        ShownValue::Steps(steps) => format!("{key}={}", steps.len()),
        ShownValue::Tags(tags) => format!("{key}={tags}"),
        ShownValue::Terms(terms) => format!("{key}={}", terms.rate()),
        ShownValue::TimeAfter(span) => format!("{key}=+{span:?}"),
    };
    let mut kinds = BTreeSet::new();
    for &(line, words, fields) in OPERATIONS {
        let operation = update(line).operation;
        assert_eq!(operation.to_string(), words);
        assert_eq!(Vec::from_iter(operation.shown().iter().map(show)).join(" "), fields);
        assert_eq!(operation.kind().to_string().parse(), Ok(operation.kind()));
        kinds.insert(operation.kind());
    }
    assert_eq!(Vec::from_iter(kinds), Kind::ALL);
    assert!("Deposit".parse::<Kind>().unwrap_err().to_string().contains("none of open, deposit, "));
}

#[test]
fn every_kind_and_every_rejection_has_its_released_bytes() {
    let usd = Currency::new("USD", None).unwrap();
    let (a, id, code) = (|| "a".parse().unwrap(), || "k".parse().unwrap(), || usd.code().clone());
    let (number, accounts) = ("1.50".parse().unwrap(), Selection::new("USD", "s").unwrap());
    let overdraft = Box::new("2".parse().unwrap());
    let rejections = [
        Rejection::NoSuchAccount(a()),
        Rejection::AccountExists(a()),
        Rejection::InsufficientFunds {
            account: a(),
            available: number,
            currency: code(),
            overdraft,
        },
        Rejection::CurrencyMismatch(code(), "EUR".parse().unwrap()),
        Rejection::ScaleMismatch(usd.clone()),
        Rejection::TooManyPlaces(usd.clone()),
        Rejection::Overflow,
        Rejection::AccountNotAllowed(a()),
        Rejection::AccountClosed(a()),
        Rejection::AccountNotEmpty(a()),
        Rejection::OverdraftInUse(a()),
        Rejection::Unbalanced(code()),
        Rejection::NoOpenHold(id()),
        Rejection::ExceedsHold(number, code()),
        Rejection::NothingToReverse(id()),
        Rejection::AlreadyReversed(id()),
        Rejection::PeriodPaid("may".parse().unwrap(), accounts.clone()),
        Rejection::NoneSelected(accounts),
        Rejection::FencedOut("7".parse().unwrap()),
        Rejection::NoLockRequest(id()),
        Rejection::LockQueueFull("job".parse().unwrap()),
        Rejection::LeaseRenewed(id()),
        Rejection::PeriodClosed(Date::MIN, Date::MAX),
        Rejection::DayNotEnded(Date::MAX, Date::MIN),
        Rejection::NoSuchPlan("p".parse().unwrap()),
        Rejection::InterestUnsettled(a()),
        Rejection::NotReversible(id()),
        Rejection::TooManyTerms("p".parse().unwrap()),
        Rejection::TooManyEnrolments(Scope::of_prefix("s").unwrap()),
        Rejection::AccountFrozen(a(), Freeze::Credits),
        Rejection::AboveCeiling(a(), number, code()),
        Rejection::AccountNotClosed(a()),
        Rejection::TooManyTags(a()),
        Rejection::HoldAdjusted(id()),
        Rejection::NotRefundable(id()),
        Rejection::ExceedsPayment(number, code()),
        Rejection::AlreadyRefunded(id()),
        Rejection::GroupTooLarge,
        Rejection::InStep { step: 2, kind: Kind::Hold, cause: Rejection::Overflow.into() },
    ];
    let mut stored = Vec::new();
    for (line, ..) in OPERATIONS {
        let update = update(line).with_memo("m".parse().unwrap()).with_fence(Fence::new(7));
        let bytes = postcard::to_stdvec(&update).unwrap();
        assert_eq!(postcard::from_bytes(&bytes), Ok(update));
        stored.push(format!("{line}: {}", hex::encode(bytes)));
    }
    for line in ["withdraw a 2 on 2199-12-31", "force withdraw a 2 under 7 tagged k=v"] {
        let (update, _) = Clerk::default().prepare(line);
        let bytes = postcard::to_stdvec(&update).unwrap();
        stored.push(format!("{update}: {}", hex::encode(&bytes)));
        assert_eq!(postcard::from_bytes(&bytes), Ok(update));
    }
    for rejection in rejections {
        let bytes = postcard::to_stdvec(&rejection).unwrap();
        stored.push(format!("{}: {}", rejection.reason(), hex::encode(bytes)));
    }
    let golden = Vec::from_iter(include_str!("golden.txt").lines());
    let lacking =
        Vec::from_iter(stored.iter().map(String::as_str).filter(|it| !golden.contains(it)));
    assert!(lacking.is_empty(), "golden.txt lacks these lines:\n{}", lacking.join("\n"));
    assert_eq!(stored.len(), golden.len(), "a line of golden.txt is not checked");
}

#[test]
fn an_operation_tells_what_it_names_and_about_how_large_it_is() {
    for (line, accounts, subject, bytes) in [
        ("transfer ann bo 3", "ann bo", None, 5),
        ("hold ann 5 bo", "ann bo", None, 5),
        ("transact ann=-4 bo=3 c=1", "ann bo c", None, 3 * 128 + 6),
        ("capture card", "", Some("card"), 4),
        ("run may 2% - sa", "", None, 5),
        ("lock job 200", "", None, 3),
    ] {
        let update = update(line).with_memo("memo".parse().unwrap());
        let named = Vec::from_iter(update.operation.accounts().map(ToString::to_string));
        assert_eq!(named.join(" "), accounts);
        assert_eq!(update.operation.subject().map(|id| id.as_str()), subject);
        assert_eq!(update.operation.legs().len(), line.matches('=').count());
        assert_eq!(update.extra_bytes(), "id".len() + "memo".len() + bytes, "{line}");
    }
    let costly = Kind::ALL.iter().filter(|kind| kind.may_be_costly());
    assert!(costly.eq(&[Kind::Reverse, Kind::InterestRun, Kind::Accrue, Kind::Refund]));
}

#[test]
fn the_content_of_an_update_is_its_operation_its_memo_its_date_its_force_and_its_tags() {
    let plain = update("close a");
    let (fenced, noted) =
        (plain.clone().with_fence(Fence::new(7)), plain.clone().with_memo("m\n".parse().unwrap()));
    assert!(plain.has_content_of(&fenced));
    assert!(!plain.has_content_of(&noted) && !plain.has_content_of(&update("close b")));
    for line in ["withdraw a 2 on 2024-01-01", "force withdraw a 2", "withdraw a 2 tagged k=v"] {
        assert!(!Clerk::default().prepare(line).0.has_content_of(&update("withdraw a 2")));
    }
    assert_eq!(
        [fenced.to_string(), noted.to_string()],
        ["close a, under fence 7", "close a \"m\\n\""]
    );
}

#[test]
fn a_client_may_not_submit_an_expiry_or_a_scale_that_iso_4217_no_longer_has() {
    let operations = || OPERATIONS.iter().map(|(line, ..)| update(line).operation);
    let refused = operations().filter(|it| it.check_from_client().is_err()).map(|it| it.kind());
    assert_eq!(Vec::from_iter(refused), [Kind::Expire, Kind::Lapse]);
    let old = Currency::with_scale("USD".parse().unwrap(), 3).unwrap();
    let refusal = Operation::open("a", old, "").unwrap().check_from_client().unwrap_err();
    assert_eq!(refusal.field(), "scale");

    let names =
        operations().filter_map(|it| it.new_name().map(|(key, name)| format!("{key}={name}")));
    assert_eq!(
        Vec::from_iter(names),
        ["account=a", "account=a", "period=may", "period=may", "plan=p", "plan=p"]
    );
}
