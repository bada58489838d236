//! The rejected rows of a statement, as a file in the import's own columns.
//!
//! Each has the id that importing the statement again would give it, so doing both posts it once.

use std::fs::File;
use std::io::{self, Write};

use csv::{QuoteStyle, Writer, WriterBuilder};
use lockstep_client::{Operation, Receipt, Update};

use super::super::rejects::id_for_retry;

pub(crate) struct StatementRejects(Writer<File>);

impl StatementRejects {
    pub(crate) fn new(mut file: File) -> io::Result<Self> {
        // A spreadsheet needs the byte-order mark to recognise UTF-8.
        file.write_all("\u{feff}id,kind,account,amount,memo,date\n".as_bytes())?;
        Ok(Self(WriterBuilder::new().quote_style(QuoteStyle::Always).from_writer(file)))
    }

    pub(crate) fn add(&mut self, update: &Update, receipt: &Receipt) -> io::Result<()> {
        let (Operation::Deposit { account, amount, .. }
        | Operation::Withdraw { account, amount, .. }) = &update.operation
        else {
            return Ok(());
        };
        let (id, amount, date) = (
            id_for_retry(receipt),
            amount.value().to_string(),
            update.date().map(|date| date.to_string()),
        );
        let kind = update.operation.kind().as_str();
        self.0.write_record([
            &id,
            kind,
            account.as_str(),
            &amount,
            update.memo.as_str(),
            &date.unwrap_or_default(),
        ])?;
        self.0.flush()
    }
}
