//! The pieces of text that clients choose.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use smol_str::{SmolStr, format_smolstr};
use unicode_normalization::UnicodeNormalization;

use crate::{CurrencyCode, Invalid, Time};

pub(crate) const MAX_NAME_BYTES: usize = 128;
const MAX_MEMO_BYTES: usize = 512;

/// Whether an id or an account's name is one that only the ledger itself may use.
#[doc(hidden)]
#[inline]
pub fn is_ledgers_own(text: &str) -> bool {
    text.starts_with('@')
}

macro_rules! checked_text {
    ($(#[$attribute:meta])* $name:ident, $normalise:expr, $check:expr) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[allow(unreachable_pub)]
        pub struct $name(SmolStr);

        #[allow(unreachable_pub)]
        impl $name {
            /// The bare text.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            pub(crate) fn without_normalising(text: &str) -> Result<Self, Invalid> {
                $check(text).map(|()| Self(text.into()))
            }

            /// How much memory it takes beyond its own size.
            #[allow(dead_code)]
            pub(crate) fn heap_bytes(&self) -> usize {
                if self.0.is_heap_allocated() { self.0.len() + 2 * size_of::<usize>() } else { 0 }
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                Self::without_normalising(&$normalise(text))
            }
        }

        /// Stored text is not normalised again, so a later Unicode cannot change it.
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                Self::without_normalising(<&str>::deserialize(from)?).map_err(D::Error::custom)
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

checked_text!(
    /// An account's name: 1 to 128 bytes, with no control character and no space at either end.
    /// Names that begin with `@` belong to the ledger's own counter-accounts.
    ///
    /// Parsing brings it into Unicode's form NFC, so that equivalent spellings are one name.
    AccountName,
    normalised,
    |text| check_name("account", text)
);

checked_text!(
    /// An update's idempotency key: 1 to 128 bytes, with no control character and no space at
    /// either end. Those that begin with `@` are the ledger's own.
    UpdateId,
    Cow::Borrowed,
    |text| check_name("id", text)
);

checked_text!(
    /// A note of up to 512 bytes that is kept with an update.
    #[derive(Default)]
    Memo,
    Cow::Borrowed,
    |text| check_length("memo", text, MAX_MEMO_BYTES)
);

checked_text!(
    /// The name of the span of time that an interest run is for, such as `2026-11`.
    Period,
    normalised,
    |text| check_name("period", text)
);

checked_text!(
    /// A lock's name, under the same rules as an account's.
    LockName,
    normalised,
    |text| check_name("lock", text)
);

checked_text!(
    /// A plan's name, under the same rules as an account's.
    PlanName,
    normalised,
    |text| check_name("plan", text)
);

checked_text!(
    /// The name of a time zone, such as `Europe/Prague`.
    ZoneName,
    Cow::Borrowed,
    |text| check_name("zone", text)
);

checked_text!(
    /// The beginning of some accounts' names. It may be empty.
    #[derive(Default)]
    Prefix,
    normalised,
    |text| check_length("prefix", text, MAX_NAME_BYTES)
);

checked_text!(
    /// The name under which the access list has a client.
    ClientName,
    Cow::Borrowed,
    |text| check_name("client", text)
);

checked_text!(
    /// A key and a value, written `KEY=VALUE`, by which an account or an update can be found. Each has up
    /// to 128 bytes, with no control character and no space at either end. The key has no `=`.
    Tag,
    normalised_tag,
    check_tag
);

impl Tag {
    /// The tag with this key and this value.
    pub fn new(key: &str, value: &str) -> Result<Self, Invalid> {
        match key.contains('=') {
            true => Err(Invalid::new("tag", key, "is a key with a = in it")),
            false => format!("{key}={value}").parse(),
        }
    }

    /// What stands before the first `=`.
    pub fn key(&self) -> &str {
        self.0.split_once('=').map_or("", |(key, _)| key)
    }

    /// What stands after it. An empty value takes the key off an account.
    pub fn value(&self) -> &str {
        self.0.split_once('=').map_or("", |(_, value)| value)
    }
}

impl UpdateId {
    /// Reads the id of an earlier update. An error names `field`.
    pub(crate) fn in_field(field: &'static str, text: &str) -> Result<Self, Invalid> {
        text.parse().map_err(|error: Invalid| error.in_field(field))
    }

    /// The id under which every replica asks for the expiry of one hold.
    pub(crate) fn of_expiry(serial: u64) -> Self {
        Self(format_smolstr!("@expire:{serial}"))
    }

    /// The id under which every replica asks for the lapse of a lease that lasts until `end`. A
    /// renewed lease has another end, and so another id.
    pub(crate) fn of_lapse(serial: u64, end: Time) -> Self {
        Self(format_smolstr!("@lapse:{serial}:{}", end.millis()))
    }

    /// The id that is taken once the entry at `index` has been reversed.
    #[doc(hidden)]
    pub fn of_reversal(index: u64) -> Self {
        Self(format_smolstr!("@reversal:{index}"))
    }

    /// The id of a further hold or request for a lock that this group makes in its step `number`.
    pub(crate) fn of_step(&self, number: usize) -> Result<Self, Invalid> {
        let problem = "leaves no room for the id of the group's second hold or request for a lock";
        Self::without_normalising(&format!("@{number}:{self}"))
            .map_err(|_| Invalid::new("id", self.as_str(), problem))
    }

    /// If it has the form `@STEP:ID`, of a group's further hold or request for a lock: the group's id.
    pub fn group(&self) -> Option<&str> {
        let (number, id) = self.0.strip_prefix('@')?.split_once(':')?;
        number.parse::<u8>().is_ok().then_some(id)
    }

    /// Whether only the ledger itself may use it.
    pub fn is_reserved(&self) -> bool {
        is_ledgers_own(&self.0)
    }
}

impl AccountName {
    /// Reads the name of a customer's account. Updates may not name the ledger's own.
    pub(crate) fn of_customer(text: &str) -> Result<Self, Invalid> {
        let name: Self = text.parse()?;
        if name.is_counter_account() {
            let problem = "begins with @, which marks the ledger's own accounts";
            return Err(Invalid::new("account", text, problem));
        }
        Ok(name)
    }

    /// Reads the field `to`: another customer, whom this account is to pay.
    pub(crate) fn payee(&self, to: &str) -> Result<Self, Invalid> {
        let to = Self::of_customer(to).map_err(|error| error.in_field("to"))?;
        if to == *self {
            return Err(Invalid::new("to", to.as_str(), "is the payer, which cannot pay itself"));
        }
        Ok(to)
    }

    /// What sorts before every name. No account has it.
    pub(crate) fn lowest() -> Self {
        Self(SmolStr::default())
    }

    /// What sorts just before every name that begins with `prefix`, or is the first of them.
    pub(crate) fn lowest_with(prefix: &Prefix) -> Self {
        Self(prefix.0.clone())
    }

    /// Where deposits come from and withdrawals go.
    pub(crate) fn cash(currency: &CurrencyCode) -> Self {
        Self(format_smolstr!("@cash:{currency}"))
    }

    /// Where interest comes from.
    pub(crate) fn interest(currency: &CurrencyCode) -> Self {
        Self(format_smolstr!("@interest:{currency}"))
    }

    pub(crate) fn is_of_interest(&self) -> bool {
        self.0.starts_with("@interest:")
    }

    /// Whether this is one of the ledger's own accounts.
    pub fn is_counter_account(&self) -> bool {
        is_ledgers_own(&self.0)
    }
}

/// `text` in form NFC. Stored names never pass through this, so a newer Unicode cannot change them.
pub(crate) fn normalised(text: &str) -> Cow<'_, str> {
    let is_plain = text.is_ascii() || text.len() > 4 * MAX_NAME_BYTES;
    if is_plain { text.into() } else { text.nfc().collect::<String>().into() }
}

/// The halves are normalised apart, since the `=` could otherwise combine with what follows it.
fn normalised_tag(text: &str) -> Cow<'_, str> {
    match text.split_once('=').filter(|_| !text.is_ascii()) {
        Some((key, value)) => format!("{}={}", normalised(key), normalised(value)).into(),
        None => text.into(),
    }
}

#[inline]
pub(crate) fn check_name(field: &'static str, text: &str) -> Result<(), Invalid> {
    // A fold has no early exit, so the compiler can check many bytes at once.
    let is_graphic = || text.bytes().fold(true, |all, byte| all & byte.is_ascii_graphic());
    let is_plain = (1..=MAX_NAME_BYTES).contains(&text.len()) && is_graphic();
    if is_plain { Ok(()) } else { check_unusual_name(field, text) }
}

fn check_unusual_name(field: &'static str, text: &str) -> Result<(), Invalid> {
    check_length(field, text, MAX_NAME_BYTES)?;
    let problem = if text.is_empty() {
        "is empty"
    } else if text.chars().any(char::is_control) {
        "contains a control character"
    } else if text.trim().len() != text.len() {
        "begins or ends with a space"
    } else {
        return Ok(());
    };
    Err(Invalid::new(field, text, problem))
}

fn check_tag(text: &str) -> Result<(), Invalid> {
    let parts = text.split_once('=').filter(|(key, _)| !key.is_empty());
    let (key, value) = parts.ok_or_else(|| Invalid::new("tag", text, "is not KEY=VALUE"))?;
    check_name("tag", key)?;
    if value.is_empty() { Ok(()) } else { check_name("tag", value) }
}

fn check_length(field: &'static str, text: &str, max: usize) -> Result<(), Invalid> {
    if text.len() > max {
        return Err(Invalid::new(field, text, format!("is longer than {max} bytes")));
    }
    Ok(())
}
