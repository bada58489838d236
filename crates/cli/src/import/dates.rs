//! Reading the cells of the column that is mapped to the value date.

use jiff::fmt::strtime::BrokenDownTime;
use lockstep_client::{Date, Invalid};

const SEPARATORS: [char; 3] = ['-', '/', '.'];
const NO_FORMAT: &str = "is not a date in the form 2024-01-31; say how it is written, as in \
                         --date-format '%d.%m.%Y' or --date-format '%m/%d/%Y'";

/// A year, a month and a day.
type Numbers = (i32, u8, u8);

/// Reads `cell` in the `format` of `--date-format`. Without one, only a date that begins with its year
/// is read, since no other can be told from the same date with its day and month exchanged.
pub(super) fn read(cell: &str, format: Option<&str>) -> Result<Date, Invalid> {
    let invalid = |problem: String| Invalid::new("date", cell, problem);
    if cell.is_empty() {
        return Err(invalid("is empty; each row that posts needs one".into()));
    }
    let ((year, month, day), rest) = match format {
        None => year_first(cell).ok_or_else(|| invalid(NO_FORMAT.into()))?,
        Some(format) => in_format(cell, format).ok_or_else(|| {
            invalid(format!("cannot be read as {format:?}, or is no day of the calendar"))
        })?,
    };
    if !can_be_passed_over(rest) {
        return Err(invalid(format!("goes on with {rest:?}, which may put it on another day")));
    }
    Date::new(year, month, day)
}

/// The numbers at the start of `2024-01-31`, `2024/1/31` or `20240131`.
fn year_first(cell: &str) -> Option<(Numbers, &str)> {
    let is_part = |c: char| c.is_ascii_digit() || SEPARATORS.contains(&c);
    let (date, rest) = cell.split_at(cell.find(|c| !is_part(c)).unwrap_or(cell.len()));
    let [year, month, day] = match date.split(SEPARATORS).collect::<Vec<_>>()[..] {
        [year, month, day] if year.len() >= 4 => [year, month, day],
        [all] if all.len() == 8 => [&all[..4], &all[4..6], &all[6..]],
        _ => return None,
    };
    Some(((year.parse().ok()?, month.parse().ok()?, day.parse().ok()?), rest))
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
        let text = text.trim_end_matches("AM").trim_end_matches("PM").trim();
        text.contains(':') && text.chars().all(|c| c.is_ascii_digit() || c == ':' || c == '.')
    };
    let is_words = |text: &str| {
        !text.trim_start().trim_start_matches(|c: char| c.is_ascii_digit()).starts_with(':')
    };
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
            ("4.3.2024 rent", Some("%d.%m.%Y")),
            ("4.3.2024", Some("%d.%m.%Y")),
            ("03/04/24", Some("%m/%d/%y")),
            ("4 Mar 2024", Some("%d %b %Y")),
        ] {
            assert_eq!(read(cell, format), "2024-03-04".parse(), "{cell}");
        }
        for (cell, format, cause) in [
            ("03/04/2024", None, "--date-format"),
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
            let refusal = read(cell, format).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{cell}: {refusal}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

        #[test]
        fn a_date_that_is_read_has_the_digits_of_its_cell(cell in "(19|20|é)[0-9]{2}[-/. ]?[01]?[0-9][-/.é]?[0-3]?[0-9]") {
            if let Ok(date) = read(&cell, None) {
                let digits = |text: &str| text.replace(|c| !matches!(c, '1'..='9'), "");
                prop_assert_eq!(digits(&date.to_string()), digits(cell.split(' ').next().unwrap()));
            }
        }
    }
}
