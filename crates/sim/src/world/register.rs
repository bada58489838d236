//! A plain register in the place of openraft. It is slow, has outages, and needs a majority.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epoch, Epochs};
use lockstep_replica::{Charter, Hindrance, NodeId, Seat};
use rand::RngExt;

use super::membership::Peril;
use super::node::id;
use super::{Checked, Event, World};

#[derive(Default)]
pub(super) struct Register {
    /// Every value that it has held.
    pub(super) values: BTreeMap<Epoch, Arc<Charter>>,
    pub(super) is_down_until: u64,
    /// While the only fault is a cut link: the members that have joined meanwhile.
    pub(super) newcomers: Option<BTreeSet<ReplicaId>>,
}

impl World {
    pub(super) fn latest_charter(&self) -> Option<Arc<Charter>> {
        self.register.values.values().next_back().cloned()
    }

    /// A cluster is founded once, unless its founder is rolled back before anything has come of it.
    pub(super) fn see_founding(&mut self, at: usize, root: &Arc<Charter>) {
        let earlier = self.register.values.insert(root.epoch(), root.clone());
        if earlier.is_some_and(|earlier| earlier != *root) {
            let is_unused = self.register.values.len() == 1 && self.observer.log.is_empty();
            let is_harmless = is_unused && self.nodes[at].is_rolled_back;
            self.observer.expect(is_harmless, || "the cluster was founded twice".into());
            self.count("foundings rolled back");
        }
    }

    pub(super) fn propose(&mut self, at: usize, charter: Arc<Charter>) {
        self.within(2 * self.weather.latency, Event::Propose(at, charter));
    }

    pub(super) fn decide(&mut self, at: usize, proposal: Arc<Charter>) -> Checked {
        let mut value = self.latest_charter().ok_or("a proposal came before the founding")?;
        let is_reached = |&(id, node): &(ReplicaId, NodeId)| {
            let (to, voter) = (id.get() as usize, &self.nodes[id.get() as usize]);
            voter.directory == Some(node)
                && (to == at
                    || voter.process.is_some() && !self.is_cut(at, to) && !self.is_cut(to, at))
        };
        let voters: Vec<_> =
            value.voters().filter(is_reached).map(|(id, _)| id.get() as usize).collect();
        if self.now < self.register.is_down_until || 2 * voters.len() <= value.voters().count() {
            self.count("proposals unanswered");
            return Ok(());
        }
        if !proposal.succeeds(&value) {
            self.count(if proposal.epoch() == value.epoch() && proposal != value {
                "rival proposals"
            } else {
                "late proposals"
            });
        } else if self.is_tolerated(&value, &proposal) {
            self.note_epoch(&value, &proposal)?;
            self.register.values.insert(proposal.epoch(), proposal.clone());
            self.say(format_args!("{at} wins {:?} for {:?}", proposal.epoch(), proposal.members()));
            self.install_new_nodes(&proposal);
            value = proposal;
            self.ambush(at, "deaths once the register has decided");
        }
        for to in voters.into_iter().chain([at]) {
            if self.rng.random() {
                self.within(2 * self.weather.latency, Event::Learn(to, value.clone()));
            }
        }
        Ok(())
    }

    /// Keeps the run from losing an update's only copy, which no protocol survives.
    fn is_tolerated(&self, old: &Charter, new: &Charter) -> bool {
        let intact = self.intact_members(new);
        match self.layout.peril {
            Peril::DamageAndRemovals => intact.intersection(&self.intact_members(old)).count() >= 2,
            _ => !intact.is_empty(),
        }
    }

    /// The members that have not been wiped.
    pub(super) fn intact_members(&self, charter: &Charter) -> BTreeSet<ReplicaId> {
        let is_intact = |&(id, node): &(ReplicaId, _)| {
            charter.members().contains(&id) && self.nodes[id.get() as usize].directory == Some(node)
        };
        charter.voters().filter(is_intact).map(|(id, _)| id).collect()
    }

    fn note_epoch(&mut self, old: &Charter, new: &Charter) -> Checked {
        let has_left = !new.members().is_superset(old.members());
        if let Some(newcomers) = &mut self.register.newcomers
            && self.now < self.network.is_whole_at()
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

    /// The negative control: proposes the frozen members and all that any of them holds, at once.
    pub(super) fn propose_too_soon(&mut self, at: usize) {
        let Some(charter) = self.latest_charter() else { return };
        let (mut cut, mut members) = (Vector::default(), BTreeSet::new());
        for (at, replica) in
            self.nodes.iter().enumerate().filter_map(|(at, node)| Some((at, node.replica()?)))
        {
            if *replica.charter() == charter
                && replica.status().hindrance == Some(Hindrance::Changing)
            {
                cut.merge(replica.held());
                members.insert(id(at));
            }
        }
        if members.len() >= 2 {
            // The product has no way to make such a charter, so it is edited in its stored form.
            type Parts = (Option<u64>, bool, Epochs, BTreeMap<ReplicaId, Seat>);
            let stored = postcard::to_stdvec(&charter).expect("it encodes");
            let (lineage, _, epochs, seats): Parts =
                postcard::from_bytes(&stored).expect("these parts");
            let forged = postcard::to_stdvec(&(lineage, false, epochs.force(cut, members), seats));
            let forged = postcard::from_bytes(&forged.expect("it encodes")).expect("a charter");
            self.after(0, Event::Propose(at, forged));
        }
    }
}
