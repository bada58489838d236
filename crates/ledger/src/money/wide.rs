//! Sums that may be beyond 128 bits, and the one way in which the ledger rounds.

use std::cmp::Ordering;

use ethnum::I256;
use serde::{Deserialize, Serialize};

/// A number of 256 bits that takes few bytes when it is small.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(i128, i128)", into = "(i128, i128)")]
#[repr(Rust, packed)]
pub(crate) struct Wide(I256);

impl Wide {
    pub(crate) fn get(self) -> I256 {
        self.0
    }
}

impl From<I256> for Wide {
    fn from(value: I256) -> Self {
        Self(value)
    }
}

/// The number is stored as `low + high * 2^128`, where both parts have a sign.
impl From<(i128, i128)> for Wide {
    fn from((low, high): (i128, i128)) -> Self {
        Self(I256::from_words(high.wrapping_sub((low < 0).into()), low))
    }
}

impl From<Wide> for (i128, i128) {
    fn from(wide: Wide) -> Self {
        let (high, low) = wide.get().into_words();
        (low, high.wrapping_add((low < 0).into()))
    }
}

/// `dividend / divisor`, rounded half to even. The divisor is above zero.
#[inline]
pub(crate) fn divide_half_even(dividend: I256, divisor: u128) -> I256 {
    let (size, remainder) = dividend.unsigned_abs().div_rem(divisor.into());
    let (size, remainder) = (size.as_i256(), remainder.as_u128());
    let size = match remainder.cmp(&(divisor - remainder)) {
        Ordering::Less => size,
        Ordering::Equal => size + (size & I256::ONE),
        Ordering::Greater => size + I256::ONE,
    };
    if dividend.is_negative() { -size } else { size }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_number_reads_back_and_is_short_when_it_is_small() {
        let edge = I256::from(i128::MAX);
        for value in [I256::MIN, -edge - 2, -edge - 1, -I256::ONE, edge, edge + 1, I256::MAX] {
            let bytes = postcard::to_stdvec(&Wide(value)).unwrap();
            assert_eq!(postcard::from_bytes(&bytes), Ok(Wide(value)));
        }
        assert_eq!(postcard::to_stdvec(&Wide(I256::from(-2))).unwrap(), [3, 0]);
    }
}
