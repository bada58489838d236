//! Totals by prefix. The engine only notes the moment, and another thread adds the balances up.

use std::sync::Arc;

use lockstep_ledger::{MAX_TOTALS, Prefix};
use lockstep_proto::{pb, reason};
use lockstep_replica::Replica;
use tokio::task::spawn_blocking;

use super::error::{invalid, out_of_range};
use super::{Context, Error, ErrorKind, Service};
use crate::engine::Refusal;

impl Service {
    pub(crate) async fn get_totals(
        &self,
        context: &Context,
        request: pb::GetTotalsRequest,
    ) -> Result<pb::GetTotalsResponse, Error> {
        let prefix: Prefix = request.prefix.parse().map_err(|error| invalid(&error, None))?;
        self.read(context, request.consistency, |_| Ok(())).await?;
        let turn = self.totals_turn.clone().acquire_owned().await;
        let begin = move |replica: &Replica| {
            Ok((replica.begin_totals(prefix, request.depth as usize), replica.applied()))
        };
        let (job, applied) = self.page(&context.usage, begin).await?;

        // The thread stops early if this call is dropped, and keeps the turn until it has stopped.
        let interest = Arc::new(());
        let remains = Arc::downgrade(&interest);
        let added = spawn_blocking(move || (job.run(|| remains.strong_count() > 0), turn));
        let (totals, _turn) = added.await.map_err(|_| Refusal::Stopped)?;
        let totals = totals.map_err(|fault| {
            tracing::warn!("totals could not be added up: {fault}");
            Error::new(ErrorKind::Unavailable, reason::UNREADABLE, fault.to_string())
        })?;
        let totals = totals.ok_or_else(|| {
            out_of_range(&format!(
                "that makes over {MAX_TOTALS} lines; ask for a lower depth or a longer prefix"
            ))
        })?;
        Ok(pb::GetTotalsResponse { totals: totals.iter().map(Into::into).collect(), applied })
    }
}
