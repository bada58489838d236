//! Freezes, ceilings, force, and reopening an account.

use lockstep_ledger::{Freeze, Update};

use crate::clerk::{Clerk, assert_refused, balance, books_on, operation, posted};

/// Entry 5 has paid `a`, and 6 has been paid by it. Hold 7 is for `a`, and hold 8 is on it.
fn busy() -> Clerk {
    let lines = [
        "open a USD",
        "open b USD",
        "deposit a 100",
        "deposit b 100",
        "transfer b a 10",
        "transfer a b 10",
        "hold b 10 a",
        "hold a 10 b",
    ];
    books_on("2024-06-01", &lines)
}

const CREDITS: [&str; 9] = [
    "deposit a 10",
    "transfer b a 10",
    "transact b=-10 a=10",
    "split b 10 a=rest",
    "sweep b a",
    "reverse 6",
    "refund 6 10",
    "capture 7",
    "capture 7 5 keep",
];
const DEBITS: [&str; 9] = [
    "withdraw a 10",
    "transfer a b 10",
    "transact a=-10 b=10",
    "split a 10 b=rest",
    "sweep a b",
    "reverse 5",
    "refund 5 10",
    "capture 8",
    "capture 8 5 keep",
];

fn after(line: &str) -> Clerk {
    let mut clerk = busy();
    posted(&mut clerk, line);
    clerk
}

#[test]
fn a_limit_stops_every_payment_on_its_side_unless_that_is_forced() {
    for (limit, stopped, allowed, message) in [
        ("freeze a debits", DEBITS, CREDITS, "account a is frozen for debits"),
        ("freeze a credits", CREDITS, DEBITS, "account a is frozen for credits"),
        ("ceiling a 104.99", CREDITS, DEBITS, "account a would go above its ceiling of 104.99 USD"),
        ("ceiling a 1", CREDITS, DEBITS, "account a would go above its ceiling of 1.00 USD"),
    ] {
        for line in stopped {
            assert_refused(&after(limit), line, message);
            assert_eq!(
                posted(&mut after(limit), &format!("force {line}")),
                posted(&mut busy(), line)
            );
        }
        for line in allowed {
            assert_eq!(posted(&mut after(limit), line), posted(&mut busy(), line));
        }
    }
}

#[test]
fn a_freeze_stops_more_from_being_held_but_no_release_and_no_interest() {
    let mut clerk = after("freeze a both");
    for line in ["hold a 1", "hold b 1 a", "adjust 7 11", "adjust 8 11", "transact a=-1 a=1"] {
        assert_refused(&clerk, line, "account a is frozen for debits and credits");
    }
    for line in ["adjust 8 9", "release 8", "ceiling a 1", "interest a 1%", "run may 1% USD -"] {
        posted(&mut clerk, line);
    }
    assert_eq!(balance(&clerk, "a"), "102.01");
}

#[test]
fn freezes_add_up_until_they_are_lifted() {
    let mut clerk = after("freeze a debits");
    for (line, freeze) in [
        ("freeze a debits", Some(Freeze::Debits)),
        ("freeze a credits", Some(Freeze::Both)),
        ("freeze a debits", Some(Freeze::Both)),
        ("unfreeze a", None),
    ] {
        posted(&mut clerk, line);
        assert_eq!(clerk.account("a").unwrap().freeze(), freeze);
    }
    assert_eq!(clerk.account("a"), busy().account("a"));
}

#[test]
fn a_ceiling_may_be_reached_and_is_judged_by_where_the_account_ends_up() {
    let mut clerk = after("ceiling a 110");
    posted(&mut clerk, "transact a=50 a=-40 b=-10");
    assert_refused(&clerk, "deposit a 0.01", "account a would go above");
    assert_refused(&clerk, "ceiling a 1.001", "too many decimal places");
    posted(&mut clerk, "ceiling a unlimited");
    posted(&mut clerk, "deposit a 0.01");
}

#[test]
fn force_passes_the_overdraft_but_not_a_closed_account_or_period() {
    let mut clerk = after("force withdraw a 500");
    assert_eq!(balance(&clerk, "a"), "-400.00");
    assert_refused(&clerk, "withdraw a 1", "insufficient funds");
    ["open c USD", "close c", "close-period 2024-01-31"]
        .iter()
        .for_each(|line| _ = posted(&mut clerk, line));
    assert_refused(&clerk, "force deposit c 1", "account c is closed");
    assert_refused(&clerk, "force deposit a 1 on 2024-01-31", "2024-01-31 is in a closed period");
    let hold = Update::new("k".parse().unwrap(), operation("hold a 1").unwrap());
    assert_eq!(hold.with_force(true).unwrap_err().field(), "force");
}

#[test]
fn a_reopened_account_is_as_it_was_and_earns_on_what_it_gets() {
    let lines = [
        "open a USD 5",
        "tag a k=v",
        "ceiling a 2000",
        "plan p 2024-01-01 36.5%",
        "enrol p a 2024-05-01",
    ];
    let mut clerk = books_on("2024-06-01", &lines);
    let before = clerk.account("a").cloned();
    assert_refused(&clerk, "reopen a", "account a is not closed");
    assert_refused(&clerk, "reopen z", "there is no account z");
    posted(&mut clerk, "close a");
    posted(&mut clerk, "reopen a");
    assert_eq!(clerk.account("a"), before.as_ref());
    posted(&mut clerk, "deposit a 1000 on 2024-05-22");
    assert!(posted(&mut clerk, "accrue p 2024-05-31").ends_with("a=10.00"));
}
