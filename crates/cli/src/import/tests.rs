//! Tests that read one file in the many forms in which programs save it. Each form must give the
//! same updates as the clean file, or an error that explains why not.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::decoding::FileCopy;
use super::options::ReadOptions;
use super::rows;
use super::sheet::Sheet;
use super::validation::validate;
use crate::parse::numbers::DecimalMark;

const CLEAN: &str = "kind,account,to,amount,currency,overdraft,memo
open,Zoë,,,EUR,1500,
deposit,Zoë,,1234.5,,,café
transfer,Zoë,bob,0.125,,,\"two
lines\"
interest,Zoë,,1.5%,,,
";

fn read(
    file: impl AsRef<[u8]>,
    options: &ReadOptions,
) -> Result<Vec<lockstep_client::Update>, String> {
    let sheet = Sheet::open(FileCopy::new(file.as_ref(), options.encoding)?, options)?;
    let id_prefix = validate(&sheet, None)?.id_prefix.full();
    Ok(rows::updates(&sheet, &id_prefix).map(|(_, update)| update).collect())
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
    let updates = read(CLEAN, &ReadOptions::default()).unwrap();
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
    let clean = read(CLEAN, &ReadOptions::default());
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
        ("an empty extra column", changed(&[("memo", "memo,branch")])),
        ("rows that end early", changed(&[("1.5%,,,", "1.5%"), ("memo", "memo,,")])),
        ("decomposed letters", changed(&[("ë", "e\u{308}")])),
    ] {
        assert_eq!(read(file, &ReadOptions::default()), clean, "{name}");
    }
}

#[test]
fn these_forms_stop_and_name_the_option_that_gives_the_clean_result() {
    let decimal = |mark| ReadOptions { decimal: Some(mark), ..ReadOptions::default() };
    for (file, cause, options) in [
        (
            windows_1252(),
            "line 2 is not UTF-8, and a code page cannot be told from its bytes; name it, as with --encoding",
            ReadOptions { encoding: Some(encoding_rs::WINDOWS_1252), ..ReadOptions::default() },
        ),
        (
            changed(&[("1500", "\"1,500\"")]),
            "line 2: overdraft \"1,500\" is ambiguous: add --decimal point for 1500, or --decimal comma for 1.500",
            decimal(DecimalMark::Point),
        ),
        (
            changed(&[(",", ";"), (".", ","), ("1500", "1.500")]),
            "line 2: overdraft \"1.500\" is ambiguous",
            decimal(DecimalMark::Comma),
        ),
        (
            changed(&[("memo", "memo,Customer ID")]),
            "line 1: the column \"customer id\" may be meant as id; rename it, or add --ignore-column",
            ReadOptions { ignored: vec!["Customer ID".into()], ..ReadOptions::default() },
        ),
    ] {
        let message = read(&file, &ReadOptions::default()).unwrap_err();
        assert!(message.starts_with(cause), "{message}");
        assert_eq!(read(file, &options), read(CLEAN, &ReadOptions::default()), "{cause}");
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
        (
            "kind,account,amount,memo,note\ndeposit,a,1,000".into(),
            "line 2 has 1,000, which may be one cell",
        ),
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
        let message = read(file, &ReadOptions::default()).unwrap_err();
        assert!(message.contains(cause), "{cause}: {message}");
    }
}

#[test]
fn other_content_gets_other_ids() {
    let first_id = |file: &[u8]| read(file, &ReadOptions::default()).unwrap()[0].id.clone();
    for change in
        [("1234.5", "12345"), ("1500", "150"), ("café", "cafe"), ("bob", "Bob"), ("1.5%", "-1.5%")]
    {
        assert_ne!(first_id(&changed(&[change])), first_id(CLEAN.as_bytes()));
    }
}

#[test]
fn money_that_would_go_wrong_unnoticed_stops_the_import() {
    let payments = |rows: &str| format!("kind,account,amount,memo,note\n{rows}\n");
    let with =
        |column: &str, cell: &str| format!("kind,account,amount,{column}\ndeposit,a,5,{cell}");
    for (file, cause) in [
        (payments("deposit,a,20.00,rent\ndeposit,a,1,234.50"), "line 3 has 1,234.50, which may be"),
        (payments("deposit,a,20.00,7\ndeposit,a,12,34,567"), "line 3 has 12,34,567"),
        (payments("deposit,a,12,50,rent"), "line 2 has 12,50"),
        (payments("deposit,a,1.234,5"), "line 2 has 1.234,5"),
        (payments("deposit,a,1,234.50 USD"), "line 2 has 1,234.50 USD"),
        ("kind,account,currency,overdraft,memo\nopen,a,USD,1,500".into(), "line 2 has 1,500"),
        ("kind,account,balance,amount,memo\ndeposit,a,1,200.00,5".into(), "line 2 has 1,200.00"),
        (payments("deposit,a,1,dues\ndeposit,a,2,\"\ndeposit,a,3,\""), "line 3: a quote here"),
        (payments("deposit,a,2,\"urgent\nwithdraw,a,3,pipe 5\""), "line 2: a quote here"),
        ("memo;kind;account;amount\n\";deposit;a;2\n\";deposit;a;3".into(), "line 2: a quote here"),
        (
            "kind,account,currency,Opening Balance\nopen,a,USD,0\nopen,b,USD,250.00".into(),
            "line 3: the column \"opening balance\" has \"250.00\", which would be passed over; give \
             that money a row of its own, or add --ignore-column \"opening balance\"",
        ),
        ("kind,account,currency,balance\nopen,a,USD,$5".into(), "the column \"balance\""),
        (payments("deposit,a,1, 234.50"), "line 2 has 1, 234.50"),
        (payments("deposit,a,1,234.50 rent"), "line 2 has 1,234.50 rent"),
        (
            "kind,account,date,amount,memo\ndeposit,a,Nov 2, 2026,50.00".into(),
            "line 2 has Nov 2, 2026",
        ),
        (
            "kind,account,memo,amount,ref\ndeposit,a,bills 12,13,50.00".into(),
            "line 2 has bills 12,13",
        ),
        (
            "payer,kind,account,amount,memo\n\"Lee, J\",deposit,a,2,\"\nKim,deposit,a,3,\"".into(),
            "line 2: a quote here",
        ),
        ("kind,account,currency,Anfangsbestand\nopen,a,EUR,250 €".into(), "\"anfangsbestand\""),
        (with("card fee (per month)", "-US$2"), "the column \"card fee (per month)\""),
        (with("fees", "0.50"), "the column \"fees\""),
        (with("AmountEUR", "4.60"), "the column \"amounteur\""),
        (with("ccy", "eur"), "rename the column to currency"),
        (with("unit", "EUR"), "rename the column to currency"),
        (
            "id,kind,account,amount\np,deposit,a,5\nq,deposit,a,5\np,deposit,a,6".into(),
            "line 4 has the same id as line 2",
        ),
        (
            "id,date,kind,account,amount\np,May,deposit,a,5\np,June,deposit,a,5".into(),
            "line 3 has the same id as line 2",
        ),
    ] {
        let message = read(&file, &ReadOptions::default()).unwrap_err();
        assert!(message.contains(cause), "{file}: {message}");
    }
}

#[test]
fn what_only_looks_like_that_is_read_as_written() {
    let trusting = ReadOptions { trust_commas: true, trust_quotes: true, ..ReadOptions::default() };
    let ignoring = ReadOptions { ignored: vec!["Fee".into()], ..ReadOptions::default() };
    for (header, rows, options, last) in [
        ("memo", "deposit,a,20.00,234", &ReadOptions::default(), "20.00 to a \"234\""),
        ("memo", "deposit,a,20,2026", &ReadOptions::default(), "20 to a \"2026\""),
        ("memo", "deposit,a,1.50,\ndeposit,a,20,42", &ReadOptions::default(), "20 to a \"42\""),
        ("memo", "deposit,a,1,\"234.50\"", &ReadOptions::default(), "1 to a \"234.50\""),
        ("memo", "deposit, a, 1, 234", &ReadOptions::default(), "1 to a \"234\""),
        (
            "memo",
            "deposit,a,1,234 Main Street",
            &ReadOptions::default(),
            "1 to a \"234 Main Street\"",
        ),
        ("memo", "deposit,a,1,234", &trusting, "1 to a \"234\""),
        ("memo", "deposit,a,1,\"a\ndeposit, as agreed\"", &ReadOptions::default(), "as agreed\""),
        ("memo", "deposit,a,1,\"a\ndeposit,a,1\"", &trusting, "deposit,a,1\""),
        ("balance", "deposit,a,1.00,101.00", &ReadOptions::default(), "1.00 to a"),
        ("value date,tax no", "deposit,a,1.00,20261102,55", &ReadOptions::default(), "1.00 to a"),
        ("fee", "deposit,a,1.00,0.00", &ReadOptions::default(), "1.00 to a"),
        ("fee", "deposit,a,1.00,0.10", &ignoring, "1.00 to a"),
        ("shelf", "deposit,a,1,TOP\ndeposit,a,2,LOW", &ReadOptions::default(), "2 to a"),
        ("id", "deposit,a,1.0,p\ndeposit,a,1.00,p", &ReadOptions::default(), "1.00 to a"),
    ] {
        let updates = read(format!("kind,account,amount,{header}\n{rows}"), options).unwrap();
        assert!(updates.last().unwrap().to_string().ends_with(last), "{rows}: {updates:?}");
    }
    assert!(read("kind,amount,account\ndeposit,20,101", &ReadOptions::default()).is_ok());
}

#[test]
fn columns_that_are_passed_over_tell_files_apart_however_they_are_saved() {
    let prefix = |header: &str, cells: &str| {
        let file = format!("kind;account;amount;{header}\ndeposit;a;5;{cells}");
        validate(
            &Sheet::open(FileCopy::new(file.as_bytes(), None).unwrap(), &ReadOptions::default())
                .unwrap(),
            None,
        )
        .unwrap()
        .id_prefix
    };
    let monday = prefix("date;ref", "2026-11-02 14:15:30;0070000001");
    let id = monday.full() + "12";
    assert_eq!(id, "import-d0dd0001c804032bcf870c82.82048f.b6301ba65029edb3-12");
    assert_eq!(prefix("REF;Date", "70000001;2.11.2026 14:15:30").full(), monday.full());
    assert_eq!(prefix("", "").full(), monday.rows_only());
    for other in
        ["2026-11-03 14:15:30;70000001", "2026-11-02 14:15:31;70000001", "2026-11-02 14:15:30;8"]
    {
        let other = prefix("date;ref", other);
        assert!(other.full() != monday.full() && other.prefix_in_other_format(&id).is_none());
    }
    for (header, resaved) in [
        ("date;ref", "11/2/2026 14:15:30;70000001"),
        ("date;ref", "2026-11-02 14:15;70000001"),
        ("date;ref", "2026-11-02 2:15:30 PM;70000001"),
        ("date;ref", "02-Nov-26 14:15:30;70000001"),
        ("date;ref", "46328.59;70000001"),
        ("date;ref", "2026-11-02 14:15:30;7E+07"),
        ("date;ref;checked", "2026-11-02 14:15:30;70000001;x"),
        ("", ""),
    ] {
        assert_eq!(
            prefix(header, resaved).prefix_in_other_format(&id),
            Some(&*monday.full()),
            "{resaved}"
        );
    }
}

#[test]
fn a_header_with_very_many_columns_is_read() {
    let extra: String = (0..100_000).map(|number| format!(",c{number}")).collect();
    let rows = "deposit,a,1\n".repeat(1000);
    assert_eq!(
        read(format!("kind,account,amount{extra}\n{rows}"), &ReadOptions::default()).unwrap().len(),
        1000
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn an_amount_with_bare_commas_is_never_posted_as_another(
        whole in "[1-9][0-9]{0,2}(,[0-9]{3}){1,3}",
        fraction in "(\\.[0-9]{2})?",
        memo in "(,rent)?",
    ) {
        let file = format!("kind,account,amount,memo,a,b,c\ndeposit,a,1.00\ndeposit,a,{whole}{fraction}{memo}");
        prop_assert!(read(file, &ReadOptions::default()).unwrap_err().starts_with("line 3"));
    }

    #[test]
    fn raw_cells_are_split_where_the_csv_crate_splits_them(record in "a[a,\" ]{0,12}") {
        let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(record.as_bytes());
        let cells = reader.records().next().unwrap().unwrap();
        let unquoted = |cell: &str| cell.replace('"', "");
        prop_assert!(super::records::raw_cells(&record, b',').map(unquoted).eq(cells.iter().map(unquoted)));
    }

    #[test]
    fn any_memo_that_a_csv_writer_saves_is_read_back(memo in "[a,;\"\n é]{0,8}", delimiter in "[,;\t]") {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter.as_bytes()[0]).from_writer(Vec::new());
        writer.write_record(["kind", "account", "amount", "memo"]).unwrap();
        writer.write_record(["deposit", "a", "1", &memo]).unwrap();
        let updates = read(writer.into_inner().unwrap(), &ReadOptions::default()).unwrap();
        prop_assert_eq!(updates[0].memo.as_str(), memo.trim());
    }
}
