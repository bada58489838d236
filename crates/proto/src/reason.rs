//! The reasons in an error's `google.rpc.ErrorInfo`.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// A field can never be accepted. The metadata has `field`, and `position` within a batch.
pub const INVALID_FIELD: &str = "INVALID_FIELD";
/// There is no such account.
pub const NO_SUCH_ACCOUNT: &str = "NO_SUCH_ACCOUNT";
/// There is no entry with that id or index.
pub const NO_SUCH_ENTRY: &str = "NO_SUCH_ENTRY";
/// The request for a lock has left its queue, or was never made.
pub const NO_LOCK_REQUEST: &str = "NO_LOCK_REQUEST";
/// The deadline passed while the replica was waiting for members. The metadata has `waiting_for`.
pub const WAITING_FOR_MEMBERS: &str = "WAITING_FOR_MEMBERS";
/// The deadline passed before this replica had applied all that the call needs.
pub const NOT_APPLIED_YET: &str = "NOT_APPLIED_YET";
/// Too much is waiting already, and the request was not taken.
pub const QUEUE_FULL: &str = "QUEUE_FULL";
/// A limit on connections, calls or memory is reached. The metadata has `limit`.
pub const TOO_BUSY: &str = "TOO_BUSY";
/// A member's free disk space is below its reserve, and the request was not taken. The metadata has `members`.
pub const DISK_FULL: &str = "DISK_FULL";
/// The archive that a backup is to add to has another cluster's history, or one that this cluster has lost.
pub const OTHER_HISTORY: &str = "OTHER_HISTORY";
/// A message is too large, has too many updates, or asks for too much work.
pub const TOO_LARGE: &str = "TOO_LARGE";
/// A message is not protobuf or JSON, or was cut short.
pub const MALFORMED: &str = "MALFORMED";
/// Over HTTP: there is no such path.
pub const NO_SUCH_ROUTE: &str = "NO_SUCH_ROUTE";
/// Over HTTP: the path takes another method. The metadata has `allow`.
pub const WRONG_METHOD: &str = "WRONG_METHOD";
/// Over HTTP: the body is not declared as JSON, or is compressed.
pub const WRONG_CONTENT_TYPE: &str = "WRONG_CONTENT_TYPE";
/// Over HTTP: a page of another web site may have made the request.
pub const FOREIGN_ORIGIN: &str = "FOREIGN_ORIGIN";
/// The port needs TLS.
pub const TLS_REQUIRED: &str = "TLS_REQUIRED";
/// There is neither a certificate nor a token.
pub const NO_CREDENTIAL: &str = "NO_CREDENTIAL";
/// The certificate or token is expired, foreign or unknown.
pub const BAD_CREDENTIAL: &str = "BAD_CREDENTIAL";
/// The caller is known, and may not make this call.
pub const WRONG_ROLE: &str = "WRONG_ROLE";
/// The node is not of the cluster or the history that the request names.
pub const WRONG_CLUSTER: &str = "WRONG_CLUSTER";
/// The replica has yet to fetch history that it lacks.
pub const CATCHING_UP: &str = "CATCHING_UP";
/// This node is a follower, a witness or removed. Nothing of the request is applied through it.
pub const NOT_A_MEMBER: &str = "NOT_A_MEMBER";
/// The change of members does not fit the cluster, and was not made.
pub const CHANGE_REFUSED: &str = "CHANGE_REFUSED";
/// The change of members cannot be carried out by this node just now.
pub const CANNOT_CHANGE_NOW: &str = "CANNOT_CHANGE_NOW";
/// The request needs a later cluster version, and nothing of it was taken. The metadata has `version`.
pub const NEEDS_UPGRADE: &str = "NEEDS_UPGRADE";
/// The update that a dry run stands for would be rejected. The metadata has that reason as `rejection`.
pub const WOULD_BE_REJECTED: &str = "WOULD_BE_REJECTED";
/// A sum that a read has to give is beyond 128 bits, or the read would be too much work or too long.
pub const OUT_OF_RANGE: &str = "OUT_OF_RANGE";
/// The replica could not read its own files.
pub const UNREADABLE: &str = "UNREADABLE";
/// The replica is stopping.
pub const STOPPING: &str = "STOPPING";
/// In a receipt: the id belongs to an update with other content.
pub const ID_REUSED: &str = "ID_REUSED";

/// An error with a reason that programs can read.
pub fn status(code: Code, reason: &str, message: String, metadata: &[(&str, String)]) -> Status {
    let metadata: HashMap<_, _> = metadata.iter().map(|(k, v)| ((*k).into(), v.clone())).collect();
    let details = ErrorDetails::with_error_info(reason, "lockstep", metadata);
    Status::with_error_details(code, message, details)
}
