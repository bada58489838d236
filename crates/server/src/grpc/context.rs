//! Reading a call's [`Context`] from its request.

use std::time::Duration;

use tonic::{Request, Status};

use crate::service::{Context, Deadline};

/// Takes a request apart into its context and its message.
pub(super) fn unpack<T>(request: Request<T>) -> Result<(Context, T), Status> {
    let (metadata, mut extensions, message) = request.into_parts();
    let admission =
        extensions.remove().ok_or_else(|| Status::internal("the call has not passed the gate"))?;
    let timeout = metadata.get("grpc-timeout").and_then(|value| parse(value.to_str().ok()?));
    Ok((Context::new(admission, Deadline::new(timeout)), message))
}

/// Reads the value of the header `grpc-timeout`.
fn parse(timeout: &str) -> Option<Duration> {
    let (number, unit) = timeout.split_at_checked(timeout.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_hours(1),
        "M" => Duration::from_mins(1),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_is_a_number_and_a_unit() {
        assert_eq!(parse("4999999u"), Some(Duration::from_micros(4_999_999)));
        assert_eq!(parse("2M"), Some(Duration::from_secs(120)));
        for bad in ["", "S", "5", "5s", "-5S", "5é", "99999999999H"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
