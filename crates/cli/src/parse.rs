//! Reading numbers and times as people write them.

pub(crate) mod numbers;
pub(crate) mod times;
