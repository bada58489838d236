//! Holds that are adjusted, captured in parts or captured by force, and what is remembered of them.

use lockstep_ledger::{Original, Time};

use crate::clerk::{Clerk, assert_refused, balance, books_on, posted};

/// Hold 4 is for 50 of the 100 that `a` has, and ends at millisecond 1000.
fn with_hold() -> Clerk {
    books_on("2024-06-01", &["open a USD", "open b USD", "deposit a 100", "hold a 50 for 1000"])
}

fn fate(clerk: &Clerk) -> String {
    let update = lockstep_ledger::Update::new(
        "4".parse().expect("it is sound"),
        crate::operation("hold a 1").expect("it is sound"),
    );
    let hold = clerk.whole().fate(&update, &update.id, None).expect("it is sound").holds.remove(0);
    format!("{} {} {}", hold.state, hold.held, hold.captured)
}

fn advance(clerk: &mut Clerk, millis: u64) {
    clerk.ledger.advance_to_day(Time::from(millis), None);
}

#[test]
fn a_hold_is_raised_only_with_funds_and_is_lowered_without() {
    let mut clerk = with_hold();
    assert_refused(&clerk, "adjust 4 100.01", "insufficient funds: a has 50.00 USD available");
    posted(&mut clerk, "adjust 4 100");
    posted(&mut clerk, "force withdraw a 90");
    posted(&mut clerk, "adjust 4 30");
    assert_eq!(
        (fate(&clerk), clerk.account("a").unwrap().held().to_string()),
        ("open 30.00 0.00".into(), "30.00".into())
    );
    posted(&mut clerk, "release 4");
    assert_eq!(
        clerk.whole().freed_by_end_of(&"4".parse().unwrap()).unwrap().unwrap().amount.to_string(),
        "30.00"
    );
    assert_eq!(fate(&clerk), "released 0.00 0.00");
    assert_refused(&clerk, "adjust 4 5", "4 is no open hold");
    assert_refused(&clerk, "force capture 4", "4 is no open hold");
}

#[test]
fn an_expiry_for_the_old_end_does_not_end_an_extended_hold() {
    let mut clerk = with_hold();
    let early = clerk.expiries(Time::from(1000)).next().unwrap();
    advance(&mut clerk, 999);
    posted(&mut clerk, "adjust 4 for 500");
    advance(&mut clerk, 1000);
    assert_eq!(
        clerk.ledger.apply(&early, Original::Missing).unwrap_err().reason(),
        "HOLD_ADJUSTED"
    );
    assert_eq!(clerk.expiries(Time::from(1498)).count(), 0);

    advance(&mut clerk, 1499);
    assert_refused(&clerk, "adjust 4 for 500", "4 is no open hold");
    let due = clerk.expiries(Time::from(1499)).next().unwrap();
    assert!(due.id != early.id && clerk.ledger.apply(&due, Original::Missing).is_ok());
    assert_eq!(fate(&clerk), "expired 0.00 0.00");
}

#[test]
fn the_parts_of_a_hold_never_exceed_it() {
    let mut clerk = with_hold();
    assert_eq!(posted(&mut clerk, "capture 4 20 keep"), "a=-20.00 @cash:USD=20.00");
    assert_eq!(fate(&clerk), "open 30.00 20.00");
    assert_refused(&clerk, "capture 4 30.01 keep", "the hold is for only 30.00 USD");
    for (line, expected) in [
        ("capture 4 30 keep", "captured 0.00 50.00"),
        ("capture 4 5", "captured 0.00 25.00"),
        ("release 4", "released 0.00 20.00"),
    ] {
        let mut clerk = clerk.clone();
        posted(&mut clerk, line);
        assert_eq!(
            (fate(&clerk), clerk.account("a").unwrap().held().units()),
            (expected.into(), 0)
        );
        assert_refused(&clerk, "capture 4 1 keep", "4 is no open hold");
    }
}

#[test]
fn force_captures_more_than_is_held_or_after_the_end_and_only_once() {
    let mut more = with_hold();
    posted(&mut more, "force capture 4 120");
    assert_eq!(
        (balance(&more, "a"), fate(&more)),
        ("-20.00".into(), "captured 0.00 120.00".into())
    );

    for has_expiry_come in [false, true] {
        let mut late = with_hold();
        posted(&mut late, "capture 4 10 keep");
        advance(&mut late, 1000);
        has_expiry_come.then(|| posted(&mut late, "expire 4"));
        assert_refused(&late, "capture 4", "4 is no open hold");
        assert_refused(&late, "force capture 4 1 keep", "4 is no open hold");
        assert_eq!(posted(&mut late, "force capture 4"), "a=-40.00 @cash:USD=40.00");
        assert_eq!(
            (fate(&late), late.account("a").unwrap().held().units()),
            ("captured 0.00 50.00".into(), 0)
        );
        assert_refused(&late, "force capture 4", "4 is no open hold");
    }
}
