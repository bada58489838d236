//! Value dates, closed periods, and periods of interest runs that a reversal frees.

use lockstep_ledger::rows::Begun;
use lockstep_ledger::{Date, Operation, Original, Time, Update};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::MAX;
use crate::cached::Rows;
use crate::clerk::{Clerk, assert_refused, balance, books, books_on, operation};

fn on(clerk: &Clerk, name: &str, date: &str) -> Option<String> {
    let (name, rows) = (name.parse().expect(name), Rows::default());
    let account = clerk.accounts_after("").find(|(it, _)| **it == name).expect("it is open");
    let found = clerk.view(&rows).balance_on(account, date.parse().expect(date)).expect("no rows");
    found.map(|balance| balance.to_string())
}

#[test]
fn a_posting_counts_from_its_value_date_and_funds_are_judged_without_it() {
    let clerk = books_on(
        "2024-03-10",
        &[
            "open a USD",
            "deposit a 100 on 2025-01-01",
            "withdraw a 30 on 2024-01-15",
            "deposit a 5",
        ],
    );
    let days = ["2024-01-14", "2024-01-15", "2024-03-09", "2024-03-10", "2025-01-01"];
    assert_eq!(
        days.map(|day| on(&clerk, "a", day).unwrap()),
        ["0.00", "-30.00", "-30.00", "-25.00", "75.00"]
    );
    assert_eq!(on(&clerk, "@cash:USD", "2024-03-10").unwrap(), "25.00");
    assert_refused(&clerk, "withdraw a 76 on 2026-01-01", "insufficient funds");
}

#[test]
fn every_kind_that_posts_takes_a_date_and_no_other() {
    let start = [
        "open a USD",
        "open b USD",
        "deposit a 100 on 2024-01-01",
        "hold a 9",
        "deposit a 7 on 2024-01-01",
    ];
    for (line, expected) in [
        ("deposit a 1", "108.00"),
        ("withdraw a 1", "106.00"),
        ("transfer a b 2", "105.00"),
        ("transact a=-3 b=3", "104.00"),
        ("capture 4", "98.00"),
        ("reverse 5", "100.00"),
        ("interest a 100%", "214.00"),
        ("run may 200% USD -", "321.00"),
    ] {
        let clerk =
            books_on("2024-06-01", &[&start[..], &[&format!("{line} on 2024-02-01")]].concat());
        assert_eq!(
            ["2024-01-31", "2024-02-01"].map(|day| on(&clerk, "a", day).unwrap()),
            ["107.00", expected]
        );
    }
    let hold = Update::new("k".parse().unwrap(), operation("hold a 1").unwrap());
    let refusal = hold.with_date(Some(Date::MIN)).unwrap_err().to_string();
    assert_eq!(refusal, "date \"1900-01-01\" has no meaning in an update of kind hold");
}

#[test]
fn a_balance_by_value_date_that_is_beyond_128_bits_is_no_number() {
    let (pay, take) =
        (format!("deposit a {MAX} on 2024-01-01"), format!("withdraw a {MAX} on 2024-01-02"));
    let clerk = books_on("2024-03-10", &["open a JPY", &pay, &take, &pay, &take]);
    assert_eq!(
        [on(&clerk, "a", "2024-01-01"), on(&clerk, "a", "2024-01-02")],
        [None, Some("0".into())]
    );
}

#[test]
fn nothing_can_be_dated_in_a_closed_period() {
    let start = [
        "open a USD",
        "plan p 2023-01-01 5%",
        "close-period 2023-12-31",
        "close-period 2023-06-30",
    ];
    let mut clerk = books_on("2024-01-02", &start);
    for line in ["deposit a 1 on", "plan p", "enrol p a", "enrol p a*", "unenrol a", "accrue p"] {
        let line = |day| format!("{line} {day}{}", if line == "plan p" { " 1%" } else { "" });
        assert_refused(
            &clerk,
            &line("2023-12-31"),
            "2023-12-31 is in a closed period: all days through 2023-12-31",
        );
        clerk.enter(&line("2024-01-01")).unwrap();
    }
    assert_refused(
        &clerk,
        "close-period 2024-01-02",
        "2024-01-02 has not ended: today is 2024-01-02",
    );
    assert_refused(&clerk, "accrue p 2024-01-02", "2024-01-02 has not ended");

    // A clock that is behind, or a time zone further west, cannot date an entry in it either.
    clerk.begin_day("2023-12-31");
    clerk.enter("deposit a 1").unwrap();
    assert_eq!(on(&clerk, "a", "2023-12-31").unwrap(), "0.00");
}

#[test]
fn a_reversed_interest_run_can_be_run_again_and_no_chain_of_reversals_pays_twice() {
    let mut clerk =
        books_on("2024-06-01", &["open a USD", "deposit a 100", "run may 10% USD -", "reverse 3"]);
    clerk.enter("run may 1% USD -").unwrap();
    assert_refused(&clerk, "reverse 4", "interest for may has been paid already");
    assert_refused(&clerk, "run may 1% - a", "interest for may has been paid already");
    clerk.enter("reverse 5").and(clerk.enter("reverse 4")).unwrap();
    assert_refused(&clerk, "reverse 6", "interest for may has been paid already");
    assert_refused(&clerk, "run may 1% USD -", "interest for may has been paid already");
    assert_eq!(balance(&clerk, "a"), "110.00");
}

#[test]
fn under_the_first_rules_a_reversed_period_stays_paid_until_the_upgrade() {
    let mut clerk = books(&["open a USD", "deposit a 100", "run may 10% USD -", "reverse 3"]);
    clerk.ledger.advance_to(Time::from(5));
    assert_refused(&clerk, "run may 1% USD -", "interest for may has been paid already");
    clerk.begin_day("1970-01-01");
    clerk.enter("run may 1% USD -").unwrap();
}

#[test]
fn a_reversal_that_is_named_by_its_second_id_pays_no_period_twice() {
    let mut clerk = books_on("2024-06-01", &["open a USD", "deposit a 100", "run may 10% USD -"]);
    let ((reversal, mut earlier), rows) = (clerk.prepare("reverse 3"), Rows::default());
    earlier[0].second_id = "@reversal:3".parse().ok();
    let Ok(Begun::Task(mut task)) = clerk.ledger.begin(&&rows, &reversal, &earlier) else {
        panic!("the reversal of an interest run is a task")
    };
    let mut slices = std::iter::repeat_with(|| task.go_on(&mut clerk.ledger, &&rows, 9).unwrap());
    let postings = slices.find(|slice| slice.verdict.is_some()).unwrap().postings;
    let mut apply = |id: &str, operation, original| {
        clerk.ledger.apply(&Update::new(id.parse().unwrap(), operation), original)
    };
    apply("again", operation("run may 1% USD -").unwrap(), Original::Missing).unwrap();
    let outcome =
        apply("back", Operation::reverse("@reversal:3").unwrap(), Original::Posted(postings));
    assert_eq!(outcome.unwrap_err().reason(), "PERIOD_PAID");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_balance_on_a_day_is_the_sum_of_what_is_dated_by_then(
        postings in vec((1..=4u8, 26..=28u8, -50..50i32), 0..60),
    ) {
        let mut clerk = books_on("2024-03-27", &["open a JPY unlimited"]);
        for &(month, day, amount) in postings.iter().filter(|it| it.2 != 0) {
            let kind = if amount > 0 { "deposit" } else { "withdraw" };
            clerk.enter(&format!("{kind} a {} on 2024-0{month}-{day}", amount.abs())).unwrap();
        }
        for (month, day) in (1..=4).flat_map(|month| (25..=28).map(move |day| (month, day))) {
            let sum: i32 = postings.iter().filter(|it| (it.0, it.1) <= (month, day)).map(|it| it.2).sum();
            prop_assert_eq!(on(&clerk, "a", &format!("2024-0{month}-{day}")), Some(sum.to_string()));
        }
    }

    #[test]
    fn whatever_is_run_and_reversed_a_period_is_paid_at_most_once(
        lines in vec("run may 100% USD -|reverse [1-9]|reverse 1[0-9]", 0..25),
    ) {
        let mut clerk = books_on("2024-06-01", &["open a USD unlimited", "open b USD", "transfer a b 1", "hold b 1"]);
        for line in lines {
            let _ = clerk.enter(&line);
            prop_assert!(["0.00", "-1.00"].contains(&&*balance(&clerk, "@interest:USD")));
        }
    }
}
