//! Reading a file that a person may have saved on Windows.

use std::fs;
use std::path::Path;

use encoding_rs::UTF_8;

/// Reads a text file as UTF-8, or in the encoding that its byte-order mark names. A Windows code
/// page cannot be detected, so bytes that do not decode are allowed only in comments.
pub(crate) fn read(path: &Path) -> Result<String, String> {
    let bytes =
        fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    decode(&bytes).map_err(|line| {
        format!("{}: line {line} is not UTF-8; save the file as UTF-8", path.display())
    })
}

/// Gives the text, or the number of the first line that cannot be decoded.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (text, ..) = UTF_8.decode(bytes);
    let is_garbled = |line: &str| {
        let before = line.split_once(['\u{fffd}', '\0']).map(|(before, _)| before);
        // A # within quotes begins no comment.
        let is_comment = |before: &str| {
            before
                .match_indices('#')
                .any(|(at, _)| before[..at].matches(['"', '\'']).count().is_multiple_of(2))
        };
        before.is_some_and(|before| !is_comment(before))
    };
    match text.lines().position(is_garbled) {
        Some(at) => Err(at + 1),
        None => Ok(text.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marked_encoding_is_followed_and_no_other_is_guessed() {
        let text = "# é\r\ndata_dir = \"é\"\r\n";
        let units = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
        for bytes in [
            format!("\u{feff}{text}").into_bytes(),
            units().flat_map(u16::to_le_bytes).collect(),
            units().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(decode(&bytes).as_deref(), Ok(text));
        }
        assert!(decode(b"# caf\xe9\nname = \"sf\" # caf\xe9").is_ok());
        assert_eq!(decode(b"# caf\xe9\ndata_dir = \"#caf\xe9\""), Err(2));
    }
}
