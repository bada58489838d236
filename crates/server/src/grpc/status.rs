//! The service's errors as gRPC statuses.

use lockstep_proto::reason;
use tonic::{Code, Status};

use crate::engine::Refusal;
use crate::service::{Error, ErrorKind};

impl From<Error> for Status {
    fn from(Error { kind, reason, message, metadata }: Error) -> Self {
        reason::status(code_of(kind), reason, message, &metadata)
    }
}

/// The peer port passes on the engine's refusals in the same form as the client port.
impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        Error::from(refusal).into()
    }
}

/// Converts in both directions between each kind of error and the code with the same name.
macro_rules! same_names {
    ($($name:ident),*) => {
        fn code_of(kind: ErrorKind) -> Code {
            match kind {
                $(ErrorKind::$name => Code::$name,)*
            }
        }

        /// How a call that has ended with `code` is counted in the metrics.
        pub(super) fn result_of(code: Code) -> Result<(), ErrorKind> {
            match code {
                Code::Ok => Ok(()),
                $(Code::$name => Err(ErrorKind::$name),)*
                _ => Err(ErrorKind::Unknown),
            }
        }
    };
}

same_names! {
    InvalidArgument, DeadlineExceeded, NotFound, PermissionDenied, ResourceExhausted,
    FailedPrecondition, Unavailable, Unauthenticated, Cancelled, Unimplemented, Internal, Unknown
}
