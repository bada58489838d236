//! The error of a call, and its conversion from a gRPC status.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::fmt::Display;
use std::path::Path;
use std::time::Duration;

use lockstep_ledger::Invalid;
use lockstep_proto::reason;
use tonic::{Code, Status};
use tonic_types::StatusExt;

/// How a node of any release ends its refusal of a kind of update that it does not know.
const UNKNOWN_KIND: &str = "is missing, or is of a later release";

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request can never succeed, and was not submitted.
    Invalid,
    /// There is no such account, entry or request for a lock.
    NotFound,
    /// A change of nodes or of a lock is not possible in the current state, the cluster's version is
    /// too low for the request, a dry run would be rejected, or every endpoint belongs to another cluster. Nothing was done.
    Refused,
    /// The client has not proved who it is, or lacks the role. Nothing was submitted.
    Denied,
    /// No replica answered in time. An update may or may not take effect.
    Unavailable,
    /// An answer made no sense. An update may or may not have taken effect.
    Unexpected,
}

/// Why a call failed. A rejected update is not an error: see [`Receipt`](crate::Receipt).
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    reason: Option<String>,
    metadata: BTreeMap<String, String>,
    message: String,
    /// Whether something between the client and the replica cut the call short, as a proxy does
    /// when a request grows too long.
    pub(crate) was_truncated: bool,
}

impl Error {
    /// The kind of error, which tells what the caller can do.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The replica's name for the cause, such as `WAITING_FOR_MEMBERS`, if a replica gave one.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The detail that the replica gave under this key, such as the `position` of an invalid
    /// update.
    pub fn metadata(&self, key: &str) -> Option<&str> {
        self.metadata.get(key).map(String::as_str)
    }

    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, reason: None, metadata: BTreeMap::new(), message, was_truncated: false }
    }

    pub(crate) fn unexpected(what: impl Display) -> Self {
        Self::new(ErrorKind::Unexpected, format!("the replica's answer makes no sense: {what}"))
    }

    pub(crate) fn in_file(path: &Path, problem: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, format!("{}: {problem}", path.display()))
    }

    pub(crate) fn with_unknown_outcome(self) -> Self {
        Self { kind: ErrorKind::Unavailable, ..self }
    }

    pub(crate) fn silence(address: &str) -> Self {
        Self::new(ErrorKind::Unavailable, format!("{address} is silent"))
    }

    pub(crate) fn with_reason(self, reason: &str) -> Self {
        Self { reason: Some(reason.into()), ..self }
    }

    pub(crate) fn from_status(address: &str, status: &Status) -> Self {
        let info = status.get_details_error_info();
        // This client always names an operation, so the node does not know that kind.
        if status.code() == Code::InvalidArgument && status.message().ends_with(UNKNOWN_KIND) {
            let message = format!(
                "{address} runs a release that does not know this update; install a later one at \
                 every node, and run `lockstep upgrade`"
            );
            return Self::new(ErrorKind::Refused, message).with_reason(reason::NEEDS_UPGRADE);
        }
        let kind = match status.code() {
            // This client sends only well-formed messages, so the message was damaged on the way,
            // and a retry may work.
            _ if info.as_ref().is_some_and(|info| info.reason == reason::MALFORMED) => {
                ErrorKind::Unavailable
            }
            Code::InvalidArgument => ErrorKind::Invalid,
            Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
            Code::NotFound => ErrorKind::NotFound,
            Code::FailedPrecondition => ErrorKind::Refused,
            Code::Unimplemented => {
                let message =
                    format!("{address} is not the client port of a replica that has this call");
                return Self::new(ErrorKind::Unavailable, message);
            }
            Code::Cancelled => return Self::silence(address),
            _ => ErrorKind::Unavailable,
        };
        if let Some(info) = info {
            let (reason, metadata) = (Some(info.reason), info.metadata.into_iter().collect());
            let was_truncated = reason.as_deref() == Some(reason::MALFORMED);
            return Self {
                kind,
                reason,
                metadata,
                message: status.message().into(),
                was_truncated,
            };
        }
        let innermost = std::iter::successors(status.source(), |&error| error.source()).last();
        let cause = innermost.map_or_else(|| status.message().to_owned(), ToString::to_string);
        let was_truncated = matches!(status.code(), Code::Unknown | Code::Internal);
        Self { was_truncated, ..Self::new(kind, format!("{address}: {cause}")) }
    }

    pub(crate) fn after(self, timeout: Duration) -> Self {
        let timeout = humantime::format_duration(timeout);
        let message = match self.reason() {
            Some(reason::DISK_FULL) => format!("still refused after {timeout}: {}", self.message),
            _ => format!("no answer within {timeout}: {}", self.message),
        };
        Self { message, ..self }
    }
}

/// The refusal of a call that the node's release does not know.
pub(crate) fn too_old() -> Status {
    let message = "the node runs a release that does not know this call; install a later one at \
                   every node, and run `lockstep upgrade`";
    reason::status(Code::FailedPrecondition, reason::NEEDS_UPGRADE, message.into(), &[])
}

/// The answer to a call that release 0.1.0 lacks.
pub(crate) fn unless_too_old<T>(answer: Result<T, Status>) -> Result<T, Status> {
    answer.map_err(|status| if status.code() == Code::Unimplemented { too_old() } else { status })
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::new(ErrorKind::Invalid, invalid.to_string())
    }
}

#[cfg(test)]
mod tests {
    use lockstep_ledger::Update;
    use lockstep_proto::pb;

    use super::*;

    #[test]
    fn an_update_that_an_old_node_does_not_know_is_refused_with_advice() {
        let refusal = |update: pb::Update| {
            let message = Update::try_from(&update).unwrap_err().to_string();
            let status = reason::status(Code::InvalidArgument, reason::INVALID_FIELD, message, &[]);
            Error::from_status("sf:7100", &status)
        };
        let unknown = pb::Update { id: "k".into(), ..Default::default() };
        let operation = Some(pb::update::Operation::Close(Default::default()));
        assert_eq!(refusal(pb::Update { operation, ..unknown.clone() }).kind(), ErrorKind::Invalid);
        let error = refusal(unknown);
        assert_eq!(
            (error.kind(), error.reason()),
            (ErrorKind::Refused, Some(reason::NEEDS_UPGRADE))
        );
        assert!(error.to_string().contains("`lockstep upgrade`"), "{error}");
    }
}
