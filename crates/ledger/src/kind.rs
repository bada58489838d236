use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Invalid, Operation};

macro_rules! kinds {
    ($($kind:ident = $name:literal),* $(,)?) => {
        /// Which [`Operation`] something is, without its particulars.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = concat!("`", $name, "`")] $kind),*
        }

        impl Kind {
            /// Its name, as on the command line.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$kind => $name),* }
            }
        }

        impl FromStr for Kind {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                match text {
                    $($name => Ok(Self::$kind),)*
                    _ => Err(Invalid::new("kind", text, format!("is none of {}", [$($name),*].join(", ")))),
                }
            }
        }

        impl Operation {
            /// Which operation it is.
            pub fn kind(&self) -> Kind {
                match self { $(Self::$kind { .. } => Kind::$kind),* }
            }
        }
    };
}

kinds! {
    Open = "open",
    Deposit = "deposit",
    Withdraw = "withdraw",
    Transfer = "transfer",
    Interest = "interest",
    Transact = "transact",
    Hold = "hold",
    Capture = "capture",
    Release = "release",
    Expire = "expire",
    Reverse = "reverse",
    InterestRun = "interest-run",
    Overdraft = "overdraft",
    Close = "close",
    Lock = "lock",
    Renew = "renew",
    Unlock = "unlock",
    Lapse = "lapse",
}

impl Kind {
    /// Whether a short update of this kind can ask for any number of postings.
    pub fn may_be_costly(self) -> bool {
        matches!(self, Self::InterestRun | Self::Reverse)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
