//! Clocks that are all fast for a while.

use lockstep_clock::Reading;
use lockstep_ledger::{Currency, Operation, Update};

use super::*;

const NOON: Duration = Duration::from_hours(12);
const LEAD: Duration = Duration::from_hours(8);
const STEP: Duration = Duration::from_millis(100);

struct PairWithClock {
    pair: [Replica; 2],
    disks: [SimDisk; 2],
    elapsed: Duration,
    lead: Duration,
}

impl PairWithClock {
    fn new() -> Self {
        let disks = [SimDisk::default(), SimDisk::default()];
        let mut timed =
            Self { pair: open_pair(&disks), disks, elapsed: Duration::ZERO, lead: Duration::ZERO };
        timed.wait_until(|replica| replica.status().is_ready);
        let usd = Currency::new("USD", None).unwrap();
        timed.apply("open", Operation::open("a", usd, "unlimited").unwrap());
        timed
    }

    fn step(&mut self) {
        self.elapsed += STEP;
        let reading = Reading::new(NOON + self.lead + self.elapsed, self.elapsed);
        self.pair.iter_mut().for_each(|replica| replica.handle_time(reading));
        talk(&mut self.pair, 1).unwrap();
        self.pair.iter_mut().for_each(|replica| while replica.poll_answer().is_some() {});
    }

    /// Steps until `is_so` is true of both replicas, and tells how long that took.
    fn wait_until(&mut self, is_so: impl Fn(&Replica) -> bool) -> Duration {
        let began = self.elapsed;
        while !self.pair.iter().all(&is_so) {
            assert!(self.elapsed - began < Duration::from_mins(1), "it never came about");
            self.step();
        }
        self.elapsed - began
    }

    fn set_lead(&mut self, lead: Duration) {
        self.lead = lead;
        (0..5).for_each(|_| self.step());
    }

    fn apply(&mut self, id: &str, operation: Operation) {
        let update = Update::new(id.parse().unwrap(), operation);
        self.pair[1].submit(Ticket::new(1), vec![update.clone()], Detail::Brief).unwrap();
        self.wait_until(|replica| replica.knows_id(&update.id).unwrap());
    }

    /// Makes a hold of ten seconds, and tells how long it lasts.
    fn time_a_hold(&mut self, id: &str) -> Duration {
        let span = Some(Duration::from_secs(10));
        let holds = self.pair[0].ledger().holds_after("").count();
        self.apply(id, Operation::hold("a", None, "1".parse().unwrap(), span).unwrap());
        self.wait_until(|replica| replica.ledger().holds_after("").count() == holds)
    }
}

#[test]
fn holds_and_leases_last_about_their_length_while_the_ledgers_time_is_ahead() {
    let mut timed = PairWithClock::new();
    assert!((9..=10).contains(&timed.time_a_hold("before").as_secs()));
    timed.set_lead(LEAD);
    let week = Some(Duration::from_hours(7 * 24));
    timed.apply("long", Operation::hold("a", None, "1".parse().unwrap(), week).unwrap());
    timed.set_lead(Duration::ZERO);
    assert!(timed.pair.iter().all(|it| LEAD - it.time_ahead() < Duration::from_secs(1)));

    assert_eq!(timed.time_a_hold("after").as_secs(), 12);
    timed.apply("lease", Operation::lock("job", Duration::from_secs(10)).unwrap());
    assert_eq!(timed.wait_until(|it| it.ledger().locks_after("").count() == 0).as_secs(), 12);

    // A pause of both replicas counts as time that has passed.
    let ledger_time = timed.pair[0].ledger().now();
    timed.elapsed += Duration::from_secs(30);
    assert_eq!(timed.time_a_hold("paused").as_secs(), 12);
    assert!(timed.pair[0].ledger().now() > ledger_time.after(Duration::from_secs(33)));

    // While nothing is stamped, the replica that keeps running drifts on past the ledger's time.
    (0..300).for_each(|_| timed.step());
    timed.pair[1] = open(&timed.disks[1], 1).unwrap();
    timed.wait_until(|replica| replica.status().is_ready);
    assert_eq!(timed.time_a_hold("restarted").as_secs(), 12);
}

#[test]
fn clocks_that_were_fast_while_nothing_was_stamped_leave_no_trace() {
    let mut timed = PairWithClock::new();
    [LEAD, Duration::ZERO].into_iter().for_each(|lead| timed.set_lead(lead));
    timed.apply("later", Operation::deposit("a", "1".parse().unwrap()).unwrap());
    assert_eq!(timed.pair[0].time_ahead(), Duration::ZERO);
}
