//! The free space that a replica keeps on its disk, for the work that cannot be refused.

use lockstep_store::Space;

use crate::Settings;
use crate::format::message::Room;

/// Unless it is set, the reserve is a twentieth of the disk, within these limits. The lower one covers a
/// few seconds of full load, a checkpoint and a restart.
const LEAST_DEFAULT: u64 = 256 << 20;
const MOST_DEFAULT: u64 = 1 << 30;

/// The disk as it was last measured.
#[derive(Default)]
pub(crate) struct Reserve {
    pub(crate) space: Option<Space>,
    pub(crate) bytes: u64,
    pub(crate) room: Room,
}

impl Reserve {
    pub(super) fn handle_space(&mut self, space: Option<Space>, settings: &Settings) {
        let Some(Space { free, size, .. }) = space else { return *self = Self::default() };
        let bytes = match settings.disk_reserve {
            _ if settings.me.is_witness => 0,
            Some(bytes) => bytes,
            None => (size / 20).clamp(LEAST_DEFAULT, MOST_DEFAULT).min(size / 2),
        };
        // It takes an eighth more to resume, so that writes do not stop and start with each checkpoint.
        let was_short = self.room.is_below_reserve();
        let needed = bytes.saturating_add(if was_short { bytes / 8 } else { 0 });
        let room = match free {
            _ if free < bytes / 2 => Room::Spent,
            _ if free < needed => Room::Short,
            _ if free / 2 < bytes => Room::Tight,
            _ => Room::Ample,
        };
        let [free_mib, reserve_mib] = [free, bytes].map(|bytes| bytes >> 20);
        match (was_short, room.is_below_reserve()) {
            (false, true) => tracing::warn!(
                "the disk has {free_mib} MiB free, which is below the reserve of {reserve_mib} MiB"
            ),
            (true, false) => tracing::info!("the disk has room again: {free_mib} MiB"),
            _ => {}
        }
        *self = Self { space, bytes, room };
    }
}

#[cfg(test)]
mod tests {
    use lockstep_clock::ReplicaId;

    use super::*;
    use crate::{Founding, NodeInfo};

    fn settings() -> Settings {
        let me = NodeInfo::new(ReplicaId::new(1), "sf", false);
        Settings::new(Founding::new("bank", vec![me.clone()]), me)
    }

    #[test]
    fn the_default_follows_the_size_of_the_disk() {
        for (size_mib, reserve_mib) in [(100, 50), (1000, 256), (10_000, 500), (1 << 20, 1024)] {
            let mut reserve = Reserve::default();
            reserve.handle_space(Some(Space::new(0, size_mib << 20)), &settings());
            assert_eq!(reserve.bytes >> 20, reserve_mib);
        }
    }

    #[test]
    fn it_takes_more_room_to_resume_than_to_go_on() {
        use Room::*;
        let (mut reserve, mut settings) = (Reserve::default(), settings());
        settings.disk_reserve = Some(80);
        let rooms = [160, 159, 80, 79, 39, 89, 90, 80].map(|free| {
            reserve.handle_space(Some(Space::new(free, 1000)), &settings);
            reserve.room
        });
        assert_eq!(rooms, [Ample, Tight, Tight, Short, Spent, Short, Tight, Tight]);
    }
}
