//! Going through the accounts whose names begin with a prefix.

use std::ops::Bound::{Excluded, Included};

use crate::rows::{Backing, View};
use crate::{Account, AccountName};

/// A first page looks at this many accounts, and each further one at up to four times as many as the
/// last. So a scan over few accounts reads few others.
const FIRST_PAGE: usize = 4;

/// An account with its name.
pub(crate) type Named = (AccountName, Account);

/// How far a scan has come.
#[derive(Debug)]
pub(crate) struct PrefixScan {
    /// The last name that it has looked at.
    last: Option<AccountName>,
    /// The size of the next page, or 0 once it is over.
    page_size: usize,
}

impl Default for PrefixScan {
    fn default() -> Self {
        Self { last: None, page_size: FIRST_PAGE }
    }
}

impl PrefixScan {
    /// A scan of only those accounts with `prefix` whose names sort after `name`.
    pub(crate) fn after(prefix: &str, name: Option<&AccountName>) -> Self {
        match name.filter(|name| name.as_str() >= prefix) {
            None => Self::default(),
            Some(name) if name.as_str().starts_with(prefix) => {
                Self { last: Some(name.clone()), page_size: usize::MAX }
            }
            Some(_) => Self { last: None, page_size: 0 },
        }
    }

    pub(crate) fn is_over(&self) -> bool {
        self.page_size == 0
    }

    /// Up to `most` further accounts, in the order of their names.
    pub(crate) fn next_page<B: Backing>(
        &mut self,
        view: &View<B>,
        prefix: &str,
        most: usize,
    ) -> Result<Vec<Named>, B::Error> {
        let size = self.page_size.min(most);
        let first = self.last.as_ref().map_or(Included(prefix), |name| Excluded(name.as_str()));
        let mut page = view.ledger.accounts.by_name().page(&view.backing, first, size)?;
        let is_within = |name: &AccountName| name.as_str().starts_with(prefix);
        page.rows.retain(|(name, _)| is_within(name));
        self.last = page.next.filter(is_within);
        self.page_size = if self.last.is_some() { size.saturating_mul(4) } else { 0 };
        Ok(page.rows)
    }
}
