//! Rounding shares so that they add up.

use std::cmp::Reverse;

use ethnum::I256;

/// Rounds shares whose sum is exactly `total`. Each is given times `divisor`, and none is below zero. The
/// odd units go to the largest remainders, and on a tie to the first.
pub(crate) fn apportion(total: i128, exact: &[I256], divisor: I256) -> Vec<i128> {
    let mut shares = Vec::from_iter(exact.iter().map(|share| (share / divisor).as_i128()));
    let odd_units = (total - shares.iter().sum::<i128>()) as usize;
    let mut places = Vec::from_iter(0..exact.len());
    places.sort_by_cached_key(|&place| Reverse(exact[place] % divisor));
    places.into_iter().take(odd_units).for_each(|place| shares[place] += 1);
    shares
}
