//! The accounts of one benchmark. No other benchmark uses them meanwhile, so it can check their balances.

use std::pin::pin;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{
    Account, AccountName, Amount, Client, Consistency, Currency, Invalid, Operation, TextColumn,
    Update, new_id,
};
use uuid::Uuid;

use crate::failure::Failure;
use crate::output::note;

/// The benchmark has its own currency, which keeps its money apart from any real money.
const CURRENCY: &str = "BENCH";
const SENT_AT_ONCE: usize = 5000;
const HOLDS_LAST: Duration = Duration::from_hours(24);
const LEAST_DIGITS: usize = 4;

pub(super) struct Accounts {
    count: usize,
    currency: Currency,
    prefix: String,
    /// A name is the prefix and a number with this many digits, so the names sort by their numbers.
    digits: usize,
}

/// Writes the name of one account after another into one buffer.
pub(super) struct Names {
    text: Vec<u8>,
    digits: usize,
}

impl Accounts {
    /// This many accounts of the benchmark with this `name`, or else with a new one.
    pub(super) fn new(count: usize, name: Option<&str>) -> Result<Self, Invalid> {
        let random = format!("{:06x}", Uuid::new_v4().as_u64_pair().1 % (1 << 24));
        let digits = (count - 1).to_string().len().max(LEAST_DIGITS);
        let first: AccountName =
            format!("bench:{}:{:0digits$}", name.unwrap_or(&random), 0).parse()?;
        let prefix = first.as_str()[..first.as_str().len() - digits].to_owned();
        Ok(Self { count, currency: Currency::new(CURRENCY, Some(2))?, prefix, digits })
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn currency(&self) -> &Currency {
        &self.currency
    }

    pub(super) fn names(&self) -> Names {
        Names {
            text: [self.prefix.as_bytes(), &vec![0; self.digits]].concat(),
            digits: self.digits,
        }
    }

    /// The names of the accounts with these numbers.
    pub(super) fn column(&self, numbers: impl ExactSizeIterator<Item = usize>) -> TextColumn {
        let mut cells = vec![0; self.digits * numbers.len()];
        cells
            .chunks_exact_mut(self.digits)
            .zip(numbers)
            .for_each(|(cell, number)| write_digits(cell, number));
        TextColumn::of_cells(&self.prefix, self.digits, cells)
    }

    /// Opens those that are not open yet, and gives the balance of each.
    pub(super) async fn open(&self, client: &Client) -> Result<Vec<i128>, Failure> {
        let mut balances = Vec::new();
        self.read(client, |_, balance| {
            balances.push(balance);
            Ok(())
        })
        .await?;
        let (numbers, Self { prefix, .. }) = (balances.len()..self.count, self);
        if !numbers.is_empty() {
            let count = numbers.len();
            note(format_args!(
                "Opening {count} accounts in {CURRENCY} under {prefix}, which stay in the ledger."
            ));
        }

        let mut names = self.names();
        let open =
            move |number| Operation::open(names.of(number), self.currency.clone(), "unlimited");
        submit(client, numbers.map(open)).await?;
        balances.resize(self.count, 0);
        Ok(balances)
    }

    /// Makes `count` holds, spread evenly over the accounts.
    pub(super) async fn hold(&self, client: &Client, count: usize) -> Result<(), Failure> {
        let mut names = self.names();
        let hold = move |number: usize| {
            let amount = Amount::new(self.currency.decimal(1), None)?;
            Operation::hold(names.of(number * self.count / count), None, amount, Some(HOLDS_LAST))
        };
        submit(client, (0..count).map(hold)).await
    }

    /// Compares each account's balance with the balance that follows from the receipts.
    pub(super) async fn check_balances(
        &self,
        client: &Client,
        expected: &[i128],
    ) -> Result<(), Failure> {
        let check = |number, found| self.compare(number, Some(found), expected);
        let count = self.read(client, check).await?;
        self.compare(count, None, expected).map_err(Failure::Refused)
    }

    fn compare(&self, number: usize, found: Option<i128>, expected: &[i128]) -> Result<(), String> {
        match expected.get(number) {
            Some(&units) if found != Some(units) => {
                let (name, sum) =
                    (self.names().of(number).to_owned(), self.currency.decimal(units));
                Err(format!("by the receipts, {name} should have {sum}, but it does not"))
            }
            _ => Ok(()),
        }
    }

    /// Shows `each` the number and the balance of those that exist, and tells how many there are.
    async fn read(
        &self,
        client: &Client,
        mut each: impl FnMut(usize, i128) -> Result<(), String>,
    ) -> Result<usize, Failure> {
        // The token for a page is the name after which the page begins.
        let (mut count, mut next, mut names) = (0, Some(self.prefix.clone()), self.names());
        while let Some(token) = next.filter(|token| token.starts_with(&self.prefix)) {
            let page = client.accounts(Some(&token), Consistency::Linearizable).await?;
            let is_ours = |account: &&Account| account.name.as_str().starts_with(&self.prefix);
            for Account { name, balance, .. } in page.accounts.iter().take_while(is_ours) {
                if count == self.count || name.as_str() != names.of(count) {
                    let count = self.count;
                    return Err(Failure::Refused(format!(
                        "{name} is not where it should be among {count} accounts; give another --name"
                    )));
                }
                each(count, balance.units()).map_err(Failure::Refused)?;
                count += 1;
            }
            next = page.next;
        }
        Ok(count)
    }
}

/// Submits operations that all have to be applied.
async fn submit(
    client: &Client,
    operations: impl ExactSizeIterator<Item = Result<Operation, Invalid>> + Send,
) -> Result<(), Failure> {
    if operations.len() == 0 {
        return Ok(());
    }
    let update = |it: Result<_, _>| Update::new(new_id(), it.expect("the first name was checked"));
    let batches = stream::iter(operations).map(update).chunks(SENT_AT_ONCE);
    let mut answers = pin!(client.submit_batches(batches));
    while let Some(receipts) = answers.try_next().await? {
        if let Some(rejection) = receipts.into_iter().find_map(|receipt| receipt.rejection) {
            return Err(Failure::Refused(rejection.to_string()));
        }
    }
    Ok(())
}

impl Names {
    pub(super) fn of(&mut self, number: usize) -> &str {
        let start = self.text.len() - self.digits;
        write_digits(&mut self.text[start..], number);
        str::from_utf8(&self.text).expect("digits follow the prefix")
    }
}

fn write_digits(digits: &mut [u8], mut number: usize) {
    for digit in digits.iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_balance_that_is_off_or_missing_is_named() {
        let (accounts, expected) = (Accounts::new(20_000, Some("x")).unwrap(), [0; 9]);
        assert_eq!(accounts.compare(7, Some(0), &expected), Ok(()));
        assert_eq!(accounts.compare(9, None, &expected), Ok(()));
        let named = |found| accounts.compare(7, found, &expected).unwrap_err();
        assert!(named(Some(1)).contains("bench:x:00007 should have 0.00"));
        assert_eq!(named(None), named(Some(1)));
    }
}
