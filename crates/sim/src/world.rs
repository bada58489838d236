//! All the state of one simulation, which is made of the [parts](crate::parts).
//!
//! The modules below have the steps that involve several parts, such as a fault or a node's turn.
//! In all of them, times are in milliseconds, and `at` is the number of a node.

mod after_loss;
mod checks;
mod clients;
mod disks;
mod faults;
mod links;
mod losses;
mod membership;
mod operator;
mod processes;
mod resumes;
mod tally;
mod turn;
mod versions;
mod voting;

use std::collections::BTreeMap;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Control;
use crate::parts::causality::Causality;
use crate::parts::clients::Clients;
use crate::parts::clocks::Clocks;
use crate::parts::conditions::Conditions;
use crate::parts::event::Event;
use crate::parts::losses::Losses;
use crate::parts::network::Network;
use crate::parts::node::Node;
use crate::parts::observer::{Observer, Tally};
use crate::parts::register::Register;
use crate::parts::setup::{Setup, TICK};

/// How long faults are injected.
pub(crate) const STORM: u64 = 4_000;

pub(crate) struct World {
    pub(crate) rng: ChaCha8Rng,
    pub(crate) now: u64,
    /// The events still to come, keyed by time, and then by the order of scheduling.
    pub(crate) events: BTreeMap<(u64, u64), Event>,
    /// How many events have been scheduled so far.
    scheduled: u64,
    pub(crate) control: Option<Control>,
    pub(crate) setup: Setup,
    pub(crate) conditions: Conditions,
    pub(crate) nodes: Vec<Node>,
    pub(crate) register: Register,
    pub(crate) network: Network,
    pub(crate) clients: Clients,
    pub(crate) clocks: Clocks,
    pub(crate) observer: Observer,
    pub(crate) causality: Causality,
    pub(crate) losses: Losses,
    pub(crate) tally: Tally,
    is_verbose: bool,
}

impl World {
    pub(crate) fn new(seed: u64, control: Option<Control>, is_verbose: bool) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut setup = Setup::random(&mut rng);
        setup.has_old_release |= control == Some(Control::ResumeInVersion1);
        setup.least_extra_batch = if seed.is_multiple_of(2) { 64 } else { 0 };
        if seed % 4 == 2 || control == Some(Control::SlowClock) {
            setup.read_lease = Some(Duration::from_millis(rng.random_range(300..700)));
        }
        if control == Some(Control::SlowClock) {
            (setup.failover, setup.has_old_release) = (Some(Duration::from_millis(250)), false);
        }
        Self {
            now: 0,
            events: BTreeMap::new(),
            scheduled: 0,
            conditions: Conditions::random(&mut rng, &setup, seed.is_multiple_of(2)),
            nodes: setup
                .founding
                .nodes()
                .iter()
                .map(|member| Node::new(&mut rng, setup.settings(member), control))
                .collect(),
            register: Register::default(),
            clocks: Clocks::random(&mut rng, &setup, control),
            causality: Causality::new(control),
            control,
            setup,
            network: Network::default(),
            clients: Clients {
                use_dates: !seed.is_multiple_of(3) || control == Some(Control::WrongDayCount),
                ..Clients::default()
            },
            observer: Observer::default(),
            losses: Losses::default(),
            tally: BTreeMap::new(),
            is_verbose,
            rng,
        }
    }

    pub(crate) fn describe(&self) -> String {
        Vec::from_iter(self.nodes.iter().map(Node::describe)).join("\n")
    }

    /// Schedules a node's first start and its first tick.
    pub(crate) fn switch_on(&mut self, at: usize) {
        self.choose_first_release(at);
        self.within(TICK, Event::Start(at));
        self.within(TICK, Event::Tick(at));
    }

    pub(crate) fn is_calm(&self) -> bool {
        self.now >= STORM
    }

    /// Schedules `event` after `delay`.
    pub(crate) fn after(&mut self, delay: u64, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now + delay, self.scheduled), event);
    }

    /// Schedules `event` after a random delay of up to `max_delay`.
    pub(crate) fn within(&mut self, max_delay: u64, event: Event) {
        let delay = self.rng.random_range(0..=max_delay);
        self.after(delay, event);
    }

    pub(crate) fn any_node(&mut self) -> usize {
        self.rng.random_range(0..self.nodes.len())
    }

    pub(crate) fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    pub(crate) fn print_event(&self, what: std::fmt::Arguments) {
        if self.is_verbose {
            println!("{:>6} {what}", self.now);
        }
    }
}
