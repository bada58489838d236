//! The `accrue` command: all pages of an accrual, or a dry run of them.

use std::pin::pin;

use clap::Args;
use futures::TryStreamExt;
use lockstep_client::{AccountName, Client, Consistency, Date, Operation, Receipt, Update};

use super::updates::fail_if_rejected;
use crate::failure::Failure;
use crate::options::UpdateOptions;
use crate::output::{List, Output, note};
use crate::render::accrual::{self, AccrualTotals};
use crate::render::text::shell_word;
use crate::signals::stop_signal;

#[derive(Args)]
pub(crate) struct Accrue {
    plan: String,
    /// The last day that earns, which must have ended. An account that has been accrued through a later
    /// day is brought up to date through that day instead
    #[arg(long, value_name = "DATE")]
    through: Date,
    /// List what each account would get, and post nothing. This does not look whether --id is in use
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: UpdateOptions,
}

impl Accrue {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let Self { plan, through, dry_run, options } = self;
        let (first, fencing) = options.update(Operation::accrue(&plan, through, None)?)?;
        let (client, mut totals) = (fencing.pin_history(client.clone())?, AccrualTotals::default());
        if dry_run {
            preview(&client, (&plan, through), &mut totals, output).await?;
            match output.is_json {
                true => note(totals.dry_text()),
                false => output.line(totals.dry_text())?,
            }
        } else {
            let interrupt = stop_signal()?;
            let rejected = tokio::select! {
                ended = post(&client, &first, &mut totals) => ended,
                () = interrupt => Err(Failure::Unavailable("interrupted".into())),
            };
            let advice = || {
                let id = shell_word(first.id.as_str());
                format!(
                    "The accrual is not complete. Run it again, which pays no day twice. It goes on where it stopped with\n--id {id}"
                )
            };
            if let Some(receipt) = rejected.map_err(|failure| failure.advise(advice))? {
                totals.before_rejection().into_iter().for_each(note);
                return fail_if_rejected(&receipt, output);
            }
            output.either(totals.json(&plan, through), totals.text(&first))?;
        }
        totals.later_than(through).into_iter().for_each(note);
        totals.too_large().map_or(Ok(()), |message| Err(Failure::Refused(message)))
    }
}

/// Submits each page, and gives the receipt of the one that was rejected, if any.
async fn post(
    client: &Client,
    first: &Update,
    totals: &mut AccrualTotals,
) -> Result<Option<Receipt>, Failure> {
    let mut receipts = pin!(client.accrue(first.clone()));
    while let Some(receipt) = receipts.try_next().await? {
        if receipt.rejection.is_some() {
            return Ok(Some(receipt));
        }
        totals.add_receipt(receipt);
    }
    Ok(None)
}

async fn preview(
    client: &Client,
    (plan, through): (&str, Date),
    totals: &mut AccrualTotals,
    output: Output,
) -> Result<(), Failure> {
    let (mut after, mut consistency) = (None::<AccountName>, Consistency::Linearizable);
    let mut list = List::new(&accrual::HEADING, &[1]);
    loop {
        let last = after.as_ref().map(AccountName::as_str);
        let preview = client.preview_accrual(plan, through, last, consistency).await?;
        let date = preview.page.date;
        let (row, json) =
            (|it: &_| accrual::line_row(it, date), |it: &_| accrual::line_json(it, date));
        list.write(&preview.lines, (row, json), output)?;
        totals.add_preview(&preview);
        (after, consistency) = (preview.page.next, Consistency::AfterIndex(preview.applied));
        if after.is_none() {
            return Ok(());
        }
    }
}
