//! The accounts and ids that an operation names. They follow from the types of its fields.

use std::time::Duration;

use smallvec::SmallVec;

use crate::{
    AccountName, Amount, Currency, Date, Decimal, Freeze, Leg, Legs, LockName, Overdraft, Part,
    Parts, Period, PlanName, Rate, Scope, Selection, Steps, Tags, Terms, UpdateId, ZoneName,
};

/// About how much memory a leg and its posting take, apart from the account's name.
const LEG_BYTES: usize = 128;
/// The same for a step and its two postings.
const STEP_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Names<'a> {
    accounts: SmallVec<[&'a AccountName; 2]>,
    legs: &'a [Leg],
    /// The length of any other text.
    other_bytes: usize,
}

impl<'a> Names<'a> {
    #[inline]
    pub(super) fn accounts(self) -> impl Iterator<Item = &'a AccountName> {
        self.accounts.into_iter().chain(self.legs.iter().map(Leg::account))
    }

    /// About how much memory the names and the legs take.
    pub(super) fn bytes(self) -> usize {
        let rest = self.legs.len() * LEG_BYTES + self.other_bytes;
        rest + self.accounts().map(|name| name.as_str().len()).sum::<usize>()
    }
}

/// A type that a field of an operation can have.
pub(super) trait FieldType {
    /// Adds whatever this value names.
    fn add_to<'a>(&'a self, _: &mut Names<'a>) {}

    /// The earlier update that this value names.
    #[inline]
    fn subject(&self) -> Option<&UpdateId> {
        None
    }
}

impl FieldType for Amount {}
impl FieldType for Currency {}
impl FieldType for Date {}
impl FieldType for Decimal {}
impl FieldType for Duration {}
impl FieldType for Freeze {}
impl FieldType for Overdraft {}
impl FieldType for Rate {}

impl<T: FieldType> FieldType for Option<T> {
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        self.iter().for_each(|value| value.add_to(names));
    }
}

impl FieldType for AccountName {
    #[inline]
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        names.accounts.push(self);
    }
}

impl FieldType for Legs {
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        names.legs = self;
    }
}

impl FieldType for UpdateId {
    fn add_to(&self, names: &mut Names) {
        names.other_bytes += self.as_str().len();
    }

    #[inline]
    fn subject(&self) -> Option<&UpdateId> {
        Some(self)
    }
}

impl FieldType for Parts {
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        names.accounts.extend(self.iter().map(Part::account));
        names.other_bytes += self.len() * LEG_BYTES;
    }
}

impl FieldType for Steps {
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        for own in self.iter().map(|step| step.operation().names()) {
            names.other_bytes += STEP_BYTES + own.legs.len() * LEG_BYTES + own.other_bytes;
            names.accounts.extend(own.accounts());
        }
    }
}

impl FieldType for Tags {
    fn add_to(&self, names: &mut Names) {
        names.other_bytes += self.bytes();
    }
}

macro_rules! other_text {
    ($($name:ty),*) => {$(
        impl FieldType for $name {
            fn add_to(&self, names: &mut Names) {
                names.other_bytes += self.as_str().len();
            }
        }
    )*};
}

other_text!(LockName, Period, PlanName, ZoneName);

impl FieldType for Terms {
    fn add_to(&self, names: &mut Names) {
        names.other_bytes += size_of_val(self.tiers());
    }
}

impl FieldType for Scope {
    fn add_to<'a>(&'a self, names: &mut Names<'a>) {
        names.accounts.extend(self.account());
        names.other_bytes += self.prefix().map_or(0, str::len);
    }
}

impl FieldType for Selection {
    fn add_to(&self, names: &mut Names) {
        names.other_bytes += self.prefix().len();
    }
}
