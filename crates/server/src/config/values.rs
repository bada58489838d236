//! Strict readers for the values of keys, which may come from the file or from a variable.

use std::time::Duration;

use bytesize::ByteSize;
use serde::Deserialize;

use super::Address;

/// A whole number. The `config` crate alone would round 1.5 and take `true` for 1.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct WholeNumber(pub(super) u32);

impl WholeNumber {
    pub(super) fn read<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
        Ok(Self::deserialize(deserializer)?.0)
    }
}

impl TryFrom<String> for WholeNumber {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| format!("{text:?} is not a whole number from 0 up"))
    }
}

/// An amount of memory or disk, such as `"256MiB"`.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Size(pub(super) u64);

impl TryFrom<String> for Size {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let size = text.trim().parse().map(|size: ByteSize| Self(size.as_u64()));
        size.map_err(|_| format!("{text:?} is not a size, such as \"256MiB\""))
    }
}

/// Reads a span of time, such as `"200ms"`.
pub(super) fn span<'de, D: serde::Deserializer<'de>, T: From<Duration>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let text = String::deserialize(deserializer)?;
    let span = lockstep_ledger::span::parse(&text).map(T::from);
    span.map_err(|_| {
        serde::de::Error::custom(format!("{text:?} is not a duration, such as \"200ms\""))
    })
}

/// Reads `true` or `false`. The `config` crate alone would take any number but 0 for `true`.
pub(super) fn boolean<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.parse().map_err(|_| serde::de::Error::custom(format!("{text:?} is not true or false")))
}

/// Reads a list of host names. In a variable, the names are separated by commas.
pub(super) fn host_names<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "it must be a list of host names")]
    enum Names {
        List(Vec<String>),
        Text(String),
    }
    let names = match Names::deserialize(deserializer)? {
        Names::List(names) => names,
        Names::Text(text) => text.split_terminator(',').map(Into::into).collect(),
    };
    let host = |name: String| match format!("{}:1", name.trim()).parse::<Address>() {
        Ok(address) => Ok(address.host().to_owned()),
        Err(_) => Err(serde::de::Error::custom(format!("{name:?} is not a bare host name"))),
    };
    names.into_iter().map(host).collect()
}
