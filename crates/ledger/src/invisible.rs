//! Characters that make two different texts look alike.
//!
//! No outcome depends on this, so it may follow Unicode. Names that are in the ledger stay valid.

use unicode_normalization::char::canonical_combining_class;

use crate::Invalid;

const VIRAMA_CLASS: u8 = 9;
const BLACK_FLAG: char = '\u{1f3f4}';

/// The characters of `text` that show as nothing or as an ordinary space, with their offsets. It
/// leaves out the joiners and selectors that shape a script or an emoji.
pub fn invisible_characters(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut characters, mut before) = (text.char_indices().peekable(), None);
    std::iter::from_fn(move || {
        while let Some((at, c)) = characters.next() {
            let after = characters.peek().map(|&(_, after)| after);
            if !is_invisible(c) || before.is_some_and(|before| shapes(before, c, after)) {
                before = Some(c);
            } else {
                before = None;
                return Some((at, c));
            }
        }
        None
    })
}

/// Checks that `name`, which was given as `field`, has no [`invisible_characters`].
pub fn check_visible(field: &'static str, name: &str) -> Result<(), Invalid> {
    let Some((_, c)) = invisible_characters(name).next() else { return Ok(()) };
    let code = u32::from(c);
    let problem = format!("has the invisible character U+{code:04X}, so it looks like another");
    Err(Invalid::new(field, name, problem))
}

/// Unicode's default-ignorable code points, and the blanks that pass for a space.
fn is_invisible(c: char) -> bool {
    let is_ignorable = matches!(c,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}'..='\u{1160}' | '\u{17b4}'..='\u{17b5}'
        | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}'
        | '\u{fff0}'..='\u{fffb}' | '\u{1bca0}'..='\u{1bca3}' | '\u{1d173}'..='\u{1d17a}'
        | '\u{e0000}'..='\u{e0fff}');
    // The ideographic space is twice as wide as any other, and stands in Japanese names.
    let is_blank = (c.is_whitespace() && !c.is_ascii() && c != '\u{3000}') || c == '\u{2800}';
    is_ignorable || is_blank
}

/// Whether `c` changes how its neighbours look.
fn shapes(before: char, c: char, after: Option<char>) -> bool {
    let is_tag = |c| matches!(c, '\u{e0020}'..='\u{e007e}');
    match c {
        '\u{200c}' | '\u{200d}' if is_of_joining_script(before) => {
            canonical_combining_class(before) == VIRAMA_CLASS
                || after.is_some_and(is_of_joining_script)
        }
        '\u{200d}' => (is_symbol(before) || before == '\u{fe0f}') && after.is_some_and(is_symbol),
        '\u{fe0e}' | '\u{fe0f}' => is_symbol(before) || after == Some('\u{20e3}'),
        '\u{fe00}'..='\u{fe0d}' | '\u{e0100}'..='\u{e01ef}' => {
            matches!(before, '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{3ffff}')
        }
        '\u{180b}'..='\u{180f}' | '\u{202f}' => matches!(before, '\u{1820}'..='\u{18aa}'),
        '\u{e0020}'..='\u{e007f}' => before == BLACK_FLAG || is_tag(before),
        _ => false,
    }
}

/// Arabic and its relatives, the scripts of South Asia, Tibetan, Myanmar, Khmer and Mongolian.
fn is_of_joining_script(c: char) -> bool {
    !is_invisible(c)
        && matches!(c, '\u{600}'..='\u{dff}' | '\u{f00}'..='\u{109f}' | '\u{1780}'..='\u{18af}')
}

fn is_symbol(c: char) -> bool {
    matches!(c, '©' | '®' | '\u{203c}' | '\u{2049}' | '\u{2122}'..='\u{2bff}' | '\u{3030}'
        | '\u{303d}' | '\u{3297}' | '\u{3299}' | '\u{1f000}'..='\u{1faff}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_cannot_be_seen_is_named() {
        for (name, code) in [
            ("d\u{200b}ee", "U+200B"),
            ("d\u{200d}ee", "U+200D"),
            ("dee\u{fe0f}", "U+FE0F"),
            ("d\u{ad}ee", "U+00AD"),
            ("ann\u{a0}lee", "U+00A0"),
            ("dee\u{3164}", "U+3164"),
            ("dee\u{e0041}", "U+E0041"),
            ("\u{202e}eed", "U+202E"),
            ("علی\u{200c}", "U+200C"),
            ("👩\u{200d}a", "U+200D"),
            ("a\u{200d}💻", "U+200D"),
            ("علی\u{200c}\u{200c}رضا", "U+200C"),
        ] {
            let problem = check_visible("account", name).unwrap_err().to_string();
            assert!(problem.contains(code), "{problem}");
        }
    }

    #[test]
    fn what_a_script_or_an_emoji_needs_is_allowed() {
        for name in [
            "ann lee",
            "山田\u{3000}太郎",
            "葛\u{e0100}城",
            "\u{1820}\u{180b}",
            "علی\u{200c}رضا",
            "ශ්\u{200d}රී",
            "അവന്\u{200d}",
            "👩\u{200d}💻",
            "❤\u{fe0f}\u{200d}🔥",
            "1\u{fe0f}\u{20e3}",
            "🏴\u{e0067}\u{e0062}\u{e0073}\u{e0063}\u{e0074}\u{e007f}",
        ] {
            assert_eq!(check_visible("account", name), Ok(()), "{name}");
        }
    }
}
