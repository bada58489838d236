//! The names of an archive's objects. No folder has over a thousand, so the last part is quick to find.

use object_store::path::Path;

pub(super) const FOLDER: &str = "parts";
/// An object that says what the archive is, for whoever comes across it.
pub(super) const NOTE: &str = "README";
const LEVELS: usize = 4;

/// `parts/000/000/001/234` for part 1,234.
pub(super) fn of_part(number: u64) -> Path {
    let [low, middle, high] = [1, 1_000, 1_000_000].map(|unit| number / unit % 1000);
    format!("{FOLDER}/{:03}/{high:03}/{middle:03}/{low:03}", number / 1_000_000_000).into()
}

pub(super) fn number_of(name: &Path) -> Option<u64> {
    let digits: String = name.as_ref().chars().filter(char::is_ascii_digit).collect();
    digits.parse().ok().filter(|&number| number > 0 && of_part(number) == *name)
}

/// Whether parts may be under `name`.
pub(super) fn is_folder(name: &Path) -> bool {
    let is_level = |level: &str| level.len() == 3 && level.bytes().all(|it| it.is_ascii_digit());
    name.parts().count() <= LEVELS && name.filename().is_some_and(is_level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_sort_as_their_numbers_do_and_other_files_have_no_number() {
        let numbers = [1, 999, 1_000, 1_234, 999_999, 1_000_000, 999_999_999_999];
        assert!(numbers.map(of_part).is_sorted());
        assert_eq!(numbers.map(|number| number_of(&of_part(number))), numbers.map(Some));
        assert_eq!(of_part(1_234).as_ref(), "parts/000/000/001/234");
        for other in ["parts/000/000/000/000", "parts/000/000/001/234.bak", "parts/1234", "parts"] {
            assert_eq!(number_of(&other.into()), None);
        }
    }
}
