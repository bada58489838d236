//! The pieces of text that clients choose.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, format_smolstr};

use crate::{CurrencyCode, Invalid};

const MAX_NAME_BYTES: usize = 128;
const MAX_MEMO_BYTES: usize = 512;

macro_rules! checked_text {
    ($(#[$attribute:meta])* $name:ident, $check:expr) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "&str")]
        pub struct $name(SmolStr);

        impl $name {
            /// The bare text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                $check(text).map(|()| Self(text.into()))
            }
        }

        impl TryFrom<&str> for $name {
            type Error = Invalid;

            fn try_from(text: &str) -> Result<Self, Invalid> {
                text.parse()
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
    AccountName,
    |text| check_name("account", text)
);

checked_text!(
    /// An update's idempotency key: 1 to 128 bytes, with no control character and no space at
    /// either end.
    UpdateId,
    |text| check_name("id", text)
);

checked_text!(
    /// A note of up to 512 bytes that is kept with an update.
    #[derive(Default)]
    Memo,
    |text| check_length("memo", text, MAX_MEMO_BYTES)
);

impl AccountName {
    /// Reads the name of an account that updates may name, which the ledger's own are not.
    pub(crate) fn of_customer(text: &str) -> Result<Self, Invalid> {
        let name: Self = text.parse()?;
        if name.is_counter_account() {
            let problem = "begins with @, which marks the ledger's own accounts";
            return Err(Invalid::new("account", text, problem));
        }
        Ok(name)
    }

    /// Where deposits come from and withdrawals go.
    pub(crate) fn cash(currency: &CurrencyCode) -> Self {
        Self(format_smolstr!("@cash:{currency}"))
    }

    /// Where interest comes from.
    pub(crate) fn interest(currency: &CurrencyCode) -> Self {
        Self(format_smolstr!("@interest:{currency}"))
    }

    /// Whether this is one of the ledger's own accounts.
    pub fn is_counter_account(&self) -> bool {
        self.0.starts_with('@')
    }
}

fn check_name(field: &'static str, text: &str) -> Result<(), Invalid> {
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

fn check_length(field: &'static str, text: &str, max: usize) -> Result<(), Invalid> {
    if text.len() > max {
        return Err(Invalid::new(field, text, format!("is longer than {max} bytes")));
    }
    Ok(())
}
