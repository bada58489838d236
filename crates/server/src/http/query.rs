//! Text in URLs. Bytes that are not UTF-8 are refused, since replacing them could name another account.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::service::Error;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b':');

/// Decodes the part of a URL that has the value of `field`.
pub(super) fn decode(field: &str, text: &str) -> Result<String, Error> {
    let decoded = percent_decode_str(text).decode_utf8().map(Cow::into_owned);
    decoded.map_err(|_| Error::in_field(field, format!("{field} is not UTF-8")))
}

/// The names and values in a query.
pub(super) fn pairs(query: Option<&str>) -> Result<Vec<(String, String)>, Error> {
    let pair = |text: &str| {
        let text = text.replace('+', " ");
        let (name, value) = text.split_once('=').unwrap_or((&text, ""));
        let name = decode("a parameter's name", name)?;
        decode(&name, value).map(|value| (name, value))
    };
    query.unwrap_or_default().split('&').filter(|it| !it.is_empty()).map(pair).collect()
}

/// A link to `path`, with those of `pairs` that have a value.
pub(super) fn link(path: &str, pairs: &[(&str, &str)]) -> String {
    let pairs = pairs.iter().filter(|(_, value)| !value.is_empty());
    let pair = |(at, (name, value))| {
        format!("{}{name}={}", if at == 0 { '?' } else { '&' }, utf8_percent_encode(value, ESCAPED))
    };
    path.to_owned() + &String::from_iter(pairs.copied().enumerate().map(pair))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_link_gives_back_its_text(text in "[a%2+ &=#?/é\"<]{1,8}") {
            let uri: http::Uri = link("/a", &[("none", ""), ("q", &text), ("r", "1")]).parse().unwrap();
            prop_assert_eq!(pairs(uri.query()).unwrap(), [("q".into(), text), ("r".into(), "1".into())]);
        }
    }

    #[test]
    fn bytes_that_are_not_text_are_refused() {
        assert_eq!(pairs(Some("account=Zo%EB")).unwrap_err().message, "account is not UTF-8");
    }
}
