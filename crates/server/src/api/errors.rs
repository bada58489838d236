//! The errors that several calls give.

use lockstep_ledger::{AccountName, Invalid};
use lockstep_proto::reason;
use tonic::{Code, Status};

use crate::engine::Refusal;

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        let (code, reason, message) = match refusal {
            Refusal::Full => (
                Code::ResourceExhausted,
                reason::QUEUE_FULL,
                "too many requests are waiting".into(),
            ),
            Refusal::Stopped => {
                (Code::Unavailable, reason::STOPPING, "the replica is stopping".into())
            }
            Refusal::NotAMember(message) => (Code::Unavailable, reason::NOT_A_MEMBER, message),
            Refusal::TooMuchWork(excess) => {
                (Code::InvalidArgument, reason::TOO_LARGE, excess.to_string())
            }
        };
        reason::status(code, reason, message, &[])
    }
}

/// The error for a field that can never be accepted, in the update at `position` of a batch.
pub(super) fn invalid(invalid: &Invalid, position: Option<usize>) -> Status {
    let mut metadata = vec![("field", invalid.field().to_owned())];
    metadata.extend(position.map(|at| ("position", at.to_string())));
    let place = position.map(|at| format!("updates[{at}]: ")).unwrap_or_default();
    reason::status(
        Code::InvalidArgument,
        reason::INVALID_FIELD,
        format!("{place}{invalid}"),
        &metadata,
    )
}

pub(super) fn account_name(text: &str) -> Result<AccountName, Status> {
    text.parse().map_err(|error| invalid(&error, None))
}

pub(super) fn no_account(name: &str) -> Status {
    not_found(reason::NO_SUCH_ACCOUNT, &format!("account {name}"))
}

pub(super) fn not_found(reason: &str, what: &str) -> Status {
    reason::status(Code::NotFound, reason, format!("there is no {what}"), &[])
}
