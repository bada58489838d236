//! What a cluster does when disks run short of room.
//!
//! Every member stores every update, so none is taken while any member is short. The exception is a
//! member that is short alone: with failover, it is left out, as it would be if its disk had failed.

use lockstep_clock::ReplicaId;
use lockstep_order::Stance;

use super::Context;
use crate::format::message::Room;

impl Context<'_> {
    /// See [`Status::short_of_disk`](crate::Status::short_of_disk).
    pub(crate) fn members_short_of_disk(&self) -> impl Iterator<Item = ReplicaId> {
        let is_short = |id: &ReplicaId| match self.peers.get(*id) {
            Some(peer) => peer.fresh_report().is_some_and(|it| it.addition.room == Room::Short),
            None => self.room == Room::Short,
        };
        self.charter().members().iter().copied().filter(is_short)
    }

    /// Such a follower fetches nothing.
    pub(crate) fn is_follower_without_room(&self) -> bool {
        self.room == Room::Short && self.stance() == Stance::Following
    }

    /// Whether this replica should be no member until it has room. It steps aside only if all the others
    /// have ample room. Disks that fill up together would otherwise drop out one by one, and the last
    /// updates would have the fewest copies.
    pub(super) fn must_step_aside(&self) -> bool {
        let can_others_go_on = || {
            let ample = self.peers.member_reports().filter(|it| it.addition.room == Room::Ample);
            let others = self.peers.other_members().count();
            self.settings.failover.is_some()
                && others >= self.settings.min_copies
                && ample.count() == others
        };
        self.is_follower_without_room() || (self.room == Room::Short && can_others_go_on())
    }
}
