//! Loading a cluster with transfers, and measuring how it answers.

mod accounts;
mod measurements;
mod pace;
mod workload;

use std::num::{NonZeroU16, NonZeroU32, NonZeroU64};
use std::pin::pin;
use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use futures::{Stream, StreamExt, TryStreamExt};
use lockstep_client::{Client, Error, Receipt};
use tokio::sync::mpsc;

use self::accounts::Accounts;
use self::measurements::Measurements;
use self::workload::{Ids, Request, Transfer, Workload};
use crate::failure::Failure;
use crate::output::Output;

const DEFAULT_SECONDS: u64 = 10;
/// The benchmark keeps 16 bytes for each account.
const MAX_ACCOUNTS: i64 = 1_000_000_000;

#[derive(Args)]
pub(crate) struct Bench {
    /// Spread the transfers evenly over this many accounts
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(2..=MAX_ACCOUNTS))]
    accounts: u32,
    /// Use the accounts of an earlier benchmark with this name and as many accounts [default: new ones]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// First make this many holds on the accounts, which expire after a day
    #[arg(long, value_name = "N", default_value_t = 0)]
    holds: u32,
    /// Transfers in each request
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u16).range(1..=10_000))]
    batch: u16,
    /// Requests that may be unanswered at once
    #[arg(long, value_name = "N", default_value = "8")]
    in_flight: NonZeroU16,
    /// Stop sending after this long [default: 10, unless --transfers is given]
    #[arg(long, value_name = "N")]
    seconds: Option<NonZeroU32>,
    /// Stop sending after this many transfers
    #[arg(long, value_name = "N")]
    transfers: Option<NonZeroU64>,
    /// The UUIDs that the transfers get
    #[arg(long, value_name = "ORDER", default_value = "ordered")]
    ids: Ids,
    /// Send the requests down one stream, and not as calls of their own
    #[arg(long)]
    stream: bool,
    /// Send the transfers packed, as columns; not with --tags or --postings
    #[arg(long, conflicts_with_all = ["tags", "postings"])]
    packed: bool,
    /// Pay every transfer into one account
    #[arg(long)]
    hot_account: bool,
    /// Give each transfer one of this many tags, from bench=0 up
    #[arg(long, value_name = "N")]
    tags: Option<NonZeroU32>,
    /// Have each receipt list its postings
    #[arg(long)]
    postings: bool,
    /// Offer this many transfers a second, and time each request from when it was due
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU32>,
}

/// The time at which a request was due, its transfers, and the places of those that were rejected.
type Answer = (Instant, Vec<Transfer>, Vec<usize>);

impl Bench {
    pub(super) async fn run(self, client: Client, output: Output) -> Result<(), Failure> {
        let client = if self.packed { client } else { client.without_packing() };
        let client = &if self.postings { client } else { client.without_postings() };
        let accounts = Accounts::new(self.accounts as usize, self.name.as_deref())?;
        let balances = accounts.open(client).await?;
        accounts.hold(client, self.holds as usize).await?;
        let mut measurements = Measurements::new(balances);
        let workload = Workload::new(&accounts, self.ids, self.hot_account).with_tags(self.tags);
        let requests = self.requests(&workload);
        let mut answers = pin!(match self.stream {
            true => self.send_on_stream((client, &workload), requests).left_stream(),
            false => self.send_as_calls((client, &workload), requests).right_stream(),
        });
        while let Some((due, transfers, rejected)) = answers.try_next().await? {
            measurements.add(due, &transfers, &rejected);
        }
        accounts.check_balances(client, measurements.balances()).await?;
        output.either(measurements.json(), &measurements)
    }

    fn requests(&self, workload: &Workload) -> impl Stream<Item = Request> + Send {
        let default = self.transfers.is_none().then_some(DEFAULT_SECONDS);
        let seconds = self.seconds.map(|seconds| seconds.get().into()).or(default);
        let interval = self.rate.map(|rate| Duration::from_secs(self.batch.into()) / rate.get());
        let (batch, mut generate) = (u64::from(self.batch), workload.request_generator());
        let mut left = self.transfers.map_or(u64::MAX, NonZeroU64::get);
        let requests = usize::try_from(left.div_ceil(batch)).unwrap_or(usize::MAX);
        pace::due_times(interval, seconds.map(Duration::from_secs)).take(requests).map(move |due| {
            let count = batch.min(left);
            left -= count;
            generate(due, count)
        })
    }

    fn send_as_calls(
        &self,
        (client, workload): (&Client, &Workload),
        requests: impl Stream<Item = Request>,
    ) -> impl Stream<Item = Result<Answer, Error>> {
        let call = move |Request { due, transfers }| async move {
            let rejected = match &transfers[..] {
                all if self.packed => {
                    rejected(client.submit_packed(&workload.packed(all)).await?.exceptions)
                }
                [_] => rejected([(0, client.submit(&workload.updates(&transfers)[0]).await?)]),
                all => rejected(
                    client.submit_batch(&workload.updates(all)).await?.into_iter().enumerate(),
                ),
            };
            Ok((due, transfers, rejected))
        };
        requests.map(call).buffer_unordered(self.in_flight.get().into())
    }

    fn send_on_stream(
        &self,
        (client, workload): (&Client, &Workload),
        requests: impl Stream<Item = Request> + Send,
    ) -> impl Stream<Item = Result<Answer, Error>> {
        let (in_flight, mut unanswered) = mpsc::channel(self.in_flight.get().into());
        let batches = async_stream::stream! {
            let mut requests = pin!(requests);
            while let Ok(slot) = in_flight.reserve().await
                && let Some(Request { due, transfers }) = requests.next().await
            {
                let updates = workload.updates(&transfers);
                slot.send((due, transfers));
                yield updates;
            }
        };
        client.submit_batches(batches).map_ok(move |receipts| {
            let (due, transfers) = unanswered.try_recv().expect("an answer follows its request");
            (due, transfers, rejected(receipts.into_iter().enumerate()))
        })
    }
}

fn rejected(receipts: impl IntoIterator<Item = (usize, Receipt)>) -> Vec<usize> {
    receipts.into_iter().filter_map(|(place, receipt)| receipt.rejection.map(|_| place)).collect()
}
