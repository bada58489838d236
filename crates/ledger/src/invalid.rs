//! The error for input that is wrong in itself.

/// A value that no ledger could accept, whatever its state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field} {value:?} {problem}")]
pub struct Invalid {
    field: &'static str,
    value: String,
    problem: String,
}

impl Invalid {
    /// Says that `value`, given as `field`, has a `problem`. That is the rest of a sentence, such as
    /// "is empty".
    #[doc(hidden)]
    pub fn new(field: &'static str, value: &str, problem: impl Into<String>) -> Self {
        const SHOWN: usize = 48;
        let value = match value.char_indices().nth(SHOWN) {
            Some((end, _)) => format!("{}…", &value[..end]),
            None => value.to_owned(),
        };
        Self { field, value, problem: problem.into() }
    }

    /// The same error under another field's name, such as `to` in place of `account`.
    #[doc(hidden)]
    #[must_use]
    pub fn in_field(self, field: &'static str) -> Self {
        Self { field, ..self }
    }

    /// Which field was wrong, such as `amount`.
    pub fn field(&self) -> &'static str {
        self.field
    }
}
