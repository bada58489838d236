//! Updates with many postings: transactions, reversals and interest runs.

use crate::clerk::{Clerk, assert_refused, balance, books};

fn balances<const N: usize>(clerk: &Clerk, names: [&str; N]) -> [String; N] {
    names.map(|name| balance(clerk, name))
}

#[test]
fn a_transaction_is_whole_or_nothing() {
    let mut clerk =
        books(&["open a USD", "open b USD", "open x JPY unlimited", "open y JPY", "deposit a 10"]);
    for (line, message) in [
        ("transact a=-10 b=10 y=-1 x=1", "insufficient funds: y"),
        ("transact a=-10 b=9.99", "the postings in USD do not sum to zero"),
        ("transact a=-1 y=100", "the postings in JPY do not sum to zero"),
        ("transact a=-10 b=10 x=-0.5 y=0.5", "too many decimal places"),
        ("transact a=-10 c=10", "there is no account c"),
    ] {
        assert_refused(&clerk, line, message);
    }
    // b pays before it is paid, and only where it ends up counts.
    clerk.enter("transact b=-4 a=4 a=-10 b=10 x=-1500 y=1500").expect("it balances");
    assert_eq!(balances(&clerk, ["a", "b", "x", "y"]), ["4.00", "6.00", "-1500", "1500"]);
}

#[test]
fn a_reversal_needs_the_money_and_happens_once() {
    let mut clerk =
        books(&["open a USD", "open b USD", "deposit a 10", "transfer a b 10", "withdraw b 1"]);
    assert_refused(&clerk, "reverse 4", "insufficient funds: b");
    ["reverse 1", "reverse 99"]
        .iter()
        .for_each(|line| assert_refused(&clerk, line, "there is nothing to reverse"));
    ["reverse 5", "reverse 4", "close b"]
        .iter()
        .for_each(|line| _ = clerk.enter(line).expect(line));
    assert_eq!(balances(&clerk, ["a", "b", "@cash:USD"]), ["10.00", "0.00", "-10.00"]);
    assert_refused(&clerk, "reverse 4", "4 has been reversed already");
    for line in ["reverse 7", "deposit b 1", "open b USD", "hold a 1 b", "close b"] {
        assert_refused(&clerk, line, "account b is closed");
    }
}

#[test]
fn no_account_is_paid_twice_for_a_period() {
    let opened = [
        "open s:1 USD",
        "open s:2 JPY",
        "open t USD",
        "deposit s:1 100",
        "deposit s:2 150",
        "deposit t 100",
    ];
    let mut clerk = books(&[&opened[..], &["run may 1% - s:"]].concat());
    for line in ["run may 2% - s:", "run may 1% USD -", "run may 1% JPY s:2", "run may 1% - s"] {
        assert_refused(
            &clerk,
            line,
            "interest for may has been paid already on the accounts that begin with \"s:\"",
        );
    }
    assert_refused(&clerk, "run june 1% EUR -", "the selection is empty: the accounts in EUR");
    assert_refused(&clerk, "run june 1% - @", "the selection is empty");
    ["run may 3% USD t", "run june 1% USD -"]
        .iter()
        .for_each(|line| _ = clerk.enter(line).expect(line));
    assert_eq!(
        balances(&clerk, ["s:1", "s:2", "t", "@interest:USD", "@interest:JPY"]),
        ["102.01", "152", "104.03", "-6.04", "-2"]
    );
}

#[test]
fn a_run_that_overflows_at_its_last_account_pays_nobody() {
    let large = format!("deposit b 1{}", "0".repeat(38));
    let clerk = books(&["open a JPY", "open b JPY", "deposit a 100", &large]);
    assert_refused(&clerk, "run may 90% JPY -", "an amount or a balance would be too large");
}
