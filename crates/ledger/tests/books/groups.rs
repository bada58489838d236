//! Groups: all of their steps, or none.

use lockstep_ledger::{Kind, Operation, Rejection, Time, Update};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::MAX;
use crate::clerk::{Clerk, assert_refused, balance, books_on, operation, posted};

pub(crate) const FUNDED: &[&str] =
    &["open a USD", "open b USD 20", "open c USD", "deposit a 100", "deposit b 100"];

fn funded() -> Clerk {
    books_on("2024-06-01", FUNDED)
}

#[test]
fn each_step_sees_those_before_it() {
    let mut clerk = funded();
    let line = "atomic open d USD; transfer a d 30; sweep d c 5; tag d k=v";
    assert_eq!(posted(&mut clerk, line), "a=-30.00 d=30.00 d=-25.00 c=25.00");
    assert_eq!(posted(&mut clerk, "atomic sweep d a; close d"), "d=-5.00 a=5.00");
    assert!(clerk.account("d").unwrap().is_closed());
    assert_refused(
        &clerk,
        "atomic transfer c a 26; deposit c 1",
        "step 1 (transfer): insufficient funds",
    );
}

#[test]
fn a_rejection_names_the_step_and_puts_back_every_kind_of_change() {
    let mut clerk = funded();
    ["hold a 5 for 50", "lock job 200", "plan p 2024-01-01 5%", "tag a k=1"]
        .iter()
        .for_each(|line| _ = posted(&mut clerk, line));
    let steps = "open d EUR; deposit d 1; release 6; hold b 1 for 9; refund 4 1; ceiling a 1; tag a k=2 l=1; freeze b both; \
        unlock 7; lock job 300; plan p 2024-02-01 6%; plan q 2024-01-01 1%; enrol q a 2024-01-01; enrol q s* 2024-01-01; \
        close c; time-zone Asia/Tokyo; close-period 2023-12-31";
    let line = format!("atomic {steps}; withdraw a 1000");
    assert_refused(&clerk, &line, "step 18 (withdraw): insufficient funds: a has 99.00 USD");
    let rejection = clerk.clone().enter(&line).unwrap_err();
    assert!(matches!(rejection, Rejection::InStep { step: 18, kind: Kind::Withdraw, .. }));
    assert_eq!(rejection.reason(), "INSUFFICIENT_FUNDS");
    assert_eq!(
        posted(&mut clerk, &format!("atomic {steps}")),
        "@cash:EUR=-1.00 d=1.00 a=-1.00 @cash:USD=1.00"
    );
}

#[test]
fn the_first_hold_has_the_groups_id_and_a_further_one_that_of_its_step() {
    let mut clerk = funded();
    posted(&mut clerk, "hold a 100");
    posted(&mut clerk, "atomic release 6; hold a 60; lock x 100; hold a 40; lock x 100");
    assert!(clerk.holds_after("").map(|(id, _)| id.as_str()).eq(["7", "@4:7"]));
    assert!(clerk.lock_queue("x").map(|(id, _)| id.as_str()).eq(["7", "@5:7"]));
    assert_eq!(posted(&mut clerk, "capture @4:7"), "a=-40.00 @cash:USD=40.00");

    let two_holds = operation("atomic hold a 1; hold a 1").unwrap();
    let with_id = |length| Update::new("i".repeat(length).parse().unwrap(), two_holds.clone());
    assert_eq!(with_id(125).check_from_client(), Ok(()));
    assert_eq!(with_id(126).check_from_client().unwrap_err().field(), "id");
}

#[test]
fn a_group_reverses_an_update_once_and_is_reversed_as_a_whole() {
    let mut clerk = funded();
    assert_refused(
        &clerk,
        "atomic reverse 5; deposit b 100; reverse 5",
        "step 3 (reverse): 5 has been reversed",
    );
    assert_refused(&clerk, "atomic reverse 5; refund 5 1", "step 2 (refund): 5 has been reversed");
    assert_refused(&clerk, "atomic refund 5 1; reverse 5", "step 2 (reverse): 5 has been refunded");
    posted(&mut clerk, "atomic reverse 4; reverse 5; deposit a 10; transfer a c 10");
    posted(&mut clerk, "reverse 6");
    assert_eq!(["a", "b", "c"].map(|name| balance(&clerk, name)), ["100.00", "100.00", "0.00"]);
}

#[test]
fn force_is_for_one_step_or_for_all() {
    let mut clerk = funded();
    assert_refused(
        &clerk,
        "atomic force withdraw a 101; withdraw c 1",
        "step 2 (withdraw): insufficient",
    );
    posted(&mut clerk, "force atomic withdraw a 101; withdraw c 1");
    assert_eq!(["a", "c"].map(|name| balance(&clerk, name)), ["-1.00", "-1.00"]);
}

#[test]
fn a_group_keeps_to_its_limits() {
    let mut clerk = funded();
    let wide = format!("transact{}", " a=-0.01 b=0.01".repeat(128));
    assert_refused(
        &clerk,
        &format!("atomic {wide}; deposit a 1"),
        "step 2 (deposit): a group makes at most 256",
    );
    posted(&mut clerk, &format!("atomic {wide}"));
    posted(&mut clerk, "run may 1% USD -");
    assert_refused(&clerk, "atomic reverse 7", "step 1 (reverse): a group makes at most");
    assert_refused(
        &clerk,
        "atomic close-period 2024-02-01; deposit a 1 on 2024-01-15",
        "step 2 (deposit): 2024-01-15 is in a closed",
    );

    let yen = books_on(
        "2024-06-01",
        &["open x JPY unlimited", "open y JPY unlimited", &format!("transfer x y {MAX}")],
    );
    assert_refused(
        &yen,
        &format!("atomic transfer y x {MAX}; transfer y x {MAX}"),
        "an amount or a balance would be too large",
    );
    for line in [
        "atomic run may 1% USD -",
        "atomic accrue p 2024-01-01",
        "atomic atomic close a",
        "atomic expire h",
    ] {
        assert!(
            operation(line).unwrap_err().to_string().ends_with("cannot be a step of a group"),
            "{line}"
        );
    }
    assert!(operation(&format!("atomic close a{}", "; close a".repeat(63))).is_ok());
    assert!(operation(&format!("atomic close a{}", "; close a".repeat(64))).is_err());
}

#[test]
fn stored_groups_within_groups_are_refused_however_deep() {
    let sound = postcard::to_stdvec(&operation("atomic close a").unwrap()).unwrap();
    let nested = [sound[..2].repeat(1_000_000), sound.clone(), vec![0; 1_000_000]].concat();
    assert!(postcard::from_bytes::<Operation>(&nested).is_err());
    assert!(postcard::from_bytes::<Operation>(&sound).is_ok());
}

fn any_step() -> impl Strategy<Value = String> {
    prop_oneof![
        3 => "(force )?((deposit|withdraw) [a-e] [1-9][0-9]?|transfer (a b|b c|c d|d a) [1-9][0-9]?|sweep (a c|c b|d a)( 5)?)",
        1 => "(force )?split a [1-9]\\.[0-9]1 b=[1-4]3% (c=0\\.10 )?[cd]=rest",
        2 => "hold [ab] [1-9][0-9]( [cd]| for [1-9])?",
        3 => "(force )?(capture [1-3]?[0-9]( [1-9][0-9]?( keep)?)?|refund [1-3]?[0-9] [1-9][0-9]?|reverse [1-3]?[0-9])",
        2 => "adjust [1-3]?[0-9] ([1-9][0-9]|for [1-9])|release [1-3]?[0-9]",
        2 => "open [de] (USD|EUR)|(close|reopen|unfreeze) [cd]|freeze [cd] (debits|credits)|ceiling [cd] ([1-9]0|unlimited)",
        2 => "tag [a-e] k=[12]?( l=1)?|lock x 100|plan p 1970-01-01 5%|enrol p ([a-e]|d\\*) 1970-01-01",
    ]
}

/// A line with anything that a group can have, or a group of such.
pub(crate) fn any_payment() -> impl Strategy<Value = String> {
    prop_oneof![
        4 => any_step(),
        3 => (vec(any_step(), 1..5), "( on 1969-1[0-2]-1[0-9])?").prop_map(|(steps, date)| format!("atomic {}{date}", steps.join("; "))),
        1 => "expire [1-3]?[0-9]",
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn what_is_rejected_changes_nothing_and_all_else_can_be_stored(lines in vec(any_payment(), 0..60)) {
        let mut clerk = Clerk::default();
        for (line, now) in FUNDED.iter().map(|&line| line.into()).chain(lines).zip(0..) {
            clerk.ledger.advance_to_day(Time::from(now), None);
            let before = clerk.ledger.clone();
            if clerk.enter(&line).is_err() {
                prop_assert_eq!(&clerk.ledger, &before);
            }
            prop_assert_eq!(clerk.unbalanced_currency(), None);
            for (name, account) in clerk.accounts_after("") {
                let own = clerk.holds_after("").filter(|(_, hold)| hold.account == *name);
                prop_assert_eq!(own.map(|(_, hold)| hold.amount.units()).sum::<i128>(), account.held().units());
            }
        }
        let stored = postcard::to_stdvec(&clerk.ledger).unwrap();
        prop_assert_eq!(postcard::from_bytes(&stored), Ok(clerk.ledger));
    }
}
