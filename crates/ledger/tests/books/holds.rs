use lockstep_ledger::Original;

use crate::clerk::{Clerk, assert_refused, balance, books};

fn available(clerk: &Clerk) -> String {
    clerk.account("a").expect("a").available().to_string()
}

#[test]
fn held_money_can_be_neither_spent_nor_held_again() {
    let mut clerk = books(&["open a USD", "open b USD", "deposit a 5000"]);
    let granted = [(); 6].map(|()| clerk.enter("hold a 1000 b").is_ok());
    assert_eq!(granted, [true, true, true, true, true, false]);
    assert_eq!([balance(&clerk, "a"), available(&clerk)], ["5000.00", "0.00"]);
    for line in ["withdraw a 0.01", "transfer a b 0.01", "transact a=-1 b=1", "reverse 3"] {
        assert_refused(&clerk, line, "insufficient funds: a has 0.00 USD available");
    }
    assert_refused(&clerk, "capture 9", "9 is no open hold");
    assert_refused(&clerk, "close b", "account b has a balance, or is in an open hold");
}

#[test]
fn a_hold_ends_once_and_frees_what_was_not_captured() {
    let start = ["open a USD", "open b USD", "deposit a 100", "hold a 60 b"];
    assert_refused(&books(&start), "capture 4 60.01", "the hold is for only 60.00 USD");
    for (end, left, paid) in [
        ("capture 4", "40.00", "60.00"),
        ("capture 4 25", "75.00", "25.00"),
        ("release 4", "100.00", "0.00"),
    ] {
        let clerk = books(&[&start[..], &[end]].concat());
        assert_eq!(
            [balance(&clerk, "a"), available(&clerk), balance(&clerk, "b")],
            [left, left, paid]
        );
        ["capture 4", "release 4"]
            .iter()
            .for_each(|again| assert_refused(&clerk, again, "4 is no open hold"));
    }
}

#[test]
fn a_hold_is_dead_from_its_end_on_and_is_freed_by_its_expiry() {
    let mut clerk = books(&["open a USD", "deposit a 100"]);
    clerk.ledger.advance_to(1000.into());
    clerk.enter("hold a 60 for 500").expect("funds");
    clerk.ledger.advance_to(1499.into());
    assert!(
        clerk.clone().enter("capture 3").is_ok() && clerk.expiries(clerk.now()).next().is_none()
    );

    clerk.ledger.advance_to(1500.into());
    clerk.ledger.advance_to(0.into());
    assert_refused(&clerk, "capture 3", "3 is no open hold");
    let expiry = clerk.expiries(clerk.now()).next().expect("one is due");
    assert_eq!((expiry.id.as_str(), available(&clerk).as_str()), ("@expire:1", "40.00"));
    clerk.ledger.apply(&expiry, Original::Missing).expect("it is open");
    assert_eq!((available(&clerk).as_str(), clerk.expiries(clerk.now()).count()), ("100.00", 0));
}

#[test]
fn what_is_held_can_be_captured_even_after_negative_interest() {
    let clerk =
        books(&["open a USD", "deposit a 100", "hold a 100", "interest a -1%", "capture 3"]);
    assert_eq!(balance(&clerk, "a"), "-1.00");
}

#[test]
fn a_limit_must_cover_what_is_owed_and_held() {
    let clerk = books(&["open a USD 100", "withdraw a 30", "hold a 20", "overdraft a 50"]);
    assert_refused(&clerk, "overdraft a 49.99", "account a already uses more");
    assert_refused(&clerk, "overdraft a 50.001", "too many decimal places");
    assert_refused(&clerk, "withdraw a 0.01", "insufficient funds");
}

#[test]
fn an_account_can_be_closed_once_its_last_hold_has_ended() {
    let mut clerk = books(&["open a USD 9", "open b USD", "hold a 1 b", "hold a 2 b", "release 3"]);
    for account in ["a", "b"] {
        let line = format!("close {account}");
        assert_refused(
            &clerk,
            &line,
            &format!("account {account} has a balance, or is in an open hold"),
        );
    }
    assert!(["release 4", "close a", "close b"].iter().all(|line| clerk.enter(line).is_ok()));
}

#[test]
fn each_hold_expires_under_an_id_of_its_own() {
    let clerk = books(&["open a USD 9", "hold a 1 for 500", "hold a 1", "hold a 1 for 400"]);
    let expiries = Vec::from_iter(clerk.expiries(500.into()));
    assert!(expiries.iter().all(|update| update.id.is_reserved()));
    let shown = expiries.iter().map(|update| format!("{} {}", update.id, update.operation));
    assert_eq!(Vec::from_iter(shown), ["@expire:3 expiry of hold 4", "@expire:1 expiry of hold 2"]);
    assert!(clerk.holds_after("").all(|(id, _)| !id.is_reserved()));
}
