//! Cause and effect: how two entries stand to each other, and updates as they arrive.

use futures::Stream;
use lockstep_ledger::Invalid;
use lockstep_proto::pb;
use lockstep_replica::{Charter, Pending, Relation, Replica, Stage};
use tonic::Status;

use super::deadline::Deadline;
use super::entries::EntryKey;
use super::errors::invalid;
use super::{Api, render};
use crate::engine::{Freshness, Refusal};
use crate::usage::Usage;

impl Api {
    pub(super) async fn compare(
        &self,
        deadline: Deadline,
        request: pb::CompareEntriesRequest,
    ) -> Result<pb::CompareEntriesResponse, Status> {
        let keys =
            [EntryKey::read("first", request.first)?, EntryKey::read("second", request.second)?];
        let look = move |replica: &Replica| Ok((keys[0].find(replica)?, keys[1].find(replica)?));
        let (first, second) =
            match self.within(deadline, self.engine.read(Freshness::STALE, look.clone())).await? {
                both @ (Ok(_), Ok(_)) => both,
                _ => self.read(deadline, request.consistency, look).await?,
            };
        let (first, second) = (first?, second?);
        if first.index == second.index {
            let index = first.index.to_string();
            return Err(invalid(
                &Invalid::new("second", &index, "is the same entry as the first"),
                None,
            ));
        }
        let relation = match first.relation_to(&second) {
            Relation::Before => pb::Relation::Before,
            Relation::After => pb::Relation::After,
            Relation::Concurrent => pb::Relation::Concurrent,
            _ => pb::Relation::Unspecified,
        };
        let [first, second] =
            [first, second].map(|entry| Some(render::entry(&entry, &self.engine.charter())));
        Ok(pb::CompareEntriesResponse { relation: relation.into(), first, second })
    }

    pub(super) async fn pending(
        &self,
        usage: Usage,
        follows: bool,
    ) -> Result<impl Stream<Item = Result<pb::WatchPendingResponse, Status>> + use<>, Status> {
        let mut feed = self
            .engine
            .read(Freshness::STALE, move |replica| Ok(replica.begin_pending(follows)))
            .await?;
        let (api, mut statuses) = (self.clone(), self.engine.statuses());
        Ok(async_stream::try_stream! {
            loop {
                statuses.mark_unchanged();
                api.engine.applied(0).await?;
                let look = move |replica: &Replica, limit| Ok((replica.continue_pending(&mut feed, limit)?, feed));
                let (news, rest) = api.feed_page(&usage, look).await?;
                feed = rest;
                if !news.is_empty() {
                    let charter = api.engine.charter();
                    yield pb::WatchPendingResponse { updates: news.into_iter().map(|it| pending(it, &charter)).collect() };
                } else if follows {
                    statuses.changed().await.map_err(|_| Refusal::Stopped)?;
                } else {
                    break;
                }
            }
        })
    }
}

fn pending(news: Pending, names: &Charter) -> pb::PendingUpdate {
    let (stage, index, rejection) = match &news.stage {
        Stage::Received => (pb::Stage::Pending, 0, None),
        Stage::Entered(index, None) => (pb::Stage::Applied, *index, None),
        Stage::Entered(index, Some(why)) => (pb::Stage::Rejected, *index, Some(why.into())),
        Stage::Repeated(index) => (pb::Stage::Repeated, *index, None),
        Stage::Dropped => (pb::Stage::Dropped, 0, None),
        _ => (pb::Stage::Unspecified, 0, None),
    };
    pb::PendingUpdate {
        stage: stage.into(),
        update: Some((&news.update).into()),
        origin: names.name(news.stamp.origin),
        lamport: news.stamp.time.get(),
        vector: render::vector(&news.vector, names),
        epoch: news.epoch.get(),
        index,
        rejection,
    }
}
