//! The checks that read the ledger. They are made before anything is submitted.

use std::collections::HashMap;

use lockstep_client::{
    AccountName, Amount, Client, Consistency, Currency, Error, ErrorKind, Operation, Update,
};
use lockstep_ledger::check_visible;

use super::validation::MAX_PROBLEMS;

/// The currencies of this many accounts are remembered.
const MAX_ACCOUNTS: usize = 1 << 20;

/// Gives a message for each row that has an invisible character in its id or in the name of the
/// account that it opens. An id or account that the ledger already has is allowed.
pub(crate) async fn invisible_names(
    client: Option<&Client>,
    updates: impl Iterator<Item = (u64, Update)>,
) -> Result<Vec<String>, Error> {
    let (mut problems, fresh) = (Vec::new(), Consistency::default());
    for (line, update) in updates {
        let opened = match &update.operation {
            Operation::Open { account, .. } => account.as_str(),
            _ => "",
        };
        let mut visibility = check_visible("account", opened);
        if let Some(client) = client.filter(|_| visibility.is_err()) {
            visibility =
                if_found(client.account(opened, fresh).await)?.map_or(visibility, |_| Ok(()));
        }
        let Err(problem) = visibility.and(check_visible("id", update.id.as_str())) else {
            continue;
        };
        let is_repeat = match client {
            Some(client) => if_found(client.entry(&update.id, fresh).await)?.is_some(),
            None => false,
        };
        problems.extend((!is_repeat).then(|| format!("line {line}: {problem}")));
        if problems.len() == MAX_PROBLEMS {
            break;
        }
    }
    Ok(problems)
}

/// Finds the amounts that have more decimal places than their currencies.
pub(crate) struct DecimalPlacesCheck<'a> {
    client: Option<&'a Client>,
    /// No currency in the ledger has fewer decimal places than this. An amount with at most this
    /// many needs no lookup of its account.
    fewest_places: u8,
    currencies: HashMap<AccountName, Option<Currency>>,
    /// Whether some amount was not checked, because there is no client.
    pub(crate) has_skipped: bool,
}

impl<'a> DecimalPlacesCheck<'a> {
    pub(crate) async fn new(client: Option<&'a Client>) -> Result<Self, Error> {
        let mut fewest_places = 0;
        if let Some(client) = client {
            // Each currency has its own `@` accounts, which are listed first after the page token
            // "@". If one page has them all, it shows every currency.
            let page = client.accounts(Some("@"), Consistency::Stale).await?;
            if page.next.is_none() || page.accounts.iter().any(|it| !it.name.is_counter_account()) {
                let scales = page.accounts.iter().map(|account| account.currency.scale());
                fewest_places = scales.min().unwrap_or(u8::MAX);
            }
        }
        Ok(Self { client, fewest_places, currencies: HashMap::new(), has_skipped: false })
    }

    pub(crate) async fn check(
        &mut self,
        updates: impl Iterator<Item = (u64, Update)>,
    ) -> Result<Vec<String>, Error> {
        let mut problems = Vec::new();
        for (line, update) in updates {
            let (account, amount) = match update.operation {
                Operation::Open { account, currency, .. } => {
                    self.remember(account, Some(currency));
                    continue;
                }
                Operation::Deposit { account, amount, .. }
                | Operation::Withdraw { account, amount, .. }
                | Operation::Transfer { account, amount, .. } => (account, amount),
                _ => continue,
            };
            let (value, currency) = (amount.value(), self.currency_of(account, &amount).await?);
            if let Some(currency) = currency.filter(|it| value.places() > it.scale()) {
                let scale = currency.scale();
                problems.push(format!(
                    "line {line}: amount {value} has too many places; {currency} has {scale}"
                ));
            }
            if problems.len() == MAX_PROBLEMS {
                break;
            }
        }
        Ok(problems)
    }

    /// The currency of `amount` in `account`. It is `None` if the currency is unknown, or is sure
    /// to have enough decimal places.
    async fn currency_of(
        &mut self,
        account: AccountName,
        amount: &Amount,
    ) -> Result<Option<Currency>, Error> {
        let stated = amount.currency().and_then(|code| Currency::new(code.as_str(), None).ok());
        if stated.is_some() || amount.value().places() == 0 {
            return Ok(stated);
        }
        if let Some(known) = self.currencies.get(&account) {
            return Ok(known.clone());
        }
        self.has_skipped |= self.client.is_none();
        let Some(client) = self.client.filter(|_| amount.value().places() > self.fewest_places)
        else {
            return Ok(None);
        };
        let answer = if_found(client.account(account.as_str(), Consistency::Stale).await)?;
        let currency = answer.map(|account| account.currency);
        self.remember(account, currency.clone());
        Ok(currency)
    }

    fn remember(&mut self, account: AccountName, currency: Option<Currency>) {
        if self.currencies.len() < MAX_ACCOUNTS {
            let known = self.currencies.entry(account).or_default();
            *known = known.take().or(currency);
        }
    }
}

/// Turns a "not found" error into `None`.
pub(crate) fn if_found<T>(answer: Result<T, Error>) -> Result<Option<T>, Error> {
    match answer {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        answer => answer.map(Some),
    }
}
