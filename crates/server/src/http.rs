//! All that is served over HTTP but gRPC: JSON at the client port, and the probes, the metrics and
//! the console at the HTTP port.

mod api;
mod console;
mod query;
mod response;
mod web;

pub(crate) use self::api::JsonApi;
pub(crate) use self::web::Web;
