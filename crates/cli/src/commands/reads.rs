//! The commands that read balances, interest, locks and the log.

mod balances;
mod interest;
mod locks;
mod log;
mod races;
mod statement;
mod totals;
mod why;

use clap::Subcommand;
use lockstep_client::{Client, PlanName, UpdateId};

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::Output;
use crate::render::{entry, fate};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show an account's balance
    Balance(balances::Balance),
    /// List the accounts and their balances
    Accounts(balances::Accounts),
    /// Add up balances by prefix, all at one index, as in a trial balance
    Totals(totals::Totals),
    /// List the open holds
    Holds {
        /// Only those on this account's money
        account: Option<String>,
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List an account's postings, each with the balance after it
    Statement(statement::Statement),
    /// Show how an account has earned its interest, as a table of days, balances and rates
    Explain(interest::Explain),
    /// List the plans of interest and their terms
    Plans {
        /// Only this plan
        plan: Option<PlanName>,
        #[command(flatten)]
        freshness: Freshness,
    },
    /// Show the ledger's day and time zone, and which days are closed
    Calendar {
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List the updates that a replica has applied or rejected, in their order
    Log(log::Log),
    /// Tell whether one update happened before another, after it, or concurrently
    Why(why::Why),
    /// List who holds each lock, and who waits
    Locks {
        /// Only this lock
        name: Option<String>,
        #[command(flatten)]
        freshness: Freshness,
    },
    /// Look up what became of the update with an id, of its hold, and of the money that it paid
    Lookup {
        id: String,
        #[command(flatten)]
        freshness: Freshness,
    },
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        match self {
            Self::Balance(balance) => balance.run(client, output).await,
            Self::Accounts(accounts) => accounts.run(client, output).await,
            Self::Totals(totals) => totals.run(client, output).await,
            Self::Holds { account, freshness } => {
                balances::holds(client, account.as_deref(), freshness.consistency(), output).await
            }
            Self::Statement(statement) => statement.run(client, output).await,
            Self::Explain(explain) => explain.run(client, output).await,
            Self::Plans { plan, freshness } => {
                interest::plans(client, plan, freshness.consistency(), output).await
            }
            Self::Calendar { freshness } => {
                interest::calendar(client, freshness.consistency(), output).await
            }
            Self::Log(log) => log.run(client, output).await,
            Self::Why(why) => why.run(client, output).await,
            Self::Locks { name, freshness } => {
                locks::list(client, name.as_deref(), freshness.consistency(), output).await
            }
            Self::Lookup { id, freshness } => {
                let (id, consistency) = (id.parse::<UpdateId>()?, freshness.consistency());
                let (found, since) =
                    client.look_up(&id, consistency).await.map_err(suggest_stale)?;
                output.unless_json(entry::heading())?;
                let (json, text) = fate::json_and_text(&found, &since.unwrap_or_default());
                output.either(json, text)
            }
        }
    }
}
