//! A cell with a sum of money as banks write it: `-$1,234.50`, `(12.00)`, `12,00- €` or `45.10 DR`.

use lockstep_client::Decimal;

use super::super::notation::is_currency_code;
use crate::parse::numbers::ParsedNumber;

const MINUS: [char; 3] = ['-', '−', '–'];
/// What banks write in a cell that has no amount.
const BLANKS: [&str; 7] = ["", "-", "--", "–", "—", "n/a", "null"];
/// The signs of currencies that are written in letters.
const LETTER_SIGNS: &str = "kr zł zl kč fr sfr rs rp rm r ft lei лв руб грн 円 元 원";
const OUT_WORDS: &str =
    "d dr db dbit debit debited débit débito withdraw withdrawal out outgoing od s soll af -";
const IN_WORDS: &str = "c cr crdt credit credited crédit crédito deposit in incoming h haben bij +";

/// Which way money went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    In,
    Out,
}

impl Side {
    pub(super) fn of_word(word: &str) -> Option<Self> {
        let word = word.trim_end_matches('.').to_lowercase();
        let lists = [(OUT_WORDS, Self::Out), (IN_WORDS, Self::In)];
        lists
            .into_iter()
            .find(|(words, _)| words.split(' ').any(|it| it == word))
            .map(|(_, side)| side)
    }

    pub(super) fn opposite(self) -> Self {
        if self == Self::In { Self::Out } else { Self::In }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Money<'a> {
    /// The number, with no sign, and with its decimal mark and its groups as they are written.
    pub(super) digits: &'a str,
    /// Whether it has a minus sign or parentheses.
    pub(super) is_negative: bool,
    /// What a word such as `CR` says.
    pub(super) side: Option<Side>,
    /// The signs and codes of its currency.
    pub(super) units: Vec<String>,
}

/// A cell that is neither blank nor money.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Unreadable;

impl<'a> Money<'a> {
    /// Gives `None` for a cell that is blank.
    pub(super) fn of(cell: &'a str) -> Result<Option<Self>, Unreadable> {
        let is_digit = |c: char| c.is_ascii_digit();
        let (Some(first), Some(last)) = (cell.find(is_digit), cell.rfind(is_digit)) else {
            let bare = cell.trim_matches(|c: char| is_sign(c) || c.is_whitespace()).to_lowercase();
            return if BLANKS.contains(&bare.as_str()) { Ok(None) } else { Err(Unreadable) };
        };
        // The point in `.50` belongs to the number, and the one in `Rs.50` does not.
        let before =
            cell[..first].strip_suffix(['.', ',']).filter(|it| !it.ends_with(char::is_alphabetic));
        let (before, after) = (before.unwrap_or(&cell[..first]), &cell[last + 1..]);
        let digits = &cell[before.len()..=last];
        // The dash in `5.-` stands for no decimals.
        let after = after.strip_prefix(['.', ',']).map_or(after, |it| it.trim_start_matches(MINUS));
        let around = format!("{} {after}", before.trim_start_matches('\''));
        let brackets = [
            before.matches('(').count(),
            after.matches(')').count(),
            around.matches(['(', ')']).count(),
        ];
        let minuses = around.matches(MINUS).count() + brackets[0];
        if ParsedNumber::of(digits) == ParsedNumber::NotANumber
            || !matches!(brackets, [0, 0, 0] | [1, 1, 2])
            || minuses + around.matches('+').count() > 1
        {
            return Err(Unreadable);
        }
        let mut money = Self { digits, is_negative: minuses == 1, side: None, units: Vec::new() };
        let is_between =
            |c: char| c.is_whitespace() || MINUS.contains(&c) || "+()\u{200e}\u{200f}".contains(c);
        for word in around.split(is_between).filter(|word| !word.is_empty()) {
            match Side::of_word(word) {
                Some(side) if money.side.is_none() && !(money.is_negative && side == Side::In) => {
                    money.side = Some(side)
                }
                None if is_unit(word) => money.units.push(word.into()),
                _ => return Err(Unreadable),
            }
        }
        Ok(Some(money))
    }

    /// Whether nothing in the cell says which way the money went.
    pub(super) fn is_bare(&self) -> bool {
        !self.is_negative && self.side.is_none()
    }

    pub(super) fn is_zero(&self) -> bool {
        !self.digits.contains(|c| matches!(c, '1'..='9'))
    }
}

fn is_sign(c: char) -> bool {
    matches!(c, '$' | '¢'..='¥' | '\u{20a0}'..='\u{20cf}' | '฿' | '￥')
}

fn is_unit(word: &str) -> bool {
    // A few letters may say whose dollar it is, as in `US$`.
    let letters = word.trim_matches(is_sign);
    let has_one_sign = word.chars().count() == letters.chars().count() + 1 && !word.contains('¢');
    (has_one_sign
        && letters.len() <= 3
        && letters.bytes().all(|it| it.is_ascii_uppercase())
        && Side::of_word(letters).is_none_or(|_| word.ends_with('$')))
        || is_currency_code(&word.to_uppercase())
        || LETTER_SIGNS.split(' ').any(|sign| sign == word.trim_end_matches('.').to_lowercase())
}

/// Whether `unit` can stand for the currency with this `code`. A sign that few programs know can stand for any.
pub(super) fn may_mean(unit: &str, code: &str) -> bool {
    let Some(currency) = iso_currency::Currency::from_code(code) else {
        return !is_currency_code(unit);
    };
    match unit.chars().find(|c| "$€£¥₹".contains(*c)) {
        Some(sign) => currency.symbol().symbol.contains(sign),
        None => !is_currency_code(&unit.to_uppercase()) || unit.eq_ignore_ascii_case(code),
    }
}

/// The sum of two numbers, with no more places than it needs. There is none if it is beyond 128 bits.
pub(super) fn add(one: Decimal, other: Decimal) -> Option<Decimal> {
    let mut places = one.places().max(other.places());
    let widened = |it: Decimal| it.units().checked_mul(10i128.pow((places - it.places()).into()));
    let mut units = widened(one)?.checked_add(widened(other)?)?;
    while places > 0 && units % 10 == 0 {
        (units, places) = (units / 10, places - 1);
    }
    Decimal::try_from((units, places)).ok()
}

pub(super) fn negated(number: Decimal) -> Option<Decimal> {
    Decimal::try_from((number.units().checked_neg()?, number.places())).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_cell_is_read_or_refused() {
        let read =
            |cell| Money::of(cell).map(|it| it.map(|it| (it.digits, it.is_negative, it.side)));
        for (cell, digits, is_negative, side) in [
            ("-$1,234.50", "1,234.50", true, None),
            ("$-.50", ".50", true, None),
            ("($ 12.00)", "12.00", true, None),
            ("USD (12.00)", "12.00", true, None),
            ("1.234,50- €", "1.234,50", true, None),
            ("+ 5 kr", "5", false, None),
            ("Rs.500", "500", false, None),
            ("Fr. 5.–", "5", false, None),
            ("R$ 5,00", "5,00", false, None),
            ("C$5", "5", false, None),
            ("£45.10DR", "45.10", false, Some(Side::Out)),
            ("45.10 Cr.", "45.10", false, Some(Side::In)),
            ("'-5", "5", true, None),
        ] {
            assert_eq!(read(cell), Ok(Some((digits, is_negative, side))), "{cell}");
        }
        for cell in [
            "--5",
            "(5",
            "(-5)",
            "-5 CR",
            "5 CR DR",
            "5%",
            "1.2E+3",
            "5k",
            "50¢",
            "2026-01-05",
            "1 of 2",
            "pending",
        ] {
            assert_eq!(read(cell), Err(Unreadable), "{cell}");
        }
        assert!(["", "-", "$ -", "N/A"].into_iter().all(|cell| read(cell) == Ok(None)));
    }

    #[test]
    fn a_sign_must_fit_the_currency() {
        let fits = [
            ("$", "USD"),
            ("A$", "AUD"),
            ("£", "GBP"),
            ("¥", "JPY"),
            ("kr", "SEK"),
            ("eur", "EUR"),
            ("$", "P2P"),
        ];
        assert!(fits.iter().all(|(unit, code)| may_mean(unit, code)));
        assert!(
            ![("€", "USD"), ("$", "EUR"), ("CAD", "USD"), ("USD", "P2P")]
                .iter()
                .any(|(unit, code)| may_mean(unit, code))
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 3000, ..Default::default() })]

        #[test]
        fn no_digit_and_no_minus_is_lost(cell in "[-(€$ é.]{0,3}[0-9][0-9.,]{0,5}[-)€ é]{0,2}(CR|DR)?") {
            if let Ok(Some(money)) = Money::of(&cell) {
                prop_assert!(cell.matches(char::is_numeric).eq(money.digits.matches(char::is_numeric)));
                let has_no_decimals = cell.contains(&format!("{}.-", money.digits)) || cell.contains(&format!("{},-", money.digits));
                prop_assert!(has_no_decimals || money.is_negative == cell.contains(['-', '(']));
            }
        }
    }
}
