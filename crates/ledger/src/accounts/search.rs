//! Finding accounts by the beginning of their names, and by a tag.

use std::ops::Bound::{Excluded, Included};

use crate::rows::{Backing, Page, View};
use crate::{Account, AccountName, Prefix, Tag};

impl<B: Backing> View<'_, B> {
    /// Up to `limit` of the accounts that have the prefix and the tag, and whose names sort after `after`.
    /// The work follows `limit`, however many other accounts there are.
    pub fn find_accounts(
        &self,
        (prefix, tag): (&Prefix, Option<&Tag>),
        after: &str,
        limit: usize,
    ) -> Result<Page<AccountName, Account>, B::Error> {
        let (accounts, start) = (self.ledger.accounts.by_name(), AccountName::lowest_with(prefix));
        let is_within = |name: &AccountName| name.as_str().starts_with(prefix.as_str());
        let Some(tag) = tag else {
            let first =
                if after < prefix.as_str() { Included(prefix.as_str()) } else { Excluded(after) };
            let mut page = accounts.page(&self.backing, first, limit)?;
            page.rows.retain(|(name, _)| is_within(name));
            return Ok(Page { rows: page.rows, next: page.next.filter(is_within) });
        };
        let last = AccountName::without_normalising(after).ok().filter(|last| *last >= start);
        let first = last.map_or(Included(start), Excluded).map(|name| (tag.clone(), name));
        let page = self.ledger.tagged.page(&self.backing, first.as_ref(), limit)?;
        let name = |(its, name): (Tag, _)| Some(name).filter(|name| its == *tag && is_within(name));
        let names = Vec::from_iter(page.rows.into_iter().filter_map(|(key, _)| name(key)));
        let found = self.many(accounts, &names)?.into_iter().zip(names);
        let rows = found.map(|(account, name)| Some((name, account?.into_owned())));
        let rows = rows.collect::<Option<_>>().ok_or_else(|| self.backing.wrong_row())?;
        Ok(Page { rows, next: page.next.and_then(name) })
    }
}
