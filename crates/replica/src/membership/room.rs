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
            Some(peer) => peer.fresh_report().is_some_and(|it| it.addition.room.is_below_reserve()),
            None => self.room.is_below_reserve(),
        };
        self.charter().members().iter().copied().filter(is_short)
    }

    /// Such a follower fetches nothing. One that is needed, as after a restart among full disks, may use half
    /// its reserve to catch up.
    pub(crate) fn is_follower_without_room(&self) -> bool {
        self.stance() == Stance::Following && (self.room == Room::Spent || self.is_short_alone())
    }

    /// Whether this replica should be no member until it has room.
    pub(super) fn must_step_aside(&self) -> bool {
        self.is_follower_without_room()
            || (self.settings.failover.is_some() && self.is_short_alone())
    }

    /// Whether this replica is short, and the other members could go on for long without it. Disks that fill
    /// up together must not drop out one by one, or the last updates would have the fewest copies.
    fn is_short_alone(&self) -> bool {
        let ample = self.peers.member_reports().filter(|it| it.addition.room == Room::Ample);
        let others = || self.peers.other_members().count();
        self.room.is_below_reserve()
            && others() >= self.settings.min_copies
            && ample.count() == others()
    }
}
