//! The releases that the nodes run, and raising the cluster's version.

use std::collections::BTreeSet;

use lockstep_proto::pb;
use lockstep_replica::{Amendment, Replica, Version};
use tokio::time::{sleep, timeout};

use super::membership::denial;
use super::{Context, Error, Release, Service};
use crate::engine::Freshness;
use crate::metrics::Versions;

impl Service {
    pub(crate) async fn upgrade(
        &self,
        context: &Context,
        pb::UpgradeRequest { dry_run }: pb::UpgradeRequest,
    ) -> Result<pb::UpgradeResponse, Error> {
        let (from, settings) = (self.engine.charter().version(), &self.config.settings);
        if dry_run {
            self.await_silence(&Amendment::Upgrade).await;
            let check = self.engine.read(Freshness::AnyTime, |it: &Replica| Ok(it.check_upgrade()));
            self.within(context.deadline, check).await?.map_err(|denied| denial(&denied))?;
        } else if from < settings.newest_version {
            self.amend(Amendment::Upgrade, context.deadline).await?;
            let _ = timeout(settings.patience(), self.await_peers()).await;
        }
        let to_version = settings.newest_version.get();
        Ok(pb::UpgradeResponse { from_version: from.get(), to_version })
    }

    /// Waits until the other nodes have the new version too, so that the client may go on at any of them.
    async fn await_peers(&self) {
        let ask = || self.engine.read(Freshness::AnyTime, |it| Ok(it.do_all_know_the_epoch()));
        while let Ok(false) = ask().await {
            sleep(self.config.settings.tick() / 10).await;
        }
    }

    /// What this node knows of the versions and releases in its cluster.
    pub(crate) fn versions(&self) -> Versions {
        let (charter, links) = (self.engine.charter(), self.peers.links());
        let own = Release::own(&self.config.settings);
        let release_of = |id| match links.iter().find(|link| link.id == id) {
            Some(link) => link.release.as_ref(),
            None => (id == self.config.settings.me.id).then_some(&own),
        };
        let seats = charter.seats().filter(|seat| !seat.is_removed);
        let releases: Vec<_> = seats.map(|seat| release_of(seat.info().id)).collect();
        let newest = releases.iter().map(|it| it.map_or(Version::FIRST, |it| it.newest)).min();
        Versions {
            cluster: charter.version(),
            upgrade_to: newest.filter(|&it| charter.lineage().is_some() && it > charter.version()),
            releases: BTreeSet::from_iter(releases.iter().flatten().map(|it| &it.name)).len(),
        }
    }
}
