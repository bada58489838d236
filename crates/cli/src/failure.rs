//! The ways in which a command can fail, and the exit status of each.

use std::io;

use lockstep_client::{ErrorKind, Invalid};

/// Why a command ended early or without success.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The ledger refused, the client is not allowed, or stored data is damaged.
    Refused(String),
    /// The usage, input or configuration is bad, and nothing was submitted.
    Usage(String),
    /// There was no answer, so an update's outcome is unknown.
    Unavailable(String),
    /// The reader of standard output has closed it, as `head` does. The exit status is 0.
    OutputClosed,
    /// The daemon, or a command that ran under a lock, has printed its own message. Only this exit
    /// status is left to return.
    AlreadyExplained(u8),
}

impl Failure {
    /// Appends advice to the message, if the failure is [`Failure::Unavailable`].
    pub(crate) fn advise(self, advice: impl FnOnce() -> String) -> Self {
        match self {
            Self::Unavailable(message) => Self::Unavailable(format!("{message}\n{}", advice())),
            other => other,
        }
    }

    /// Like [`Self::advise`], but only if `applies` is true.
    pub(crate) fn advise_if(self, applies: bool, advice: &str) -> Self {
        if applies { self.advise(|| advice.into()) } else { self }
    }

    /// Passes the message to `say`, if there is a message, and returns the exit status.
    pub(crate) fn into_exit_status(self, say: impl FnOnce(String)) -> u8 {
        let (status, message) = match self {
            Self::OutputClosed => return 0,
            Self::AlreadyExplained(status) => return status,
            Self::Refused(message) => (1, message),
            Self::Usage(message) => (2, message),
            Self::Unavailable(message) => (3, message),
        };
        say(format!("error: {message}"));
        status
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::Usage(invalid.to_string())
    }
}

impl From<lockstep_client::Error> for Failure {
    fn from(error: lockstep_client::Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid => Self::Usage(error.to_string()),
            ErrorKind::NotFound | ErrorKind::Refused | ErrorKind::Denied => {
                Self::Refused(error.to_string())
            }
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<lockstep_server::ConfigError> for Failure {
    fn from(error: lockstep_server::ConfigError) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<lockstep_server::Error> for Failure {
    fn from(error: lockstep_server::Error) -> Self {
        if error.is_damage() {
            Self::Refused(error.to_string())
        } else if error.is_misconfiguration() {
            Self::Usage(error.to_string())
        } else {
            Self::Unavailable(error.to_string())
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}
