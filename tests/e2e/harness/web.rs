//! Speaking HTTP to a node, as curl would.

use http::{HeaderMap, Request};
use http_body_util::BodyExt;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;
use tonic::body::Body;
use tonic::transport::Channel;
use tower::ServiceExt;

use super::PATIENCE;

/// One connection.
pub(crate) enum Web {
    Http1(SendRequest<Body>),
    Http2(Channel),
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    body: Body,
    unread: Vec<u8>,
}

impl Web {
    pub(crate) async fn connect(address: &str) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let (sender, connection) = handshake(TokioIo::new(socket)).await.unwrap();
        tokio::spawn(connection);
        Self::Http1(sender)
    }

    /// `line` is a method and a path. A body is JSON, unless `headers` say otherwise.
    pub(crate) async fn send<B>(&mut self, line: &str, headers: &[(&str, &str)], body: B) -> Reply
    where
        B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
    {
        let (method, path) = line.split_once(' ').unwrap();
        let mut request = Request::builder().method(method).uri(path);
        let defaults = [("host", "localhost"), ("content-type", "application/json")];
        let defaults = defaults.iter().filter(|(name, _)| headers.iter().all(|it| it.0 != *name));
        for (name, value) in
            headers.iter().chain(defaults.skip(usize::from(matches!(self, Self::Http2(_)))))
        {
            request = request.header(*name, *value);
        }
        let request = request.body(Body::new(body)).unwrap();
        let (head, body) = match self {
            Self::Http1(sender) => {
                sender.ready().await.unwrap();
                sender.send_request(request).await.unwrap().map(Body::new).into_parts()
            }
            Self::Http2(channel) => channel.oneshot(request).await.unwrap().into_parts(),
        };
        Reply { status: head.status.as_u16(), headers: head.headers, body, unread: Vec::new() }
    }

    pub(crate) async fn get(&mut self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), &[], String::new()).await
    }

    pub(crate) async fn post(&mut self, path: &str, body: Value) -> Reply {
        self.send(&format!("POST {path}"), &[], body.to_string()).await
    }
}

impl Reply {
    /// The text up to the next `end`, or all that is left.
    pub(crate) async fn until(&mut self, end: &str) -> String {
        loop {
            if let Some(at) = self.unread.windows(end.len()).position(|it| it == end.as_bytes()) {
                let text = Vec::from_iter(self.unread.drain(..at + end.len()));
                return String::from_utf8(text[..at].into()).unwrap();
            }
            match tokio::time::timeout(PATIENCE, self.body.frame()).await.unwrap() {
                Some(frame) => self.unread.extend(frame.unwrap().into_data().unwrap_or_default()),
                None => return String::from_utf8(std::mem::take(&mut self.unread)).unwrap(),
            }
        }
    }

    pub(crate) async fn text(self) -> String {
        String::from_utf8(
            [self.unread, self.body.collect().await.unwrap().to_bytes().into()].concat(),
        )
        .unwrap()
    }

    pub(crate) async fn json(self) -> Value {
        let (status, text) = (self.status, self.text().await);
        assert_eq!(status, 200, "{text}");
        serde_json::from_str(&text).unwrap()
    }

    /// The status, the reason, and whether anything was submitted, with the detail.
    pub(crate) async fn problem(self) -> (String, String) {
        assert_eq!(self.headers["content-type"], "application/problem+json");
        let (status, json) =
            (self.status, serde_json::from_str::<Value>(&self.text().await).unwrap());
        assert_eq!(json["status"], status);
        let [reason, submitted, detail] =
            ["reason", "submitted", "detail"].map(|key| json[key].as_str().unwrap());
        (format!("{status} {reason} {submitted}"), detail.into())
    }
}
