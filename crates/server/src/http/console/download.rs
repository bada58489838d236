//! A statement as a CSV file, which is read a page at a time while it is sent.

use http::header::CONTENT_DISPOSITION;
use http::{HeaderValue, Response, StatusCode};
use http_body::Frame;
use http_body_util::StreamBody;
use lockstep_ledger::spreadsheet::cell;
use lockstep_proto::pb;
use tonic::body::Body;

use super::layout::time_text;
use super::reader::Reader;
use super::tables;
use crate::http::response::respond;
use crate::service::{Call, Error};

/// A spreadsheet needs the byte-order mark to recognise UTF-8.
const HEADER: &str = "\u{feff}index,time,date,id,kind,description,memo,amount,balance,currency\n";

pub(super) struct Download {
    reader: Reader,
    request: pb::GetStatementRequest,
    page: pb::GetStatementResponse,
}

/// Reads the first page, so that a bad request gets an error in place of a file. A file cannot say that
/// it may be behind, so this needs every member.
pub(super) async fn begin(reader: Reader) -> Result<Box<Download>, Error> {
    let account = pb::GetAccountRequest { account: reader.get("name").into(), consistency: None };
    let to_index = Some(reader.service.get_account(&reader.context, account).await?.applied);
    let request =
        pb::GetStatementRequest { to_index, page_size: u32::MAX, ..reader.statement_request() };
    let page = reader.service.get_statement(&reader.context, request.clone()).await?;
    Ok(Download { reader, request, page }.into())
}

impl Download {
    pub(super) fn into_response(self, mut call: Call) -> Response<Body> {
        let Self { reader, request, mut page } = self;
        let disposition =
            format!("attachment; filename=\"statement-{}.csv\"", file_name(&request.account));
        // An error breaks the transfer off, so the browser does not keep a file that lacks its end.
        let frames = async_stream::stream! {
            let mut text = String::from(HEADER);
            let result = loop {
                text.extend(page.lines.drain(..).map(|line| row(&line, &page.currency)));
                match call.charge(std::mem::take(&mut text).into()) {
                    Ok(bytes) => yield Ok(Frame::data(bytes)),
                    Err(error) => break Err(error),
                }
                if page.next_page_token.is_empty() {
                    break Ok(());
                }
                let next = pb::GetStatementRequest { page_token: page.next_page_token, ..request.clone() };
                match reader.service.get_statement(&reader.context, next).await {
                    Ok(next) => page = next,
                    Err(error) => break Err(error),
                }
            };
            call.note_end(result.as_ref().map_err(|error| error.kind).copied());
            if let Err(error) = result {
                yield Err(error.message);
            }
        };
        let mut response =
            respond(StatusCode::OK, "text/csv; charset=utf-8", StreamBody::new(frames));
        response
            .headers_mut()
            .extend(HeaderValue::try_from(disposition).map(|it| (CONTENT_DISPOSITION, it)));
        response
    }
}

fn row(line: &pb::StatementLine, currency: &str) -> String {
    let pb::StatementLine { index, date, amount, balance, .. } = line;
    let words = tables::checked(line.update.as_ref()).map(|update| {
        let description = update.operation.to_string();
        [update.id.as_str(), update.operation.kind().as_str(), &description, update.memo.as_str()]
            .map(cell)
    });
    let (time, words) = (time_text(line.time), words.unwrap_or_default().join(","));
    format!("{index},{time},{date},{words},{amount},{balance},{currency}\n")
}

/// An account's name, with only what is safe in a header and in a file's name.
fn file_name(account: &str) -> String {
    account.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_")
}
