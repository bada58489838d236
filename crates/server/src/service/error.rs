//! Why a call failed, and the errors that several calls give.

use lockstep_ledger::{AccountName, Date, Invalid};
use lockstep_proto::{optional, reason};

use crate::engine::Refusal;
use crate::security::AccessDenied;

/// Why a call failed.
#[derive(Debug)]
pub(crate) struct Error {
    pub(crate) kind: ErrorKind,
    /// One of the constants in `lockstep_proto::reason`, for programs to read.
    pub(crate) reason: &'static str,
    /// The cause in words, for people to read.
    pub(crate) message: String,
    /// Further facts for programs, each under its key.
    pub(crate) metadata: Vec<(&'static str, String)>,
}

/// The class of an error, which a transport turns into its own status code. The names are those of
/// `google.rpc.Code`. The last four occur only in the metrics, for calls that a transport has
/// ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    InvalidArgument,
    DeadlineExceeded,
    NotFound,
    PermissionDenied,
    ResourceExhausted,
    FailedPrecondition,
    Unavailable,
    Unauthenticated,
    Cancelled,
    Unimplemented,
    Internal,
    Unknown,
}

impl ErrorKind {
    /// The kind's name, in the metrics and in JSON.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Cancelled => "CANCELLED",
            Self::InvalidArgument => "INVALID_ARGUMENT",
            Self::DeadlineExceeded => "DEADLINE_EXCEEDED",
            Self::NotFound => "NOT_FOUND",
            Self::PermissionDenied => "PERMISSION_DENIED",
            Self::ResourceExhausted => "RESOURCE_EXHAUSTED",
            Self::FailedPrecondition => "FAILED_PRECONDITION",
            Self::Unimplemented => "UNIMPLEMENTED",
            Self::Internal => "INTERNAL",
            Self::Unavailable => "UNAVAILABLE",
            Self::Unauthenticated => "UNAUTHENTICATED",
            Self::Unknown => "UNKNOWN",
        }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, reason: &'static str, message: String) -> Self {
        Self { kind, reason, message, metadata: Vec::new() }
    }

    /// The error for a request that cannot be decoded, or that came only in part.
    pub(crate) fn malformed(cause: impl ToString) -> Self {
        Self::new(ErrorKind::InvalidArgument, reason::MALFORMED, cause.to_string())
    }

    /// The error for a `field` that can never be accepted.
    pub(crate) fn in_field(field: &str, message: String) -> Self {
        Self::new(ErrorKind::InvalidArgument, reason::INVALID_FIELD, message).with("field", field)
    }

    /// Adds one fact to the metadata.
    pub(crate) fn with(mut self, key: &'static str, value: impl Into<String>) -> Self {
        self.metadata.push((key, value.into()));
        self
    }
}

impl From<AccessDenied> for Error {
    fn from(denied: AccessDenied) -> Self {
        let (kind, reason) = match denied {
            AccessDenied::TlsRequired => (ErrorKind::Unauthenticated, reason::TLS_REQUIRED),
            AccessDenied::NoCredential => (ErrorKind::Unauthenticated, reason::NO_CREDENTIAL),
            AccessDenied::BadCredential(_) => (ErrorKind::Unauthenticated, reason::BAD_CREDENTIAL),
            AccessDenied::WrongRole(_) => (ErrorKind::PermissionDenied, reason::WRONG_ROLE),
        };
        Self::new(kind, reason, denied.to_string())
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let (kind, reason, message) = match refusal {
            Refusal::Full => (
                ErrorKind::ResourceExhausted,
                reason::QUEUE_FULL,
                "too many requests are waiting".into(),
            ),
            Refusal::Stopped => {
                (ErrorKind::Unavailable, reason::STOPPING, "the replica is stopping".into())
            }
            Refusal::NotAMember(message) => (ErrorKind::Unavailable, reason::NOT_A_MEMBER, message),
            Refusal::TooMuchWork(excess) => {
                (ErrorKind::InvalidArgument, reason::TOO_LARGE, excess.to_string())
            }
            Refusal::DiskFull(members) => {
                let kind = ErrorKind::ResourceExhausted;
                let error = Self::new(kind, reason::DISK_FULL, disk_full(&members));
                return error.with("members", members.join(","));
            }
            Refusal::NeedsVersion(needed) => {
                let message = format!(
                    "this needs cluster version {needed}; once every node runs a release that \
                     knows it, run `lockstep upgrade`"
                );
                let error =
                    Self::new(ErrorKind::FailedPrecondition, reason::NEEDS_UPGRADE, message);
                return error.with("version", needed.to_string());
            }
        };
        Self::new(kind, reason, message)
    }
}

pub(super) fn disk_full(members: &[String]) -> String {
    format!(
        "the free disk space at {} is below the reserve, so updates are refused until there is room",
        members.join(" and ")
    )
}

/// The error for a field that can never be accepted. `position` says which of the request's updates
/// has the field.
pub(super) fn invalid(invalid: &Invalid, position: Option<usize>) -> Error {
    let place = position.map(|at| format!("updates[{at}]: ")).unwrap_or_default();
    let mut error = Error::in_field(invalid.field(), format!("{place}{invalid}"));
    error.metadata.extend(position.map(|at| ("position", at.to_string())));
    error
}

pub(super) fn account_name(text: &str) -> Result<AccountName, Error> {
    text.parse().map_err(|error| invalid(&error, None))
}

/// Reads a date, unless its field is empty.
pub(super) fn optional_date(field: &'static str, text: &str) -> Result<Option<Date>, Error> {
    optional(text).map_err(|error: Invalid| invalid(&error.in_field(field), None))
}

pub(super) fn out_of_range(message: &str) -> Error {
    Error::new(ErrorKind::FailedPrecondition, reason::OUT_OF_RANGE, message.into())
}

pub(super) fn no_account(name: &str) -> Error {
    not_found(reason::NO_SUCH_ACCOUNT, &format!("account {name}"))
}

pub(super) fn not_found(reason: &'static str, what: &str) -> Error {
    Error::new(ErrorKind::NotFound, reason, format!("there is no {what}"))
}
