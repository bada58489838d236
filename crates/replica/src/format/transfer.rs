//! The outcome and the two statement lines of an applied transfer, written out by hand.
//!
//! They have the same bytes as [`put_outcome`](super::rows::put_outcome) and
//! [`StoredLine`](super::rows::StoredLine) give. But each number is encoded only once, and with no loop.

use lockstep_ledger::{Date, Kind, StoredPosting};

use super::codec;

/// The bytes before an outcome's postings: `Some`, `Applied`, and their number.
const OUTCOME_HEAD: [u8; 3] = [1, 0, 2];
/// The most that a posting's amount and balance take.
const SUMS_BYTES: usize = 38;

/// Up to `N` bytes. Copying all `N` and dropping the rest is quicker than copying only those that count.
#[derive(Clone, Copy)]
struct Piece<const N: usize> {
    bytes: [u8; N],
    len: usize,
}

impl<const N: usize> Piece<N> {
    const EMPTY: Self = Self { bytes: [0; N], len: 0 };

    fn of(value: &impl serde::Serialize) -> Self {
        let (encoded, mut piece) = (codec::encode(value), Self::EMPTY);
        piece.bytes[..encoded.len()].copy_from_slice(&encoded);
        Self { len: encoded.len(), ..piece }
    }

    /// Adds a varint: seven bits to a byte, the lowest first, and the high bit set in all but the last.
    #[inline(always)]
    fn add(&mut self, number: u128) {
        let mut word =
            if number >> 56 == 0 { number as u64 } else { self.add_beyond_56_bits(number) };
        let len = (u64::BITS - (word | 1).leading_zeros()).div_ceil(7);
        word = (word & 0x0fff_ffff) | (word & 0x00ff_ffff_f000_0000) << 4;
        word = (word & 0x0000_3fff_0000_3fff) | (word & 0x0fff_c000_0fff_c000) << 2;
        word = (word & 0x007f_007f_007f_007f) | (word & 0x3f80_3f80_3f80_3f80) << 1;
        word |= 0x0080_8080_8080_8080_u64 >> (64 - 8 * len);
        self.bytes[self.len..][..8].copy_from_slice(&word.to_le_bytes());
        self.len += len as usize;
    }

    /// Adds the first bytes of a large number, and gives the rest of it.
    #[cold]
    fn add_beyond_56_bits(&mut self, mut number: u128) -> u64 {
        while number >> 56 != 0 {
            self.bytes[self.len] = number as u8 | 0x80;
            (self.len, number) = (self.len + 1, number >> 7);
        }
        number as u64
    }

    #[inline(always)]
    fn add_signed(&mut self, number: i128) {
        self.add((number << 1 ^ number >> 127) as u128);
    }

    #[inline]
    fn put(&self, bytes: &mut Vec<u8>) {
        let end = bytes.len() + self.len;
        bytes.extend_from_slice(&self.bytes);
        bytes.truncate(end);
    }
}

/// One transfer after another, all with one value date.
pub(crate) struct EncodedTransfer {
    kind: u8,
    date: Piece<8>,
    /// The entry's index, and then its kind.
    line_head: Piece<16>,
    accounts: [Piece<16>; 2],
    sums: [Piece<{ SUMS_BYTES + 10 }>; 2],
}

impl EncodedTransfer {
    pub(crate) fn new(date: Date) -> Self {
        let (kind, date) = (Kind::Transfer as u8, Piece::of(&date));
        Self {
            kind,
            date,
            line_head: Piece::EMPTY,
            accounts: [Piece::EMPTY; 2],
            sums: [Piece::EMPTY; 2],
        }
    }

    /// Makes it the entry `index`, with these postings.
    #[inline]
    pub(crate) fn set(&mut self, index: u64, postings: &[StoredPosting; 2]) {
        self.line_head.len = 0;
        self.line_head.add(index.into());
        self.line_head.bytes[self.line_head.len] = self.kind;
        self.line_head.len += 1;
        for (posting, (account, sums)) in
            postings.iter().zip(self.accounts.iter_mut().zip(&mut self.sums))
        {
            (account.len, sums.len) = (0, 0);
            account.add(posting.account.get().into());
            sums.add_signed(posting.amount);
            sums.add_signed(posting.balance);
        }
    }

    #[inline]
    pub(crate) fn put_outcome(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&OUTCOME_HEAD);
        for (account, sums) in self.accounts.iter().zip(&self.sums) {
            account.put(bytes);
            sums.put(bytes);
        }
        // No posting is omitted.
        bytes.push(0);
    }

    /// Appends the line of the payer, which is `side` 0, or of the payee.
    #[inline]
    pub(crate) fn put_line(&self, side: usize, bytes: &mut Vec<u8>) {
        self.line_head.put(bytes);
        self.sums[side].put(bytes);
        self.date.put(bytes);
    }
}

#[cfg(test)]
mod tests {
    use lockstep_ledger::Effect;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::format::rows::{StoredLine, put_outcome};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

        #[test]
        fn the_bytes_are_those_of_any_other_entry(numbers: [(i128, u8); 7], is_last_day: bool) {
            let [index, numbers @ ..] = numbers.map(|(number, shift)| number >> (shift % 128));
            let posting = |[account, amount, balance]: [i128; 3]| -> StoredPosting {
                codec::take(&mut &codec::encode(&(account as u64, amount, balance))[..]).unwrap()
            };
            let postings = [0, 1].map(|side| posting(numbers.as_chunks().0[side]));
            let (index, date) = (index as u64, if is_last_day { Date::MAX } else { Date::MIN });
            let (mut encoded, mut effect) = (EncodedTransfer::new(date), Effect::default());
            encoded.set(index, &postings);
            effect.postings = postings.into();

            let (mut quick, mut usual) = (Vec::new(), Vec::new());
            encoded.put_outcome(&mut quick);
            put_outcome(&mut usual, Some(&Ok(effect)));
            for (side, StoredPosting { amount, balance, .. }) in postings.into_iter().enumerate() {
                encoded.put_line(side, &mut quick);
                codec::put(&mut usual, &StoredLine { index, kind: Kind::Transfer, amount, balance, date });
            }
            prop_assert_eq!(quick, usual);
        }
    }
}
