//! What a page is made with: the service, and the query of its URL.

use std::time::Duration;

use lockstep_proto::pb;
use lockstep_proto::pb::consistency::Level;

use crate::http::query;
use crate::service::{Admission, Context, Deadline, Error, ErrorKind, Service};

/// How long a page waits for the other members, before it shows what this replica has.
const PATIENCE: Duration = Duration::from_secs(2);
/// A page has [caught up](Reader::catch_up) once, so its reads need not ask the members again.
pub(super) const LOCAL: Option<pb::Consistency> =
    Some(pb::Consistency { level: Some(Level::Stale(true)) });
/// How many rows a table has before it goes on to another page.
pub(super) const ROWS: u32 = 50;

pub(super) struct Reader {
    pub(super) service: Service,
    pub(super) context: Context,
    pairs: Vec<(String, String)>,
}

impl Reader {
    pub(super) fn new(
        service: Service,
        admission: Admission,
        query: Option<&str>,
    ) -> Result<Self, Error> {
        Ok(Self {
            service,
            context: Context::new(admission, Deadline::new(Some(PATIENCE))),
            pairs: query::pairs(query)?,
        })
    }

    /// Waits until this replica has all that was answered anywhere, and tells whether it has.
    pub(super) async fn catch_up(&self) -> bool {
        self.service.get_calendar(&self.context, pb::GetCalendarRequest::default()).await.is_ok()
    }

    /// The value of a parameter, which is empty if it is not given.
    pub(super) fn get(&self, name: &str) -> &str {
        self.pairs.iter().find(|(own, _)| own == name).map_or("", |(_, value)| value)
    }

    pub(super) fn number<T: std::str::FromStr>(&self, name: &str) -> Result<Option<T>, Error> {
        let read = |text: &str| {
            text.parse()
                .map_err(|_| Error::in_field(name, format!("{name} must be a whole number")))
        };
        Some(self.get(name)).filter(|text| !text.is_empty()).map(read).transpose()
    }

    /// A link to `path` with the same query as now, but for one parameter.
    pub(super) fn link_with(&self, path: &str, name: &str, value: &str) -> String {
        let others =
            self.pairs.iter().map(|(name, value)| (&**name, &**value)).filter(|it| it.0 != name);
        query::link(path, &Vec::from_iter(others.chain([(name, value)])))
    }

    pub(super) async fn account(&self, name: &str) -> Result<pb::GetAccountResponse, Error> {
        let request = pb::GetAccountRequest { account: name.into(), consistency: LOCAL };
        self.service.get_account(&self.context, request).await
    }

    pub(super) async fn accounts(
        &self,
        prefix: &str,
        tag: &str,
        page: &str,
    ) -> Result<pb::ListAccountsResponse, Error> {
        let [prefix, tag, page_token] = [prefix, tag, page].map(String::from);
        let request = pb::ListAccountsRequest {
            prefix,
            tag,
            page_token,
            page_size: ROWS,
            consistency: LOCAL,
        };
        self.service.list_accounts(&self.context, request).await
    }

    pub(super) async fn holds(
        &self,
        account: &str,
        page: &str,
    ) -> Result<pb::ListHoldsResponse, Error> {
        let [account, page_token] = [account, page].map(String::from);
        let request =
            pb::ListHoldsRequest { account, page_token, page_size: ROWS, consistency: LOCAL };
        self.service.list_holds(&self.context, request).await
    }

    pub(super) async fn entry(
        &self,
        key: pb::entry_key::Key,
    ) -> Result<pb::GetEntryResponse, Error> {
        let request =
            pb::GetEntryRequest { key: Some(pb::EntryKey { key: Some(key) }), consistency: LOCAL };
        self.service.get_entry(&self.context, request).await
    }

    pub(super) async fn entries(
        &self,
        tag: &str,
        about: &str,
        from_index: u64,
    ) -> Result<pb::ListEntriesResponse, Error> {
        let [tag, about] = [tag, about].map(String::from);
        let request =
            pb::ListEntriesRequest { tag, about, from_index, page_size: ROWS, consistency: LOCAL };
        self.service.list_entries(&self.context, request).await
    }

    /// The request for the statement of the account, and between the dates, that the URL gives.
    pub(super) fn statement_request(&self) -> pb::GetStatementRequest {
        let [account, from_date, to_date] =
            ["name", "from", "to"].map(|name| self.get(name).into());
        pb::GetStatementRequest {
            account,
            from_date,
            to_date,
            consistency: LOCAL,
            ..Default::default()
        }
    }
}

/// Turns an answer that there is no such thing, or that there can be none, into `None`.
pub(super) fn if_any<T>(answer: Result<T, Error>) -> Result<Option<T>, Error> {
    match answer {
        Err(Error { kind: ErrorKind::NotFound | ErrorKind::InvalidArgument, .. }) => Ok(None),
        answer => answer.map(Some),
    }
}
