//! The console: pages for people, which only read.
//!
//! All of their HTML is made here. maud escapes every value that goes into a page, except the diagram,
//! which escapes its own text. Every page is at the top level and every link is relative, so a proxy may
//! serve the console under any path.

mod account;
mod chart;
mod download;
mod entry;
mod interest;
mod layout;
mod lists;
mod overview;
mod reader;
mod search;
mod tables;
mod totals;

use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use http::request::Parts;
use http::{Response, StatusCode};
use http_body_util::Full;
use lockstep_proto::reason;
use maud::html;
use tonic::body::Body;

use self::layout::Page;
use self::reader::Reader;
use super::response::{respond, status_of};
use crate::metrics::Metrics;
use crate::port::authorization;
use crate::security::{ClientRole, Need};
use crate::service::{Call, Connection, Error, ErrorKind, Method, Resource, Service};

const HTML: &str = "text/html; charset=utf-8";
const CONSOLE: Method =
    Method { name: "Console", need: Need::Role(ClientRole::Read), resource: Resource::Reads };

pub(super) async fn answer(
    (service, metrics): (Service, Arc<Metrics>),
    connection: Arc<Connection>,
    request: &Parts,
) -> Response<Body> {
    let status = service.status();
    if request.uri.path() == "/" {
        let overview = service.overview(&connection.usage).await;
        let page = overview::render(&status, &service.membership().nodes, overview.as_ref());
        return respond(StatusCode::OK, HTML, page.into_string());
    }
    let mut call = Call::new(CONSOLE.name, connection.usage.clone(), metrics);
    let shown = async {
        let (admission, _) =
            service.admit(connection, &CONSOLE, authorization(&request.headers), None)?;
        call.occupy(CONSOLE.resource)?;
        let reader = Reader::new(service, admission, request.uri.query())?;
        if request.uri.path() == "/statement.csv" {
            return download::begin(reader).await.map(Shown::Download);
        }
        let (page, is_current) = page(&reader, request.uri.path()).await?;
        let text = layout::frame(&status.name, page, reader.get("q"), is_current).into_string();
        call.charge(text.into()).map(Shown::Page)
    };
    match shown.await {
        Ok(Shown::Download(download)) => download.into_response(call),
        Ok(Shown::Page(text)) => {
            call.note_end(Ok(()));
            respond(StatusCode::OK, HTML, Full::new(text))
        }
        Err(error) => {
            call.note_end(Err(error.kind));
            let code = status_of(&error);
            let page = Page::new(
                code.canonical_reason().unwrap_or_default(),
                html! { p #error { bdi { (error.message) } } },
            );
            respond(code, HTML, layout::frame(&status.name, page, "", true).into_string())
        }
    }
}

enum Shown {
    Page(Bytes),
    Download(Box<download::Download>),
}

/// The page at `path`, and whether it is sure to be current.
async fn page(reader: &Reader, path: &str) -> Result<(Page, bool), Error> {
    let page = match path {
        "/search" => search::page(reader).boxed(),
        "/accounts" => lists::accounts(reader).boxed(),
        "/account" => account::page(reader).boxed(),
        "/holds" => lists::holds(reader).boxed(),
        "/interest" => interest::page(reader).boxed(),
        "/entries" => lists::entries(reader).boxed(),
        "/entry" => entry::page(reader).boxed(),
        "/totals" => totals::page(reader).boxed(),
        _ => {
            let message =
                "there is no such page; programs want /healthz, /readyz or /metrics".into();
            return Err(Error::new(ErrorKind::NotFound, reason::NO_SUCH_ROUTE, message));
        }
    };
    let is_current = reader.catch_up().await;
    Ok((page.await?, is_current))
}
