//! Running the race, and reading back what each replica saw.

use std::time::Duration;

use futures::future::try_join_all;
use lockstep_client::{
    Client, Consistency, Currency, Decimal, Entry, ErrorKind, Operation, Receipt, Status, Step,
    Update, new_id,
};

use crate::failure::Failure;

/// The timeout of each call. It is long enough for containers that are still starting.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Race {
    pub(super) account: String,
    /// The entries that open and fund the account.
    pub(super) setup: Vec<Entry>,
    pub(super) deposit: Entry,
    pub(super) interest: Entry,
    pub(super) replicas: Vec<ReplicaView>,
}

/// What one replica says after the race.
pub(super) struct ReplicaView {
    pub(super) status: Status,
    pub(super) steps: Vec<Step>,
    pub(super) balance: Decimal,
}

impl Race {
    pub(super) async fn run(clients: Vec<Client>) -> Result<Self, Failure> {
        let clients: Vec<_> = clients.into_iter().map(|it| it.with_timeout(TIMEOUT)).collect();
        let [west, east, ..] = &clients[..] else {
            return Err(Failure::Usage("a race needs two replicas or more".into()));
        };
        let account = unused_account(west).await?;
        let update = |operation| Update::new(new_id(), operation);
        let setup = [
            update(Operation::open(&account, Currency::new("USD", None)?, "")?),
            update(Operation::deposit(&account, "1000.00".parse()?)?),
        ];
        let funded = consistency_after(&west.submit_batch(&setup).await?)?;
        try_join_all(clients.iter().map(|client| client.account(&account, funded))).await?;

        let deposit = update(Operation::deposit(&account, "100.00".parse()?)?);
        let interest = update(Operation::interest(&account, "1%".parse()?)?);
        let raced = consistency_after(
            &try_join_all([west.submit(&deposit), east.submit(&interest)]).await?,
        )?;

        Ok(Self {
            setup: try_join_all(setup.iter().map(|update| west.entry(&update.id, raced))).await?,
            deposit: west.entry(&deposit.id, raced).await?,
            interest: east.entry(&interest.id, raced).await?,
            replicas: try_join_all(
                clients.iter().map(|client| ReplicaView::read(client, &account, raced)),
            )
            .await?,
            account,
        })
    }
}

impl ReplicaView {
    async fn read(client: &Client, account: &str, after: Consistency) -> Result<Self, Failure> {
        let balance = client.account(account, after).await?.balance;
        Ok(Self { balance, steps: client.trace().await?, status: client.status().await? })
    }
}

/// Finds an account name that is not in use. Replicas that keep their data may have accounts from
/// an earlier demo.
async fn unused_account(client: &Client) -> Result<String, Failure> {
    let (mut name, mut tried) = ("alice".to_owned(), 1);
    loop {
        match client.account(&name, Consistency::Linearizable).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(name),
            found => drop(found?),
        }
        tried += 1;
        name = format!("alice-{tried}");
    }
}

/// The consistency level at which a read sees the updates of all `receipts`. Fails if any of them
/// was rejected.
fn consistency_after(receipts: &[Receipt]) -> Result<Consistency, Failure> {
    match receipts.iter().find_map(|receipt| receipt.rejection.as_ref()) {
        Some(rejection) => Err(Failure::Refused(rejection.to_string())),
        None => Ok(Consistency::AfterIndex(
            receipts.iter().map(|receipt| receipt.index).max().unwrap_or(0),
        )),
    }
}
