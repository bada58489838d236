//! Replicas that keep few accounts in memory, and apply in slices.

use lockstep_ledger::{Currency, Operation, Selection, Update};
use lockstep_replica::{Version, verify};

use super::*;

const ACCOUNTS: u64 = 300;

fn open_cached(disk: &SimDisk, at: usize) -> Replica {
    let mut settings = settings(at);
    (settings.cache_bytes, settings.failover) = (Some(32 << 10), Some(Duration::from_millis(200)));
    let (node, run) = (NodeId::new(NODE), RunId::new(RUN));
    let mut replica = Replica::open(disk.shared(), settings, run, node).unwrap();
    replica.apply_in_slices();
    replica.handle_link_from(IDS[1 - at], node, run);
    replica.handle_peer_version(IDS[1 - at], Version::NEWEST);
    replica
}

/// Applies all that it can, and runs the jobs for that.
fn work(replica: &mut Replica) {
    loop {
        replica.advance().unwrap();
        if let Some(job) = replica.poll_prefetch() {
            replica.handle_prefetched(job.run()).unwrap();
        } else if let Some(job) = replica.poll_checkpoint() {
            job.run().map(|()| replica.handle_checkpointed()).unwrap();
        } else {
            return;
        }
    }
}

/// Lets the two talk for some ticks, in each of which the first `quick` of them apply all they can.
/// The other takes one step.
fn talk_and_work(pair: &mut [Replica; 2], ticks: u32, quick: usize) {
    for _ in 0..ticks {
        talk(pair, 1).unwrap();
        pair[..quick].iter_mut().for_each(work);
    }
}

fn submit_all(replica: &mut Replica, name: &str, operations: impl IntoIterator<Item = Operation>) {
    let update = |(number, it)| Update::new(format!("{name}{number}").parse().unwrap(), it);
    let updates = operations.into_iter().enumerate().map(update).collect();
    replica.submit(Ticket::new(1), updates, Detail::Brief).unwrap();
}

/// A pair whose accounts have `amount` each.
fn funded(disks: &[SimDisk; 2], amount: &str) -> [Replica; 2] {
    let mut pair = [0, 1].map(|at| open_cached(&disks[at], at));
    talk_until_ready(&mut pair).unwrap();
    let open_and_fund = |number| {
        let (name, usd) = (format!("a{number:03}"), Currency::new("USD", None).unwrap());
        [Operation::open(&name, usd, ""), Operation::deposit(&name, amount.parse().unwrap())]
    };
    submit_all(&mut pair[0], "fund", (0..ACCOUNTS).flat_map(open_and_fund).map(Result::unwrap));
    talk_and_work(&mut pair, 4, 2);
    assert_eq!(pair.each_ref().map(Replica::applied), [2 * ACCOUNTS; 2]);
    pair
}

fn interest_run() -> Operation {
    let all = Selection::new("USD", "").unwrap();
    Operation::interest_run("may", all, "1%".parse().unwrap()).unwrap()
}

fn deposit(account: &str) -> Operation {
    Operation::deposit(account, "1".parse().unwrap()).unwrap()
}

fn balance(replica: &Replica, name: &str) -> String {
    replica.account(name).unwrap().unwrap().balance().to_string()
}

#[test]
fn a_member_that_is_slow_with_an_interest_run_is_not_left_out() {
    let mut pair = funded(&Default::default(), "100");
    let epoch = pair[0].charter().epoch();
    submit_all(&mut pair[0], "run", [interest_run()]);
    for name in ["first", "second", "third"] {
        talk_and_work(&mut pair, 2, 1);
        submit_all(&mut pair[0], name, [deposit("a000")]);
    }
    // That is ten times `failover`.
    talk_and_work(&mut pair, 50, 1);
    assert!(pair[1].status().is_in_long_update && pair[0].status().waiting_for == [IDS[1]]);
    assert_eq!((pair[1].applied(), pair[0].charter().epoch()), (2 * ACCOUNTS, epoch));

    talk_and_work(&mut pair, 6, 2);
    assert_eq!(pair.each_ref().map(|it| balance(it, "a000")), ["104.00"; 2]);
}

#[test]
fn a_member_whose_prefetch_hangs_is_left_out() {
    let mut pair = funded(&Default::default(), "100");
    for name in ["first", "second", "third"] {
        submit_all(&mut pair[0], name, [deposit("a100")]);
        talk_and_work(&mut pair, 2, 1);
    }
    assert!(pair[1].poll_prefetch().is_some());
    talk_and_work(&mut pair, 70, 1);
    assert_eq!(*pair[0].charter().members(), [IDS[0]].into());
    assert_eq!(balance(&pair[0], "a100"), "103.00");
}

#[test]
fn an_interest_run_is_paid_once_whenever_its_replica_dies_or_stops() {
    for (steps, is_clean) in (0..800).step_by(61).zip([false, true].into_iter().cycle()) {
        let disks = Default::default();
        let mut pair = funded(&disks, "100");
        submit_all(&mut pair[0], "run", [interest_run()]);
        talk_and_work(&mut pair, 2, 1);
        let [first, mut second] = pair;
        (0..steps).for_each(|_| _ = turn(&mut second).unwrap());
        if is_clean {
            second.close().unwrap()
        } else {
            drop(second)
        }
        drop(first);

        let mut pair = [0, 1].map(|at| open_cached(&disks[at], at));
        talk_and_work(&mut pair, 12, 2);
        assert_eq!(["a000", "a299"].map(|name| balance(&pair[1], name)), ["101.00"; 2]);
        let [_, second] = pair;
        second.close().unwrap();
        let verified = verify(&disks[1].shared(), SimDisk::default().shared(), &settings(1));
        assert_eq!(verified.unwrap().applied, 2 * ACCOUNTS + 1);
    }
}

#[test]
fn verify_names_a_stored_account_that_the_log_does_not_lead_to() {
    let [ours, theirs] = ["100", "101"].map(|amount| {
        let disks: [SimDisk; 2] = Default::default();
        funded(&disks, amount).into_iter().for_each(|replica| replica.close().unwrap());
        disks[0].clone()
    });
    let is_of_ledger = |name: &String| name.starts_with("index/ledger/");
    let swapped = theirs.contents().files.clone().into_iter().filter(|it| is_of_ledger(&it.0));
    ours.contents().files.extend(swapped);
    let wrong = verify(&ours.shared(), SimDisk::default().shared(), &settings(0)).unwrap_err();
    assert!(wrong.to_string().ends_with("differs from the log in account @cash:USD"), "{wrong}");
}

#[test]
fn a_checkpoint_that_is_dropped_loses_nothing() {
    let disks = Default::default();
    let mut pair = funded(&disks, "100");
    submit_all(&mut pair[0], "more", (0..100).map(|number| deposit(&format!("a{number:03}"))));
    talk_and_work(&mut pair, 2, 1);
    let [_, mut second] = pair;
    let drops_a_job = |_| {
        second.advance().unwrap();
        let fetched = second.poll_prefetch().map(|job| job.run());
        fetched.into_iter().for_each(|it| second.handle_prefetched(it).unwrap());
        match second.poll_checkpoint() {
            Some(_) if second.is_mid_batch() => return true,
            Some(job) => job.run().map(|()| second.handle_checkpointed()).unwrap(),
            None => {}
        }
        false
    };
    assert!((0..20).any(drops_a_job));
    second.close().unwrap();
    let verified = verify(&disks[1].shared(), SimDisk::default().shared(), &settings(1));
    assert_eq!(verified.unwrap().applied, 2 * ACCOUNTS + 100);
}
