//! Finding accounts by tag and by prefix, and adding them up.

use lockstep_ledger::{MAX_TOTALS, Sum, Tag};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::MAX;
use crate::clerk::{Clerk, InMemory, assert_refused, books_on, operation, posted};

/// The names that are found, one page of one at a time.
fn found(clerk: &Clerk, prefix: &str, tag: &str) -> String {
    let (prefix, tag, mut names, mut after) =
        (prefix.parse().expect("it is sound"), tag.parse().ok(), Vec::new(), Some(String::new()));
    while let Some(last) = after {
        let page =
            clerk.whole().find_accounts((&prefix, tag.as_ref()), &last, 1).expect("it is sound");
        names.extend(page.rows.iter().map(|(name, _)| name.to_string()));
        after = page.next.map(|name| name.to_string());
    }
    names.join(" ")
}

fn totals(clerk: &Clerk, prefix: &str, depth: usize) -> Option<Vec<String>> {
    let lines = clerk
        .begin_totals(prefix.parse().expect("it is sound"), depth)
        .run(&InMemory, || true)
        .expect("it is sound")?;
    Some(Vec::from_iter(lines.iter().map(|it| {
        format!(
            "{} {} {} +{} -{} {}",
            it.prefix, it.currency, it.balance, it.credit, it.debit, it.accounts
        )
    })))
}

#[test]
fn an_account_is_found_under_the_tags_that_it_has_now() {
    let lines = [
        "open a USD tagged k=1",
        "open s:a USD",
        "open s:b USD",
        "open t USD",
        "tag s:a k=1 l=1",
        "tag s:b k=10",
        "tag t k=1",
    ];
    let mut clerk = books_on("2024-06-01", &lines);
    assert_eq!(
        [("", "k=1"), ("s:", "k=1"), ("s:", ""), ("s:a", ""), ("u", "")]
            .map(|(prefix, tag)| found(&clerk, prefix, tag)),
        ["a s:a t", "s:a", "s:a s:b", "s:a", ""]
    );
    ["tag s:a k=10", "tag t k=", "tag a k=1"].iter().for_each(|line| _ = posted(&mut clerk, line));
    assert_eq!(
        ["k=1", "k=10", "l=1", "k="].map(|tag| found(&clerk, "", tag)),
        ["a", "s:a s:b", "s:a", ""]
    );
}

#[test]
fn tags_keep_to_their_limits() {
    let many = |count| String::from_iter((0..count).map(|key| format!(" k{key}=v")));
    let mut clerk = books_on("2024-06-01", &["open a USD", &format!("tag a{}", many(16))]);
    assert_refused(&clerk, "tag a other=v", "account a would have more than 16 tags");
    posted(&mut clerk, "tag a other=v k0=");
    let long = "x".repeat(129);
    for (tags, problem) in [
        (many(17), "is more than 16"),
        (" k=1 k=2".into(), "is given twice"),
        (" k".into(), "is not KEY=VALUE"),
        (" =v".into(), "is not KEY=VALUE"),
        (" k=\n".into(), "control character"),
        (format!(" k={long}"), "longer than 128"),
        (format!(" {long}=v"), "longer than 128"),
        (String::new(), "is empty"),
    ] {
        assert!(
            operation(&format!("tag a{tags}")).unwrap_err().to_string().contains(problem),
            "{tags}"
        );
    }
    assert_eq!(
        "ke\u{308}y=a=b".parse::<Tag>().map(|it| [it.key(), it.value()].map(String::from)),
        Ok(["këy", "a=b"].map(String::from))
    );
}

#[test]
fn a_mark_that_could_combine_with_the_sign_stays_in_the_value() {
    let tag = Tag::new("k", "\u{338}a=b").unwrap();
    assert_eq!([tag.key(), tag.value()], ["k", "\u{338}a=b"]);
}

#[test]
fn totals_group_names_by_their_first_parts() {
    let lines = [
        "open s USD",
        "open s0 USD",
        "open s:a:x USD",
        "open s:a:y USD 5",
        "open s:b JPY",
        "deposit s:a:x 10",
        "transfer s:a:y s 3",
    ];
    let clerk = books_on("2024-06-01", &lines);
    for (prefix, depth, expected) in [
        ("", 0, &[" JPY 0 +0 -0 3", " USD 0.00 +13.00 -13.00 6"][..]),
        (
            "s",
            1,
            &[
                "s USD 3.00 +3.00 -0.00 1",
                "s0 USD 0.00 +0.00 -0.00 1",
                "s: JPY 0 +0 -0 1",
                "s: USD 7.00 +10.00 -3.00 2",
            ],
        ),
        ("s:", 2, &["s:a: USD 7.00 +10.00 -3.00 2", "s:b JPY 0 +0 -0 1"]),
        ("s:a:y", 1, &["s:a:y USD -3.00 +0.00 -3.00 1"]),
        ("t", 0, &[]),
    ] {
        assert_eq!(totals(&clerk, prefix, depth).unwrap(), expected);
    }
}

#[test]
fn a_total_may_be_beyond_128_bits_and_a_list_of_them_is_limited() {
    let pairs = [0, 1].map(|n| {
        format!("atomic open a{n} JPY; open b{n} JPY unlimited; transfer b{n} a{n} {MAX}")
    });
    let mut clerk = books_on("2024-06-01", &[&pairs[0], &pairs[1]]);
    assert!(
        totals(&clerk, "b", 0).unwrap()[0]
            .starts_with("b JPY -340282366920938463463374607431768211454 ")
    );
    (0..MAX_TOTALS).for_each(|number| _ = posted(&mut clerk, &format!("open c{number} JPY")));
    assert_eq!(
        [totals(&clerk, "c", 1), totals(&clerk, "", 1)].map(|it| it.map(|lines| lines.len())),
        [Some(MAX_TOTALS), None]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_sum_reads_back_as_written(text in "-?[1-9][0-9]{0,50}(\\.[0-9]{1,18})?|0\\.0[0-9]|[-+.0-9]{0,4}") {
        match text.parse::<Sum>() {
            Ok(sum) => prop_assert_eq!(sum.to_string(), text),
            Err(_) => prop_assert!(text.len() <= 4),
        }
    }
}
