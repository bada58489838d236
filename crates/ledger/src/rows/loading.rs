//! Bringing rows into memory: ahead of time, or when an operation finds that it lacks them.

use super::{AnyTable, Backing, Lacks, Letter, RowKey, decode};
use crate::accounts::Label;
use crate::operations::Stop;
use crate::{Ledger, Operation, Rejection, Update};

impl Ledger {
    /// Whether there is an account or an open hold that is not in memory.
    #[doc(hidden)]
    pub fn lacks_any(&self) -> bool {
        !self.accounts.by_name().is_complete() || !self.holds.open.is_complete()
    }

    /// Adds to `keys` the rows that `updates` are likely to need, and that are not in memory. Loading
    /// those first only saves time.
    #[doc(hidden)]
    pub fn lacking(&self, updates: &[Update], keys: &mut Vec<RowKey>) {
        for block in updates.chunks(64) {
            self.prefetch(block);
            for Update { operation, .. } in block {
                self.accounts.add_lacking(operation.accounts(), keys);
                for id in operation.parts().filter_map(Operation::hold_id) {
                    match self.holds.open.known(id) {
                        Some(Some(hold)) => self.accounts.add_lacking(hold.accounts(), keys),
                        Some(None) => {}
                        None => keys.push(RowKey::new(Letter::Hold, id)),
                    }
                }
            }
        }
    }

    /// Takes what the backing has for `key`, or had at any time since the last
    /// [`handle_saved`](Self::handle_saved). Gives `None` if that is malformed.
    #[doc(hidden)]
    pub fn load(&mut self, key: &RowKey, value: Option<&[u8]>) -> Option<()> {
        self.load_bytes(key.as_ref(), value)
    }

    /// Reads these rows, and [loads](Self::load) them. For an account's number, that is the account.
    pub(crate) fn fetch<B: Backing>(
        &mut self,
        backing: &B,
        mut keys: Vec<RowKey>,
    ) -> Result<(), B::Error> {
        let is_number = |key: &mut RowKey| Letter::Number.strip(key.as_ref()).is_some();
        let mut numbers = Vec::from_iter(keys.extract_if(.., is_number));
        RowKey::sort(&mut numbers);
        let labels = labels(backing, &numbers)?;
        keys.extend(labels.iter().map(|label| RowKey::new(Letter::Account, &label.name)));
        RowKey::sort(&mut keys);

        let (mut is_found, mut is_sound) = (vec![false; keys.len()], true);
        backing.get_many(&keys, &mut |place, value| {
            is_found[place] = true;
            is_sound &= self.load(&keys[place], Some(value)).is_some();
        })?;
        let mut absent = keys.iter().zip(is_found).filter(|(_, is_found)| !is_found);
        is_sound &= absent.all(|(key, _)| self.load(key, None).is_some());
        let number_of = |label: &Label| {
            Some(RowKey::new(Letter::Number, &self.account(label.name.as_str())?.number()))
        };
        is_sound &= labels.iter().map(number_of).eq(numbers.into_iter().map(Some));
        if is_sound { Ok(()) } else { Err(backing.wrong_row()) }
    }

    /// Calls `act` until it lacks no row. It may have changed nothing when it says that it lacks one.
    #[inline]
    pub(crate) fn with_rows<B: Backing, T>(
        &mut self,
        backing: &B,
        mut act: impl FnMut(&mut Self) -> Result<T, Stop>,
    ) -> Result<Result<T, Rejection>, B::Error> {
        loop {
            match act(self) {
                Ok(done) => return Ok(Ok(done)),
                Err(Stop::Rejected(rejection)) => return Ok(Err(rejection)),
                Err(Stop::Lacks(Lacks(keys))) => self.fetch(backing, keys)?,
            }
        }
    }
}

/// The label for each of `numbers`, which are sorted keys of rows that have to exist.
pub(super) fn labels<B: Backing>(backing: &B, numbers: &[RowKey]) -> Result<Vec<Label>, B::Error> {
    let mut labels = vec![None; numbers.len()];
    if !numbers.is_empty() {
        backing.get_many(numbers, &mut |place, value| labels[place] = decode(value))?;
    }
    labels.into_iter().collect::<Option<_>>().ok_or_else(|| backing.wrong_row())
}
