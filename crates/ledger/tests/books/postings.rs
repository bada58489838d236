//! The postings of an outcome: how many there are, and which balances they show.

use lockstep_ledger::{Leg, Operation, Posting, Rejection};

use crate::MAX;
use crate::clerk::{assert_refused, books};

#[test]
fn postings_that_are_split_off_or_dropped_are_still_counted() {
    let mut clerk = books(&["open a USD unlimited", "open b USD"]);
    let mut effect = clerk.enter("transact a=-1 a=-2 a=-3 b=2 b=4").unwrap();
    let all = effect.postings.clone();
    assert!(effect.split_off(5).is_none());
    assert_eq!(Vec::from_iter(effect.split_off(3).unwrap()), all[3..]);
    assert_eq!((&effect.postings[..], effect.omitted, effect.total()), (&all[..3], 2, 5));
    effect.truncate(2);
    assert_eq!((&effect.postings[..], effect.omitted, effect.total()), (&all[..2], 3, 5));
}

#[test]
fn a_posting_that_a_later_one_changes_has_a_closing_balance() {
    let mut clerk = books(&["open a JPY unlimited", "open b JPY"]);
    let effect = clerk.enter("transact b=5 a=-1 a=-2 b=-2 b=2 b=-2").unwrap();
    let closing = Posting::closing_balances(&effect.postings).map(|it| it.map(|it| it.units()));
    assert_eq!(Vec::from_iter(closing), [Some(3), Some(-3), None, None, Some(3), None]);
}

#[test]
fn an_interest_run_posts_its_total_first_and_nothing_for_a_share_of_zero() {
    let mut clerk = books(&["open a USD", "open b USD", "open c JPY", "deposit b 100"]);
    let mut postings = |line| {
        let effect = clerk.enter(line).unwrap();
        Vec::from_iter(effect.postings.iter().map(|it| format!("{} {}", it.account, it.amount)))
    };
    assert_eq!(postings("run may 1% USD -"), ["@interest:USD -1.00", "b 1.00"]);
    assert_eq!(postings("run may 1% JPY -"), [""; 0]);
}

#[test]
fn no_balance_and_no_sum_of_postings_is_the_one_number_that_cannot_be_negated() {
    let too_large = "an amount or a balance would be too large";
    let clerk = books(&[
        "open a JPY unlimited",
        "open b JPY unlimited",
        "open c JPY",
        &format!("transfer a b {MAX}"),
    ]);
    assert_refused(&clerk, "transfer a c 1", too_large);
    assert_refused(&clerk, &format!("transact b=-{MAX} b=-1 a={MAX} c=1"), too_large);
}

#[test]
fn only_an_account_that_loses_money_needs_funds() {
    let mut clerk =
        books(&["open a JPY", "open b JPY", "deposit a 100", "hold a 100", "interest a -1%"]);
    assert!(clerk.enter("transact a=-5 b=5 b=-5 a=5").is_ok());
    assert_eq!(
        clerk.enter("transact a=-1 b=1").unwrap_err().to_string(),
        "insufficient funds: a has -1 JPY available"
    );
}

#[test]
fn a_leg_can_insist_on_a_currency() {
    let legs = [Leg::new("a", "-1", "EUR").unwrap(), Leg::new("b", "1", "").unwrap()];
    assert_eq!(
        legs.each_ref().map(|leg| leg.currency().map(|it| it.as_str())),
        [Some("EUR"), None]
    );
    let update =
        lockstep_ledger::Update::new("k".parse().unwrap(), Operation::transact(legs).unwrap());
    let outcome = books(&["open a USD 5", "open b USD"]).ledger.apply(&update, Default::default());
    assert!(matches!(outcome, Err(Rejection::CurrencyMismatch(..))));
}
