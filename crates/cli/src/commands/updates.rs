//! The commands that submit one update. Each module below has a family of them.

mod accounts;
mod amount;
mod atomic;
mod holds;
mod interest;
mod payments;
mod plans;

use clap::Subcommand;
use lockstep_client::{Client, Invalid, Operation, Receipt, Update};

use crate::failure::Failure;
use crate::options::{FenceOptions, UpdateOptions};
use crate::output::Output;
use crate::render::receipt;
use crate::render::text::shell_word;
use crate::signals::stop_signal;

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Single(Box<Single>),
    /// Apply several updates in order, all or none
    Atomic(atomic::Atomic),
}

/// The commands that make one operation, and so can be a step of a group.
#[derive(Subcommand)]
pub(crate) enum Single {
    #[command(flatten)]
    Accounts(accounts::Command),
    #[command(flatten)]
    Payments(payments::Command),
    #[command(flatten)]
    Holds(holds::Command),
    #[command(flatten)]
    Interest(interest::Command),
    #[command(flatten)]
    Plans(plans::Command),
    /// End a request for a lock by hand, which fences its holder out
    Unlock {
        /// The request's id, as `lockstep locks` shows it
        request: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
}

impl Single {
    fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        match self {
            Self::Accounts(command) => command.parse(),
            Self::Payments(command) => command.parse(),
            Self::Holds(command) => command.parse(),
            Self::Interest(command) => command.parse(),
            Self::Plans(command) => command.parse(),
            Self::Unlock { request, options } => {
                Operation::unlock(&request).map(|it| (it, options))
            }
        }
    }
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (operation, options) = match self {
            Self::Single(single) => single.parse()?,
            Self::Atomic(atomic) => atomic.parse(Single::parse)?,
        };
        submit(options.update(operation)?, client, output).await
    }
}

/// Submits one update, and shows its receipt.
async fn submit(
    (update, fencing): (Update, FenceOptions),
    client: &Client,
    output: Output,
) -> Result<(), Failure> {
    let client = fencing.pin_history(client.clone())?;
    let rerun = |state: &str| {
        let id = shell_word(update.id.as_str());
        format!(
            "The update {state} To find out without applying it twice, run it again with\n--id {id}"
        )
    };
    let interrupt = stop_signal()?;
    let answer = tokio::select! {
        answer = client.submit(&update) => answer.map_err(Failure::from),
        () = interrupt => Err(Failure::Unavailable("interrupted".into())),
    };
    let receipt = answer.map_err(|failure| failure.advise(|| rerun("may still be applied.")))?;
    fail_if_rejected(&receipt, output)?;
    output
        .either(receipt::applied_json(&update, &receipt), receipt::applied_text(&update, &receipt))
        .map_err(|failure| failure.advise(|| rerun("has a result.")))
}

pub(super) fn fail_if_rejected(receipt: &Receipt, output: Output) -> Result<(), Failure> {
    let Some(rejection) = &receipt.rejection else { return Ok(()) };
    if output.is_json {
        // The exit status has to say "refused" even if nobody reads this.
        let _ = output.line(receipt::json(receipt));
    }
    Err(Failure::Refused(receipt::rejected_text(receipt, rejection)))
}
