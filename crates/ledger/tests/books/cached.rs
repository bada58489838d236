//! A ledger with a tiny cache gives the same results as one that is all in memory.

use std::collections::BTreeMap;

use lockstep_ledger::rows::{Backing, Begun, Earlier, Pressure, RowKey, RowVisitor, Summary};
use lockstep_ledger::{Effect, Kind, Ledger, Original, StoredOutcome, StoredPosting, Time, Update};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::any_line;
use crate::clerk::{Clerk, operation};
use crate::groups::{FUNDED, any_payment};
use crate::interest::any_change;

/// An original with more postings than this is reversed in parts, unless it has an account twice.
const PART: usize = 2;

type Map = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// Rows in a map, which never forgets that a key was removed.
#[derive(Default)]
pub(crate) struct Rows {
    stored: Map,
    original: Vec<StoredPosting>,
}

impl Backing for &Rows {
    type Error = &'static str;

    fn get_many(
        &self,
        keys: &[RowKey],
        found: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Self::Error> {
        assert!(keys.iter().map(AsRef::as_ref).is_sorted());
        for (place, key) in keys.iter().enumerate() {
            self.stored.get(key.as_ref()).into_iter().flatten().for_each(|it| found(place, it));
        }
        Ok(())
    }

    fn scan(&self, first: &[u8], each: &mut RowVisitor) -> Result<(), Self::Error> {
        self.stored.range(first.to_vec()..).all(|(key, value)| each(key, value.as_deref()));
        Ok(())
    }

    fn postings(&self, _: u64, part: u64) -> Result<Vec<StoredPosting>, Self::Error> {
        Ok(self.original.chunks(PART).nth(part as usize).ok_or("no such part")?.to_vec())
    }

    fn wrong_row(&self) -> Self::Error {
        "a wrong row"
    }
}

struct Cached {
    ledger: Ledger,
    rows: Rows,
    being_saved: Option<Map>,
}

impl Cached {
    fn new(cache_bytes: Option<usize>) -> Self {
        let rows = Rows::default();
        let ledger = Ledger::backed(Summary::default(), &&rows, cache_bytes).expect("no rows");
        Self { ledger, rows, being_saved: None }
    }

    /// Ends the save that is under way, or else begins one.
    fn go_on_saving(&mut self) {
        if let Some(changes) = self.being_saved.take() {
            self.rows.stored.extend(changes);
            return self.ledger.handle_saved();
        }
        let changes = self.being_saved.insert(Map::new());
        while self
            .ledger
            .take_changes(2, |key, it| _ = changes.insert(key.into(), it.map(Into::into)))
        {}
        self.ledger.end_generation();
    }

    fn restart(&mut self, cache_bytes: Option<usize>) {
        (0..2 + usize::from(self.being_saved.is_some())).for_each(|_| self.go_on_saving());
        self.ledger =
            Ledger::backed(self.ledger.summary(), &&self.rows, cache_bytes).expect("sound");
    }

    fn apply(&mut self, update: &Update, mut earlier: Vec<Earlier>) -> StoredOutcome {
        if let (Kind::Reverse, [Earlier { original, .. }]) =
            (update.operation.kind(), &mut earlier[..])
            && let Original::Posted(all) = &*original
            && all.len() > PART
            && all.iter().all(|one| all.iter().filter(|it| it.account == one.account).count() == 1)
        {
            let (first, parts) = (all[..PART].to_vec(), all.len().div_ceil(PART) as u64);
            self.rows.original = all.clone();
            *original = Original::InParts { first, entry: 0, parts };
        }
        self.ledger.trim();
        let mut task = match self.ledger.begin(&&self.rows, update, &earlier).expect("sound") {
            Begun::Done(outcome) => return outcome,
            Begun::Task(task) => task,
        };
        let mut effect = Effect::default();
        loop {
            self.go_on_saving();
            self.ledger.trim();
            let slice = task.go_on(&mut self.ledger, &&self.rows, 1).expect("sound");
            effect.postings.extend(slice.postings);
            effect.page = slice.page;
            if let Some(verdict) = slice.verdict {
                assert!(verdict.is_ok() || effect.postings.is_empty());
                return verdict.map(|()| effect);
            }
        }
    }
}

/// Applies `line` to both ledgers, and gives the outcome, which has to be the same.
fn enter(clerk: &mut Clerk, cached: &mut Cached, line: &str) -> Result<(), String> {
    let (update, earlier) = clerk.prepare(line);
    let outcome = cached.apply(&update, earlier);
    let expected = clerk.enter(line);
    assert_eq!(cached.ledger.view(&cached.rows).spell_out(outcome), Ok(expected.clone()), "{line}");
    expected.map(drop).map_err(|rejection| rejection.to_string())
}

fn line() -> impl Strategy<Value = String> {
    prop_oneof![
        6 => any_line(),
        1 => "hold [ab] [1-9] for [1-9]0",
        1 => "(expire [1-7]?[0-9]|run [1-9] -?[1-9]0% (USD -|- a))",
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_verdict_or_read_depends_on_the_cache(
        cache_bytes in prop::option::weighted(0.9, 0..3000usize),
        steps in vec((line(), 0..10u8, 1..4usize), 0..80),
    ) {
        let (mut clerk, mut cached, empty) = (Clerk::default(), Cached::new(cache_bytes), Rows::default());
        for ((line, what, limit), now) in steps.into_iter().zip(0..) {
            clerk.ledger.advance_to(Time::from(now));
            cached.ledger.advance_to(Time::from(now));
            let _ = enter(&mut clerk, &mut cached, &line);
            match what {
                0 => cached.restart(cache_bytes),
                1..5 => cached.go_on_saving(),
                _ => {}
            }
            cached.ledger.trim();
            let due = cached.ledger.poll_expiries(&&cached.rows, Time::from(now), 99).unwrap();
            prop_assert_eq!(due, Vec::from_iter(clerk.expiries(Time::from(now))));

            let view = cached.ledger.view(&cached.rows);
            prop_assert_eq!(clerk.view(&empty).difference(&view), Ok(None));
            let page = view.accounts_after("a", limit).unwrap();
            let listed = page.rows.iter().map(|(name, account)| (name, account));
            prop_assert!(listed.eq(clerk.accounts_after("a").take(limit)));
            prop_assert_eq!(page.next.is_some(), clerk.accounts_after("a").count() > limit);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

    #[test]
    fn no_accrual_or_value_date_depends_on_the_cache(
        cache_bytes in prop::option::weighted(0.9, 0..9000usize),
        steps in vec((prop_oneof![12 => any_change(), 1 => "run may 1% USD -|reverse [1-9][0-9]|close ab"], 0..10u8), 0..80),
    ) {
        let (mut clerk, mut cached, empty) = (Clerk::default(), Cached::new(cache_bytes), Rows::default());
        let start = ["open a USD unlimited", "open ab USD unlimited", "plan p 2022-01-01 5%", "enrol p a 2022-03-01"];
        let (today, day) = ("2025-06-01".parse().unwrap(), "2023-03-15".parse().unwrap());
        for (line, what) in start.map(|line| (line.into(), 0)).into_iter().chain(steps) {
            [&mut clerk.ledger, &mut cached.ledger].into_iter().for_each(|it| it.advance_to_day(Time::from(0), Some(today)));
            let _ = enter(&mut clerk, &mut cached, &line);
            match what {
                0 => cached.restart(cache_bytes),
                1..5 => cached.go_on_saving(),
                _ => {}
            }
            cached.ledger.trim();
            let (whole, view) = (clerk.view(&empty), cached.ledger.view(&cached.rows));
            prop_assert_eq!(whole.difference(&view), Ok(None));
            let account = clerk.accounts_after("@z").next().unwrap();
            prop_assert_eq!(whole.balance_on(account, day), view.balance_on(account, day));
            prop_assert_eq!(whole.accrued(account, today), view.accrued(account, today));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_group_refund_or_search_depends_on_the_cache(
        cache_bytes in prop::option::weighted(0.9, 0..9000usize),
        steps in vec((any_payment(), 0..10u8), 0..60),
    ) {
        let (mut clerk, mut cached, empty) = (Clerk::default(), Cached::new(cache_bytes), Rows::default());
        let start = FUNDED.iter().map(|&line| (line.into(), 5));
        for ((line, what), now) in start.chain(steps).zip(0..) {
            [&mut clerk.ledger, &mut cached.ledger].into_iter().for_each(|it| it.advance_to_day(Time::from(now), None));
            let _ = enter(&mut clerk, &mut cached, &line);
            match what {
                0 => cached.restart(cache_bytes),
                1..5 => cached.go_on_saving(),
                _ => {}
            }
            cached.ledger.trim();
            let due = cached.ledger.poll_expiries(&&cached.rows, Time::from(now), 99).unwrap();
            prop_assert_eq!(due, Vec::from_iter(clerk.expiries(Time::from(now))));
            let (whole, view) = (clerk.view(&empty), cached.ledger.view(&cached.rows));
            prop_assert_eq!(whole.difference(&view), Ok(None));
            let (all, tag) = (Default::default(), "k=1".parse().unwrap());
            let [ours, theirs] = [&whole, &view].map(|it| it.find_accounts((&all, Some(&tag)), "", 99).unwrap().rows);
            prop_assert_eq!(ours, theirs);
            let totals = |ledger: &Ledger, rows| ledger.begin_totals(Default::default(), 1).run(&rows, || true);
            prop_assert_eq!(totals(&clerk, &empty), totals(&cached.ledger, &cached.rows));
            // An accrual's pages count removed accounts too, so a rejected group must leave no trace of one.
            prop_assert!(cached.rows.stored.iter().all(|(key, row)| row.is_some() || !b"ai".contains(&key[0])));
        }
    }
}

#[test]
fn a_reversal_in_parts_names_the_same_cause_as_a_whole_one() {
    let (mut clerk, mut cached) = (Clerk::default(), Cached::new(Some(0)));
    let mut enter = |line: &str| enter(&mut clerk, &mut cached, line);
    for name in ["e", "d", "c", "b", "a"] {
        enter(&format!("open {name} USD")).and(enter(&format!("deposit {name} 100"))).unwrap();
    }
    enter("run may 1% USD -").unwrap();
    enter("withdraw e 101").and(enter("withdraw b 101")).unwrap();
    assert!(enter("reverse 11").unwrap_err().starts_with("insufficient funds: b"));
    enter("close e").unwrap();
    assert_eq!(enter("reverse 11").unwrap_err(), "account e is closed");
    enter("run june 1% USD -").and(enter("reverse 17")).and(enter("reverse 18")).unwrap();
}

#[test]
fn the_cache_keeps_to_its_size_and_asks_for_its_changes_to_be_saved() {
    let (mut cached, mut highest) = (Cached::new(Some(32 << 10)), Pressure::Low);
    for number in 0..2000 {
        let open = operation(&format!("open a{number} USD")).unwrap();
        cached.apply(&Update::new("id".parse().unwrap(), open), Vec::new()).unwrap();
        highest = highest.max(cached.ledger.pressure());
        if cached.ledger.pressure() == Pressure::Full {
            (0..2).for_each(|_| cached.go_on_saving());
        }
    }
    let in_memory =
        (0..2000).filter(|it| cached.ledger.account(&format!("a{it}")).is_some()).count();
    assert_eq!((highest, cached.ledger.account_count()), (Pressure::Full, 2002));
    assert!((50..120).contains(&in_memory), "{in_memory}");
}

#[test]
fn a_comparison_names_each_kind_of_row_that_is_wrong() {
    let (mut clerk, mut cached) = (Clerk::default(), Cached::new(Some(0)));
    let days = (1..=9).map(|day| format!("deposit a 1 on 1969-12-0{day}"));
    let lines = [
        "open a USD",
        "deposit a 100",
        "hold a 5 for 9",
        "run may 1% USD -",
        "plan p 1970-01-01 1%",
        "enrol p a 1970-01-01",
    ];
    for line in &Vec::from_iter(lines.map(String::from).into_iter().chain(days)) {
        enter(&mut clerk, &mut cached, line).unwrap();
    }
    cached.restart(Some(0));
    let (sound, empty) = (cached.rows.stored.clone(), Rows::default());
    let mut named = Vec::new();
    for key in sound.keys() {
        cached.rows.stored = sound.clone();
        cached.rows.stored.remove(key);
        named.push(clerk.view(&empty).difference(&cached.ledger.view(&cached.rows)));
    }
    let names = [
        "account @cash:USD",
        "account @interest:USD",
        "account a",
        "the ends of the holds",
        "hold 3",
        "the enrolment of a in plan p",
        "plan p",
        "the month from 1969-12-01 of account @cash:USD",
        "the month from 1970-01-01 of account @cash:USD",
        "the month from 1969-12-01 of account a",
        "the month from 1970-01-01 of account a",
    ];
    let named_so = |name: &str| Ok(Some(name.to_owned()));
    let last = ["period may", "the period that 4 has paid or freed"].map(named_so);
    let expected = names.map(named_so).into_iter().chain(vec![Err("a wrong row"); 3]).chain(last);
    assert_eq!(named, Vec::from_iter(expected));
}

#[test]
fn a_period_with_many_interest_runs_is_paid_once_and_changes_little_each_time() {
    let (mut clerk, mut cached) = (Clerk::default(), Cached::new(Some(0)));
    for number in 100..300 {
        for line in [format!("open a{number} USD"), format!("run may 1% - a{number}")] {
            enter(&mut clerk, &mut cached, &line).unwrap();
        }
    }
    cached.restart(Some(0));
    assert!(cached.rows.stored.values().flatten().all(|row| row.len() < 500));
    for (prefix, first) in [("a100", "a100"), ("a2", "a200"), ("a2999", "a299")] {
        let rejection = enter(&mut clerk, &mut cached, &format!("run may 1% - {prefix}"));
        assert!(rejection.unwrap_err().ends_with(&format!("begin with {first:?}")));
    }
    let stored = postcard::to_stdvec(&clerk.ledger).unwrap();
    assert_eq!(postcard::from_bytes(&stored), Ok(clerk.ledger));
}
