//! From the rows of a CSV file to updates.

use std::io::Read;

use lockstep_client::{Amount, Currency, Invalid, Operation, Update};

use super::records::{Record, Records};

const COLUMNS: [&str; 9] =
    ["id", "kind", "account", "to", "amount", "currency", "scale", "overdraft", "memo"];

pub(super) struct Row {
    pub(super) line: u64,
    pub(super) update: Update,
}

pub(super) struct Summary {
    pub(super) rows: u64,
    /// What the ids of rows that have none begin with. It follows from what the rows say, so the
    /// same file always gets the same ids.
    pub(super) id_prefix: String,
}

/// Reads all of a file, or says what is wrong with it and where.
pub(super) fn check(file: impl Read) -> Result<Summary, String> {
    let (mut rows, mut content) = (0, blake3::Hasher::new());
    for row in Rows::new(file, "")? {
        let Update { id, operation, memo, .. } = row?.update;
        content.update(format!("{id}\n{operation}\n{:?}\n", memo.as_str()).as_bytes());
        rows += 1;
    }
    Ok(Summary { rows, id_prefix: format!("import-{}-", &content.finalize().to_hex()[..24]) })
}

pub(super) struct Rows<R> {
    records: Records<R>,
    header: Vec<String>,
    id_prefix: String,
    count: u64,
}

impl<R: Read> Rows<R> {
    pub(super) fn new(file: R, id_prefix: &str) -> Result<Self, String> {
        let mut records = Records::new(file);
        let Record { line, cells } =
            records.read()?.unwrap_or(Record { line: 1, cells: Vec::new() });
        let header: Vec<_> = cells.iter().map(|cell| cell.to_lowercase()).collect();
        for (at, name) in header.iter().enumerate() {
            if !COLUMNS.contains(&name.as_str()) {
                let known = COLUMNS.join(", ");
                return Err(format!(
                    "line {line}: unknown column {name:?}; the header is comma-separated, from: {known}"
                ));
            }
            if header[..at].contains(name) {
                return Err(format!("line {line}: there are two columns named {name}"));
            }
        }
        if !header.iter().any(|name| name == "kind") {
            return Err("the first line must be a header that has a column named kind".into());
        }
        Ok(Self { records, header, id_prefix: id_prefix.into(), count: 0 })
    }

    fn row(&self, Record { line, cells }: Record) -> Result<Row, String> {
        if cells.len() != self.header.len() {
            return Err(format!(
                "line {line} has {} cells, but the header has {}",
                cells.len(),
                self.header.len()
            ));
        }
        let update = self.update(&cells).map_err(|invalid| format!("line {line}: {invalid}"))?;
        Ok(Row { line, update })
    }

    fn update(&self, cells: &[String]) -> Result<Update, Invalid> {
        let cell = |name: &str| {
            let at = self.header.iter().position(|column| column == name);
            at.map_or("", |at| &cells[at])
        };
        let (kind, account) = (cell("kind").to_lowercase(), cell("account"));
        let amount = || Amount::parse(cell("amount"), cell("currency"));
        let (operation, unused): (_, &[_]) = match kind.as_str() {
            "open" => {
                let currency = Currency::new(cell("currency"), scale(cell("scale"))?)?;
                (Operation::open(account, currency, cell("overdraft"))?, &["to", "amount"])
            }
            "deposit" => (Operation::deposit(account, amount()?)?, &["to", "scale", "overdraft"]),
            "withdraw" => (Operation::withdraw(account, amount()?)?, &["to", "scale", "overdraft"]),
            "transfer" => {
                (Operation::transfer(account, cell("to"), amount()?)?, &["scale", "overdraft"])
            }
            "interest" => (
                Operation::interest(account, cell("amount").parse()?)?,
                &["to", "currency", "scale", "overdraft"],
            ),
            _ => {
                return Err(Invalid::new(
                    "kind",
                    &kind,
                    "is not open, deposit, withdraw, transfer or interest",
                ));
            }
        };
        // Skipping such a cell would quietly drop something that the file's author meant.
        if let Some(&name) = unused.iter().find(|name| !cell(name).is_empty()) {
            return Err(Invalid::new(
                name,
                cell(name),
                format!("has no meaning in a row of kind {kind}"),
            ));
        }
        let id = match cell("id") {
            "" => format!("{}{}", self.id_prefix, self.count).parse()?,
            given => given.parse()?,
        };
        Ok(Update::new(id, operation).with_memo(cell("memo").parse()?))
    }
}

impl<R: Read> Iterator for Rows<R> {
    type Item = Result<Row, String>;

    fn next(&mut self) -> Option<Self::Item> {
        let record = self.records.read().transpose()?;
        self.count += 1;
        Some(record.and_then(|record| self.row(record)))
    }
}

fn scale(cell: &str) -> Result<Option<u32>, Invalid> {
    let parse = || cell.parse().map_err(|_| Invalid::new("scale", cell, "is not a whole number"));
    (!cell.is_empty()).then(parse).transpose()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(text: &str) -> Result<Vec<String>, String> {
        let show = |Row { update, .. }| format!("{}: {}", update.id, update.operation);
        Rows::new(text.as_bytes(), "row-")?.map(|row| row.map(show)).collect()
    }

    #[test]
    fn columns_come_in_any_order_and_may_be_missing() {
        let text =
            "amount,account,kind,to,currency\n,a,open,,USD\n5,a,transfer,b,\n1%,a,interest,,\n";
        let expected =
            ["row-1: open a in USD", "row-2: transfer 5 from a to b", "row-3: interest of 1% on a"];
        assert_eq!(read(text).unwrap(), expected);
    }

    #[test]
    fn a_bad_file_is_refused_with_the_line_and_the_cause() {
        for (text, problem) in [
            ("", "must be a header"),
            (
                "kind,account,amount,currency\ninterest,a,1%,USD\n",
                "currency \"USD\" has no meaning",
            ),
            ("kind,acount\n", "line 1: unknown column \"acount\""),
            ("kind,amount,amount\n", "two columns named amount"),
            ("kind,account,amount\ndeposit,a,1\ndeposit,a,1,000\n", "line 3 has 4 cells"),
            ("kind,account,amount\ndeposit,a,\"1,000\"\n", "line 2: amount \"1,000\""),
            ("kind,account,amount\r\ndeposit,a,1\r\npay,a,1\r\n", "line 3: kind \"pay\""),
            ("kind,account,amount\n\ndeposit,a,1\n\n\npay,a,1\n", "line 6: kind \"pay\""),
            ("kind,account,amount,currency\nopen,a,100,USD\n", "amount \"100\" has no meaning"),
            (
                "kind,account,amount,memo\ndeposit,a,1,\"oops\ndeposit,a,2,x\n",
                "line 2: a quote is never closed",
            ),
        ] {
            let message = read(text).unwrap_err();
            assert!(message.contains(problem), "{text:?}: {message}");
        }
    }

    #[test]
    fn made_up_ids_follow_from_what_the_file_says() {
        let prefix = |text: &str| check(text.as_bytes()).unwrap().id_prefix;
        let file = prefix("kind,account,amount\ndeposit,a,1\n");
        assert_eq!(file, prefix("amount,kind,account\r\n1,deposit,a\r\n"));
        assert_ne!(file, prefix("kind,account,amount\ndeposit,a,2\n"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_memo_that_a_csv_writer_saves_is_read_back(memo in "[a,\"\n é]{0,8}") {
            let mut writer = csv::Writer::from_writer(Vec::new());
            writer.write_record(["kind", "account", "amount", "memo"]).unwrap();
            writer.write_record(["deposit", "a", "1", &memo]).unwrap();
            let file = writer.into_inner().unwrap();
            let row = Rows::new(&file[..], "").unwrap().next().unwrap().unwrap();
            prop_assert_eq!(row.update.memo.as_str(), memo.trim());
        }
    }
}
