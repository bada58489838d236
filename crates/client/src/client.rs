use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lockstep_ledger::{Posting, Update};
use lockstep_proto::v1;
use lockstep_proto::v1::consistency::Level;
use tonic::{Request, Response};

use crate::endpoints::{Attempts, Endpoint, Endpoints};
use crate::entry::{postings, receipts};
use crate::{
    Account, AccountPage, Credentials, Entry, EntryKey, EntryPage, Error, Profile, Receipt, Status,
    Step,
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TIMEOUT: Duration = Duration::from_hours(365 * 24);

/// How fresh a read must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Consistency {
    /// Sees every update that was answered, anywhere, before the read began. Needs every member.
    #[default]
    Linearizable,
    /// Sees the entries up to this index at least. Needs one replica that has got that far.
    AfterIndex(u64),
    /// Sees whatever one replica has applied.
    Stale,
}

impl Consistency {
    pub(crate) fn wire(self) -> Option<v1::Consistency> {
        let level = match self {
            Self::Linearizable => return None,
            Self::AfterIndex(index) => Level::AfterIndex(index),
            Self::Stale => Level::Stale(true),
        };
        Some(v1::Consistency { level: Some(level) })
    }
}

/// A handle on a cluster. Clones are cheap, and share their connections.
#[derive(Clone, Debug)]
pub struct Client {
    endpoints: Arc<Endpoints>,
    pub(crate) timeout: Duration,
    pub(crate) omit_postings: bool,
}

impl Client {
    /// A client for the replicas at these `HOST:PORT` addresses, the preferred one first. It
    /// connects when it is first used, which must be within a tokio runtime.
    pub fn new(endpoints: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, Error> {
        Ok(Self {
            endpoints: Endpoints::new(endpoints, None)?.into(),
            timeout: DEFAULT_TIMEOUT,
            omit_postings: false,
        })
    }

    /// The same, over TLS.
    pub fn with_tls(
        endpoints: impl IntoIterator<Item: AsRef<str>>,
        credentials: &Credentials,
    ) -> Result<Self, Error> {
        let endpoints = Endpoints::new(endpoints, Some(credentials))?;
        Ok(Self { endpoints: endpoints.into(), timeout: DEFAULT_TIMEOUT, omit_postings: false })
    }

    /// The same, as the [`Profile`] at `path` says.
    pub fn from_profile(path: impl AsRef<Path>) -> Result<Self, Error> {
        match Profile::load(path)? {
            Profile { endpoints, credentials: Some(tls) } => Self::with_tls(endpoints, &tls),
            Profile { endpoints, credentials: None } => Self::new(endpoints),
        }
    }

    /// Sets how long a call may take, retries included, or a stream may go without progress. The
    /// default is five seconds.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Has receipts only count their postings, which makes them much cheaper.
    #[must_use]
    pub fn without_postings(self) -> Self {
        Self { omit_postings: true, ..self }
    }

    /// Orders and applies one update.
    pub async fn submit(&self, update: &Update) -> Result<Receipt, Error> {
        let request =
            || v1::SubmitRequest { update: Some(update.into()), omit_postings: self.omit_postings };
        let response =
            self.call(request, |at, request| async { at.ledger().submit(request).await });
        Receipt::from_wire(response.await?.receipt.unwrap_or_default())
    }

    /// Orders and applies up to 10,000 updates, one after another. Each is applied or rejected by
    /// itself, and gets its own receipt.
    pub async fn submit_batch(&self, updates: &[Update]) -> Result<Vec<Receipt>, Error> {
        let request = || v1::SubmitBatchRequest {
            updates: updates.iter().map(Into::into).collect(),
            omit_postings: self.omit_postings,
        };
        let response =
            self.call(request, |at, request| async { at.ledger().submit_batch(request).await });
        receipts(response.await?.receipts, updates.len())
    }

    /// Reads one account.
    pub async fn account(&self, name: &str, consistency: Consistency) -> Result<Account, Error> {
        let request =
            || v1::GetAccountRequest { account: name.into(), consistency: consistency.wire() };
        let response = self
            .call(request, |at, request| async { at.ledger().get_account(request).await })
            .await?;
        Account::from_wire(&response.account.unwrap_or_default(), response.applied)
    }

    /// Reads a page of accounts, by name: the first, or the one that an earlier page's `next` names.
    pub async fn accounts(
        &self,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<AccountPage, Error> {
        let request = || v1::ListAccountsRequest {
            page_size: u32::MAX,
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.wire(),
        };
        let response =
            self.call(request, |at, request| async { at.ledger().list_accounts(request).await });
        AccountPage::from_wire(response.await?)
    }

    /// Looks up an entry, by its index or by its update's id.
    pub async fn entry(
        &self,
        key: impl Into<EntryKey>,
        consistency: Consistency,
    ) -> Result<Entry, Error> {
        let key = key.into().wire();
        let request = || v1::GetEntryRequest { key: key.clone(), consistency: consistency.wire() };
        let response =
            self.call(request, |at, request| async { at.ledger().get_entry(request).await });
        Entry::from_wire(response.await?.entry.unwrap_or_default())
    }

    /// Reads a page of the log, from `from_index` on.
    pub async fn entries(
        &self,
        from_index: u64,
        consistency: Consistency,
    ) -> Result<EntryPage, Error> {
        let request =
            || v1::ListEntriesRequest { from_index, page_size: 0, consistency: consistency.wire() };
        let response =
            self.call(request, |at, request| async { at.ledger().list_entries(request).await });
        EntryPage::from_wire(response.await?)
    }

    /// Reads a page of the postings of entry `index`, after the first `offset`. It is empty at the end.
    pub async fn postings(&self, index: u64, offset: u64) -> Result<Vec<Posting>, Error> {
        let request = || v1::ListPostingsRequest { index, offset, page_size: u32::MAX };
        let response =
            self.call(request, |at, request| async { at.ledger().list_postings(request).await });
        postings(&response.await?.postings)
    }

    /// Asks the first replica that answers where it stands.
    pub async fn status(&self) -> Result<Status, Error> {
        let request = v1::GetStatusRequest::default;
        let response =
            self.call(request, |at, request| async { at.cluster().get_status(request).await });
        Ok(Status::from_wire(response.await?))
    }

    /// Asks the first replica that answers for its latest steps of the ordering protocol.
    pub async fn trace(&self) -> Result<Vec<Step>, Error> {
        let request = v1::GetTraceRequest::default;
        let response =
            self.call(request, |at, request| async { at.cluster().get_trace(request).await });
        Ok(response.await?.steps.into_iter().map(Step::from_wire).collect())
    }

    pub(crate) fn attempts(&self) -> Attempts<'_> {
        Attempts::new(&self.endpoints, self.timeout)
    }

    pub(crate) async fn call<'a, Q, A, F>(
        &'a self,
        message: impl Fn() -> Q,
        send: impl Fn(&'a Endpoint, Request<Q>) -> F,
    ) -> Result<A, Error>
    where
        F: Future<Output = Result<Response<A>, tonic::Status>>,
    {
        let mut attempts = self.attempts();
        loop {
            let mut request = Request::new(message());
            let (endpoint, allowance) = (attempts.endpoint(), attempts.allowance());
            request.set_timeout(allowance);
            match endpoint.within(allowance, send(endpoint, request)).await {
                Ok(response) => return Ok(response.into_inner()),
                Err(error) => attempts.fail(error).await?,
            }
        }
    }
}
