//! The outcome and the two statement lines of an applied transfer, written out by hand.
//!
//! They have the same bytes as [`put_outcome`](super::rows::put_outcome) and
//! [`StoredLine`](super::rows::StoredLine) give. But each number is encoded only once, and with no loop.

use lockstep_ledger::{Date, Kind, StoredPosting};

use super::codec;

/// The bytes before an outcome's postings: `Some`, `Applied`, and their number.
const OUTCOME_HEAD: [u8; 3] = [1, 0, 2];

/// A varint of up to 8 bytes: seven bits to a byte, the lowest first, and the high bit set in all but the last.
#[derive(Clone, Copy)]
struct Varint {
    word: u64,
    len: usize,
}

impl Varint {
    /// `number` must be below 2⁵⁶.
    #[inline(always)]
    fn of(number: u64) -> Self {
        let len = (u64::BITS - (number | 1).leading_zeros()).div_ceil(7);
        let mut word = (number & 0x0fff_ffff) | (number & 0x00ff_ffff_f000_0000) << 4;
        word = (word & 0x0000_3fff_0000_3fff) | (word & 0x0fff_c000_0fff_c000) << 2;
        word = (word & 0x007f_007f_007f_007f) | (word & 0x3f80_3f80_3f80_3f80) << 1;
        Self { word: word | 0x0080_8080_8080_8080_u64 >> (64 - 8 * len), len: len as usize }
    }

    /// Writing all 8 bytes and dropping the rest is quicker than writing only those that count.
    #[inline(always)]
    fn put(self, bytes: &mut Vec<u8>) {
        let end = bytes.len() + self.len;
        bytes.extend_from_slice(&self.word.to_le_bytes());
        bytes.truncate(end);
    }
}

/// The numbers of one applied transfer.
pub(crate) struct EncodedTransfer {
    index: Varint,
    date: EncodedDate,
    /// The account, the amount and the balance of each posting.
    postings: [[Varint; 3]; 2],
}

#[derive(Clone, Copy)]
pub(crate) struct EncodedDate(Varint);

impl EncodedDate {
    pub(crate) fn of(date: Date) -> Self {
        let bytes = codec::encode(&date);
        Self(Varint {
            word: bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
            len: bytes.len(),
        })
    }
}

impl EncodedTransfer {
    /// The entry `index` with these postings, unless one of its numbers takes more than 8 bytes.
    #[inline(always)]
    pub(crate) fn new(
        (index, date): (u64, EncodedDate),
        [debit, credit]: &[StoredPosting; 2],
    ) -> Option<Self> {
        let zigzag = |number: i128| (number << 1 ^ number >> 127) as u128;
        let numbers =
            |it: &StoredPosting| [it.account.get().into(), zigzag(it.amount), zigzag(it.balance)];
        let ([a, b, c], [d, e, f]) = (numbers(debit), numbers(credit));
        if (a | b | c | d | e | f | u128::from(index)) >> 56 != 0 {
            return None;
        }
        let short = |number: u128| Varint::of(number as u64);
        let postings = [[short(a), short(b), short(c)], [short(d), short(e), short(f)]];
        Some(Self { index: Varint::of(index), date, postings })
    }

    #[inline(always)]
    pub(crate) fn put_outcome(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&OUTCOME_HEAD);
        for number in self.postings.as_flattened() {
            number.put(bytes);
        }
        // No posting is omitted.
        bytes.push(0);
    }

    /// Appends the line of the payer, which is `side` 0, or of the payee.
    #[inline(always)]
    pub(crate) fn put_line(&self, side: usize, bytes: &mut Vec<u8>) {
        let [_, amount, balance] = self.postings[side];
        self.index.put(bytes);
        bytes.push(Kind::Transfer as u8);
        amount.put(bytes);
        balance.put(bytes);
        self.date.0.put(bytes);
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
            let [index, numbers @ ..] = numbers.map(|(number, shift)| number >> (70 + shift % 58));
            let posting = |[account, amount, balance]: [i128; 3]| -> StoredPosting {
                codec::take(&mut &codec::encode(&(account.unsigned_abs() as u64, amount, balance))[..]).unwrap()
            };
            let postings = [0, 1].map(|side| posting(numbers.as_chunks().0[side]));
            let (index, date) = (index.unsigned_abs() as u64, if is_last_day { Date::MAX } else { Date::MIN });
            let Some(encoded) = EncodedTransfer::new((index, EncodedDate::of(date)), &postings) else {
                prop_assert!(numbers.iter().any(|it| it.abs() >= 1 << 55) || index >= 1 << 56);
                return Ok(());
            };
            let mut effect = Effect::default();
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
