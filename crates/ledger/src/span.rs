//! Reading a span of time as people write it, such as `1h 30m`.

use std::time::Duration;

use humantime::DurationError;

/// This is `humantime::parse_duration`, which alone panics if several parts add up to exactly 2^64 seconds.
pub fn parse(text: &str) -> Result<Duration, DurationError> {
    let numbers = Vec::from_iter(
        text.split(|c: char| !c.is_ascii_digit() && !c.is_whitespace())
            .map(str::trim)
            .filter(|it| !it.is_empty()),
    );
    // Twenty parts of ten digits each stay below that, even in years.
    match numbers.len() > 20
        || (numbers.len() > 1 && numbers.iter().any(|number| number.len() > 10))
    {
        true => Err(DurationError::NumberOverflow),
        false => humantime::parse_duration(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_that_add_up_to_too_much_are_an_error() {
        for text in [
            "18446744073709551615s 1000000000ns",
            "18446744073709551615.5s 500ms",
            "1844674407 3709551615s 1000ms",
        ] {
            assert_eq!(parse(text), Err(DurationError::NumberOverflow));
        }
        assert_eq!(parse("1h 1.5s"), Ok(Duration::from_millis(3_601_500)));
        assert_eq!(parse("18446744073709551615s"), Ok(Duration::from_secs(u64::MAX)));
    }
}
