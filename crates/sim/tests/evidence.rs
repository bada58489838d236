//! Short runs of the simulator, the model check and the fuzz targets, quick enough for every change.

use std::collections::BTreeMap;

use lockstep_ledger::Kind;
use lockstep_sim::{AckRule, Control, Links, ModelCheck, fuzz, simulate};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[test]
fn hundreds_of_seeds_break_no_guarantee_and_meet_every_kind_of_trouble() {
    let mut total = BTreeMap::<_, u64>::new();
    for seed in 0..400 {
        for (what, times) in simulate(seed, None, false).unwrap().tally {
            *total.entry(what).or_default() += times;
        }
    }
    let troubles = [
        "checkpoints",
        "deaths in a checkpoint",
        "prefetches",
        "accounts written in mid-batch",
        "turns that end within an interest run",
        "bad indexes found while running",
        "damage found while running",
        "deaths at a write",
        "linearizable reads",
        "reads under a lease",
        "reads of an account at a replica that is behind",
        "packed submissions",
        "deaths between sending a batch and syncing it",
        "logs repaired",
        "messages corrupted",
        "one-way cuts",
        "power cuts at a write",
        "retries answered",
        "replicas put back",
        "witnesses put back",
        "votes put back",
        "all nodes put back at once",
        "wipes after a loss elsewhere",
        "resets",
        "restores",
        "clock steps",
        "links that lose only batches",
        "history written in mid-batch",
        "epochs with the same members",
        "deaths on freezing",
        "deaths on proposing",
        "deaths once the register has decided",
        "deaths on adopting",
        "power cuts everywhere during a change",
        "rival proposals",
        "joins of two at once",
        "witnesses wiped",
        "replicas wiped during a full restart",
        "wiped nodes seated",
        "lasting cuts",
        "isolations during catch-up",
        "epochs with one member",
        "nodes added",
        "nodes removed",
        "updates under a fence",
        "FENCED_OUT",
        "pairs of entries that raced",
        "drops in a pending feed",
        "ticks with a bad clock outvoted",
        "machines resumed",
        "resumes of several machines at once",
        "batches stamped after a resume",
        "upgrades",
        "upgrades abandoned",
        "downgrades tried",
        "refusals by an old release",
        "archives sent",
        "accruals that raced with another",
        "accruals that raced with new terms",
        "accruals that raced with a back-dated deposit",
        "PERIOD_CLOSED",
        "DAY_NOT_ENDED",
        "NOT_REVERSIBLE",
        "refunds that raced for one payment",
        "captures that raced for one hold",
        "sweeps that raced for one account",
        "groups that were put back",
        "forced updates",
        "ACCOUNT_FROZEN",
        "ABOVE_CEILING",
        "EXCEEDS_PAYMENT",
        "ALREADY_REFUNDED",
        "EXCEEDS_HOLD",
    ];
    for what in troubles.into_iter().chain(Kind::ALL.iter().map(|kind| kind.as_str())) {
        assert!(total.get(what).is_some_and(|&times| times >= 5), "too few {what}: {total:?}");
    }
}

/// In this seed, one of two members is resumed and loses an entry. The other has restarted, withholds the only
/// copy, and can be heard but not reached. A change of the workload moves such a case to another seed.
#[test]
fn a_member_that_withholds_the_only_copy_of_an_entry_is_not_left_out() {
    let tally = simulate(1105, None, false).unwrap().tally;
    assert!(
        tally.contains_key("lasting cuts") && tally.contains_key("machines resumed"),
        "{tally:?}"
    );
}

/// In this seed, the register's answer that makes a node the only member is in the inbox of its snapshot.
#[test]
fn a_node_that_is_resumed_as_it_becomes_the_only_member_counts_as_that() {
    assert_eq!(simulate(22101, None, false).unwrap().tally["sole members resumed"], 1);
}

/// In this seed, a voter that was put back helps to answer with an outdated charter, and then votes again.
#[test]
fn an_outdated_answer_gives_no_voter_its_forgotten_vote_back() {
    assert_eq!(simulate(13742, None, false).unwrap().tally["epochs decided twice"], 1);
}

/// In this seed, one of two members applies the other's batch first. It is then resumed, and stamps a lower one.
#[test]
fn nobody_can_tell_a_resume_that_loses_what_only_the_resumed_node_had_applied() {
    let tally = simulate(73101, None, false).unwrap().tally;
    assert!(tally.keys().any(|what| what.starts_with("end: a resume")), "{tally:?}");
}

/// In this seed, every node is resumed from before an epoch, and one is then put back from a snapshot that has it.
#[test]
fn an_outdated_answer_counts_as_a_second_vote_if_the_forgotten_epoch_returns() {
    let tally = simulate(97855, None, false).unwrap().tally;
    assert!(tally.contains_key("forgotten epochs taken for new ones"), "{tally:?}");
}

/// In this seed, the member that withholds the batch which a repair needs can be heard, but for long hears nothing.
#[test]
fn a_repair_waits_for_a_member_that_withholds_batches() {
    let tally = simulate(84369, None, false).unwrap().tally;
    assert!(tally.contains_key("lasting cuts"), "{tally:?}");
    assert!(tally.contains_key("end: at rest, with every answer kept"), "{tally:?}");
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..10 {
        assert_eq!(simulate(seed, None, false), simulate(seed, None, false));
        assert_ne!(simulate(seed, None, false), simulate(seed + 1, None, false));
    }
}

#[test]
fn the_simulator_catches_its_negative_controls() {
    // Some flaws show in few seeds, so their search begins at a seed that showed it last time.
    for (control, first_seed, harm) in [
        (Control::AckBeforeSync, 3795, "two orders"),
        (Control::NoIdCheck, 0, "applied twice"),
        (Control::CutNotHeld, 0, "applied before every member had it"),
        (Control::WhyByStamp, 0, "wrong why"),
        (Control::FeedReversed, 0, "a feed dropped this, or showed its effect first"),
        (Control::NoFence, 0, "wrong outcome"),
        (Control::AllClocksFast, 0, "time ran ahead"),
        (Control::RestartKeepsEpoch, 531, "replica"),
        (Control::NoGrace, 2186, "a forgotten vote was cast again"),
        (Control::ResumeInVersion1, 31, "two orders"),
        (Control::UpgradeUnprepared, 0, "an old release could still open"),
        (Control::StalePrefetch, 85, "money is not conserved"),
        (Control::WrongDayCount, 0, "wrong balance"),
        (Control::ForcedCaptures, 17, "wrong outcome"),
        (Control::ReadWithoutLease, 0, "not in real-time order"),
        (Control::SlowClock, 67, "not in real-time order"),
    ] {
        let shows_it = |&seed: &u64| {
            simulate(seed, Some(control), false).is_err_and(|violation| violation.starts_with(harm))
        };
        let seed = (first_seed..).take(20_000).find(shows_it);
        println!("{control:?} is first caught at seed {seed:?}");
        assert!(seed.is_some(), "{control:?} got through");
    }
}

#[test]
fn no_interleaving_of_a_small_cluster_diverges() {
    for window in [1, 2, usize::MAX] {
        let shapes =
            [(2, 4, false, true), (2, 3, true, false), (2, 3, true, true), (3, 2, false, true)];
        for (replicas, updates, has_slow_disks, sends_before_sync) in shapes {
            let mut check = ModelCheck::new(replicas, updates, window);
            (check.has_slow_disks, check.sends_before_sync) = (has_slow_disks, sends_before_sync);
            let result = check.search();
            assert!(
                result.counter_example.is_none() && result.states > 1000,
                "{check:?}: {result:?}"
            );
        }
    }
}

#[test]
fn the_model_check_catches_its_negative_controls_where_links_reorder() {
    for rule in [AckRule::OnReceipt, AckRule::WithoutOwnBatches] {
        for (links, diverges) in [(Links::Reordering, true), (Links::InOrder, false)] {
            let mut check = ModelCheck::new(2, 3, 2);
            (check.rule, check.links) = (rule, links);
            assert_eq!(check.search().counter_example.is_some(), diverges, "{check:?}");
        }
    }
}

#[test]
fn no_interleaving_of_a_change_of_members_diverges_unless_the_cut_is_proposed_early() {
    for (replicas, updates, changes) in [(2, 2, 2), (2, 3, 1), (3, 1, 1)] {
        for proposes_early in [false, true] {
            let mut check = ModelCheck::new(replicas, updates, 1);
            (check.changes, check.proposes_early) = (changes, proposes_early);
            let result = check.search();
            assert_eq!(result.counter_example.is_some(), proposes_early, "{check:?}: {result:?}");
        }
    }
}

#[test]
fn no_interleaving_of_a_crash_before_a_sync_diverges_unless_the_epoch_goes_on() {
    for crash_keeps_epoch in [false, true] {
        let mut check = ModelCheck::new(2, 2, 1);
        (check.has_slow_disks, check.crashes, check.changes) = (true, 1, 1);
        check.crash_keeps_epoch = crash_keeps_epoch;
        let result = check.search();
        assert_eq!(result.counter_example.is_some(), crash_keeps_epoch, "{check:?}: {result:?}");
    }
}

#[test]
fn the_fuzz_targets_hold_for_seeded_input() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for round in 0..500 {
        let input: Vec<u8> = (0..round % 4 * 4).map(|_| rng.random()).collect();
        for (_, target) in fuzz::TARGETS {
            target(&input);
        }
    }
}
