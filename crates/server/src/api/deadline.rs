//! Answering just before a client's deadline, so that the error can say what was being waited for.

use std::time::Duration;

use lockstep_proto::reason;
use lockstep_replica::Role;
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

use super::Api;
use crate::engine::Refusal;

const MAX_MARGIN: Duration = Duration::from_millis(250);

/// How long a call may take, if its client has said.
#[derive(Clone, Copy)]
pub(super) struct Deadline(Option<Duration>);

impl Deadline {
    pub(super) fn of(metadata: &MetadataMap) -> Self {
        let timeout = metadata.get("grpc-timeout").and_then(|value| parse(value.to_str().ok()?));
        Self(timeout.map(|timeout| timeout - MAX_MARGIN.min(timeout / 8)))
    }

    /// Gives `None` if the time is up first.
    pub(super) async fn limit<T>(self, work: impl Future<Output = T>) -> Option<T> {
        match self.0 {
            Some(limit) => tokio::time::timeout(limit, work).await.ok(),
            None => Some(work.await),
        }
    }
}

fn parse(timeout: &str) -> Option<Duration> {
    let (number, unit) = timeout.split_at_checked(timeout.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_hours(1),
        "M" => Duration::from_mins(1),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}

impl Api {
    pub(super) async fn within<T>(
        &self,
        deadline: Deadline,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Status> {
        Ok(deadline.limit(work).await.ok_or_else(|| self.overdue())??)
    }

    fn overdue(&self) -> Status {
        let (status, me) = (self.engine.status(), self.engine.name());
        let names: Vec<_> = status.waiting_for.iter().map(|&id| status.charter.name(id)).collect();
        let described = status.waiting_for.iter().zip(&names).map(|(&id, name)| {
            match self.peers.links.get(id).and_then(|link| link.problem()) {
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
                return reason::status(
                    Code::DeadlineExceeded,
                    reason::NOT_APPLIED_YET,
                    message,
                    &[],
                );
            }
        };
        let metadata = [("waiting_for", names.join(","))];
        reason::status(Code::DeadlineExceeded, reason::WAITING_FOR_MEMBERS, message, &metadata)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_a_number_and_a_unit() {
        assert_eq!(parse("4999999u"), Some(Duration::from_micros(4_999_999)));
        assert_eq!(parse("2M"), Some(Duration::from_secs(120)));
        for bad in ["", "S", "5", "5s", "-5S", "5é", "99999999999H"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
