//! Plans, enrolments and accruals. `tests/external/accrual.py` compares many more cases with a model.

use lockstep_ledger::{Date, Decimal, Terms};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::MAX;
use crate::cached::Rows;
use crate::clerk::{Clerk, assert_refused, balance, books_on, operation};

const TODAY: &str = "2025-06-01";

/// An account `a` that is in the plan `p` with these `terms` from the day of the first of its `postings`.
fn saver(currency: &str, terms: &str, postings: &[&str]) -> Clerk {
    let from = postings[0].rsplit(' ').next().expect("a date");
    let start = [
        format!("open a {currency}"),
        "overdraft a unlimited".into(),
        format!("plan p {from} {terms}"),
        format!("enrol p a {from}"),
    ];
    books_on(
        TODAY,
        &Vec::from_iter(start.iter().map(String::as_str).chain(postings.iter().copied())),
    )
}

/// What an accrual of `p` posts to `a`.
fn accrue(clerk: &mut Clerk, through: &str) -> String {
    let effect = clerk.enter(&format!("accrue p {through}")).expect(through);
    let own = effect.postings.iter().find(|posting| posting.account.as_str() == "a");
    own.map_or("nothing".into(), |posting| posting.amount.to_string())
}

/// What accruing on every day of 2023 posts in all.
fn accrue_daily(clerk: &mut Clerk) -> String {
    let days = std::iter::successors("2023-01-01".parse().ok(), |day: &Date| Some(day.next()));
    days.take(365).for_each(|day| _ = accrue(clerk, &day.to_string()));
    balance(clerk, "@interest:USD").replace('-', "")
}

fn accrued(clerk: &Clerk, name: &str) -> Option<String> {
    let (rows, account) =
        (Rows::default(), clerk.accounts_after("").find(|it| it.0.as_str() == name)?);
    let accrued = clerk.view(&rows).accrued(account, clerk.calendar().today()).expect("no rows")?;
    Some(accrued.amount.map_or("unknown".into(), |amount| amount.to_string()))
}

#[test]
fn daily_compounding_and_an_overdraft_to_four_places() {
    let mut clerk = saver("PTS scale 4", "10% daily", &["deposit a 1000 on 2013-12-01"]);
    assert_eq!(accrue(&mut clerk, "2014-03-31"), "33.7016");

    let mut clerk = saver("PTS scale 4", "0% overdraft=10%", &["withdraw a 10000 on 2024-01-01"]);
    assert_eq!(accrue(&mut clerk, "2024-01-01"), "-2.7397");
}

#[test]
fn a_back_dated_withdrawal_turns_interest_into_a_charge() {
    let mut clerk =
        saver("PTS scale 4", "10% overdraft=10% daily", &["deposit a 100 on 2024-01-01"]);
    assert_eq!(accrue(&mut clerk, "2024-01-05"), "0.1371");
    clerk.enter("withdraw a 200 on 2024-01-02").unwrap();
    accrue(&mut clerk, "2024-01-05");
    assert_eq!(balance(&clerk, "a"), "-100.0822");
}

#[test]
fn three_postings_accrued_by_month_and_by_quarter() {
    let postings = [
        "deposit a 1000 on 2024-01-01",
        "deposit a 500 on 2024-01-15",
        "withdraw a 200 on 2024-02-10",
    ];
    let mut clerk = saver("USD", "5% daily", &postings);
    let months = ["2024-01-31", "2024-02-29", "2024-03-31"];
    assert_eq!(months.map(|day| accrue(&mut clerk, day)), ["5.42", "5.44", "5.58"]);

    let mut clerk = saver("USD", "4% act/360 monthly", &postings);
    assert_eq!(["2024-03-31", "2024-06-30"].map(|day| accrue(&mut clerk, day)), ["13.30", "13.32"]);
}

#[test]
fn the_day_count_decides_what_a_day_is_worth() {
    for (terms, through, expected) in [
        ("12%", "2024-01-31", "101.92"),
        ("12% act/act", "2024-01-31", "101.64"),
        ("12% act/360", "2024-01-31", "103.33"),
        ("12% 30e/360", "2024-01-31", "100.00"),
        ("12% 30e/360", "2024-01-30", "96.67"),
        ("12% 30e/360 yearly", "2024-02-29", "200.00"),
    ] {
        let mut clerk = saver("USD", terms, &["deposit a 10000 on 2024-01-01"]);
        assert_eq!(accrue(&mut clerk, through), expected, "{terms} through {through}");
    }
}

/// The first three are the examples of tiering method A in appendix A of US Regulation DD.
#[test]
fn a_tier_is_for_the_whole_balance_or_for_its_band() {
    for (more, amount, expected) in [
        ("daily", "1000", "53.90"),
        ("daily", "8000", "452.29"),
        ("daily", "20000", "1183.61"),
        ("yearly", "2500", "131.25"),
        ("yearly", "2500.01", "137.50"),
        ("yearly banded", "20000", "1106.25"),
    ] {
        let terms = format!("5.25% 2500=5.5% 15000=5.75% {more}");
        let mut clerk = saver("USD", &terms, &[&format!("deposit a {amount} on 2023-01-01")]);
        assert_eq!(accrue(&mut clerk, "2023-12-31"), expected, "{amount}, {more}");
    }
}

#[test]
fn a_tie_is_rounded_to_even() {
    for (amount, rate, expected) in
        [("1002", "5%", "4.18"), ("1014", "5%", "4.22"), ("1002", "-5%", "-4.18")]
    {
        let deposit = format!("deposit a {amount} on 2024-04-01");
        let mut clerk = saver("USD", &format!("{rate} act/360 monthly"), &[&deposit]);
        assert_eq!(accrue(&mut clerk, "2024-04-30"), expected);
    }
}

#[test]
fn accruing_every_day_changes_no_total_and_rounds_nothing_away() {
    assert_eq!(
        accrue_daily(&mut saver("USD", "12% yearly", &["deposit a 10000 on 2023-01-01"])),
        "1200.00"
    );
    assert_eq!(
        accrue_daily(&mut saver("USD", "5% daily", &["deposit a 36 on 2023-01-01"])),
        "1.85"
    );
}

#[test]
fn a_repeat_posts_nothing_and_a_corrected_rate_is_trued_up_on_the_last_accruals_day() {
    let mut clerk = saver("USD", "50% yearly", &["deposit a 365 on 2023-01-01"]);
    assert_eq!(
        ["2023-01-10", "2023-01-10", "2023-01-05"].map(|day| accrue(&mut clerk, day)),
        ["5.00", "nothing", "nothing"]
    );
    assert_refused(&clerk, "reverse 6", "6 is an accrual, which cannot be reversed");
    clerk
        .enter("plan p 2023-01-08 90% yearly")
        .and(clerk.enter("plan p 2023-01-01 5% yearly"))
        .unwrap();
    let effect = clerk.enter("accrue p 2023-01-02").unwrap();
    assert_eq!(effect.page.unwrap().date.to_string(), "2023-01-10");
    assert_eq!(balance(&clerk, "a"), "365.50");
}

#[test]
fn overdraft_interest_is_charged_beyond_the_limit() {
    let lines = [
        "open a USD 365",
        "withdraw a 365 on 2023-01-01",
        "plan p 2023-01-01 0% overdraft=10%",
        "enrol p a 2023-01-01",
    ];
    let mut clerk = books_on(TODAY, &lines);
    assert_eq!(accrue(&mut clerk, "2023-01-10"), "-1.00");
}

#[test]
fn an_account_is_in_one_plan_at_a_time_and_the_latest_enrolment_decides() {
    let mut clerk = books_on(
        TODAY,
        &["plan p 2023-01-01 10% yearly", "plan q 2023-01-01 100% yearly", "enrol p s* 2023-01-01"],
    );
    for name in ["s1", "s2", "sx1", "t"] {
        clerk
            .enter(&format!("open {name} USD"))
            .and(clerk.enter(&format!("deposit {name} 365 on 2023-01-01")))
            .unwrap();
    }
    let mut after = |lines: &[&str]| {
        for line in
            [lines, &["accrue q 2023-01-10", "accrue p 2023-01-10", "accrue q 2023-01-10"]].concat()
        {
            clerk.enter(line).expect(line);
        }
        ["s1", "s2", "sx1", "t"].map(|name| balance(&clerk, name))
    };
    assert_eq!(after(&[]), ["366.00", "366.00", "366.00", "365.00"]);
    assert_eq!(
        after(&["enrol q s2 2023-01-06", "unenrol sx* 2023-01-03"]),
        ["366.00", "370.50", "365.20", "365.00"]
    );
    assert_eq!(after(&["enrol q s* 2023-01-01"]), ["375.00", "375.00", "375.00", "365.00"]);
    assert_eq!(after(&["unenrol s* 2022-01-01"]), ["365.00"; 4]);
    assert_refused(&clerk, "enrol r t 2023-01-01", "there is no plan r");
    assert_refused(&clerk, "accrue r 2023-01-01", "there is no plan r");
    assert_refused(&clerk, "enrol p u 2023-01-01", "there is no account u");
}

#[test]
fn an_account_is_closed_only_once_its_interest_is_settled() {
    let mut clerk = saver("USD", "10% yearly", &["deposit a 365 on 2025-05-22", "withdraw a 365"]);
    assert_eq!(
        (accrued(&clerk, "a").unwrap(), accrued(&clerk, "@cash:USD")),
        ("1.00".into(), None)
    );
    assert_refused(&clerk, "close a", "account a has interest that is not settled");
    assert_eq!(accrue(&mut clerk, "2025-05-31"), "1.00");
    clerk.enter("withdraw a 1").unwrap();

    // It is empty as posted, but will have money by value date.
    let mut later = clerk.clone();
    later.enter("deposit a 365").and(later.enter("withdraw a 365 on 2025-07-01")).unwrap();
    assert_refused(&later, "close a", "account a has interest that is not settled");
    later.enter("unenrol a 2025-06-01").and(later.enter("close a")).unwrap();

    clerk.enter("close a").and(clerk.enter("plan p 2025-01-01 50%")).unwrap();
    assert_eq!((accrue(&mut clerk, "2025-05-31"), accrued(&clerk, "a")), ("nothing".into(), None));
}

#[test]
fn neither_a_mistyped_date_that_was_reversed_nor_many_old_plans_keep_an_account_open() {
    let mut clerk = saver(
        "USD",
        "5%",
        &["deposit a 5 on 2025-06-01", "deposit a 5 on 2162-01-01", "withdraw a 5"],
    );
    clerk.enter("reverse 6 on 2162-01-01").and(clerk.enter("close a")).unwrap();

    let mut clerk = books_on(TODAY, &["open a USD"]);
    for year in 1950..2025 {
        for line in ["plan pY Y-01-01 5%", "enrol pY a Y-01-01", "accrue pY Y-12-31"] {
            clerk.enter(&line.replace('Y', &year.to_string())).unwrap();
        }
    }
    clerk.enter("close a").unwrap();

    let mut clerk =
        books_on(TODAY, &["open a USD", "plan p 1950-01-01 5%", "enrol p a 1950-01-01"]);
    assert_refused(&clerk, "close a", "account a has interest that is not settled");
    clerk.enter("accrue p 2025-05-31").and(clerk.enter("close a")).unwrap();
}

/// Runs a whole accrual, and gives the number of accounts on each page, and those that were passed over.
fn pages(clerk: &mut Clerk, through: &str) -> (Vec<u32>, Vec<String>) {
    let (mut sizes, mut too_large, mut after) = (Vec::new(), Vec::new(), String::new());
    loop {
        let page = clerk
            .enter(&format!("accrue p {through}{after}"))
            .expect("applied")
            .page
            .expect("a page");
        sizes.push(page.accounts);
        too_large.extend(page.too_large.map(|name| name.to_string()));
        let Some(next) = page.next else { return (sizes, too_large) };
        after = format!(" {next}");
    }
}

#[test]
fn a_page_is_bounded_in_accounts_and_in_days_and_the_work_follows_what_has_changed() {
    let mut clerk = books_on(
        TODAY,
        &["plan p 1900-01-01 1% daily", "enrol p a* 2025-05-01", "enrol p c* 2025-05-01"],
    );
    for name in (1000..1700).flat_map(|number| ["a", "b", "c"].map(|it| format!("{it}{number}"))) {
        clerk
            .enter(&format!("open {name} USD"))
            .and(clerk.enter(&format!("deposit {name} 365 on 2025-05-31")))
            .unwrap();
        if name.starts_with("b1") {
            clerk.enter(&format!("enrol p {name} 2025-05-01")).unwrap();
        }
    }
    assert_eq!(pages(&mut clerk, "2025-05-31").0, [1024, 1024, 52]);
    assert_eq!(balance(&clerk, "@interest:USD"), "-21.00");

    clerk
        .enter("enrol p a100* 1900-01-01")
        .and(clerk.enter("deposit a1000 1 on 1900-01-01"))
        .unwrap();
    assert_eq!(pages(&mut clerk, "2025-05-31").0, [2, 2, 2, 2, 2, 1024, 1024, 42]);
    assert_eq!(balance(&clerk, "a1000"), "368.52");
    // The accounts are 125 years old now, and a late entry still costs only its own year.
    (0..10).for_each(|it| _ = clerk.enter(&format!("deposit a100{it} 1 on 2025-03-01")).unwrap());
    assert_eq!(pages(&mut clerk, "2025-05-31").0, [1024, 1024, 52]);
}

#[test]
fn an_account_whose_interest_is_too_large_holds_up_no_other() {
    let lines = [
        "open a JPY",
        "open b JPY",
        "open c JPY unlimited",
        "plan p 1950-01-01 1000% daily",
        "enrol p a 1950-01-01",
        "enrol p b 2025-05-31",
    ];
    let mut clerk = books_on(TODAY, &lines);
    clerk
        .enter("deposit a 1 on 1950-01-01")
        .and(clerk.enter("deposit b 365 on 2025-05-31"))
        .unwrap();
    assert_eq!(pages(&mut clerk, "2025-05-31"), (vec![0, 1], vec!["a".into()]));
    assert_eq!(
        [balance(&clerk, "a"), balance(&clerk, "b"), accrued(&clerk, "a").unwrap()],
        ["1", "375", "unknown"]
    );

    // The largest balance at the highest rate, for a whole year before it is divided.
    let mut clerk = saver(
        "JPY",
        "0% overdraft=1000% yearly act/360",
        &[&format!("withdraw a {MAX} on 2024-01-01")],
    );
    assert_eq!(pages(&mut clerk, "2024-12-31").1, ["a"]);
    let mut clerk =
        saver("JPY", "-100% yearly act/act", &[&format!("deposit a {MAX} on 2024-01-01")]);
    assert_eq!(accrue(&mut clerk, "2024-12-31"), format!("-{MAX}"));
}

#[test]
fn wrong_terms_are_refused_by_name() {
    for (terms, refusal) in [
        ("1000.01%", "rate \"1000.01%\" is above 1000% a year"),
        ("-100.1%", "rate \"-100.1%\" would take more than the whole balance"),
        ("1.00000000001%", "rate \"1.00000000001%\" has more than 10 decimal places"),
        ("5", "rate \"5\" is ambiguous without a % sign"),
        ("1% overdraft=2000%", "overdraft_rate \"2000%\" is above"),
        ("1% 20=2% 10=3%", "tier \"10=3%\" is out of order: its amount must be above 20"),
        ("1% 20=2% 20.0=3%", "tier \"20.0=3%\" is out of order"),
        ("1% 0=2%", "tier \"0=2%\" must have an amount above zero"),
        ("1% 5=2000%", "tier \"2000%\" is above"),
        ("1% banded", "banded \"true\" has no meaning without a tier"),
        ("1% 30/360", "day_count \"30/360\" is none of act/365, act/360, act/act, 30e/360"),
        ("1% weekly", "compounding \"weekly\" is none of daily, monthly, quarterly, yearly"),
    ] {
        let found = operation(&format!("plan p 2024-01-01 {terms}")).unwrap_err().to_string();
        assert!(found.starts_with(refusal), "{found}");
    }
    assert!(operation("plan p 2024-01-01 1000.000000000000%").is_ok());
    let tiers = |count| (1..=count).map(|it| format!("{it}=1%").parse().unwrap());
    let with = |count| Terms::new("1%".parse().unwrap()).unwrap().with_tiers(tiers(count), false);
    assert_eq!((with(16).is_ok(), with(17).unwrap_err().field()), (true, "tiers"));
    assert!(["*", "@*"].iter().all(|it| operation(&format!("enrol p {it} 2024-01-01")).is_err()));
}

#[test]
fn terms_and_enrolments_are_limited_and_can_still_be_replaced() {
    let days = || std::iter::successors(Some(Date::MIN), |day| Some(day.next()));
    let mut clerk = books_on(TODAY, &["open a USD"]);
    let mut fill = |count, line: &dyn Fn(usize, Date) -> String, refusal| {
        days()
            .take(count)
            .enumerate()
            .for_each(|(at, day)| _ = clerk.enter(&line(at, day)).unwrap());
        assert_refused(&clerk, &line(count, Date::MAX), refusal);
        clerk.enter(&line(count - 1, days().nth(count - 1).unwrap())).unwrap();
    };
    fill(4096, &|_, day| format!("plan p {day} 1%"), "plan p has too many terms");
    fill(256, &|_, day| format!("enrol p a {day}"), "there is no room for another enrolment of a");
    fill(
        256,
        &|at, day| format!("enrol p {at}:* {day}"),
        "there is no room for another enrolment of the",
    );
    fill(
        4096 - 256,
        &|_, day| format!("unenrol b* {day}"),
        "there is no room for another enrolment of the",
    );
}

#[test]
fn an_explanation_has_each_day_in_a_plan_once_and_ends_with_its_year() {
    let lines =
        ["deposit a 365 on 2023-12-30", "deposit a 365 on 2024-01-03", "unenrol a 2024-01-05"];
    let clerk = saver("USD", "10% 500=20% banded", &lines);
    let (rows, account) = (Rows::default(), clerk.accounts_after("@z").next().unwrap());
    let explain = |first: &str| {
        let days = (first.parse().unwrap(), "2024-06-01".parse().unwrap());
        let found = clerk.view(&rows).explain(account, days).unwrap().unwrap();
        let spans = found.spans.iter().map(|it| {
            let rates = Vec::from_iter(it.rates.iter().map(ToString::to_string)).join("/");
            format!("{} {} {} {rates} {} {}", it.first, it.last, it.balance, it.interest, it.total)
        });
        (Vec::from_iter(spans), found.next.map(|day| day.to_string()))
    };
    let (spans, next) = explain("1999-01-01");
    assert_eq!(
        (&spans[..], next.as_deref()),
        (
            &["2023-12-30 2023-12-31 365.00000000 10% 0.20000000 0.20000000".into()][..],
            Some("2024-01-01")
        )
    );
    assert_eq!(
        explain("2024-01-02").0,
        [
            "2024-01-02 2024-01-02 365.20000000 10% 0.10005479 0.40010959",
            "2024-01-03 2024-01-04 730.20000000 10%/20% 0.52624658 0.92635616"
        ]
    );
    assert_eq!(explain("2024-01-05"), (vec![], None));
}

/// Any line about the interest of `a` or `ab` in the plan `p`, over three years.
pub(crate) fn any_change() -> impl Strategy<Value = String> {
    let line = prop_oneof![
        4 => "(deposit|withdraw) (a|ab) [1-9][0-9]{2} on DAY",
        1 => "plan p DAY -?[1-9]% (overdraft=9% )?(500=12% )?(daily|monthly|quarterly|yearly)",
        1 => "(enrol p|enrol p|unenrol) (a|ab|a\\*|ab\\*) DAY",
        3 => "accrue p DAY",
    ];
    (line, "202[2-4]-(01|03|12)-(01|15|31)").prop_map(|(line, day)| line.replace("DAY", &day))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_total_depends_on_the_accruals_before_it_and_it_is_what_was_shown(lines in vec(any_change(), 0..60)) {
        let start = ["open a USD unlimited", "open ab USD unlimited", "plan p 2022-01-01 5%", "enrol p a* 2022-03-01"];
        let (mut often, mut once) = (books_on(TODAY, &start), books_on(TODAY, &start));
        for line in &lines {
            while let Some(next) = often.enter(line).unwrap().page.and_then(|page| page.next) {
                often.enter(&format!("{line} {next}")).unwrap();
            }
            if !line.starts_with("accrue") {
                once.enter(line).unwrap();
            }
        }
        let shown = accrued(&often, "a").unwrap_or("0.00".into());
        let posted = accrue(&mut often, "2025-05-31").replace("nothing", "0");
        prop_assert_eq!(posted.parse::<Decimal>(), shown.parse());
        accrue(&mut once, "2025-05-31");
        prop_assert_eq!(["a", "ab"].map(|it| balance(&often, it)), ["a", "ab"].map(|it| balance(&once, it)));
        prop_assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&often.ledger).unwrap()), Ok(often.ledger));
    }
}
