//! One file in the forms in which it gets saved. Each gives the clean result, or says why not.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::rows;
use super::sheet::{Form, Sheet};
use crate::numbers::Mark;

const CLEAN: &str = "kind,account,to,amount,currency,overdraft,memo
open,Zoë,,,EUR,1500,
deposit,Zoë,,1234.5,,,café
transfer,Zoë,bob,0.125,,,\"two
lines\"
interest,Zoë,,1.5%,,,
";

fn read(file: impl AsRef<[u8]>, form: &Form) -> Result<Vec<lockstep_client::Update>, String> {
    let sheet = Sheet::open(file.as_ref(), form)?;
    let id_prefix = rows::check(&sheet, None)?.id_prefix;
    Ok(rows::updates(sheet, id_prefix).map(|(_, update)| update).collect())
}

fn changed(changes: &[(&str, &str)]) -> Vec<u8> {
    let change = |text: String, &(from, to): &(&str, &str)| {
        assert!(text.contains(from), "{from}");
        text.replace(from, to)
    };
    changes.iter().fold(CLEAN.into(), change).into()
}

fn utf16(mark: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("{mark}{CLEAN}").encode_utf16().flat_map(bytes).collect()
}

fn windows_1252() -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(CLEAN).0.into()
}

#[test]
fn the_clean_file_reads_as_written_and_its_ids_never_change() {
    let updates = read(CLEAN, &Form::default()).unwrap();
    let shown = updates.iter().map(|it| format!("{} {:?}", it.operation, it.memo.as_str()));
    assert!(shown.eq([
        r#"open Zoë in EUR, overdraft 1500.00 """#,
        r#"deposit 1234.5 to Zoë "café""#,
        r#"transfer 0.125 from Zoë to bob "two\nlines""#,
        r#"interest of 1.5% on Zoë """#,
    ]));
    assert_eq!(updates[3].id.as_str(), "import-c5fcf987bba4d8950a20339a-4");
}

#[test]
fn these_forms_give_the_clean_result() {
    let clean = read(CLEAN, &Form::default());
    for (name, file) in [
        ("a byte-order mark", changed(&[("kind", "\u{feff}kind")])),
        ("UTF-16", utf16("\u{feff}", u16::to_le_bytes)),
        ("UTF-16, big end first", utf16("\u{feff}", u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16("", u16::to_le_bytes)),
        ("the same, big end first", utf16("", u16::to_be_bytes)),
        ("CRLF", changed(&[("\n", "\r\n")])),
        ("CR", changed(&[("\n", "\r")])),
        ("no last line break", CLEAN.trim_end().into()),
        ("semicolons", changed(&[(",", ";")])),
        ("tabs", changed(&[(",", "\t")])),
        ("a line that names the delimiter", changed(&[(",", ";"), ("kind", "sep=;\nkind")])),
        ("decimal commas", changed(&[(",", ";"), (".", ",")])),
        ("quoted decimal commas", changed(&[("1234.5", "\"1234,5\""), ("0.125", "\"0,125\"")])),
        ("thousands", changed(&[("1234.5", "\"1,234.50\""), ("1500", "\"1,500\"")])),
        ("German", changed(&[(",", ";"), (".", ","), ("1234", "1.234"), ("1500", "1.500")])),
        ("French", changed(&[(",", ";"), (".", ","), ("1234", "1\u{202f}234"), ("%", "\u{a0}%")])),
        ("Swiss", changed(&[("1234", "1’234"), ("1500", "1'500.00")])),
        ("a number kept as text", changed(&[("1500", "=\"1500\"")])),
        (
            "padded cells",
            changed(&[(",", "\u{a0}, "), ("bob", "\"bob\"\u{200b}"), (" \"two", "\"two")]),
        ),
        (
            "capitals",
            changed(&[("kind,account", "Kind,ACCOUNT"), ("open", "OPEN"), ("EUR", "eur")]),
        ),
        ("empty rows", changed(&[("\ndeposit", "\n\n,,,,,,\n \ndeposit")])),
        ("a title", changed(&[("kind", "Postings for May, \"draft\n,,,\n\nkind")])),
        (
            "extra columns",
            changed(&[
                ("kind", "branch,kind"),
                ("\no", "\n1,o"),
                ("\nd", "\n,d"),
                ("\nt", "\n2,t"),
                ("\ni", "\n,i"),
            ]),
        ),
        ("rows that end early", changed(&[("1.5%,,,", "1.5%"), ("memo", "memo,,")])),
        ("decomposed letters", changed(&[("ë", "e\u{308}")])),
    ] {
        assert_eq!(read(file, &Form::default()), clean, "{name}");
    }
}

#[test]
fn these_forms_stop_and_name_the_option_that_gives_the_clean_result() {
    let decimal = |mark| Form { decimal: Some(mark), ..Form::default() };
    for (file, cause, form) in [
        (
            windows_1252(),
            "line 2 is not UTF-8, and a code page cannot be told from its bytes; name it, as with --encoding",
            Form { encoding: Some(encoding_rs::WINDOWS_1252), ..Form::default() },
        ),
        (
            changed(&[("1500", "\"1,500\"")]),
            "line 2: overdraft \"1,500\" is ambiguous: add --decimal point for 1500, or --decimal comma for 1.500",
            decimal(Mark::Point),
        ),
        (
            changed(&[(",", ";"), (".", ","), ("1500", "1.500")]),
            "line 2: overdraft \"1.500\" is ambiguous",
            decimal(Mark::Comma),
        ),
        (
            changed(&[("memo", "memo,Customer ID")]),
            "line 1: the column \"customer id\" may be meant as id; rename it, or add --ignore-column",
            Form { ignored: vec!["Customer ID".into()], ..Form::default() },
        ),
    ] {
        let message = read(&file, &Form::default()).unwrap_err();
        assert!(message.starts_with(cause), "{message}");
        assert_eq!(read(file, &form), read(CLEAN, &Form::default()), "{cause}");
    }
}

#[test]
fn these_forms_stop_with_the_line_and_the_cause() {
    for (file, cause) in [
        (Vec::new(), "there is no header"),
        (b"PK\x03\x04".into(), "this is a workbook"),
        (changed(&[("kind,", "type,")]), "line 2 is a row, but no header"),
        (changed(&[("overdraft", "overdraf")]), "may be meant as overdraft"),
        (changed(&[("memo", "amount")]), "two columns named amount"),
        (changed(&[("1234.5", "1,234.5")]), "line 3 has 8 cells, but the header has 7"),
        (
            changed(&[("memo", "memo,"), ("café", "café,bar")]),
            "line 3 has \"bar\" in a column with no name",
        ),
        ("kind,account,amount,memo,note\ndeposit,a,1,000".into(), "line 2 has too few cells"),
        (changed(&[("1234.5", " \"1,234.5\"")]), "line 3: a quoted cell"),
        (changed(&[("lines\"", "lines")]), "line 4: a quote is never closed"),
        (changed(&[("1234.5", "1.2345E+03")]), "line 3: amount \"1.2345E+03\" is not a plain"),
        (changed(&[("1234.5", "€1234.5")]), "line 3: amount \"€1234.5\" is not a plain"),
        (changed(&[("1.5%", "0.015")]), "line 6: rate \"0.015\" is ambiguous"),
        (changed(&[("bob", "1.23457E+15")]), "line 4: to \"1.23457E+15\" has been rounded"),
        (
            changed(&[("1234.5", "\"1234,5\""), ("0.125", "1.125")]),
            "line 4: amount \"1.125\" is ambiguous",
        ),
        (changed(&[("\n", "\r\n\r\n"), ("interest", "pay")]), "line 11: kind \"pay\""),
        (changed(&[(",,,EUR", ",,5,EUR")]), "line 2: amount \"5\" has no meaning"),
        (
            changed(&[("open", "x"), ("interest", "y")]),
            "line 2: kind \"x\" is none of open, deposit, withdraw, transfer, interest\nline 6",
        ),
    ] {
        let message = read(file, &Form::default()).unwrap_err();
        assert!(message.contains(cause), "{cause}: {message}");
    }
}

#[test]
fn other_content_gets_other_ids() {
    let first_id = |file: &[u8]| read(file, &Form::default()).unwrap()[0].id.clone();
    for change in
        [("1234.5", "12345"), ("1500", "150"), ("café", "cafe"), ("bob", "Bob"), ("1.5%", "-1.5%")]
    {
        assert_ne!(first_id(&changed(&[change])), first_id(CLEAN.as_bytes()));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_memo_that_a_csv_writer_saves_is_read_back(memo in "[a,;\"\n é]{0,8}", delimiter in "[,;\t]") {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter.as_bytes()[0]).from_writer(Vec::new());
        writer.write_record(["kind", "account", "amount", "memo"]).unwrap();
        writer.write_record(["deposit", "a", "1", &memo]).unwrap();
        let updates = read(writer.into_inner().unwrap(), &Form::default()).unwrap();
        prop_assert_eq!(updates[0].memo.as_str(), memo.trim());
    }
}
