//! The simulator: real replicas, and an agenda of events in made-up time.
//!
//! A run has a storm of faults under load, and then a calm in which everything must finish. Every
//! choice comes from the seed, so a seed replays exactly.

mod aftermath;
mod causality;
mod clients;
mod clocks;
mod disks;
mod faults;
mod losses;
mod membership;
mod network;
mod node;
mod observer;
mod operator;
mod register;
pub(crate) mod statements;
pub(crate) mod stored;
mod turn;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_replica::{Charter, RunId};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::causality::Causality;
use self::clients::Clients;
use self::clocks::Clocks;
use self::faults::Weather;
use self::losses::Losses;
use self::membership::Layout;
use self::network::{Network, Packet};
use self::node::Node;
use self::observer::Observer;
use self::register::{Proposal, Register};

/// Times are in milliseconds.
const TICK: u64 = 100;
const STORM: u64 = 4_000;
const CALM: u64 = 60_000;
/// By this time after the storm, a cluster that can go on by itself has done so.
const STUCK: u64 = 14_000;

/// A deliberate flaw, which the simulator has to catch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Control {
    /// Replicas send and acknowledge what is not on disk yet.
    AckBeforeSync,
    /// Replicas do not find the ids in their index.
    NoIdCheck,
    /// A cut is proposed before the members of the next epoch hold it.
    CutNotHeld,
    /// What has the lower stamp is said to have happened before.
    WhyByStamp,
    /// Each page of the pending feed comes back to front.
    FeedReversed,
    /// Updates lose their fencing tokens.
    NoFence,
    /// All clocks are an hour fast, so that none is outvoted.
    AllClocksFast,
    /// A replica that has restarted goes on in the same epoch.
    RestartKeepsEpoch,
    /// Nodes vote as soon as they have started.
    NoGrace,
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
    /// A node's proposal reaches the register.
    Propose(Proposal),
    /// The register's answer reaches the run that proposed.
    Answer(usize, RunId, Arc<Charter>),
    /// A node learns what the register holds.
    Learn(usize, Arc<Charter>),
    Client,
    Fault,
    PutBack(usize),
    Calm,
    /// All faults have worn off, but for one cut link.
    Settled,
    /// The operator sees that the cluster has not come to rest.
    Stuck,
}

struct World {
    rng: ChaCha8Rng,
    now: u64,
    /// Keyed by time, and then by the order of scheduling.
    agenda: BTreeMap<(u64, u64), Event>,
    scheduled: u64,
    control: Option<Control>,
    layout: Layout,
    weather: Weather,
    nodes: Vec<Node>,
    register: Register,
    network: Network,
    clients: Clients,
    clocks: Clocks,
    observer: Observer,
    causality: Causality,
    losses: Losses,
    tally: BTreeMap<&'static str, u64>,
    is_verbose: bool,
}

/// Runs one seed, and says which guarantee was broken, if any. `is_verbose` prints each event.
pub fn simulate(seed: u64, control: Option<Control>, is_verbose: bool) -> Result<Run, String> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let layout = Layout::random(&mut rng);
    let mut world = World {
        now: 0,
        agenda: BTreeMap::new(),
        scheduled: 0,
        weather: Weather::random(&mut rng, &layout),
        nodes: layout
            .founding
            .members()
            .iter()
            .map(|member| Node::new(&mut rng, layout.settings(member), control))
            .collect(),
        register: Register::default(),
        clocks: Clocks::random(&mut rng, &layout, control),
        causality: Causality::default(),
        control,
        layout,
        network: Network::default(),
        clients: Clients::default(),
        observer: Observer::default(),
        losses: Losses::default(),
        tally: BTreeMap::new(),
        is_verbose,
        rng,
    };
    world.run().map_err(|violation| format!("{violation} (seed {seed}, at {} ms)", world.now))?;
    Ok(Run { fingerprint: world.network.fingerprint(), tally: world.tally })
}

impl World {
    fn run(&mut self) -> Checked {
        (0..self.nodes.len()).for_each(|at| self.switch_on(at));
        self.within(TICK, Event::Client);
        self.within(STORM / 5, Event::Fault);
        self.after(STORM, Event::Calm);
        self.after(STORM + STUCK, Event::Stuck);
        self.after(STORM + 2 * STUCK, Event::Stuck);

        while let Some(((now, _), event)) = self.agenda.pop_first() {
            self.now = now;
            if matches!(
                event,
                Event::Start(_) | Event::Dial(..) | Event::Checkpoint(_) | Event::Calm
            ) {
                self.say(format_args!("{event:?}"));
            }
            let is_time_to_look = self.is_calm() && matches!(event, Event::Tick(0));
            self.handle(event)?;
            match self.losses.excuse {
                Some(excuse) if is_time_to_look && now > STORM + STUCK => {
                    return self.end_aftermath(excuse);
                }
                None if is_time_to_look && self.is_at_rest() => {
                    self.count("end: at rest, with every answer kept");
                    return self.final_checks();
                }
                _ => {}
            }
            if now > STORM + CALM {
                break;
            }
        }
        Err(format!("no progress after the faults ended:\n{}\n", self.describe()))
    }

    fn describe(&self) -> String {
        Vec::from_iter(self.nodes.iter().map(Node::describe)).join("\n")
    }

    fn handle(&mut self, event: Event) -> Checked {
        match event {
            Event::Start(at) => self.start(at)?,
            Event::Tick(at) => self.tick(at),
            Event::Turn(at) => self.turn(at)?,
            Event::Checkpoint(at) => self.checkpoint(at)?,
            Event::Dial(from, to) => self.dial(from, to),
            Event::Arrive(packet) => self.arrive(packet),
            Event::Propose(proposal) => self.decide(proposal)?,
            Event::Answer(at, run, charter) => {
                if self.nodes[at].process.as_ref().is_some_and(|process| process.run == run) {
                    self.give(at, node::Input::Answer(charter));
                }
            }
            Event::Learn(at, charter) => self.give(at, node::Input::Charter(charter)),
            Event::Settled => self.register.newcomers = Some(BTreeSet::new()),
            Event::Client => self.act_as_client(),
            Event::Fault => self.inject_fault()?,
            Event::Calm => self.end_faults(),
            Event::Stuck if self.losses.excuse.is_none() => self.help_if_stuck()?,
            Event::PutBack(at) if self.losses.excuse.is_none() && !self.is_calm() => {
                self.say(format_args!("{event:?}"));
                self.put_back(&[at])?;
            }
            Event::Stuck | Event::PutBack(_) => {}
        }
        Ok(())
    }

    fn switch_on(&mut self, at: usize) {
        self.within(TICK, Event::Start(at));
        self.within(TICK, Event::Tick(at));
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
