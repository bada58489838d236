//! Reads a replica's accounts and holds in small pages, wherever they are, and checks that they fit together.

use lockstep_ledger::{Account, AccountName, Hold, Page, UpdateId};
use lockstep_replica::{Fault, Replica};

const PAGE: usize = 3;

pub(crate) fn accounts(replica: &Replica) -> Result<Vec<(AccountName, Account)>, Fault> {
    all(|after| replica.accounts_after(after.map_or("", AccountName::as_str), PAGE))
}

/// Checks that money is conserved, and that each account holds what its open holds add up to.
pub(crate) fn check_accounts(replica: &Replica) -> Result<Result<(), String>, Fault> {
    let accounts = accounts(replica)?;
    let holds = all(|after| replica.holds_after(after.map_or("", UpdateId::as_str), PAGE))?;
    if accounts.len() != replica.ledger().account_count() {
        return Ok(Err(format!("the list of accounts is incomplete: {accounts:?}")));
    }
    if accounts.iter().map(|(_, account)| account.balance().units()).sum::<i128>() != 0 {
        return Ok(Err("money is not conserved".into()));
    }
    for (name, account) in &accounts {
        let is_own = |hold: &&Hold| hold.account == *name;
        let held = holds.iter().map(|(_, hold)| hold).filter(is_own).map(|it| it.amount.units());
        if held.sum::<i128>() != account.held().units() {
            return Ok(Err(format!("the holds of {name} do not add up: {account:?}, {holds:?}")));
        }
    }
    Ok(Ok(()))
}

pub(crate) fn all<K, R>(
    page: impl Fn(Option<&K>) -> Result<Page<K, R>, Fault>,
) -> Result<Vec<(K, R)>, Fault> {
    let (mut rows, mut after) = (Vec::new(), None);
    loop {
        let Page { rows: more, next, .. } = page(after.as_ref())?;
        rows.extend(more);
        if next.is_none() {
            return Ok(rows);
        }
        after = next;
    }
}
