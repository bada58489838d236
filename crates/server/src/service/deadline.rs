//! Answering just before a client's deadline, so that the error can say what was being waited for.

use std::time::Duration;

use lockstep_proto::reason;
use lockstep_replica::Role;

use super::{Error, ErrorKind, Service};
use crate::engine::Refusal;

const MAX_MARGIN: Duration = Duration::from_millis(250);

/// How long a call may take, if its client has said.
#[derive(Clone, Copy)]
pub(crate) struct Deadline(Option<Duration>);

impl Deadline {
    /// The deadline for a client that waits for `timeout`. It comes a little earlier, so that the
    /// error still reaches the client.
    pub(crate) fn new(timeout: Option<Duration>) -> Self {
        Self(timeout.map(|timeout| timeout - MAX_MARGIN.min(timeout / 8)))
    }

    /// Waits for `work`, and gives `None` if the deadline comes first.
    pub(super) async fn limit<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.0 {
            Some(limit) => tokio::time::timeout(limit, work).await.ok(),
            None => Some(work.await),
        }
    }
}

impl Service {
    /// Waits for `work`. If the deadline comes first, the error says what the replica waits for.
    pub(super) async fn within<T>(
        &self,
        deadline: Deadline,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Error> {
        Ok(deadline.limit(work).await.ok_or_else(|| self.overdue())??)
    }

    /// The error for a call whose time is up.
    pub(crate) fn overdue(&self) -> Error {
        let (status, me) = (self.engine.status(), self.engine.name());
        if status.is_in_long_update {
            let message = format!(
                "{me} is applying an interest run over many accounts, or the reversal of one"
            );
            return Error::new(ErrorKind::DeadlineExceeded, reason::NOT_APPLIED_YET, message);
        }
        let names: Vec<_> = status.waiting_for.iter().map(|&id| status.charter.name(id)).collect();
        let links = self.peers.links();
        let described = status.waiting_for.iter().zip(&names).map(|(&id, name)| {
            match links.iter().find(|link| link.id == id).and_then(|link| link.problem.as_ref()) {
                Some(problem) => format!("{name} ({problem})"),
                None => name.clone(),
            }
        });
        let awaited = described.collect::<Vec<_>>().join(" and ");
        let message = match (&status.hindrance, names.is_empty()) {
            (None, false) => format!("{me} is waiting for {awaited}"),
            (Some(hindrance), false) => format!("{me} is waiting for {awaited}; {hindrance}"),
            (Some(hindrance), true) if status.role == Role::Member => {
                format!("{me} is waiting: {hindrance}")
            }
            _ => {
                let message =
                    format!("{me} has applied only up to index {} so far", status.applied);
                return Error::new(ErrorKind::DeadlineExceeded, reason::NOT_APPLIED_YET, message);
            }
        };
        Error::new(ErrorKind::DeadlineExceeded, reason::WAITING_FOR_MEMBERS, message)
            .with("waiting_for", names.join(","))
    }
}
