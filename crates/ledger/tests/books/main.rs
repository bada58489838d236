//! What the ledger does with money, and what it refuses.

mod cached;
mod cards;
mod clerk;
mod controls;
mod dates;
mod groups;
mod holds;
mod interest;
mod kinds;
mod locks;
mod postings;
mod refunds;
mod searches;
mod splits;
mod state;
mod transactions;

use lockstep_ledger::{AccountName, Decimal, Memo, Rate, Update, UpdateId};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::clerk::{Clerk, assert_refused, balance, books, operation};

const MAX: &str = "170141183460469231731687303715884105727";

#[test]
fn the_order_of_a_deposit_and_interest_matters() {
    let start = ["open a USD", "deposit a 1000"];
    let after = |race: [&str; 2]| balance(&books(&[start, race].concat()), "a");
    assert_eq!(after(["deposit a 100.00", "interest a 1%"]), "1111.00");
    assert_eq!(after(["interest a 1%", "deposit a 100.00"]), "1110.00");
}

#[test]
fn counter_accounts_carry_the_other_side() {
    let ledger = books(&["open a USD", "deposit a 100", "interest a 2%", "withdraw a 30"]);
    let all: Vec<_> =
        ledger.accounts_after("").map(|(n, a)| format!("{n} {}", a.balance())).collect();
    assert_eq!(all, ["@cash:USD -70.00", "@interest:USD -2.00", "a 72.00"]);
}

#[test]
fn a_balance_has_its_currencys_places() {
    for (open, expected) in [
        ("open a JPY", "5"),
        ("open a usd", "5.00"),
        ("open a KWD", "5.000"),
        ("open a BTC scale 8", "5.00000000"),
    ] {
        assert_eq!(balance(&books(&[open, "deposit a 5"]), "a"), expected);
    }
}

#[test]
fn interest_rounds_half_to_even() {
    for (start, rate, expected) in [
        ("0.50", "1%", "0.50"),
        ("1.50", "1%", "1.52"),
        ("2.50", "1%", "2.52"),
        ("2.51", "1%", "2.54"),
        ("1.50", "-1%", "1.48"),
        ("2.50", "-1%", "2.48"),
        ("0.50", "-1%", "0.50"),
        ("1000000", "0.000001%", "1000000.01"),
        ("12.34", "-100%", "0.00"),
        ("12.34", "0%", "12.34"),
    ] {
        let lines = ["open a USD", &format!("deposit a {start}"), &format!("interest a {rate}")];
        assert_eq!(balance(&books(&lines), "a"), expected, "{rate} of {start}");
    }
}

#[test]
fn interest_is_exact_where_the_product_needs_more_than_128_bits() {
    let deposit = format!("deposit a 1{}", "0".repeat(37));
    let ledger = books(&["open a JPY", &deposit, "interest a 1.000000000000000001%"]);
    assert_eq!(balance(&ledger, "a"), "10100000000000000000100000000000000000");
}

#[test]
fn an_overdrawn_account_gets_no_interest() {
    let ledger = books(&["open a USD 500", "withdraw a 500", "interest a 10%", "interest a -10%"]);
    assert_eq!(balance(&ledger, "a"), "-500.00");
}

#[test]
fn a_rejection_names_its_cause_and_changes_nothing() {
    let ledger = books(&[
        "open a USD 5",
        "open b USD",
        "open yen JPY",
        "open yen2 JPY unlimited",
        "open pts PTS scale 1",
        "deposit a 10",
        &format!("deposit yen {MAX}"),
    ]);
    for (line, message) in [
        ("open a EUR", "account a exists already"),
        ("open c PTS scale 2", "this ledger keeps PTS with a scale of 1"),
        ("deposit c 1", "there is no account c"),
        ("transfer a c 1", "there is no account c"),
        (
            "withdraw a 15.01",
            "insufficient funds: a has 10.00 USD available, and an overdraft of 5.00",
        ),
        ("transfer b a 0.01", "insufficient funds: b has 0.00 USD available"),
        ("transfer a yen 1", "the currencies differ: USD and JPY"),
        ("deposit a 1 EUR", "the currencies differ: EUR and USD"),
        ("deposit a 1.001", "too many decimal places: USD has 2"),
        ("deposit a 1.000", "too many decimal places: USD has 2"),
        ("withdraw yen 1.5", "too many decimal places: JPY has 0"),
        (&format!("deposit a {MAX}"), "an amount or a balance would be too large"),
        ("deposit yen2 1", "an amount or a balance would be too large"),
        ("transfer yen2 yen 1", "an amount or a balance would be too large"),
        ("interest yen 1%", "an amount or a balance would be too large"),
        ("interest yen 200%", "an amount or a balance would be too large"),
    ] {
        assert_refused(&ledger, line, message);
    }
}

#[test]
fn input_that_could_never_apply_is_invalid() {
    for (line, problem) in [
        ("deposit a 0.00", "must be above zero"),
        ("deposit a -5", "must be above zero"),
        ("deposit a 1e3", "not a plain decimal"),
        ("deposit a 1,000", "not a plain decimal"),
        ("deposit a .", "not a plain decimal"),
        ("deposit a --1", "not a plain decimal"),
        ("deposit a 0.0000000000000000001", "more than 18 decimal places"),
        (&format!("deposit a {MAX}0"), "too large"),
        ("deposit @cash:USD 1", "the ledger's own"),
        ("deposit  1", "is empty"),
        ("deposit a\u{1b}b 1", "control character"),
        ("transfer a a 1", "cannot pay itself"),
        ("interest a 0.01", "ambiguous"),
        ("interest a -100.1%", "more than the whole balance"),
        ("open a USB", "give its scale"),
        ("open a XAU", "give its scale"),
        ("open a USD scale 3", "has 2 decimal places in ISO 4217"),
        ("open a PTS scale 19", "is above 18"),
        ("open a $", "such as USD"),
        ("open a U", "such as USD"),
        ("open a 1UP", "such as USD"),
        ("open a US$", "such as USD"),
        ("open a JPY 1.5", "more than the 0 decimal places"),
        (&format!("open a USD {MAX}"), "is too large"),
        ("transfer a @cash:USD 1", "to \"@cash:USD\" begins with @"),
        ("release \u{1b}", "hold \"\\u{1b}\" contains a control character"),
        ("transact a=1", "is not from 2 to 256"),
        ("hold a 1 for 0", "is under a millisecond"),
        ("run may 1% - -", "is empty, and so is the prefix"),
        ("open a USD -1", "is negative"),
        ("open a USD 0.001", "more than the 2 decimal places"),
    ] {
        let message = operation(line).unwrap_err().to_string();
        assert!(message.contains(problem), "{line}: {message}");
    }
}

#[test]
fn text_is_limited_in_bytes() {
    assert!("é".repeat(64).parse::<AccountName>().is_ok());
    assert!("é".repeat(65).parse::<UpdateId>().is_err());
    assert!(" a".parse::<AccountName>().is_err() && "a b".parse::<AccountName>().is_ok());
    assert!("m".repeat(512).parse::<Memo>().is_ok());
    assert!("m".repeat(513).parse::<Memo>().is_err());
}

#[test]
fn equivalent_spellings_are_one_name_but_a_stored_name_is_never_respelt() {
    let ledger = books(&[
        "open Zoe\u{308} USD",
        "open \u{1112}\u{1161}\u{11ab} USD",
        "deposit Zoë 1",
        "deposit 한 2",
    ]);
    assert_refused(&ledger, "open Zoë USD", "account Zoë exists already");
    assert!(operation("transfer Zoë Zoe\u{308} 1").is_err());
    // This is too long until it is normalised.
    assert_eq!("e\u{308}".repeat(64).parse(), "ë".repeat(64).parse::<AccountName>());
    let stored = postcard::to_stdvec("e\u{308}").unwrap();
    assert_eq!(postcard::from_bytes::<AccountName>(&stored).unwrap().as_str(), "e\u{308}");
}

#[test]
fn two_spellings_of_an_amount_are_the_same_content() {
    assert_eq!(operation("deposit a 5"), operation("deposit a 5.00"));
    assert_ne!(operation("deposit a 5"), operation("deposit a 0.5"));
    assert_ne!(operation(&format!("deposit a {MAX}")), operation("deposit a 0.5"));
}

fn any_line() -> impl Strategy<Value = String> {
    let amount = || prop_oneof![9 => "[1-9][0-9]{0,3}(\\.[0-9]{1,3})?", 1 => "[1-9][0-9]{33,34}"];
    prop_oneof![
        "open [a-d] (USD|USD|JPY|KWD) (0|50|unlimited)",
        ("(deposit|withdraw) [a-d]", amount()).prop_map(|(start, sum)| format!("{start} {sum}")),
        ("transfer ([ab] [cd]|[cd] [ab])", amount())
            .prop_map(|(start, sum)| format!("{start} {sum}")),
        "interest [a-d] [0-9]{1,6}\\.[0-9]{1,4}%",
        "(deposit [a-d] [1-9]00|transact [a-d]=-5 [a-d]=[23] [a-d]=3)",
        "hold [ab] [1-9][0-9]( [cd])?",
        "(capture|release|reverse) [1-7]?[0-9]",
        "(close [a-d]|overdraft [a-d] [0-9]{1,2}|run [1-3] [1-9]% (USD|-) [a-d])",
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn money_is_conserved_and_limits_hold(lines in prop::collection::vec(any_line(), 0..80)) {
        let mut ledger = Clerk::default();
        for line in lines {
            let before = ledger.ledger.clone();
            if ledger.enter(&line).is_err() {
                prop_assert_eq!(&ledger.ledger, &before);
            }
            prop_assert_eq!(ledger.unbalanced_currency(), None);
            for (name, account) in ledger.accounts_after("") {
                let floor = account.overdraft().limit().map_or(i128::MIN, |limit| -limit.units());
                let own = ledger.holds_after("").filter(|(_, hold)| hold.account == *name);
                prop_assert_eq!(own.map(|(_, hold)| hold.amount.units()).sum::<i128>(), account.held().units());
                prop_assert!(account.available().units() >= floor);
                prop_assert!(!account.is_closed() || account.balance().units() == 0);
            }
        }
        let stored = postcard::to_stdvec(&ledger.ledger).unwrap();
        prop_assert_eq!(postcard::from_bytes(&stored), Ok(ledger.ledger));
    }

    #[test]
    fn interest_is_within_half_a_unit(start in 1..1_000_000i128, rate in -10_000..100_000i128) {
        let interest = format!("interest a {}%", Decimal::try_from((rate, 2)).unwrap());
        let ledger = books(&["open a JPY", &format!("deposit a {start}"), &interest]);
        let paid = ledger.account("a").unwrap().balance().units() - start;
        let error = (paid * 10_000 - start * rate).abs();
        prop_assert!(error < 5_000 || (error == 5_000 && paid % 2 == 0));
    }

    #[test]
    fn a_number_reads_back_as_written(units in -i128::MAX.., places in 0..=18u8) {
        let read: Decimal = Decimal::try_from((units, places)).unwrap().to_string().parse().unwrap();
        prop_assert_eq!((read.units(), read.places()), (units, places));
    }

    #[test]
    fn whatever_parses_as_a_rate_reads_back(text in "[-+0-9.% é]{0,6}") {
        if let Ok(rate) = text.parse::<Rate>() {
            prop_assert_eq!(rate.to_string().parse(), Ok(rate));
        }
    }

    #[test]
    fn an_update_survives_encoding(line in any_line(), memo in ".{0,20}") {
        let update = Update::new("id".parse().unwrap(), operation(&line).unwrap());
        let update = update.with_memo(memo.parse().unwrap());
        let bytes = postcard::to_stdvec(&update).unwrap();
        prop_assert_eq!(postcard::from_bytes::<Update>(&bytes).unwrap(), update);
    }
}

#[test]
fn a_transfer_to_the_same_account_is_rejected_even_if_a_peer_has_let_it_through() {
    let sound = Update::new("k".parse().unwrap(), operation("transfer x y 5").unwrap());
    let bytes = postcard::to_stdvec(&sound).unwrap();
    let bytes = Vec::from_iter(bytes.iter().map(|&byte| if byte == b'y' { b'x' } else { byte }));
    let mut clerk = books(&["open x USD", "deposit x 9"]);
    let outcome = clerk.ledger.apply(&postcard::from_bytes(&bytes).unwrap(), Default::default());
    assert_eq!(outcome.unwrap_err().reason(), "ACCOUNT_NOT_ALLOWED");
    assert_eq!(balance(&clerk, "x"), "9.00");
}
