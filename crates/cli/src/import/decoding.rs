//! From a file's bytes to a private copy in UTF-8, with `\n` for every line break.
//!
//! Unlike a pipe, the copy can be read many times, and no other process can change it.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;

/// A header must be within this many lines, and this many bytes, of the start of the file.
const HEADER_WITHIN: (u64, u64) = (100, 1 << 20);

#[derive(Clone)]
pub(crate) struct FileCopy {
    file: Arc<File>,
    pub(super) is_ascii: bool,
}

/// One of a file's first lines.
pub(super) struct EarlyLine {
    pub(super) number: u64,
    pub(super) text: String,
    /// The offset of the next line, in bytes.
    pub(super) end: u64,
}

impl FileCopy {
    /// A byte-order mark overrides the `given` encoding. With neither, the file must be UTF-8 or UTF-16.
    pub(crate) fn new(source: impl Read, given: Option<&'static Encoding>) -> Result<Self, String> {
        copy(source, given).map(|(file, is_ascii)| Self { file: file.into(), is_ascii })
    }

    pub(super) fn read_from(&self, offset: u64) -> CopyReader {
        CopyReader(self.file.clone(), offset)
    }

    /// The lines among which a header is looked for.
    pub(super) fn early_lines(&self) -> impl Iterator<Item = EarlyLine> + use<> {
        let (texts, mut end) = (BufReader::new(self.read_from(0)).take(HEADER_WITHIN.1).lines(), 0);
        (1..=HEADER_WITHIN.0).zip(texts.map_while(Result::ok)).map(move |(number, text)| {
            end += text.len() as u64 + 1;
            EarlyLine { number, text, end }
        })
    }
}

/// Reads the copy from an offset of its own. Readers share one open file because the copy has no name,
/// which ensures that it is removed however the import ends.
pub(super) struct CopyReader(Arc<File>, u64);

impl Read for CopyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|&count| self.1 += count as u64)
    }
}

pub(super) fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("it is no encoding's name, as windows-1252, windows-1250 and shift_jis are".into())
}

/// Gives the copy, and whether it is all ASCII.
fn copy(mut source: impl Read, given: Option<&'static Encoding>) -> Result<(File, bool), String> {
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
/// by the zero bytes that stand beside its digits, delimiters and line breaks.
fn detect_encoding(
    start: &[u8],
    given: Option<&'static Encoding>,
) -> Result<&'static Encoding, String> {
    let count = |text_at: usize| {
        let is_ascii =
            |pair: &&[u8]| pair[1 - text_at] == 0 && pair[text_at] != 0 && pair[text_at].is_ascii();
        start.chunks_exact(2).filter(is_ascii).count()
    };
    match start {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err("this is a workbook; save it as CSV".into())
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("this is UTF-32; save it as UTF-8".into())
        }
        [b'%', b'P', b'D', b'F', ..] => Err("this is a PDF; download it as CSV".into()),
        _ => Ok(given.unwrap_or(match (count(0), count(1)) {
            (little, big) if little.max(big) <= start.len() / 16 => UTF_8,
            (little, big) if little > big => UTF_16LE,
            _ => UTF_16BE,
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
