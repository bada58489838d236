//! The model's holds.

use super::interest::Name;
use super::{CASH, Changes, Hold, Model, Moment};

impl Model {
    /// Takes the expiry `id` of a hold, and tells whether that ends it. Gives `None` if it comes too early.
    pub(crate) fn expire(&mut self, (id, hold): (&str, &str), moment: Moment) -> Option<bool> {
        let is_meant = |it: &Hold| id == format!("@expire:{}", it.serial);
        let Some(ended) = self.holds.get(hold).copied().filter(is_meant) else {
            return Some(false);
        };
        self.holds.remove(hold);
        self.expired.extend((!moment.is_version_1).then(|| (hold.into(), ended)));
        ended.end.is_some_and(|end| end <= moment.millis).then_some(true)
    }

    pub(super) fn live_hold(&self, id: &str, time: u64) -> Option<Hold> {
        self.holds.get(id).copied().filter(|it| it.end.is_none_or(|end| time < end))
    }

    pub(super) fn hold(
        &mut self,
        id: &str,
        (from, to, cents): (Name, Name, i128),
        end: Option<u64>,
    ) -> Option<()> {
        self.may_hold(from, to, cents)?;
        self.serials += 1;
        self.holds.insert(id.into(), Hold { from, to, cents, end, serial: self.serials });
        Some(())
    }

    pub(super) fn adjust(
        &mut self,
        id: &str,
        cents: Option<i128>,
        lifetime: Option<u64>,
        time: u64,
    ) -> Option<()> {
        let mut hold = self.live_hold(id, time)?;
        let more = cents.map_or(0, |cents| cents - hold.cents);
        if more > 0 {
            self.may_hold(hold.from, hold.to, more)?;
        }
        hold.cents += more;
        if let Some(lifetime) = lifetime {
            self.serials += 1;
            (hold.end, hold.serial) = (Some(time + lifetime), self.serials);
        }
        self.holds.insert(id.into(), hold).map(drop)
    }

    pub(super) fn capture(
        &mut self,
        id: &str,
        part: Option<i128>,
        keeps: bool,
        time: u64,
    ) -> Option<Changes> {
        let late = self.holds.get(id).or(self.expired.get(id)).filter(|_| self.is_forced && !keeps);
        let hold = self.live_hold(id, time).or(late.copied())?;
        let paid = Some(part.unwrap_or(hold.cents))
            .filter(|&paid| paid <= hold.cents || self.is_forced)?;
        let changes = self.post_unless_barred(vec![(hold.from, -paid), (hold.to, paid)])?;
        self.holds.remove(id).or_else(|| self.expired.remove(id));
        if keeps && paid < hold.cents {
            self.holds.insert(id.into(), Hold { cents: hold.cents - paid, ..hold });
        }
        Some(changes)
    }

    fn may_hold(&self, from: Name, to: Name, cents: i128) -> Option<()> {
        let is_open = to == CASH || self.account_if_open(to).is_some();
        let is_frozen = self.is_frozen(from, -cents) || self.is_frozen(to, cents);
        (is_open && !is_frozen && self.available(from)? >= cents).then_some(())
    }
}
