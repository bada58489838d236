//! The simulator: real replicas, and an agenda of events in made-up time.
//!
//! A run has a storm of faults under load, and then a calm in which everything must finish. Every
//! choice comes from the seed, so a seed replays exactly.

mod clients;
mod faults;
mod network;
mod node;
mod observer;

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::clients::Clients;
use self::faults::Weather;
use self::network::{Network, Packet};
use self::node::Node;
use self::observer::Observer;

/// Times are in milliseconds.
const TICK: u64 = 100;
const STORM: u64 = 4_000;
const CALM: u64 = 60_000;

/// A deliberate flaw, which the simulator has to catch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Control {
    /// Replicas send and acknowledge what is not on disk yet.
    AckBeforeSync,
    /// Replicas do not find the ids in their index.
    NoIdCheck,
}

/// A run in which nothing went wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// A hash of every message that was sent, and when.
    pub fingerprint: [u8; 32],
    /// How often each notable thing happened.
    pub tally: BTreeMap<&'static str, u64>,
}

/// What a run ends with if a guarantee is broken.
type Checked<T = ()> = Result<T, String>;

#[derive(Debug)]
enum Event {
    Start(usize),
    Tick(usize),
    Turn(usize),
    Checkpoint(usize),
    Dial(usize, usize),
    Arrive(Packet),
    Client,
    Fault,
    Calm,
}

struct World {
    rng: ChaCha8Rng,
    now: u64,
    /// Keyed by time, and then by the order of scheduling.
    agenda: BTreeMap<(u64, u64), Event>,
    scheduled: u64,
    weather: Weather,
    nodes: Vec<Node>,
    network: Network,
    clients: Clients,
    observer: Observer,
    /// Whether data has been lost twice over, so that replicas may stop rather than go on.
    may_halt: bool,
    has_halted: bool,
    tally: BTreeMap<&'static str, u64>,
    is_verbose: bool,
}

/// Runs one seed, and says which guarantee was broken, if any. `is_verbose` prints each event.
pub fn simulate(seed: u64, control: Option<Control>, is_verbose: bool) -> Result<Run, String> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let size = rng.random_range(2..=5);
    let mut world = World {
        now: 0,
        agenda: BTreeMap::new(),
        scheduled: 0,
        weather: Weather::random(&mut rng, size),
        nodes: (0..size).map(|at| Node::new(&mut rng, at, size, control)).collect(),
        network: Network::default(),
        clients: Clients::default(),
        observer: Observer::default(),
        may_halt: false,
        has_halted: false,
        tally: BTreeMap::new(),
        is_verbose,
        rng,
    };
    world.run().map_err(|violation| format!("{violation} (seed {seed}, at {} ms)", world.now))?;
    Ok(Run { fingerprint: world.network.fingerprint(), tally: world.tally })
}

impl World {
    fn run(&mut self) -> Checked {
        for at in 0..self.nodes.len() {
            self.within(TICK, Event::Start(at));
            self.within(TICK, Event::Tick(at));
        }
        self.within(TICK, Event::Client);
        self.within(STORM / 5, Event::Fault);
        self.after(STORM, Event::Calm);

        while let Some(((now, _), event)) = self.agenda.pop_first() {
            self.now = now;
            if !matches!(event, Event::Arrive(_) | Event::Tick(_) | Event::Turn(_) | Event::Client)
            {
                self.say(format_args!("{event:?}"));
            }
            let is_time_to_look = self.is_calm() && matches!(event, Event::Tick(0));
            self.handle(event)?;
            if self.has_halted {
                return self.check_history();
            }
            if is_time_to_look && self.is_at_rest() {
                return self.final_checks();
            }
            if now > STORM + CALM {
                break;
            }
        }
        let statuses: Vec<_> =
            self.nodes.iter().map(|node| node.replica().map(|replica| replica.status())).collect();
        Err(format!("no progress after the faults ended: {statuses:?}"))
    }

    fn handle(&mut self, event: Event) -> Checked {
        match event {
            Event::Start(at) => self.start(at)?,
            Event::Tick(at) => self.tick(at),
            Event::Turn(at) => self.turn(at)?,
            Event::Checkpoint(at) => self.checkpoint(at)?,
            Event::Dial(from, to) => self.dial(from, to)?,
            Event::Arrive(packet) => self.arrive(packet),
            Event::Client => self.act_as_client(),
            Event::Fault => self.inject_fault()?,
            Event::Calm => self.end_faults(),
        }
        Ok(())
    }

    fn is_calm(&self) -> bool {
        self.now >= STORM
    }

    fn after(&mut self, delay: u64, event: Event) {
        self.scheduled += 1;
        self.agenda.insert((self.now + delay, self.scheduled), event);
    }

    fn within(&mut self, max_delay: u64, event: Event) {
        let delay = self.rng.random_range(0..=max_delay);
        self.after(delay, event);
    }

    fn any_node(&mut self) -> usize {
        self.rng.random_range(0..self.nodes.len())
    }

    fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    fn say(&self, what: std::fmt::Arguments) {
        if self.is_verbose {
            println!("{:>6} {what}", self.now);
        }
    }
}
