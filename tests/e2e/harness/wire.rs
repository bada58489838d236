//! Speaking to a node without the client crate.

use std::path::Path;

use http_body_util::BodyExt;
use lockstep_proto::pb;
use lockstep_tls::{Dialler, Expected, Keys};
use tonic::body::Body;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};
use tonic_types::StatusExt;
use tower::ServiceExt;

/// Makes a new connection. `tls` has the path of the CA to trust, and perhaps the path of a client
/// certificate to present, without its `.pem` and `.key` endings.
pub(crate) fn channel(address: &str, tls: Option<(&Path, Option<&Path>)>) -> Channel {
    let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
    let Some((ca, stem)) = tls else { return endpoint.connect_lazy() };
    let own = stem.map(|stem| ["pem", "key"].map(|kind| stem.with_extension(kind)));
    let keys = Keys::load(ca, own.as_ref().map(|[cert, key]| (&**cert, &**key)));
    Dialler::new(Expected::Host, move || keys.clone()).connect_lazily(&endpoint)
}

/// The status and the text of an answer from the HTTP port.
pub(crate) async fn get(channel: &Channel, path: &str, token: Option<&str>) -> (u16, String) {
    let request = token.iter().fold(http::Request::get(path), |request, token| {
        request.header("authorization", format!("Bearer {token}"))
    });
    let response = channel.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
    let (status, body) = (response.status().as_u16(), response.collect().await.unwrap());
    (status, String::from_utf8(body.to_bytes().into()).unwrap())
}

pub(crate) fn open(account: &str) -> pb::Update {
    let open = pb::Open { account: account.into(), currency: "USD".into(), ..Default::default() };
    let operation = Some(pb::update::Operation::Open(open));
    pb::Update { id: format!("open-{account}"), operation, ..Default::default() }
}

#[track_caller]
pub(crate) fn reason(status: &Status) -> (Code, String) {
    let info = status.get_details_error_info().unwrap_or_else(|| panic!("{status:?}"));
    (status.code(), info.reason)
}
