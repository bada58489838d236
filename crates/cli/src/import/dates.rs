//! Reading the cells of a column of dates, and deciding what `03/04/2026` means in one file.

mod spelling;

use clap::ValueEnum;
use jiff::fmt::strtime::BrokenDownTime;
use lockstep_client::{Date, Invalid};

pub(super) use self::spelling::{Numbers, Spelling};

const UNKNOWN: &str =
    "is not a date in any usual form; say how it is written, as in --date-format '%d.%m.%Y'";
const AMBIGUOUS: &str = "is ambiguous, and the file's other dates do not settle it; add --date-order day-first, \
                         month-first or year-first, or a --date-format such as '%d/%m/%Y'";

/// What comes first in a date that is all digits, and does not begin with a year of four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum DateOrder {
    #[value(name = "day-first")]
    Day,
    #[value(name = "month-first")]
    Month,
    #[value(name = "year-first")]
    Year,
}

const ORDERS: [DateOrder; 3] = [DateOrder::Day, DateOrder::Month, DateOrder::Year];

/// What the dates of a file show of their order.
#[derive(Default)]
pub(super) struct OrderEvidence {
    /// For each of the [`ORDERS`]: whether some date cannot be in it.
    is_ruled_out: [bool; 3],
    /// For each of them: the first and the last day, if the dates are read so.
    range: [Option<(jiff::civil::Date, jiff::civil::Date)>; 3],
    has_other_than_dots: bool,
}

impl OrderEvidence {
    pub(super) fn add(&mut self, cell: &str) {
        let Some((spelling @ Spelling::Digits { is_dotted, .. }, _)) = Spelling::of(cell) else {
            return;
        };
        let days = ORDERS.map(|order| {
            let (year, month, day) = spelling.in_order(order)?;
            jiff::civil::Date::new(
                year.try_into().ok()?,
                month.try_into().ok()?,
                day.try_into().ok()?,
            )
            .ok()
        });
        // A date that is wrong in every order gets an error of its own.
        if days.iter().any(Option::is_some) {
            self.has_other_than_dots |= !is_dotted;
            for ((day, range), is_ruled_out) in
                days.into_iter().zip(&mut self.range).zip(&mut self.is_ruled_out)
            {
                *is_ruled_out |= day.is_none();
                if let Some(day) = day {
                    *range = Some(
                        range.map_or((day, day), |(first, last)| (first.min(day), last.max(day))),
                    );
                }
            }
        }
    }

    /// The order, if the dates settle it. Dates with dots have the day first, unless one shows otherwise.
    pub(super) fn order(&self) -> Option<DateOrder> {
        let span = |order: DateOrder| {
            let range = self.range[order as usize].filter(|_| !self.is_ruled_out[order as usize]);
            range.map(|(first, last)| last.duration_since(first))
        };
        let order = match ORDERS.map(|order| span(order).is_some()) {
            [true, true, _] if self.has_other_than_dots => return None,
            [true, ..] => DateOrder::Day,
            [false, true, _] => DateOrder::Month,
            // One mistyped date can leave only the year first, so that order is never inferred.
            [false, false, _] => return None,
        };
        // Nearly any 26/03/15 can have its day first. It is doubtful if that would spread the dates more widely.
        span(DateOrder::Year).is_none_or(|rival| Some(rival) >= span(order)).then_some(order)
    }
}

/// Reads `cell` in the `format` of `--date-format`, or else in any usual form. `order` may cost a pass
/// over the file, so it is called only for a date that needs it.
pub(super) fn read(
    cell: &str,
    format: Option<&str>,
    order: impl FnOnce() -> Option<DateOrder>,
) -> Result<Date, Invalid> {
    let invalid = |problem: String| Invalid::new("date", cell, problem);
    if cell.is_empty() {
        return Err(invalid("is empty; each row that posts needs one".into()));
    }
    let (spelling, rest) = spelt(cell, format).ok_or_else(|| match format {
        None => invalid(UNKNOWN.into()),
        Some(format) => {
            invalid(format!("cannot be read as {format:?}, or is no day of the calendar"))
        }
    })?;
    if !can_be_passed_over(rest) {
        return Err(invalid(format!(
            "goes on with {rest:?}, which may put it on another day; to take the day as it is written, \
             give a --date-format for the whole cell"
        )));
    }
    let (year, month, day) =
        spelling.only_meaning(order).ok_or_else(|| invalid(AMBIGUOUS.into()))?;
    Date::new(year, month, day).map_err(|error| match spelling {
        Spelling::Certain(_) => error,
        Spelling::Digits { .. } => invalid(format!(
            "is no day of the calendar, if read as year {year}, month {month}, day {day}"
        )),
    })
}

/// The date that `cell` begins with, and the rest of it.
pub(super) fn spelt<'a>(cell: &'a str, format: Option<&str>) -> Option<(Spelling, &'a str)> {
    match format {
        Some(format) => {
            in_format(cell, format).map(|(numbers, rest)| (Spelling::Certain(numbers), rest))
        }
        None => Spelling::of(cell),
    }
}

fn in_format<'a>(cell: &'a str, format: &str) -> Option<(Numbers, &'a str)> {
    let (parts, length) = BrokenDownTime::parse_prefix(format, cell).ok()?;
    let date = parts.to_date().ok()?;
    Some((
        (date.year().into(), date.month() as u8, date.day() as u8),
        cell.get(length..).unwrap_or(cell),
    ))
}

/// Whether what follows a date is nothing, some words, or a time of day. A time with a zone is not
/// passed over, because it may fall on another day in the ledger's zone.
fn can_be_passed_over(rest: &str) -> bool {
    let is_time = |text: &str| {
        let text = ["AM", "PM", "am", "pm"]
            .iter()
            .fold(text, |text, half| text.trim_end_matches(half))
            .trim();
        text.contains(':') && text.chars().all(|c| c.is_ascii_digit() || c == ':' || c == '.')
    };
    let is_words = |text: &str| {
        !text.trim_start().trim_start_matches(|c: char| c.is_ascii_digit()).starts_with(':')
    };
    let rest = rest.strip_prefix(',').filter(|it| it.starts_with(' ')).unwrap_or(rest);
    rest.is_empty()
        || rest.strip_prefix([' ', 'T']).is_some_and(is_time)
        || rest.strip_prefix(' ').is_some_and(is_words)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_date_is_read_only_if_it_has_one_meaning() {
        for (cell, format) in [
            ("2024-03-04", None),
            ("2024/3/4", None),
            ("20240304", None),
            ("2024-03-04 00:00:00", None),
            ("2024-03-04T17:30", None),
            ("2024-03-04 5:30 PM", None),
            ("2024-03-04 rent: May", None),
            ("4 Mar 2024", None),
            ("04-MAR-24", None),
            ("04Mar2024", None),
            ("March 4, 2024, 5:30 pm", None),
            ("Mon, 4th March 2024", None),
            ("Mar. 4 2024", None),
            ("4. März 2024", None),
            ("4 de marzo de 2024", None),
            ("2024-Mar-04", None),
            ("2024年3月4日", None),
            ("2024-03-04T23:30:00Z", Some("%Y-%m-%dT%H:%M:%SZ")),
            ("4.3.2024 rent", Some("%d.%m.%Y")),
            ("4.3.2024", Some("%d.%m.%Y")),
            ("03/04/24", Some("%m/%d/%y")),
            ("4 Mar 2024", Some("%d %b %Y")),
        ] {
            assert_eq!(read(cell, format, || None), "2024-03-04".parse(), "{cell}");
        }
        for (cell, format, cause) in [
            ("03/04/2024", None, "--date-format"),
            ("4 Mar 10:30", None, "goes on with"),
            ("2024-03 4", None, "usual form"),
            ("March 2024", None, "usual form"),
            ("45355", None, "--date-format"),
            ("2024-03-04T23:30Z", None, "another day"),
            ("2024-03-04 23:30 -0500", None, "another day"),
            ("04.03.2024", Some("%d.%m.%y"), "goes on with \"24\""),
            ("2024-02-31", None, "that month has 29 days"),
            ("31.02.2024", Some("%d.%m.%Y"), "cannot be read as \"%d.%m.%Y\""),
            ("04.03.24", Some("%d.%m.%Y"), "from 1900 to 2199"),
            ("03.2024", Some("%m.%Y"), "cannot be read"),
            ("", None, "is empty"),
        ] {
            let refusal = read(cell, format, || None).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{cell}: {refusal}");
        }
    }

    #[test]
    fn the_other_dates_of_a_file_may_settle_the_order() {
        for (cells, first) in [
            ("03/04/2026 13/04/2026", Some("2026-04-03")),
            ("03/04/2026 03/14/2026", Some("2026-03-04")),
            ("3-4-26 13-4-26 32/13/26", Some("2026-04-03")),
            ("3-4-26 13-4-26 31/02/26", None),
            ("03042026 20042026", Some("2026-04-03")),
            ("03.04.2026 05.04.2026", Some("2026-04-03")),
            ("04/04/2026 05/04/2026", Some("2026-04-04")),
            ("03/04/2026 05/04/2026", None),
            ("03/04/2026 13/04/2026 04/13/2026", None),
            ("26/03/15 26/03/16", None),
        ] {
            let mut evidence = OrderEvidence::default();
            cells.split(' ').for_each(|cell| evidence.add(cell));
            let date = read(cells.split(' ').next().unwrap(), None, || evidence.order());
            assert_eq!(date.ok().map(|date| date.to_string()).as_deref(), first, "{cells}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

        #[test]
        fn a_files_dates_are_read_rightly_or_not_at_all(
            days in proptest::collection::vec((1..=12i8, 1..=28i8), 1..6),
            format in "%d/%m/%Y|%m/%d/%Y|%-d-%-m-%y|%m/%d/%y|%d\\.%m\\.%y|%e %b %y|%B %-d, %Y|%a %d %b %Y",
        ) {
            let days = Vec::from_iter(days.iter().map(|&(month, day)| jiff::civil::date(2026, month, day)));
            let cells = Vec::from_iter(days.iter().map(|day| day.strftime(&format).to_string().trim().to_owned()));
            let mut evidence = OrderEvidence::default();
            cells.iter().for_each(|cell| evidence.add(cell));
            for (cell, day) in cells.iter().zip(days) {
                match read(cell, None, || evidence.order()) {
                    Ok(date) => prop_assert_eq!(date.to_string(), day.to_string()),
                    Err(error) => prop_assert!(error.to_string().contains("ambiguous") && !format.contains(' '), "{error}"),
                }
            }
        }

        #[test]
        fn a_date_that_is_read_has_the_digits_of_its_cell(cell in "(19|20|é)[0-9]{2}[-/. ]?[01]?[0-9][-/.é]?[0-3]?[0-9]") {
            if let Some((Spelling::Certain(_), _)) = Spelling::of(&cell) && let Ok(date) = read(&cell, None, || None) {
                let digits = |text: &str| text.replace(|c| !matches!(c, '1'..='9'), "");
                prop_assert_eq!(digits(&date.to_string()), digits(cell.split(' ').next().unwrap()));
            }
        }
    }
}
