//! Cause and effect: which of two entries came before the other, and a feed of pending updates.

use futures::Stream;
use lockstep_ledger::Invalid;
use lockstep_proto::pb;
use lockstep_replica::{Charter, PendingUpdate, Relation, Replica, Stage};

use super::entries::EntryKey;
use super::error::invalid;
use super::{Context, Error, Service, render};
use crate::engine::{Freshness, Refusal};

impl Service {
    pub(crate) async fn compare_entries(
        &self,
        context: &Context,
        request: pb::CompareEntriesRequest,
    ) -> Result<pb::CompareEntriesResponse, Error> {
        let keys =
            [EntryKey::read("first", request.first)?, EntryKey::read("second", request.second)?];
        let read_fn = move |replica: &Replica| Ok((keys[0].find(replica)?, keys[1].find(replica)?));
        let (first, second) = match self
            .within(context.deadline, self.engine.read(Freshness::STALE, read_fn.clone()))
            .await?
        {
            both @ (Ok(_), Ok(_)) => both,
            _ => self.read(context, request.consistency, read_fn).await?,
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

    pub(crate) async fn watch_pending(
        &self,
        context: &Context,
        request: pb::WatchPendingRequest,
    ) -> Result<impl Stream<Item = Result<pb::WatchPendingResponse, Error>> + use<>, Error> {
        let (usage, follows) = (context.usage.clone(), !request.queue_only);
        let mut feed = self
            .engine
            .read(Freshness::STALE, move |replica| Ok(replica.begin_pending(follows)))
            .await?;
        let (service, mut statuses) = (self.clone(), self.engine.statuses());
        Ok(async_stream::try_stream! {
            loop {
                statuses.mark_unchanged();
                service.engine.applied(0).await?;
                let read_fn = move |replica: &Replica, limit| Ok((replica.continue_pending(&mut feed, limit)?, feed));
                let (news, rest) = service.feed_page(&usage, read_fn).await?;
                feed = rest;
                if !news.is_empty() {
                    let charter = service.engine.charter();
                    yield pb::WatchPendingResponse { updates: news.into_iter().map(|it| pending_update(it, &charter)).collect() };
                } else if follows {
                    statuses.changed().await.map_err(|_| Refusal::Stopped)?;
                } else {
                    break;
                }
            }
        })
    }
}

fn pending_update(news: PendingUpdate, names: &Charter) -> pb::PendingUpdate {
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
