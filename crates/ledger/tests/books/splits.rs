//! Amounts that the ledger works out: splits and sweeps.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::MAX;
use crate::clerk::{Clerk, assert_refused, books_on, operation, posted};

fn funded() -> Clerk {
    books_on(
        "2024-06-01",
        &["open x USD 50", "open a USD", "open b USD", "open c USD", "open e EUR", "deposit x 100"],
    )
}

#[test]
fn the_parts_of_a_split_add_up() {
    for (parts, postings) in [
        ("2.50 a=50% b=45% c=rest", "x=-2.50 a=1.25 b=1.12 c=0.13"),
        ("2.50 a=50% b=45% c=5%", "x=-2.50 a=1.25 b=1.13 c=0.12"),
        ("1 a=33.3% b=33.4% c=33.3%", "x=-1.00 a=0.33 b=0.34 c=0.33"),
        ("0.01 a=50% b=50%", "x=-0.01 a=0.01"),
        ("100 c=rest a=2.9% a=0.30", "x=-100.00 c=96.80 a=2.90 a=0.30"),
        ("10 a=4 b=60%", "x=-10.00 a=4.00 b=6.00"),
        ("10 a=0 b=0% c=rest", "x=-10.00 c=10.00"),
        ("10 a=100% c=rest", "x=-10.00 a=10.00"),
    ] {
        assert_eq!(posted(&mut funded(), &format!("split x {parts}")), postings);
    }
}

#[test]
fn parts_that_cannot_add_up_are_invalid() {
    for (parts, problem) in [
        ("10 a=50% b=49.9%", "is not the sum of its parts"),
        ("10 a=60% b=4.01", "is not the sum of its parts"),
        ("10 a=60% b=4.01 c=rest", "is less than its parts"),
        (&format!("{MAX} a={MAX}% c=rest"), "is less than its parts"),
        (&format!("{MAX} a={MAX} b={MAX} a=100% c=rest"), "is less than its parts"),
        ("10 a=rest b=rest", "is given twice"),
        ("10 a=-1% b=rest", "is negative"),
        ("10 a=-1 b=rest", "is negative"),
        ("10 x=1 b=rest", "cannot pay itself"),
        ("10", "is not from 1 to 255"),
        (&format!("10 a=rest{}", " b=0".repeat(255)), "is not from 1 to 255"),
    ] {
        let message = operation(&format!("split x {parts}")).unwrap_err().to_string();
        assert!(message.contains(problem), "{parts}: {message}");
    }
}

#[test]
fn a_split_checks_every_account_even_one_that_gets_nothing() {
    for (parts, message) in [
        ("150.01 a=rest", "insufficient funds"),
        ("10 z=0% a=rest", "there is no account z"),
        ("10 e=0% a=rest", "the currencies differ"),
        ("10 b=0.001 a=rest", "too many decimal places"),
    ] {
        assert_refused(&funded(), &format!("split x {parts}"), message);
    }
}

#[test]
fn a_leg_of_zero_makes_no_posting() {
    assert_eq!(posted(&mut funded(), "transact x=-5 a=0.00 b=5"), "x=-5.00 b=5.00");
    assert_refused(&funded(), "transact x=-5 z=0 b=5", "there is no account z");
}

#[test]
fn a_sweep_takes_neither_held_money_nor_the_overdraft() {
    let mut clerk = funded();
    posted(&mut clerk, "hold x 30");
    assert_eq!(posted(&mut clerk, "sweep x a 20"), "x=-50.00 a=50.00");
    assert_eq!(posted(&mut clerk, "sweep x a 25"), "");
    assert_eq!(posted(&mut clerk, "sweep x a"), "x=-20.00 a=20.00");
    posted(&mut clerk, "withdraw x 10");
    assert_eq!(posted(&mut clerk, "force sweep x a"), "");
    assert_refused(&clerk, "sweep x e", "the currencies differ");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn each_part_is_within_a_unit_of_its_share(
        units in prop_oneof![1..1000i128, 1..=i128::MAX],
        mut cuts in vec(0..=100i128, 0..6),
    ) {
        cuts.extend([0, 100]);
        cuts.sort_unstable();
        let percents = Vec::from_iter(cuts.windows(2).map(|pair| pair[1] - pair[0]));
        let opens = Vec::from_iter((0..percents.len()).map(|at| format!("open p{at} JPY")));
        let mut clerk = books_on("2024-06-01", &Vec::from_iter(opens.iter().map(String::as_str).chain(["open x JPY unlimited"])));
        let parts = String::from_iter(percents.iter().enumerate().map(|(at, it)| format!(" p{at}={it}%")));
        posted(&mut clerk, &format!("split x {units}{parts}"));
        prop_assert_eq!((clerk.account("x").unwrap().balance().units(), clerk.unbalanced_currency()), (-units, None));
        for (at, percent) in percents.into_iter().enumerate() {
            let floor = units / 100 * percent + units % 100 * percent / 100;
            let extra = clerk.account(&format!("p{at}")).unwrap().balance().units() - floor;
            prop_assert!(extra == 0 || (extra == 1 && units % 100 * percent % 100 != 0));
        }
    }
}
