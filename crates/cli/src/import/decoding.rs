//! From a file's bytes to a private copy in UTF-8, with `\n` for every line break.
//!
//! Unlike a pipe, the copy can be read many times, and no other process can change it.

use std::fs::File;
use std::io::{BufWriter, Read, Write};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("it is no encoding's name, as windows-1252, windows-1250 and shift_jis are".into())
}

/// Gives the copy, and whether it is all ASCII. A byte-order mark overrides the `given` encoding.
/// With neither, the file must be UTF-8 or UTF-16.
pub(super) fn copy(
    mut source: impl Read,
    given: Option<&'static Encoding>,
) -> Result<(File, bool), String> {
    let cannot_copy = |error| format!("cannot make a copy in the temporary directory: {error}");
    let file = tempfile::tempfile().map_err(cannot_copy)?;
    let (mut copy, mut bytes, mut text) = (BufWriter::new(&file), Vec::new(), String::new());
    let (mut decoder, mut line, mut is_after_return, mut is_ascii) = (None, 1, false, true);
    loop {
        bytes.clear();
        source
            .by_ref()
            .take(CHUNK_BYTES as u64)
            .read_to_end(&mut bytes)
            .map_err(|error| error.to_string())?;
        let decoder = match &mut decoder {
            Some(decoder) => decoder,
            None => decoder.insert(detect_encoding(&bytes, given)?.new_decoder()),
        };
        text.clear();
        text.reserve(4 * CHUNK_BYTES);
        let (end, _) =
            decoder.decode_to_string_without_replacement(&bytes, &mut text, bytes.is_empty());
        if std::mem::replace(&mut is_after_return, text.ends_with('\r')) && text.starts_with('\n') {
            text.remove(0);
        }
        let lines = text.replace("\r\n", "\n").replace('\r', "\n");
        is_ascii &= lines.is_ascii();
        line += lines.matches('\n').count();
        if end != DecoderResult::InputEmpty {
            return Err(format!(
                "line {line} is not {}, and a code page cannot be told from its bytes; \
                 name it, as with --encoding windows-1252",
                decoder.encoding().name()
            ));
        }
        copy.write_all(lines.as_bytes()).map_err(cannot_copy)?;
        if bytes.is_empty() {
            copy.into_inner().map_err(|error| cannot_copy(error.into_error()))?;
            return Ok((file, is_ascii));
        }
    }
}

/// Chooses an encoding from the start of the file. UTF-16 without a byte-order mark is recognised
/// by the bytes of the word `kind` in the header.
fn detect_encoding(
    start: &[u8],
    given: Option<&'static Encoding>,
) -> Result<&'static Encoding, String> {
    let is_kind = |at: &[u8]| at.eq_ignore_ascii_case(b"k\0i\0n\0d");
    match start {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("this is a workbook; save it as CSV".into())
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("this is UTF-32; save it as UTF-8".into())
        }
        _ => Ok(given.unwrap_or(match start.windows(7).position(is_kind) {
            Some(at) if at % 2 == 0 => UTF_16LE,
            Some(_) => UTF_16BE,
            None => UTF_8,
        })),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_harmed_where_two_chunks_meet() {
        for padding in CHUNK_BYTES - 5..CHUNK_BYTES + 1 {
            let text = "x".repeat(padding) + "東\r\n\r";
            let (mut copy, _) = copy(text.as_bytes(), None).unwrap();
            std::io::Seek::rewind(&mut copy).unwrap();
            assert_eq!(&std::io::read_to_string(copy).unwrap()[padding..], "東\n\n");
        }
    }
}
