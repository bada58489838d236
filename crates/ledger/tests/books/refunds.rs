//! Refunds: in parts, never more than was paid, and never beside a reversal.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::clerk::{Clerk, assert_refused, balance, books_on, posted};

/// Entry 5 is the payment.
fn paid(line: &str) -> Clerk {
    books_on("2024-06-01", &["open a USD", "open b USD", "open c USD", "deposit a 100", line])
}

#[test]
fn the_refunds_of_a_payment_stop_at_its_amount() {
    let mut clerk = paid("transfer a b 10");
    posted(&mut clerk, "deposit b 50");
    assert_eq!(posted(&mut clerk, "refund 5 4"), "b=-4.00 a=4.00");
    assert_refused(&clerk, "refund 5 6.01", "only 6.00 USD of the payment is left");
    assert_refused(&clerk, "force refund 5 6.01", "only 6.00 USD of the payment is left");
    posted(&mut clerk, "refund 5 6");
    posted(&mut clerk, "reverse 7");
    assert_refused(&clerk, "refund 5 0.01", "only 0.00 USD of the payment is left");
}

#[test]
fn a_refund_and_a_reversal_exclude_each_other() {
    for (first, second, message) in [
        ("refund 5 1", "force reverse 5", "5 has been refunded"),
        ("reverse 5", "force refund 5 1", "5 has been reversed"),
    ] {
        let mut clerk = paid("transfer a b 10");
        posted(&mut clerk, first);
        assert_refused(&clerk, second, message);
    }
}

#[test]
fn a_rejected_refund_uses_up_nothing() {
    let mut clerk = paid("transfer a b 10");
    posted(&mut clerk, "withdraw b 7");
    assert!(clerk.enter("refund 5 4").is_err());
    assert_eq!(posted(&mut clerk, "force refund 5 10"), "b=-10.00 a=10.00");
}

#[test]
fn whatever_has_one_payer_can_be_refunded_and_nothing_else() {
    for (line, refund) in [
        ("withdraw a 10", "@cash:USD=-5.00 a=5.00"),
        ("deposit b 10", "b=-5.00 @cash:USD=5.00"),
        ("split a 10 b=10% c=rest b=1", "b=-1.00 c=-4.00 a=5.00"),
        ("atomic transfer a b 10; sweep b c", "c=-5.00 a=5.00"),
    ] {
        assert_eq!(posted(&mut paid(line), "refund 5 5"), refund, "{line}");
    }
    for line in [
        "hold a 10",
        "interest a 10%",
        "interest a -10%",
        "run may 10% USD -",
        "sweep b c",
        "transact a=-5 a=5",
        "atomic deposit b 9; transfer a c 9",
    ] {
        assert_refused(&paid(line), "refund 5 1", "there is nothing to refund");
    }
    assert_refused(&paid("withdraw a 10"), "refund 9 1", "there is nothing to refund");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn refunds_in_any_parts_take_back_from_each_payee_exactly_what_it_got(percent in 0..100u8, parts in vec(1..400u32, 1..20)) {
        let dollars = |cents: u32| format!("{}.{:02}", cents / 100, cents % 100);
        let mut clerk = paid(&format!("split a {} b={percent}% c=rest", dollars(parts.iter().sum())));
        for part in parts {
            posted(&mut clerk, &format!("refund 5 {}", dollars(part)));
        }
        prop_assert_eq!(["a", "b", "c"].map(|name| balance(&clerk, name)), ["100.00", "0.00", "0.00"]);
    }
}
