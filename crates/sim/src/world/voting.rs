//! Voting on a plain register, which stands in for openraft. It is slow, has outages, and needs a
//! majority. Each voter keeps the last value that it accepted on its volume, so putting back a
//! snapshot puts back the vote too.

use std::collections::BTreeSet;
use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::Epoch;
use lockstep_replica::{Charter, Hindrance, Version};
use rand::RngExt;

use super::World;
use crate::parts::event::Event;
use crate::parts::losses::Exception;
use crate::parts::node::{Node, Process, id};
use crate::parts::observer::Checked;
use crate::parts::register::Proposal;
use crate::{Control, encoding};

impl World {
    /// Notes it if this replica has founded a cluster. That may happen only once, unless faults have
    /// left every founder without a charter.
    pub(crate) fn see_founding(&mut self, at: usize, process: &Process) -> Checked {
        let root = process.replica.charter();
        if !root.is_root() || self.register.roots.contains(&root.lineage()) {
            return Ok(());
        }
        if self.register.latest.is_some() {
            let was_blank =
                |node: &Node| node.founded_at.is_none_or(|then| then >= process.started);
            let mut founders = self.setup.founding.nodes().iter().map(|it| self.node(it.id));
            if !self.nodes[at].is_put_back || !founders.all(was_blank) {
                return Err("the cluster was founded twice".into());
            }
            self.allow_loss_from(Exception::VotePutBack, 1)?;
        }
        self.begin_register(root);
        Ok(())
    }

    pub(crate) fn begin_register(&mut self, root: &Arc<Charter>) {
        self.register.roots.insert(root.lineage());
        self.register.values.retain(|&epoch, _| epoch < root.epoch());
        self.record_decision(root);
    }

    pub(crate) fn propose(&mut self, at: usize, process: &Process, mut next: Arc<Charter>) {
        let current = process.replica.charter().clone();
        if self.control == Some(Control::UpgradeUnprepared) && next.succeeds(&current) {
            next = encoding::raised(&next);
        }
        self.register.note_archive(&current, &next);
        let unreached = self.unreached(at, &current, process);
        let proposal = Proposal { at, run: process.run, current, next, unreached };
        self.within(2 * self.conditions.latency, Event::Propose(proposal));
    }

    pub(crate) fn decide(&mut self, proposal: Proposal) -> Checked {
        let Proposal { at, run, current, next, unreached } = proposal;
        let is_reached = |&to: &usize| {
            let charter = self.nodes[to].replica().map(|replica| replica.charter());
            charter.is_some_and(|it| it.lineage().is_none() || it.lineage() == next.lineage())
                && (to == at || self.are_in_touch(at, to))
        };
        let reached: Vec<_> = (0..self.nodes.len()).filter(is_reached).collect();
        let mut value = self.value_among(&reached, current);
        let may_vote = |&to: &usize| {
            let node = &self.nodes[to];
            value.voters().any(|(voter, it)| voter == id(to) && Some(it) == node.directory)
                && node.replica().is_some_and(|replica| !replica.status().is_in_grace)
        };
        let voters: Vec<_> = reached.into_iter().filter(may_vote).collect();
        if self.now < self.register.is_down_until || 2 * voters.len() <= value.voters().count() {
            self.count("proposals unanswered");
            return Ok(());
        }
        let wins = next.succeeds(&value);
        let is_superseded = self.register.latest.as_ref() != Some(&value);
        if is_superseded {
            self.check_grace(&value, &voters)?;
        }
        if wins {
            self.print_event(format_args!("{at} wins {:?} for {:?}", next.epoch(), next.members()));
            if is_superseded {
                self.register.has_forked = true;
                self.count("epochs decided twice");
                self.go_back_to(value.epoch())?;
            }
            self.check_cut(&next, &unreached)?;
            self.check_version(&value, &next)?;
            self.note_epoch(&value, &next)?;
            self.record_decision(&next);
            self.install_new_nodes(&next);
            value = next;
        } else {
            let (offered, held) = (next.epoch(), value.epoch());
            self.print_event(format_args!("{at} offers {offered:?}, and {voters:?} hold {held:?}"));
            if offered == held && next != value {
                self.count("rival proposals");
            }
        }
        // A voter that has forgotten the latest value does not get it back by accepting an older one.
        let is_outdated = is_superseded && !wins;
        for &to in &voters {
            self.nodes[to].vote = Some(value.clone());
            self.nodes[to].has_forgotten &= is_outdated;
            if self.rng.random() {
                self.within(2 * self.conditions.latency, Event::Learn(to, value.clone()));
            }
        }
        if self.rng.random_ratio(7, 8) {
            if let Some(process) = &mut self.nodes[at].process
                && process.run == run
                && is_outdated
            {
                process.outdated_answer = Some((value.epoch(), self.now));
            }
            self.within(2 * self.conditions.latency, Event::Answer(at, run, value));
        }
        if wins {
            self.maybe_crash(at, "deaths once the register has decided");
        }
        Ok(())
    }

    /// What the register holds, as far as these nodes can tell. That is its latest value, unless
    /// one of them has been put back and none of them remembers it.
    fn value_among(&self, nodes: &[usize], current: Arc<Charter>) -> Arc<Charter> {
        let nodes = || nodes.iter().map(|&at| &self.nodes[at]);
        let is_in_doubt = self.losses.exception.is_some() || nodes().any(|node| node.has_forgotten);
        let votes = nodes().filter_map(|node| node.vote.clone());
        let best = votes.fold(current, |best, vote| if vote.succeeds(&best) { vote } else { best });
        self.register.latest.clone().filter(|_| !is_in_doubt).unwrap_or(best)
    }

    /// Checks voters that have forgotten the epoch after `value`, and vote again. They must not do so
    /// within their grace, while they have yet to hear from a voter that remembers.
    fn check_grace(&self, value: &Charter, voters: &[usize]) -> Checked {
        let mut later = self.register.values.range(value.epoch()..).skip(1);
        let decided_at = later.next().map_or(0, |(_, &(_, then))| then);
        let must_wait_for = |at: usize, other: ReplicaId| {
            let started = self.nodes[at].process.as_ref().map_or(0, |process| process.started);
            let heard = self.network.last_heard(other.get() as usize, at);
            let Node { process, settings, .. } = &self.nodes[at];
            started > decided_at
                && !process.as_ref().is_some_and(|process| process.has_short_grace(settings))
                && self.now - started < self.setup.grace()
                && heard.is_none_or(|then| then < started)
        };
        let remembers = |other| self.node(other).vote.as_ref().is_some_and(|it| it.succeeds(value));
        let mut others = value.voters().map(|(other, _)| other).filter(|&other| remembers(other));
        if !self.register.has_forked
            && let Some(other) = others.find(|&it| voters.iter().all(|&at| must_wait_for(at, it)))
        {
            return Err(format!("a forgotten vote was cast again, with no wait for node {other}"));
        }
        Ok(())
    }

    /// Looks whether a member has just adopted an epoch that an outdated answer had hidden from it. It takes that
    /// epoch for one that began after its start. To give that answer, the voters have voted a second time: the real
    /// register writes each question to its log, where it takes the place of what they have forgotten.
    pub(crate) fn look_for_hidden_epoch(&mut self, at: usize, process: &Process) -> Checked {
        let Some((answered, then)) = process.outdated_answer else { return Ok(()) };
        let charter = process.replica.charter();
        let decided = self.register.values.get(&charter.epoch());
        let was_hidden = charter.epoch() > answered
            && decided.is_some_and(|(value, decided_at)| value == charter && *decided_at < then);
        if !was_hidden || !charter.members().contains(&id(at)) {
            return Ok(());
        }
        self.count("forgotten epochs taken for new ones");
        self.go_back_to(answered)
    }

    /// Notes that votes which were put back let a part of the cluster go on from `epoch` again.
    pub(crate) fn go_back_to(&mut self, epoch: Epoch) -> Checked {
        let shared = self.observer.log.iter().take_while(|entry| entry.epoch < epoch).count();
        self.allow_loss_from(Exception::VotePutBack, shared as u64 + 1)
    }

    fn record_decision(&mut self, value: &Arc<Charter>) {
        self.register.has_had_upgrade |= value.version() > Version::FIRST;
        self.register.latest = Some(value.clone());
        self.register.values.insert(value.epoch(), (value.clone(), self.now));
    }

    /// The members that have not been wiped.
    pub(crate) fn intact_members(&self, charter: &Charter) -> BTreeSet<ReplicaId> {
        let is_intact = |&(id, node): &(ReplicaId, _)| {
            charter.members().contains(&id) && self.node(id).directory == Some(node)
        };
        charter.voters().filter(is_intact).map(|(id, _)| id).collect()
    }

    fn note_epoch(&mut self, old: &Charter, new: &Charter) -> Checked {
        let has_left = !new.members().is_superset(old.members());
        if let Some(newcomers) = &mut self.register.newcomers
            && self.now < self.network.last_cut_ends_at()
            && self.losses.exception.is_none()
        {
            if !newcomers.is_subset(new.members()) {
                return Err(format!(
                    "the members flap: {:?}, then {:?}",
                    old.members(),
                    new.members()
                ));
            }
            newcomers.extend(new.members().difference(old.members()));
        }
        let seats = |charter: &Charter| charter.seats().filter(|seat| !seat.is_removed).count();
        let is_replaced =
            |(id, node)| old.voters().any(|(was, before)| was == id && before != node);
        for (is_so, what) in [
            (true, "epochs"),
            (old.members() == new.members(), "epochs with the same members"),
            (has_left, "members left out"),
            (new.members().len() == 1, "epochs with one member"),
            (new.members().difference(old.members()).count() == 1, "joins"),
            (new.members().difference(old.members()).count() > 1, "joins of two at once"),
            (new.voters().any(is_replaced), "wiped nodes seated"),
            (seats(new) > seats(old), "nodes added"),
            (seats(new) < seats(old), "nodes removed"),
        ] {
            if is_so {
                self.count(what);
            }
        }
        Ok(())
    }

    /// The negative control `CutNotHeld`. It proposes the frozen members, with a cut of all that any
    /// of them has received, and does not wait until each has the cut.
    pub(crate) fn propose_too_soon(&mut self, at: usize) {
        let Some(charter) = self.register.latest.clone() else { return };
        let (mut cut, mut members) = (Vector::default(), BTreeSet::new());
        for (at, replica) in
            self.nodes.iter().enumerate().filter_map(|(at, node)| Some((at, node.replica()?)))
        {
            if *replica.charter() == charter
                && matches!(
                    replica.status().hindrance,
                    Some(Hindrance::Changing | Hindrance::LeaseLasts)
                )
            {
                cut.merge(replica.received());
                members.insert(id(at));
            }
        }
        if let Some(process) = self.nodes[at].process.as_ref().filter(|_| members.len() >= 2) {
            let (run, next) = (process.run, encoding::forced(&charter, cut, members));
            let proposal = Proposal { at, run, current: charter, next, unreached: BTreeSet::new() };
            self.after(0, Event::Propose(proposal));
        }
    }
}
