//! What a ledger tells about itself, and the checks on a stored one.

use std::time::{Duration, SystemTime};

use lockstep_ledger::{Decimal, Ledger, Selection, Time};

use crate::clerk::{books, operation};

/// The ledger that is stored like `ledger`, but with `new` in place of the last `old`.
fn tampered(ledger: &Ledger, old: &[u8], new: &[u8]) -> postcard::Result<Ledger> {
    let mut bytes = postcard::to_stdvec(ledger).expect("it encodes");
    let at = bytes.windows(old.len()).rposition(|window| window == old).expect("the old bytes");
    bytes.splice(at..at + old.len(), new.iter().copied());
    postcard::from_bytes(&bytes)
}

#[test]
fn a_ledger_that_has_gained_money_is_unbalanced() {
    let clerk = books(&["open a EUR", "open b JPY", "deposit b 50"]);
    assert_eq!(clerk.unbalanced_currency(), None);
    let [old, new] = [50i128, 51].map(|units| postcard::to_stdvec(&units).unwrap());
    let wrong = tampered(&clerk, &old, &new).unwrap();
    assert_eq!(wrong.unbalanced_currency().map(|code| code.as_str()), Some("JPY"));
}

#[test]
fn a_stored_account_must_have_a_name_of_its_own_and_the_next_number() {
    let clerk = books(&["open x USD", "open y USD"]);
    assert_eq!(clerk.account("y").unwrap().number().get(), 3);
    assert!(tampered(&clerk, b"y\x03", b"z\x03").is_ok());
    assert!(tampered(&clerk, b"y\x03", b"x\x03").is_err());
    assert!(tampered(&clerk, b"y\x03", b"y\x04").is_err());
}

#[test]
fn its_size_counts_accounts_holds_and_lock_requests() {
    let mut clerk =
        books(&["open a USD 9", "hold a 1", "hold a 1", "lock x 100", "lock x 100", "lock y 100"]);
    assert_eq!((clerk.account_count(), clerk.size(), clerk.lock_requests_ended()), (3, 8, 0));
    assert!(clerk.enter("unlock 4").is_ok() && clerk.enter("release 2").is_ok());
    assert_eq!((clerk.size(), clerk.lock_requests_ended()), (6, 1));
}

#[test]
fn the_size_of_an_interest_run_counts_its_accounts_and_the_periods_earlier_ones() {
    let mut clerk = books(&["open s1 USD", "open s2 USD"]);
    for n in 10..50 {
        assert!(clerk.enter(&format!("open t{n} USD")).is_ok());
        assert!(clerk.enter(&format!("run may 1% - t{n}")).is_ok());
    }
    let size = |period: &str, prefix, most| {
        let accounts = Selection::new("USD", prefix).unwrap();
        clerk.size_of_interest_run(&period.parse().unwrap(), &accounts, most)
    };
    assert_eq!([size("june", "", 99), size("june", "t", 99), size("june", "t", 7)], [44, 40, 7]);
    assert_eq!([size("may", "s", 99), size("may", "t49", 99)], [40 / 16 + 2, 39 / 16]);
}

#[test]
fn a_hold_frees_its_amount_in_the_accounts_places() {
    let clerk = books(&["open a USD"]);
    let freed = clerk.freed_from(&operation("hold a 5").unwrap()).unwrap();
    assert_eq!(format!("{} {} {}", freed.account, freed.amount, freed.currency), "a 5.00 USD");
    assert_eq!(clerk.freed_from(&operation("deposit a 5").unwrap()), None);
}

#[test]
fn what_is_available_has_exact_digits_even_below_the_lowest_number() {
    let less = |balance: i128, held: i128, places| {
        let [balance, held] =
            [balance, held].map(|units| Decimal::try_from((units, places)).unwrap());
        balance.less_beyond_range(held)
    };
    assert_eq!([less(-i128::MAX, 0, 0), less(i128::MAX, 1, 0)], [None, None]);
    assert_eq!(less(-i128::MAX, 1, 0).unwrap(), "-170141183460469231731687303715884105728");
    assert_eq!(less(-i128::MAX, 2, 2).unwrap(), "-1701411834604692317316873037158841057.29");

    let max = crate::MAX;
    let clerk = books(&["open a JPY unlimited", &format!("withdraw a {max}"), "hold a 5"]);
    assert_eq!(clerk.account("a").unwrap().available().units(), -i128::MAX);
}

#[test]
fn a_time_counts_milliseconds_and_stops_at_the_last_that_is_a_date() {
    let moment = SystemTime::UNIX_EPOCH + Duration::from_millis(1500);
    assert_eq!((Time::from(moment).millis(), SystemTime::from(Time::from(1500))), (1500, moment));
    assert_eq!(Time::from(1).after(Duration::MAX).millis(), 253_370_764_799_999);
}
