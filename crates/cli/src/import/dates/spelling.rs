//! The usual spellings of a date.

use super::DateOrder;

/// How the names of the months begin, in English, German, French, Spanish, Italian, Dutch and Portuguese.
const MONTHS: [&str; 12] = [
    "jan jän ene gen",
    "feb fév fev",
    "mar mär maa mrt mrz",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// Words that stand between the parts of a date.
const FILLERS: [&str; 9] = ["st", "nd", "rd", "th", "er", "of", "de", "年", "月"];

/// A year, a month and a day, which need not be in the calendar.
pub(in crate::import) type Numbers = (i32, u8, u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::import) enum Spelling {
    Certain(Numbers),
    /// Three numbers, of which the first two have up to two digits.
    Digits {
        numbers: (u8, u8, i32),
        has_short_year: bool,
        is_dotted: bool,
    },
}

impl Spelling {
    /// The date that `cell` begins with, and the rest of it.
    pub(in crate::import) fn of(cell: &str) -> Option<(Self, &str)> {
        let (first, rest) = token(cell)?;
        let is_weekday = WEEKDAYS.iter().any(|day| first.to_lowercase().starts_with(day));
        let (first, rest) = if is_weekday { part(rest)? } else { (first, rest) };
        let (parts, rest, is_dotted) =
            match first.len() == 8 && first.is_ascii() && month(first).is_none() {
                // A month cannot be 19, 20 or 21, so those begin a year.
                true if matches!(&first[4..6], "19" | "20" | "21") => {
                    ([&first[..2], &first[2..4], &first[4..]], rest, false)
                }
                true => ([&first[..4], &first[4..6], &first[6..]], rest, false),
                false => {
                    let (second, middle) = part(rest)?;
                    let (third, after) = part(middle)?;
                    let marks =
                        [rest, middle].map(|text| text.chars().next().filter(char::is_ascii));
                    if marks[0] != marks[1] && month(first).or(month(second)).is_none() {
                        return None;
                    }
                    ([first, second, third], after, rest.starts_with('.'))
                }
            };
        let small = |text: &str| text.parse::<u8>().ok().filter(|_| text.len() <= 2);
        let year = |text: &str| match text.len() {
            2 => text.parse().ok().map(with_century),
            4 => text.parse().ok(),
            _ => None,
        };
        let spelling = match parts {
            [y, m, d]
                if y.len() >= 4
                    && let Ok(y) = y.parse() =>
            {
                Self::Certain((y, small(m).or(month(m))?, small(d)?))
            }
            [d, m, y] | [m, d, y] if let Some(m) = month(m) => {
                Self::Certain((year(y)?, m, small(d)?))
            }
            [a, b, y] => Self::Digits {
                numbers: (small(a)?, small(b)?, year(y)?),
                has_short_year: y.len() == 2,
                is_dotted,
            },
        };
        Some((spelling, rest.strip_prefix('日').unwrap_or(rest)))
    }

    pub(in crate::import) fn in_order(self, order: DateOrder) -> Option<Numbers> {
        match (self, order) {
            (Self::Certain(numbers), _) => Some(numbers),
            (Self::Digits { numbers: (day, month, year), .. }, DateOrder::Day)
            | (Self::Digits { numbers: (month, day, year), .. }, DateOrder::Month) => {
                Some((year, month, day))
            }
            (Self::Digits { numbers: (year, month, day), has_short_year, .. }, DateOrder::Year) => {
                has_short_year.then_some((with_century(year.into()), month, (day % 100) as u8))
            }
        }
    }

    /// The day that it means, unless that depends on an order that is not known.
    pub(in crate::import) fn only_meaning(
        self,
        order: impl FnOnce() -> Option<DateOrder>,
    ) -> Option<Numbers> {
        match self {
            Self::Certain(numbers) => Some(numbers),
            Self::Digits { numbers: (first, second, _), has_short_year, .. } => {
                // A file whose dates contradict each other settles nothing, even for 13/04/2026.
                let either = (first == second && !has_short_year).then_some(DateOrder::Day);
                self.in_order(order().or(either)?)
            }
        }
    }
}

fn with_century(year: i32) -> i32 {
    year + if year < 69 { 2000 } else { 1900 }
}

fn month(word: &str) -> Option<u8> {
    let word = word.to_lowercase();
    MONTHS
        .iter()
        .zip(1..)
        .find(|(starts, _)| starts.split(' ').any(|it| word.starts_with(it)))
        .map(|it| it.1)
}

/// The digits or the letters that `text` begins with, and the rest.
fn token(text: &str) -> Option<(&str, &str)> {
    let is_digit = text.starts_with(|c: char| c.is_ascii_digit());
    let belongs = |c: char| if is_digit { c.is_ascii_digit() } else { c.is_alphabetic() };
    Some(text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len())))
        .filter(|(token, _)| !token.is_empty())
}

/// The next part of a date, after the marks and the words that separate it from the last.
fn part(mut text: &str) -> Option<(&str, &str)> {
    loop {
        let (token, rest) = token(text.trim_start_matches(['-', '/', '.', ',', ' ', '\u{a0}']))?;
        if !FILLERS.contains(&token.to_lowercase().as_str()) {
            return Some((token, rest));
        }
        text = rest;
    }
}
