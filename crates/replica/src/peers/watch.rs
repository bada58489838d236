//! Watching the peers: who is in reach, who makes no progress, who keeps up, and whose clock is off.

use std::collections::BTreeSet;
use std::time::Duration;

use lockstep_clock::{Reading, ReplicaId};
use lockstep_order::{Orderer, Stance};

use super::{ContactMap, Peer, Peers};
use crate::format::message::{Contact, Contacts, Report};

impl Peers {
    /// Lets a tick pass on each peer's record, and tells whether a link between two members is broken.
    /// `is_behind` and `is_in_task` are about this replica.
    pub(crate) fn watch(&mut self, orderer: &Orderer, is_behind: bool, is_in_task: bool) -> bool {
        self.watch_progress(orderer, is_behind || is_in_task);
        let own_contacts = self.contacts();
        let (contacts, members) = (self.contact_map(&own_contacts), self.charter.members());
        let is_broken = members.iter().any(|&a| members.iter().any(|&b| contacts.is_broken(a, b)));
        let fit = self.fit_followers(&contacts);
        let target = match orderer.stance() {
            Stance::Frozen => orderer.received().counts(),
            _ => orderer.applied().counts(),
        };

        let tick = self.timing.tick;
        let lasts =
            |span: &mut Duration, is_so| *span = if is_so { *span + tick } else { Duration::ZERO };
        for (id, Peer { report, conduct, probation, .. }) in &mut self.all {
            conduct.silent_for += tick;
            lasts(&mut conduct.member_for, members.contains(id));
            // A peer is to blame only for the time in which this replica was not behind as well.
            if is_behind || report.as_ref().is_some_and(|report| report.is_behind) {
                lasts(&mut conduct.behind_for, !is_behind);
            }
            let stored = report.as_ref().filter(|_| fit.contains(id)).map(Report::stored);
            probation.handle_tick(self.timing, stored, target);
        }
        is_broken
    }

    /// Judges each member that this replica waits for by what it gets done. A member can go on
    /// reporting, and yet never acknowledge. Nobody is to blame while this replica `is_held_up` itself.
    fn watch_progress(&mut self, orderer: &Orderer, is_held_up: bool) {
        for (&id, peer) in &mut self.all {
            let is_member = self.charter.members().contains(&id);
            // A member that is silent, or says that it is behind, is judged by that instead. One
            // that is busy says that it is behind if its work hangs.
            let report = peer.fresh_report().filter(|report| {
                let is_excused = is_held_up || report.is_behind || report.addition.is_busy;
                !is_excused && is_awaited(orderer, (id, is_member), report)
            });
            let done = report.map(|report| (orderer.stance(), work_done(orderer, report)));
            // If this replica lacks one of the member's batches, the member may be waiting for it.
            let is_to_blame =
                report.is_some_and(|it| orderer.received().counts().covers(it.stored()));

            let progress = &mut peer.progress;
            if done.is_none() || done != progress.last {
                (progress.last, progress.stalled_for) = (done, Duration::ZERO);
            } else if is_to_blame {
                progress.stalled_for += self.timing.tick;
            }
        }
    }

    /// The followers that are not behind, and have good contact with each member that is still there.
    fn fit_followers(&self, contacts: &ContactMap) -> BTreeSet<ReplicaId> {
        let is_there =
            |(_, peer): &(_, &Peer)| peer.contact() != Contact::Lost && !peer.is_following();
        let members = || self.other_members().filter(is_there).map(|(id, _)| id).chain([self.me]);
        let is_fit = |&id: &ReplicaId| {
            let is_sound = |peer: &Peer| peer.report().is_some_and(|report| !report.is_behind);
            self.get(id).is_some_and(|peer| peer.is_following() && is_sound(peer))
                && members().all(|member| contacts.is_good(member, id))
        };
        self.charter
            .nodes()
            .filter(|node| !node.is_witness)
            .map(|node| node.id)
            .filter(is_fit)
            .collect()
    }

    /// Logs a peer's clock when it gets further than `limit` from this one, and when it is back
    /// within half of that.
    pub(crate) fn watch_clocks(&mut self, now: Reading, limit: Duration) {
        for (&id, peer) in &mut self.all {
            let Some(offset) = peer.clock.offset(now) else { continue };
            let is_skewed = offset.exceeds(if peer.is_skewed { limit / 2 } else { limit });
            if std::mem::replace(&mut peer.is_skewed, is_skewed) == is_skewed {
                continue;
            }
            let name = self.charter.name(id);
            let span = Duration::from_millis(offset.micros.unsigned_abs() / 1000);
            let side = if offset.micros > 0 { "ahead of" } else { "behind" };
            match is_skewed {
                true => tracing::warn!("{name}'s clock is {span:?} {side} this one; check both"),
                false => tracing::info!("{name}'s clock agrees with this one again"),
            }
        }
    }

    /// The voters that hear this node and are heard by it, itself included.
    pub(crate) fn voters_in_touch(&self) -> Vec<ReplicaId> {
        let is_in_touch = |&(id, node): &(_, _)| match self.get(id) {
            None => node == self.node,
            Some(peer) => {
                let of_me = peer.report().and_then(|report| report.contacts.get(&self.me));
                peer.node() == Some(node)
                    && !peer.is_leaving()
                    && peer.contact() == Contact::Good
                    && of_me.is_some_and(|&contact| contact != Contact::Lost)
            }
        };
        self.charter.voters().filter(is_in_touch).map(|(id, _)| id).collect()
    }

    /// How well this node hears each peer. One that makes no progress counts as lost.
    pub(crate) fn contacts(&self) -> Contacts {
        let contact = |peer: &Peer| if peer.is_stalled() { Contact::Lost } else { peer.contact() };
        self.others().map(|(id, peer)| (id, contact(peer))).collect()
    }

    /// This node's `own` contacts, and those that the peers have reported.
    pub(crate) fn contact_map<'a>(&'a self, own: &'a Contacts) -> ContactMap<'a> {
        let heard = self.others().filter(|(_, peer)| peer.contact() != Contact::Lost);
        let theirs = heard.filter_map(|(id, peer)| Some((id, &peer.report()?.contacts)));
        ContactMap(theirs.chain([(self.me, own)]).collect())
    }
}

/// Whether this replica cannot go on until the peer that sent `report` does something.
fn is_awaited(orderer: &Orderer, (id, is_member): (ReplicaId, bool), report: &Report) -> bool {
    match (orderer.stance(), report.status.stance) {
        (_, Stance::Following) => false,
        (Stance::Running, Stance::Running) => {
            report.ack.is_none() || orderer.awaited().any(|awaited| awaited == id)
        }
        (Stance::Frozen, Stance::Frozen) => !report.stored().covers(orderer.received().counts()),
        (Stance::Running | Stance::Frozen, _) => is_member,
        _ => false,
    }
}

/// A number that rises while a member works towards what this replica waits for. It does not rise if
/// the member applies more than this replica has, or stores batches without acknowledging them.
fn work_done(orderer: &Orderer, report: &Report) -> u64 {
    let applied = report.mark.applied.total().min(orderer.applied().counts().total());
    let offered = match (&report.ack, report.status.stance) {
        (Some(ack), _) => ack.counts.total(),
        (None, Stance::Running) => 0,
        (None, _) => report.stored().total(),
    };
    applied.saturating_add(offered)
}
