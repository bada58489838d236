//! Packed transfers mean what the same transfers mean as updates.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Currency, Freeze, Ledger, Original, Time};

fn transfer(id: &str, (from, to): (&str, &str), amount: &str) -> Update {
    Update::new(
        id.parse().unwrap(),
        Operation::transfer(from, to, amount.parse().unwrap()).unwrap(),
    )
}

fn new(
    ids: &[&str],
    payers: &[&str],
    payees: &[&str],
    amounts: &[u64],
) -> Result<PackedTransfers, String> {
    let [ids, payers, payees] = [ids, payers, payees].map(TextColumn::of);
    PackedTransfers::new(ids, (payers, payees), (amounts, 2), None)
        .map_err(|error| error.to_string())
}

fn stored(packed: &PackedTransfers) -> Vec<u8> {
    postcard::to_stdvec(packed).unwrap()
}

#[test]
fn a_transfer_that_could_never_be_applied_is_named() {
    let problem = |ids, payers, payees, amounts| new(ids, payers, payees, amounts).unwrap_err();
    let (ids, payers, payees, amounts) =
        (&["1", "2"][..], &["a", "b"][..], &["c", "dd"][..], &[5, 6][..]);
    assert_eq!(
        new(ids, payers, payees, amounts).unwrap().update(1),
        transfer("2", ("b", "dd"), "0.06")
    );
    for (found, expected) in [
        (problem(&["1", "@2"], payers, payees, amounts), r#"transfer 1: id "@2" begins with @"#),
        (problem(&["@1", "@2"], payers, payees, amounts), r#"transfer 0: id "@1" begins with @"#),
        (problem(&["1", ""], payers, payees, amounts), r#"transfer 1: id "" is empty"#),
        (problem(&["", ""], payers, payees, amounts), r#"transfer 0: id "" is empty"#),
        (
            problem(ids, &["a", "@cash:USD"], payees, amounts),
            r#"transfer 1: account "@cash:USD" begins"#,
        ),
        (
            problem(ids, &["a\0b", "b"], payees, amounts),
            r#"transfer 0: account "a\0b" contains a control"#,
        ),
        (problem(ids, payers, &["c", "d "], amounts), r#"transfer 1: to "d " begins or ends"#),
        (problem(ids, payers, &["c", "b"], amounts), r#"transfer 1: to "b" is the payer"#),
        (
            problem(ids, &["a", "e\u{301}"], &["c", "é"], amounts),
            r#"transfer 1: to "é" is the payer"#,
        ),
        (problem(ids, payers, payees, &[5, 0]), r#"transfer 1: amount "0" must be above zero"#),
        (
            problem(ids, payers, payees, &[5]),
            r#"id "" is a prefix with cells of the wrong size: 1 of width 1 need 1 bytes, not 2"#,
        ),
    ] {
        assert!(found.starts_with(expected), "{found}");
    }
    let with_ids = |ids| {
        PackedTransfers::new(
            ids,
            (TextColumn::of(payers), TextColumn::of(payees)),
            (amounts, 2),
            None,
        )
    };
    // Each cell has half of one letter.
    assert_eq!(with_ids(TextColumn::of_cells("", 1, "é")).unwrap_err().position, Some(0));
    assert_eq!(with_ids(TextColumn::of_cells("k", usize::MAX, "")).unwrap_err().position, None);
}

#[test]
fn a_uuid_takes_16_bytes_only_in_its_usual_spelling() {
    let usual = "k:0193f1c2-7b1e-7c55-9d0a-3f2e8a41b6d7";
    assert_eq!(TextColumn::of(&[usual, usual]).parts().1, None);
    for other in [&usual.to_uppercase().replace('K', "k"), &usual.replace('k', "l"), &usual[..37]] {
        let column = TextColumn::of(&[usual, other]);
        assert_eq!(Vec::from_iter(column.spell(2).iter()), [usual, other]);
    }
}

#[test]
fn only_plain_transfers_with_one_scale_are_packed() {
    let plain = transfer("1", ("a", "b"), "5.00");
    let with = |other: Update| PackedTransfers::of(&[plain.clone(), other]).is_some();
    assert!(with(plain.clone()));
    assert!(!with(transfer("2", ("a", "b"), "5")));
    assert!(!with(transfer("2", ("a", "b"), "184467440737095516.16")));
    assert!(!with(plain.clone().with_memo("m".parse().unwrap())));
    assert!(!with(plain.clone().with_fence(crate::Fence::new(1))));
    assert!(!with(plain.clone().with_force(true).unwrap()));
    assert!(!with(Update::new(plain.id.clone(), Operation::close("a").unwrap())));
    let in_euros = Operation::transfer("a", "b", Amount::parse("5.00", "EUR").unwrap()).unwrap();
    assert!(!with(Update::new(plain.id.clone(), in_euros)));
}

/// Accounts that each have something which can stop a transfer.
fn awkward_ledger() -> Ledger {
    let (mut ledger, amount) = (Ledger::default(), |text: &str| text.parse().unwrap());
    let open = |name, code, overdraft| {
        Operation::open(name, Currency::new(code, None).unwrap(), overdraft)
    };
    let names = ["a", "b", "c", "d", "e", "f"];
    let funded = names
        .iter()
        .flat_map(|name| [open(name, "USD", "1"), Operation::deposit(name, amount("3"))]);
    let awkward = [
        open("g", "EUR", "unlimited"),
        Operation::deposit("g", amount("3")),
        Operation::overdraft("a", "unlimited"),
        Operation::freeze("b", Freeze::Debits),
        Operation::freeze("c", Freeze::Credits),
        Operation::ceiling("d", "4"),
        Operation::hold("e", None, amount("2"), None),
        Operation::withdraw("f", amount("3")),
        Operation::close("f"),
    ];
    ledger.advance_to_day(Time::default(), None);
    for operation in funded.chain(awkward) {
        ledger
            .apply(&Update::new("k".parse().unwrap(), operation.unwrap()), Original::Missing)
            .unwrap();
    }
    ledger
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn packing_and_storing_keep_every_transfer(rows in vec(("k[0-9é]{0,3}", "[aé][a-c ]{0,2}z", "to:[a-c]{0,2}", 1..u64::MAX), 1..9)) {
        let update = |(id, from, to, units): &(String, String, String, u64)| transfer(id, (from, to), &units.to_string());
        let updates = Vec::from_iter(rows.iter().map(update));
        let packed = PackedTransfers::of(&updates).unwrap();
        let read: PackedTransfers = postcard::from_bytes(&stored(&packed)).unwrap();
        prop_assert_eq!(&Vec::from_iter(read.updates()), &updates);
        prop_assert!(read.slice(1..updates.len()).updates().eq(updates[1..].iter().cloned()));
    }

    #[test]
    fn whatever_is_read_from_damaged_bytes_can_be_unpacked(edits in vec((0..64usize, prop_oneof![0..4u8, any::<u8>()]), 1..3)) {
        let mut bytes = stored(&new(&["k1", "k22"], &["é", "b"], &["c", "c"], &[5, 6]).unwrap());
        let len = bytes.len();
        edits.into_iter().for_each(|(at, byte)| bytes[at % len] = byte);
        if let Ok(read) = postcard::from_bytes::<PackedTransfers>(&bytes) {
            prop_assert_eq!(read.updates().count(), read.len());
        }
    }

    #[test]
    fn the_short_way_does_what_an_update_does(
        rows in vec((0..9usize, 0..9usize, 1..300u64), 1..40),
        (scale, code, is_next_day) in (1..=3u8, prop_oneof![Just(None), Just(Some("USD"))], any::<bool>()),
    ) {
        // The log may have names that no client may give.
        let names = ["a", "b", "c", "d", "e", "f", "g", "nobody", "@cash:USD"];
        let column = |pick: fn(&(usize, usize, u64)) -> usize| TextColumn::of(&Vec::from_iter(rows.iter().map(|row| names[pick(row)])));
        let packed = PackedTransfers::try_from(Columns {
            ids: TextColumn::of_cells("k", 0, ""),
            accounts: column(|row| row.0),
            to: column(|row| row.1),
            amounts: rows.iter().flat_map(|row| row.2.to_le_bytes()).collect(),
            scale,
            currency: code.map(|code| code.parse().unwrap()),
        }).unwrap();
        let mut long = awkward_ledger();
        long.advance_to_day(Time::from(u64::from(is_next_day) * 86_400_000), None);
        let mut short = long.clone();
        for (update, row) in packed.updates().zip(short.find_parties(&packed).into_iter().zip(packed.amounts())) {
            let expected = long.apply(&update, Original::Missing).map(|effect| effect.postings.into_vec());
            match short.try_transfer(&packed, row) {
                Some(postings) => prop_assert_eq!(Ok(postings.to_vec()), expected),
                None => prop_assert!(short.apply(&update, Original::Missing).is_err() || is_next_day),
            }
            prop_assert_eq!(&short, &long);
        }
    }
}
