//! Taking a lock, and keeping it.

use std::time::Duration;

use lockstep_ledger::{Fence, Memo, Operation, Update, UpdateId};
use lockstep_proto::{pb, reason, time};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::{Client, Error, ErrorKind, Receipt, Rejection, new_id};

/// A place in a lock's queue, which is renewed until it is unlocked or dropped.
///
/// ```no_run
/// # use lockstep_client::{Client, Memo, Update};
/// # async fn close_month(client: Client, update: Update) -> Result<(), lockstep_client::Error> {
/// let lease = client.lock("month-end", std::time::Duration::from_secs(10), Memo::default()).await?;
/// let fence = lease.granted().await?;
/// // If this process stalls here and loses the lock, the update is rejected.
/// let receipt = client.submit(&update.with_fence(Some(fence))).await?;
/// lease.unlock().await
/// # }
/// ```
#[derive(Debug)]
#[must_use = "the lock is not held until `granted` says so"]
pub struct Lease {
    client: Client,
    request: UpdateId,
    index: u64,
    length: Duration,
    /// When the last successful renewal was sent. The channel closes once a renewal is rejected.
    renewed: watch::Receiver<Instant>,
    renewing: JoinSet<()>,
}

impl Client {
    /// Joins the queue for `lock`. The place in the queue is lost if it is not renewed for the
    /// duration `lease`. If this call fails or its future is dropped, the request may stay in the
    /// queue for that long.
    pub async fn lock(&self, lock: &str, lease: Duration, memo: Memo) -> Result<Lease, Error> {
        let request = Update::new(new_id(), Operation::lock(lock, lease)?).with_memo(memo);
        let (renewal, sent) = (Operation::renew(request.id.as_str())?, Instant::now());
        let index = index_if_applied(self.submit(&request).await?)?;

        let ((last_renewal, renewed), mut renewing) = (watch::channel(sent), JoinSet::new());
        // Renewals get a shorter timeout, so that there is time to try another replica if one is
        // silent.
        let impatient = self.clone().with_timeout(self.timeout.min(lease / 2));
        renewing.spawn(keep_renewing(impatient, renewal, lease / 4, last_renewal));
        Ok(Lease {
            client: self.clone(),
            request: request.id,
            index,
            length: lease,
            renewed,
            renewing,
        })
    }
}

impl Lease {
    /// The id of the request.
    pub fn id(&self) -> &UpdateId {
        &self.request
    }

    /// Waits until the lock is granted, and returns the fencing token.
    ///
    /// It fails with [`ErrorKind::NotFound`] if the lease runs out first, as happens when the
    /// cluster waits for a member for longer than the lease. It fails with
    /// [`ErrorKind::Unavailable`] if no replica answers for the length of the lease.
    pub async fn granted(&self) -> Result<Fence, Error> {
        let request = || pb::AwaitLockRequest {
            request: self.request.to_string(),
            after_index: self.index,
            wait: Some(time::write_span(self.client.timeout / 5)),
        };
        let fence = loop {
            let response = self
                .client
                .call(request, |at, request| async { at.ledger().await_lock(request).await });
            match response.await.map(|it| Fence::new(it.request.unwrap_or_default().fence)) {
                Ok(Some(fence)) => break fence,
                Ok(None) => {}
                Err(error)
                    if error.kind() == ErrorKind::Unavailable
                        && self.renewed.borrow().elapsed() < self.length => {}
                Err(error) => return Err(error),
            }
        };
        let is_fresh = |renewed: &Instant| renewed.elapsed() < self.length / 2;
        match self.renewed.clone().wait_for(is_fresh).await {
            Ok(_) => Ok(fence),
            Err(_) => {
                let message = format!("the lease of {} has run out", self.request);
                Err(Error::new(ErrorKind::NotFound, message).with_reason(reason::NO_LOCK_REQUEST))
            }
        }
    }

    /// Completes once a renewal is rejected, or none has succeeded for three quarters of the lease.
    /// Work under the lock then has to stop within the last quarter.
    pub async fn lost(&self) {
        let mut renewed = self.renewed.clone();
        loop {
            let end = *renewed.borrow_and_update() + self.length * 3 / 4;
            if !matches!(timeout_at(end, renewed.changed()).await, Ok(Ok(()))) {
                return;
            }
        }
    }

    /// Gives the lock up, or stops waiting for it. It fails with [`ErrorKind::Refused`] if the
    /// lease had run out.
    pub async fn unlock(mut self) -> Result<(), Error> {
        self.renewing.abort_all();
        let unlock = Update::new(new_id(), Operation::unlock(self.request.as_str())?);
        index_if_applied(self.client.submit(&unlock).await?).map(drop)
    }
}

/// Submits `renewal` at each interval, and publishes the time at which each successful renewal was
/// sent. That time is a safe start for the lease, because the ledger counts from the time of the
/// renewal's entry, which is later.
async fn keep_renewing(
    client: Client,
    renewal: Operation,
    every: Duration,
    last_renewal: watch::Sender<Instant>,
) {
    let mut sent = *last_renewal.borrow();
    loop {
        sleep_until(sent + every).await;
        sent = Instant::now();
        match client
            .submit(&Update::new(new_id(), renewal.clone()))
            .await
            .and_then(index_if_applied)
        {
            Ok(_) => _ = last_renewal.send_replace(sent),
            Err(error) if error.kind() == ErrorKind::Unavailable => {}
            Err(_) => return,
        }
    }
}

fn index_if_applied(receipt: Receipt) -> Result<u64, Error> {
    let refusal = |Rejection { reason, message, .. }| {
        Error::new(ErrorKind::Refused, message).with_reason(&reason)
    };
    receipt.rejection.map(refusal).map_or(Ok(receipt.index), Err)
}
