//! Keeping watch on the other nodes: who is in reach, who holds things up, and who keeps up.

use std::collections::BTreeSet;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use crate::charter::majority;
use crate::contact::{Contact, Contacts, Mesh};
use crate::peer::Peer;
use crate::{Hindrance, Replica};

impl Replica {
    /// Lets a tick pass on each peer's record.
    pub(super) fn watch_peers(&mut self) {
        let (charter, contacts) = (self.charter().clone(), self.contacts());
        let (mesh, members) = (self.mesh(&contacts), charter.members());
        let is_broken = members.iter().any(|&a| members.iter().any(|&b| mesh.is_broken(a, b)));
        let (fit, is_behind) = (self.fit_followers(&mesh), self.is_behind());
        let target = match self.stance() {
            Stance::Frozen => self.held().clone(),
            _ => self.state.orderer.applied().counts().clone(),
        };

        let tick = self.settings.tick();
        let lasts =
            |span: &mut Duration, is_so| *span = if is_so { *span + tick } else { Duration::ZERO };
        lasts(&mut self.change.broken_for, is_broken);
        for (id, peer) in &mut self.peers {
            peer.silent_for += tick;
            lasts(&mut peer.tenure, members.contains(id));
            // A peer is to blame only for the time in which this replica was not held up as well.
            if is_behind || peer.report.as_ref().is_some_and(|report| report.is_behind) {
                lasts(&mut peer.behind_for, !is_behind);
            }
            let report = peer.report.as_ref().filter(|_| fit.contains(id));
            peer.probation.handle_tick(
                &self.settings,
                report.map(|report| report.standing.held.counts()),
                &target,
            );
        }
    }

    /// The followers that are sound, and in good contact with each member that is still there.
    fn fit_followers(&self, mesh: &Mesh) -> BTreeSet<ReplicaId> {
        let is_there = |(_, peer): &(_, &Peer)| {
            peer.contact(&self.settings) != Contact::Lost && !peer.is_following()
        };
        let members = || self.fellows().filter(is_there).map(|(id, _)| id).chain([self.me()]);
        let is_fit = |&id: &ReplicaId| {
            let is_sound =
                |peer: &Peer| peer.report.as_ref().is_some_and(|report| !report.is_behind);
            self.peers.get(&id).is_some_and(|peer| peer.is_following() && is_sound(peer))
                && members().all(|member| mesh.is_good(member, id))
        };
        self.charter()
            .nodes()
            .filter(|node| !node.is_witness)
            .map(|node| node.id)
            .filter(is_fit)
            .collect()
    }

    /// The voters that hear this node and are heard by it, itself included.
    pub(super) fn in_touch(&self) -> Vec<ReplicaId> {
        let is_in_touch = |&(id, node): &(_, _)| match self.peers.get(&id) {
            None => node == self.node(),
            Some(peer) => {
                let of_me = peer.report.as_ref().and_then(|report| report.contacts.get(&self.me()));
                peer.node() == Some(node)
                    && !peer.is_leaving()
                    && peer.contact(&self.settings) == Contact::Good
                    && of_me.is_some_and(|&contact| contact != Contact::Lost)
            }
        };
        self.charter().voters().filter(is_in_touch).map(|(id, _)| id).collect()
    }

    pub(super) fn missing_majority(&self) -> Option<Hindrance> {
        // A node that is leaving stays to vote on that.
        let is_parting = |(_, peer): &(_, &Peer)| {
            peer.is_leaving() && peer.fresh_report(&self.settings).is_some() && !self.wants_to_leave
        };
        let reached = self.in_touch().len() + self.fellows().filter(is_parting).count();
        let needed = majority(&self.charter().seats);
        (reached < needed).then_some(Hindrance::NoMajority { reached, needed })
    }

    pub(super) fn mesh<'a>(&'a self, mine: &'a Contacts) -> Mesh<'a> {
        let heard = self.others().filter(|(_, peer)| peer.silent_for <= self.settings.limit());
        let theirs = heard.filter_map(|(id, peer)| Some((id, &peer.report.as_ref()?.contacts)));
        Mesh(theirs.chain([(self.me(), mine)]).collect())
    }
}
