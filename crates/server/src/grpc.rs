//! The gRPC transport for clients. It reads calls from headers and frames, hands them to the
//! service, and writes the answers.

mod compression;
mod context;
mod gate;
mod intake;
mod lists;
mod methods;
mod outflow;
mod status;

pub(crate) use self::gate::Gate;
