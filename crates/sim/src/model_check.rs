//! The model check, which tries every interleaving of a few updates among a few real [`Orderer`]s.

mod changes;
mod state;

use std::num::NonZeroUsize;

use lockstep_clock::ReplicaId;
use lockstep_order::{Batch, Epochs, Frontier, Orderer};
use stateright::{Checker, HasDiscoveries, Model, Property};

use self::changes::Change;
use self::state::{Message, Packet, Site, State, id};

const ONE_ORDER: &str = "each replica has applied a prefix of the one stamp order";

/// How replicas acknowledge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AckRule {
    /// As Lockstep does.
    FromTheHead,
    /// A negative control: each batch as it arrives, wherever it stands in the queue.
    OnReceipt,
    /// A negative control: from the head, but an ack counts before its sender's own batches have
    /// arrived.
    WithoutOwnBatches,
}

/// What the links do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Links {
    /// Each delivers in the order sent.
    InOrder,
    /// Any message can overtake any other.
    Reordering,
}

/// The settings of one search.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ModelCheck {
    /// How many replicas there are.
    pub replicas: usize,
    /// How many batches they stamp in all. Every way of dividing them among the replicas is tried.
    pub updates: usize,
    /// Their ack window.
    pub window: usize,
    /// How they acknowledge.
    pub rule: AckRule,
    /// What the links do.
    pub links: Links,
    /// Whether other things can happen between a batch's arrival and its sync.
    pub has_slow_disks: bool,
    /// Whether a batch is sent as soon as it is stamped, as from cluster version 2 on, or only after its sync.
    pub sends_before_sync: bool,
    /// How many times a replica may crash, and lose what it has not synced.
    pub crashes: usize,
    /// A negative control: a replica that has crashed goes on in the same epoch.
    pub crash_keeps_epoch: bool,
    /// How many times the members may change. Every new set of members is tried.
    pub changes: usize,
    /// A negative control: a cut may be proposed before the members of the next epoch have its
    /// batches.
    pub proposes_early: bool,
}

/// What a search found.
#[derive(Debug)]
#[non_exhaustive]
pub struct SearchResult {
    /// How many distinct states it visited.
    pub states: usize,
    /// A property that does not hold, and the steps that show it.
    pub counter_example: Option<String>,
}

impl ModelCheck {
    /// A search of the real rule over links that reorder.
    pub fn new(replicas: usize, updates: usize, window: usize) -> Self {
        Self {
            replicas,
            updates,
            window,
            rule: AckRule::FromTheHead,
            links: Links::Reordering,
            has_slow_disks: false,
            sends_before_sync: true,
            crashes: 0,
            crash_keeps_epoch: false,
            changes: 0,
            proposes_early: false,
        }
    }

    /// Visits every state, or stops at the first that breaks a property.
    pub fn search(self) -> SearchResult {
        let checker = self.checker().finish_when(HasDiscoveries::Any).spawn_dfs().join();
        let found = checker.discoveries().into_iter().next();
        SearchResult {
            states: checker.unique_state_count(),
            counter_example: found
                .map(|(name, path)| format!("not so: {name}: {:?}", path.into_actions())),
        }
    }

    fn stamp(&self, state: &mut State, at: usize) {
        let orderer = &mut state.sites[at].orderer;
        // The payload tells a batch from one with the same count that was lost in a crash.
        let batch = orderer.stamp(&[state.crashes as u8]).and(orderer.unsynced().last().cloned());
        if let Some(batch) = batch.as_ref().filter(|_| self.sends_before_sync) {
            state.broadcast(at, &Message::Batch(batch.clone()));
        }
        state.stamped.extend(batch);
        state.stamped.sort_by_key(Batch::stamp);
    }

    /// Starts the replica again from what it has synced. Its messages are still on their way.
    fn crash(&self, state: &mut State, at: usize) {
        let Site { orderer: old, has_stopped, .. } = &mut state.sites[at];
        let mut new = Orderer::new(
            id(at),
            old.epochs().clone(),
            true,
            self.ack_window(),
            old.applied().clone(),
        );
        *has_stopped |= old.queue().any(|batch| new.handle_batch(batch.clone()).is_err());
        new.handle_synced();
        if !self.crash_keeps_epoch {
            new.freeze();
        }
        (*old, state.crashes) = (new, state.crashes + 1);
    }

    fn ack_window(&self) -> NonZeroUsize {
        NonZeroUsize::new(self.window).unwrap_or(NonZeroUsize::MIN)
    }

    fn deliver(&self, state: &mut State, Packet { from, to, message }: Packet) {
        let site = &mut state.sites[to];
        match message {
            Message::Batch(batch) => site.has_stopped |= site.orderer.handle_batch(batch).is_err(),
            Message::Ack(mut ack) => {
                if self.rule == AckRule::WithoutOwnBatches {
                    let here = site.orderer.received().counts().get(id(from));
                    let trim = |(origin, count): (_, u64)| {
                        (origin, if origin == id(from) { count.min(here) } else { count })
                    };
                    ack.counts = ack.counts.iter().map(trim).collect();
                }
                site.orderer.handle_ack(id(from), &ack);
            }
        }
    }

    fn sync(&self, state: &mut State, at: usize) {
        let orderer = &mut state.sites[at].orderer;
        let (written, ack) = (orderer.unsynced().to_vec(), orderer.ack());
        orderer.handle_synced();
        for batch in written {
            if batch.origin() == id(at) && !self.sends_before_sync {
                state.broadcast(at, &Message::Batch(batch.clone()));
            }
            if let (AckRule::OnReceipt, Some(mut ack)) = (self.rule, ack.clone()) {
                ack.counts = [(batch.origin(), batch.count())].into_iter().collect();
                state.broadcast(at, &Message::Ack(ack));
            }
        }
    }

    fn advance(&self, state: &mut State, at: usize) {
        let site = &mut state.sites[at];
        site.applied.extend(std::iter::from_fn(|| site.orderer.poll_apply()));
        if let Some(ack) = site.orderer.poll_ack().filter(|_| self.rule != AckRule::OnReceipt) {
            state.broadcast(at, &Message::Ack(ack));
        }
    }
}

/// Something that can happen next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    Stamp(usize),
    Sync(usize),
    Crash(usize),
    Deliver(usize),
    Change(usize, Change),
}

impl State {
    /// Sorts the network, so that states which differ only in a meaningless order are one state.
    fn normalise(&mut self, links: Links) {
        self.network.sort_by_cached_key(|packet| {
            let content = match (&packet.message, links) {
                (_, Links::InOrder) => Vec::new(),
                (Message::Batch(batch), _) => vec![(ReplicaId::default(), batch.count())],
                (Message::Ack(ack), _) => ack.counts.iter().collect(),
            };
            (packet.from, packet.to, content)
        });
    }
}

impl Model for ModelCheck {
    type State = State;
    type Action = Step;

    fn init_states(&self) -> Vec<State> {
        let window = self.ack_window();
        let register = Epochs::first((0..self.replicas).map(id).collect());
        let site = |at| {
            let mut orderer =
                Orderer::new(id(at), register.clone(), true, window, Frontier::default());
            let blank = orderer.status();
            let has_stopped =
                (0..self.replicas).any(|peer| orderer.handle_status(id(peer), &blank).is_err());
            orderer.start();
            Site { orderer, applied: Vec::new(), has_stopped }
        };
        vec![State {
            sites: (0..self.replicas).map(site).collect(),
            network: Vec::new(),
            stamped: Vec::new(),
            register,
            crashes: 0,
        }]
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        let (sites, network) = (0..self.replicas, &state.network);
        let may_stamp = |&at: &usize| {
            state.stamped.len() < self.updates && state.sites[at].orderer.is_running()
        };
        steps.extend(sites.clone().filter(may_stamp).map(Step::Stamp));
        steps.extend(sites.clone().filter(|_| state.crashes < self.crashes).map(Step::Crash));
        changes::offer(state, self.changes, |at, change| steps.push(Step::Change(at, change)));
        steps.extend(
            sites.filter(|&at| !state.sites[at].orderer.unsynced().is_empty()).map(Step::Sync),
        );
        let leads_its_link = |at: usize| {
            at == 0
                || (network[at - 1].from, network[at - 1].to) != (network[at].from, network[at].to)
        };
        steps.extend(
            (0..network.len())
                .filter(|&at| self.links == Links::Reordering || leads_its_link(at))
                .map(Step::Deliver),
        );
    }

    fn next_state(&self, last: &State, step: Step) -> Option<State> {
        let mut state = last.clone();
        let at = match step {
            Step::Stamp(at) => {
                self.stamp(&mut state, at);
                at
            }
            Step::Sync(at) => at,
            Step::Crash(at) => {
                self.crash(&mut state, at);
                at
            }
            Step::Change(at, change) => {
                changes::take(&mut state, at, change, self.proposes_early)?;
                at
            }
            Step::Deliver(which) => {
                let packet = state.network.remove(which);
                let to = packet.to;
                self.deliver(&mut state, packet);
                to
            }
        };
        if !self.has_slow_disks || step == Step::Sync(at) {
            self.sync(&mut state, at);
        }
        self.advance(&mut state, at);
        state.normalise(self.links);
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = vec![Property::<Self>::always(ONE_ORDER, |_, state| {
            let kept: Vec<_> = state
                .stamped
                .iter()
                .filter(|batch| state.register.admits(batch))
                .cloned()
                .collect();
            state.sites.iter().all(|site| kept.starts_with(&site.applied))
        })];
        // A negative control is checked only for one order, so that it is caught diverging, and not
        // merely stopping.
        if self.rule == AckRule::FromTheHead {
            properties.push(Property::always("no replica stops", |_, state: &State| {
                state.sites.iter().all(|site| !site.has_stopped)
            }));
            properties.push(Property::always(
                "what is applied is at every member",
                |_, state: &State| {
                    let members = state
                        .register
                        .members()
                        .iter()
                        .map(|member| &state.sites[member.get() as usize - 1]);
                    let has_all = |member: &Site| {
                        state.sites.iter().all(|site| {
                            member
                                .orderer
                                .received()
                                .counts()
                                .covers(site.orderer.applied().counts())
                        })
                    };
                    members.into_iter().all(has_all)
                },
            ));
            properties.push(Property::always(
                "once all is delivered, all is applied",
                |check: &Self, state: &State| {
                    let is_quiet = check.changes + check.crashes == 0
                        && state.network.is_empty()
                        && state.sites.iter().all(|site| site.orderer.unsynced().is_empty());
                    !is_quiet || state.sites.iter().all(|site| site.applied == state.stamped)
                },
            ));
        }
        properties
    }
}
