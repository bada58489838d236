//! Importing a bank's statement of one account.

use std::time::Instant;

use lockstep_client::{Account, AccountName, Client, Consistency};

use super::{
    Import, cannot_create_rejects, cannot_write_rejects, client_if_ready, nothing_done,
    progress_bar, rejection, report_checked,
};
use crate::failure::Failure;
use crate::import::counts::RowCounts;
use crate::import::decoding::FileCopy;
use crate::import::earlier::EarlierImport;
use crate::import::ledger_checks::if_found;
use crate::import::rejects::create_beside;
use crate::import::statement::overlap::{self, Remainder};
use crate::import::statement::rejects::StatementRejects;
use crate::import::statement::{Statement, like};
use crate::options::Connection;
use crate::output::{Output, note};

impl Import {
    pub(super) async fn run_statement(
        &self,
        (copy, account): (&FileCopy, &AccountName),
        connection: &Connection,
        output: Output,
    ) -> Result<(), Failure> {
        let statement =
            Statement::read(copy, &self.options, account.clone(), self.again.as_deref());
        let statement = statement.map_err(|problems| self.refusal(&problems))?;
        statement.notes.iter().for_each(|words| note(format_args!("note: {words}")));
        self.save(&statement.options)?;
        if self.dry_run {
            match client_if_ready(connection).await {
                Some(client) => {
                    let (_, remainder) = self.compare(&client, &statement).await?;
                    note(format_args!(
                        "note: {account} has {} of these rows already",
                        remainder.posted
                    ));
                }
                None => note(
                    "note: no cluster is ready, so the rows were not checked against the account",
                ),
            }
            return report_checked(statement.rows.len() as u64, output);
        }
        let client = self.fencing.pin_history(connection.client()?)?.without_postings();
        let (before, remainder) = self.compare(&client, &statement).await.map_err(nothing_done)?;
        let rejects = self
            .rejects
            .as_ref()
            .map(|path| create_beside(path, &self.file).and_then(StatementRejects::new));
        let mut rejects = rejects.transpose().map_err(cannot_create_rejects)?;

        let (began, bar) = (Instant::now(), progress_bar(remainder.updates.len() as u64));
        let mut counts = RowCounts::new(before.applied, false);
        counts.add_posted(remainder.posted);
        let updates = remainder.updates.iter().map(|row| (row, row.1.clone()));
        self.submit(&client, updates, (&bar, &mut counts), |(line, update), receipt| {
            if let Some(file) = rejects.as_mut().filter(|_| receipt.rejection.is_some()) {
                file.add(update, receipt).map_err(cannot_write_rejects)?;
            }
            Ok(rejection(*line, receipt))
        })
        .await?;
        self.check_complete(&bar)?;
        drop(bar);
        let shown = output.either(counts.json(), counts.text(began.elapsed()));
        compare_balances(&client, &statement).await;
        conclude(&counts).and(shown)
    }

    async fn compare(
        &self,
        client: &Client,
        statement: &Statement,
    ) -> Result<(Account, Remainder), Failure> {
        let name = &statement.account;
        let account = if_found(client.account(name.as_str(), Consistency::default()).await)?;
        let account = account.ok_or_else(|| {
            Failure::Refused(format!(
                "there is no account {name}; make it with `lockstep open`\n{}",
                super::NOTHING_DONE
            ))
        })?;
        statement.check_currency(&account.currency).map_err(|problems| self.refusal(&problems))?;
        let earlier = if self.again.is_some() { Some(EarlierImport::Other) } else { self.earlier };
        let remainder = overlap::remainder(client, (statement, &account), earlier).await?;
        let remainder = remainder.map_err(|problem| self.refusal(&problem))?;
        remainder.notes.iter().for_each(|words| note(format_args!("note: {words}")));
        Ok((account, remainder))
    }
}

/// Tells the user if the account does not have the statement's last balance. That is no error, since the
/// account may have later entries.
async fn compare_balances(client: &Client, statement: &Statement) {
    let Some((opening, closing)) = statement.balances else { return };
    let Ok(account) = client.account(statement.account.as_str(), Consistency::default()).await
    else {
        return;
    };
    if account.balance != closing {
        let Account { name, balance, .. } = account;
        let [opening, closing] = [opening, closing].map(|it| like(it, balance));
        note(format_args!(
            "warning: the statement goes from {opening} to {closing}, but {name} has {balance}. Unless it has later entries, \
             it lacks its opening balance or an earlier statement, or has a payment that the bank does not."
        ));
    }
}

fn conclude(counts: &RowCounts) -> Result<(), Failure> {
    if counts.rejected == 0 {
        return Ok(());
    }
    let mut message = format!("{} of {} rows were rejected", counts.rejected, counts.rows());
    if counts.id_reused < counts.rejected {
        message += "\nMend the cause, such as a missing opening balance or overdraft, and import the statement again. \
                    Only those rows are then posted.";
    }
    if counts.id_reused > 0 {
        message += "\nThe bank has given an id to two different rows. If that column only numbers the rows of each \
                    file, leave out --map id.";
    }
    Err(Failure::Refused(message))
}
