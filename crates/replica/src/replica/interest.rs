//! Reading value dates, plans and interest from a replica.

use lockstep_ledger::{
    Account, AccountName, Accrued, Calendar, Date, Decimal, Explanation, Page, PlanName, PlanTerms,
    Preview,
};

use crate::{Fault, Replica};

impl Replica {
    /// The ledger's calendar as an update would find it now. The ledger's own moves on only with a batch.
    pub fn calendar(&self) -> Calendar {
        self.ledger().calendar().on(self.time.today(self.ledger(), &self.peers))
    }

    /// An account's balance at the end of a day, by value date, unless it is beyond 128 bits.
    pub fn balance_on(
        &self,
        account: (&AccountName, &Account),
        date: Date,
    ) -> Result<Option<Decimal>, Fault> {
        Ok(self.books.view().balance_on(account, date)?)
    }

    /// The terms of up to `limit` of the plans whose names sort after `name`. `""` gives the first ones.
    pub fn plans_after(
        &self,
        name: &str,
        limit: usize,
    ) -> Result<Page<PlanName, Vec<PlanTerms>>, Fault> {
        Ok(self.books.view().plans_after(name, limit)?)
    }

    /// The interest that an account has earned through yesterday and that is not posted, unless it has
    /// never had a plan or is closed.
    pub fn accrued(&self, account: (&AccountName, &Account)) -> Result<Option<Accrued>, Fault> {
        Ok(self.books.view().accrued(account, self.calendar().today())?)
    }

    /// What the page of an accrual that follows the account `after` would do now.
    pub fn preview_accrual(
        &self,
        plan: PlanName,
        through: Date,
        after: Option<AccountName>,
    ) -> Result<Preview, Fault> {
        Ok(self.books.view().preview_accrual((plan, through, after), &self.calendar())?)
    }

    /// An account's days in its plans from `first` on, up to `last`, yesterday or the end of a year.
    /// It is `None` if a sum is beyond 128 bits, or if the work would be too much.
    pub fn explain_interest(
        &self,
        account: (&AccountName, &Account),
        first: Date,
        last: Date,
    ) -> Result<Option<Explanation>, Fault> {
        let last = last.min(self.calendar().today().previous());
        Ok(self.books.view().explain(account, (first, last))?)
    }
}
