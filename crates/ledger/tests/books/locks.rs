use lockstep_ledger::{Fence, Original, Rejection};

use crate::clerk::{Clerk, assert_refused, books, operation};

/// Each request's id, with its token after a colon if it has one.
fn queue(clerk: &Clerk, lock: &str) -> Vec<String> {
    let show = |id, fence: Option<Fence>| fence.map_or(format!("{id}"), |it| format!("{id}:{it}"));
    clerk.lock_queue(lock).map(|(id, request)| show(id, request.fence)).collect()
}

#[test]
fn a_lock_passes_down_its_queue_under_rising_tokens() {
    let mut clerk = books(&["lock x 100", "lock x 100", "lock y 100", "lock x 100", "lock x 100"]);
    assert_eq!(queue(&clerk, "x"), ["1:1", "2", "4", "5"]);
    assert_eq!(queue(&clerk, "y"), ["3:2"]);
    for (line, left) in [("unlock 2", &["1:1", "4", "5"][..]), ("unlock 1", &["4:3", "5"])] {
        assert!(clerk.enter(line).is_ok());
        assert_eq!(queue(&clerk, "x"), left);
    }
    assert_refused(&clerk, "unlock 1", "1 is no request for a lock");
    assert!(clerk.enter("unlock 3").is_ok());
    assert_eq!(clerk.locks_after("").count(), 1);
}

#[test]
fn a_token_is_good_from_its_grant_until_its_release_or_the_end_of_its_lease() {
    let mut clerk = books(&["open a USD", "lock x 100", "lock x 500", "deposit a 1 under 1"]);
    assert_refused(&clerk, "deposit a 1 under 2", "fence 2 holds no lock");
    assert!(clerk.enter("unlock 2").is_ok());
    assert_refused(&clerk, "deposit a 1 under 1", "fence 1 holds no lock");

    clerk.ledger.advance_to(499.into());
    assert!(clerk.enter("deposit a 1 under 2").is_ok());
    clerk.ledger.advance_to(500.into());
    assert_refused(&clerk, "deposit a 1 under 2", "fence 2 holds no lock");
    assert_refused(&clerk, "renew 3", "3 is no request for a lock");
}

#[test]
fn a_renewal_that_is_ordered_first_beats_the_lapse() {
    let mut clerk = books(&["lock x 100", "lock x 900"]);
    let early = clerk.expiries(100.into()).next().expect("a lapse");
    clerk.ledger.advance_to(99.into());
    assert!(clerk.enter("renew 1").is_ok());
    clerk.ledger.advance_to(100.into());
    assert!(matches!(
        clerk.ledger.apply(&early, Original::Missing),
        Err(Rejection::LeaseRenewed(_))
    ));

    assert_eq!(clerk.expiries(198.into()).count(), 0);
    clerk.ledger.advance_to(199.into());
    let due = clerk.expiries(199.into()).next().expect("a lapse");
    assert_ne!(due.id, early.id);
    assert!(clerk.ledger.apply(&due, Original::Missing).is_ok());
    assert_eq!(queue(&clerk, "x"), ["2:2"]);
}

#[test]
fn a_queue_and_a_lease_have_their_limits() {
    let clerk = books(&["lock x 100"; 1024]);
    assert_refused(&clerk, "lock x 100", "too many requests are waiting for lock x");
    assert!(operation("lock x 99").is_err() && operation("lock x 86400001").is_err());
}

#[test]
fn each_request_lapses_under_an_id_of_its_own() {
    let clerk = books(&["lock x 100", "lock y 100"]);
    let ids = clerk.expiries(100.into()).map(|update| update.id.to_string());
    assert_eq!(Vec::from_iter(ids), ["@lapse:1:100", "@lapse:2:100"]);
    assert_eq!(clerk.lock_request(&"2".parse().unwrap()).unwrap().fence.map(Fence::get), Some(2));
}
