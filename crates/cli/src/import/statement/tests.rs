//! The files in `tests/statements` are made up. Each tells of the same six payments in another shape.

use std::fs;
use std::path::Path;

use super::*;

const PAYMENTS: [&str; 6] = [
    "2026-03-02 2500 Salary",
    "2026-03-03 -1200 Rent",
    "2026-03-04 -3.5 Café",
    "2026-03-04 -3.5 Café",
    "2026-03-13 19.99 Refund",
    "2026-03-27 -87.45 Groceries",
];
const USUAL: &str = "--map date=date --map memo=text --map amount=amount";

fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<Statement, String> {
    let options = ReadOptions::parse(flags)?;
    let copy = FileCopy::new(file.as_ref(), options.encoding)?;
    let statement = Statement::read(&copy, &options, "alice".parse().unwrap(), None)?;
    statement.check_currency(&Currency::new("EUR", None).unwrap()).map(|()| statement)
}

fn payments(statement: &Statement) -> Vec<String> {
    let payment = |row: &Row| {
        let date = row.value_date.map(|date| date.to_string()).unwrap_or_default();
        format!("{date} {} {}", row.amount, row.memo.split(' ').next().unwrap())
    };
    statement.rows.iter().map(payment).collect()
}

fn ids(statement: &Statement) -> Vec<String> {
    statement.rows.iter().map(|row| row.id.text.clone()).collect()
}

/// The name, the text and the mapping of each sample.
fn samples() -> Vec<[String; 3]> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/statements");
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let samples =
        Vec::from_iter(paths.filter(|path| path.extension().unwrap() == "csv").map(|path| {
            let [text, flags] = ["csv", "mapping"]
                .map(|kind| fs::read_to_string(path.with_extension(kind)).unwrap());
            [path.file_stem().unwrap().to_string_lossy().into(), text, flags]
        }));
    assert!(samples.len() >= 12);
    samples
}

/// The forms in which a program may save `text`, each with the flags that it needs.
fn saved_forms(text: &str) -> Vec<(Vec<u8>, &'static str)> {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter(format!("{mark}{text}").encode_utf16().flat_map(bytes))
    };
    let own = *b"\t|;,".iter().find(|&&it| text.contains(char::from(it))).unwrap();
    let rows = Vec::from_iter(text.lines().map(|line| super::super::records::cells_of(line, own)));
    let width = rows.iter().map(Vec::len).max().unwrap();
    let rewritten = |(delimiter, style)| {
        let mut writer = csv::WriterBuilder::new()
            .delimiter(delimiter)
            .quote_style(style)
            .from_writer(Vec::new());
        for row in &rows {
            writer.write_record(row.iter().map(String::as_str).chain([""; 9]).take(width)).unwrap();
        }
        writer.into_inner().unwrap()
    };
    let styles = [csv::QuoteStyle::Always, csv::QuoteStyle::Necessary];
    let delimited = b",;\t|"
        .iter()
        .flat_map(|&delimiter| styles.map(|style| (delimiter, style)))
        .map(rewritten);
    let texts = [
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.trim_end().into(),
        format!("\u{feff}{text}\n\n"),
        format!("Exported from online banking\n\n{text}"),
        text.replace('é', "e\u{301}"),
    ];
    let encoded = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
    ];
    let forms = texts
        .into_iter()
        .map(String::into_bytes)
        .chain(encoded)
        .chain(delimited)
        .map(|form| (form, ""));
    forms
        .chain([(encoding_rs::WINDOWS_1252.encode(text).0.into(), "--encoding windows-1252")])
        .collect()
}

#[test]
fn every_sample_gives_the_same_payments_however_it_is_saved() {
    for [name, text, flags] in samples() {
        let statement = read(&text, &flags).unwrap_or_else(|problem| panic!("{name}: {problem}"));
        assert_eq!(payments(&statement), PAYMENTS, "{name}");
        for (number, (form, more)) in saved_forms(&text).into_iter().enumerate() {
            let again = read(form, &format!("{flags} {more}"));
            let again = again.unwrap_or_else(|problem| panic!("{name}, form {number}: {problem}"));
            assert_eq!(ids(&again), ids(&statement), "{name}, form {number}");
        }
    }
}

#[test]
fn the_flags_that_are_suggested_read_each_sample() {
    // These two have a fee, and amounts that count the other way, which no name shows.
    for [name, text, _] in
        samples().into_iter().filter(|[name, ..]| name != "ids-and-fees" && name != "credit-card")
    {
        let advice = advice(&FileCopy::new(text.as_bytes(), None).unwrap());
        let (_, flags) = advice.split_once("--account NAME").unwrap_or_else(|| panic!("{name}"));
        let statement = read(&text, flags.lines().next().unwrap())
            .unwrap_or_else(|problem| panic!("{name}: {advice}\n{problem}"));
        assert_eq!(payments(&statement), PAYMENTS, "{name}: {advice}");
    }
}

#[test]
fn two_columns_of_money_are_suggested_as_such_whatever_their_names() {
    for (header, flags) in [
        ("Dag;Tekst;A;B", "debit=A --map credit=B"),
        ("Datum;Text;Gutschrift in CHF;B", "'credit=Gutschrift in CHF' --map debit=B"),
    ] {
        let text = format!("{header}\n13.03.2026;x;20,00;\n14.03.2026;y;;5,00\n");
        let advice = advice(&FileCopy::new(text.as_bytes(), None).unwrap());
        assert!(advice.contains(flags), "{advice}");
    }
}

#[test]
fn a_description_goes_on_over_its_lines() {
    let [_, text, flags] =
        samples().into_iter().find(|[name, ..]| name == "continuations").unwrap();
    let memos = Vec::from_iter(read(text, &flags).unwrap().rows.into_iter().map(|row| row.memo));
    assert_eq!(memos[..3], ["Salary for February", "Rent standing order 12", "Café Zoë"]);
    assert_eq!(memos[4..], ["Refund order 5512 card ending 0000", "Groceries"]);
}

#[test]
fn ids_never_change_and_do_not_depend_on_what_else_the_file_has() {
    let of = |rows: &str, flags| ids(&read(format!("no,date,text,amount\n{rows}"), flags).unwrap());
    let march = of("1,2026-03-04,Tea,-2\n2,2026-03-04,Tea,-2\n", USUAL);
    assert_eq!(
        march,
        [1, 2].map(|twin| format!(
            "statement-20260304-4c0f-e72e23-ed7fa0538d4f29788eb74f6d-71e0a9-{twin}"
        ))
    );
    let later = of("1,5 Mar 2026,Pay,9\n2,4 Mar 2026,TEA,-2.00\n3,4 Mar 2026,Tea,(2)\n", USUAL);
    assert_eq!(later[..2], march);
    assert_eq!(of("1,2026-03-04,Tea,-2\n", "--map amount=amount"), march[..1]);
    assert_eq!(
        of("7,2026-03-04,Tea,-2\n", "--map amount=amount --map id=no"),
        ["statement:alice:7"]
    );
}

#[test]
fn what_is_doubtful_stops_the_import_and_is_named() {
    let sides = "--map date=date --map debit=out --map credit=in";
    let with_balance = &format!("{USUAL} --map balance=balance");
    for (text, flags, cause) in [
        ("date,text,amount\n03/04/2026,a,1\n", USUAL, "line 2: date \"03/04/2026\" is ambiguous"),
        ("date,text,amount\n31/02/2026,a,1\n13/02/2026,a,1\n", USUAL, "no day of the calendar"),
        (
            "date,text,amount\n2026-03-04,a,1\nsoon,b,2\n2026-03-05,c,3\n",
            USUAL,
            "line 3 has an amount, but its date \"soon\"",
        ),
        ("date,text,amount\n2026-03-04,a,1\n,b,2\n", USUAL, "line 3 has an amount and no date"),
        ("date,text,amount\n46085,a,1\n", USUAL, "line 2 has an amount, but its date"),
        ("date,text,amount\n2026-03-04,a,1O.00\n", USUAL, "amount \"1O.00\" is not a sum"),
        ("date,text,amount\n2026-03-04,a,pending\n", USUAL, "amount \"pending\" is not a sum"),
        ("date,text,amount\n2026-03-04,a,1,234.50\n", USUAL, "line 2 has 4 cells"),
        ("date,text,amount\n2026-03-04,a,\"1,234\"\n", USUAL, "--decimal"),
        ("date,text,amount\n2026-03-04,a,0.125\n", USUAL, "too many places"),
        ("date,text,amount\n2026-03-04,a,$5\n", USUAL, "line 2 is in $, but alice is in EUR"),
        ("date,text,amount,currency\n2026-03-04,a,5,USD\n", USUAL, "has USD, but alice is in EUR"),
        (
            "date,text,amount,currency\n2026-03-04,a,5,EUR\n2026-03-04,a,5,JPY\n",
            USUAL,
            "--skip currency=JPY",
        ),
        ("date,text,amount,state\n2026-03-04,a,5,REVERTED\n", USUAL, "--skip state=REVERTED"),
        (
            "date,text,amount,x\n2026-03-04,a,0.00,5\n2026-03-05,b,2,0\n",
            USUAL,
            "\"x\" has money in rows that have no amount",
        ),
        (
            "date,text,amount,type\n2026-03-04,a,5,Debit\n2026-03-04,a,5,Fee\n",
            USUAL,
            "--map kind=type",
        ),
        (
            "date,text,amount\n2026-03-04,a,5\n2026-03-05,b,6 CR\n",
            USUAL,
            "line 2: amount \"5\" has no sign",
        ),
        ("date,text,amount,type\n2026-03-04,a,5,Debit\n", USUAL, "--map kind=type"),
        ("date,text,amount\n2026-03-04,\"a,1\n2026-03-05,b\",2\n", USUAL, "--trust-quotes"),
        ("date,text,amount,amount\n", USUAL, "two columns named \"amount\""),
        ("date,text,sum\n2026-03-04,a,5\n", USUAL, "--map amount=sum"),
        ("date,out,in\n2026-03-04,1,2\n", sides, "both a debit and a credit"),
        (
            "date,out,in\n2026-03-04,1,\n2026-03-05,-1,\n",
            sides,
            "line 3: debit \"-1\" has a sign that goes against",
        ),
        ("date,out,in\n2026-03-04,1,\n2026-03-05,,1\n", "--map debit=out", "\"in\" has money"),
        ("type,amount\nPOS,1\n", "--map amount=amount --map kind=type", "--debit-word"),
        (
            "no,amount\na,1\na,2\n",
            "--map amount=amount --map id=no",
            "line 3 has the same id as line 2",
        ),
        (
            "date,text,amount,balance\n2026-03-04,a,5,5\n2026-03-05,b,5,10\n2026-03-06,c,5,20.00\n",
            with_balance,
            "line 4: the running balance is 20.00, but the rows before it lead to 15.00",
        ),
        (
            "date,text,amount,balance\n2026-03-04,a,5,5\n,Closing balance,,7\n",
            with_balance,
            "line 3: the closing balance is 7",
        ),
    ] {
        let problem = read(text, flags).err().unwrap_or_else(|| panic!("{text} was read"));
        assert!(problem.contains(cause), "{text}{problem}");
    }
}

#[test]
fn a_flag_or_the_file_settles_what_is_doubtful() {
    let sides = "--map debit=out --map credit=in --map balance=balance";
    for (text, flags, expected) in [
        (
            "date,text,amount\n03/04/2026,a,1\n",
            &*format!("{USUAL} --date-order day-first"),
            "2026-04-03 1 a",
        ),
        (
            "date,text,amount\n03/04/2026,a,1\n",
            &format!("{USUAL} --date-format %m/%d/%Y"),
            "2026-03-04 1 a",
        ),
        ("date,text,amount\n2026-03-04,New Balance,-90\n", USUAL, "2026-03-04 -90 New"),
        (
            "date,text,amount\n2026-03-04,a,5\n2026-03-31,Solde au 31/03,5\n2026-03-31,BALANCE C/FWD,5\n",
            USUAL,
            "2026-03-04 5 a",
        ),
        (
            "date,text,amount\n2026-03-04,a,5\n2026-03-04,b,-2\n2026-03-31,Total,3\n",
            "--map amount=amount",
            " 5 | -2 ",
        ),
        (
            "date,text,amount\n2026-03-04,a,5\n,b,1\n2026-03-05,c,2\n,Total paid in,8\n",
            "--map amount=amount",
            " 5 | 1 | 2 ",
        ),
        ("amount,state\n5,done\n6,Reverted\n", "--map amount=amount --skip State=reverted", " 5 "),
        ("gross,fee\n100,-3.20\n-20,0.64\n", "--map amount=gross --map fee=fee", " 96.8 | -19.36 "),
        ("out,in\n105,\n,-80\n", "--map debit=out --map credit=in", " -105 | 80 "),
        ("date,text,amount\n2026-03-04,TOTAL,-60\n", USUAL, "2026-03-04 -60 TOTAL"),
        ("date,amount\n05/04/2026,-1\n03/04/2026,2\n", "--map amount=amount", " 2 | -1 "),
        ("out,in,balance\n-1,,9\n2,,8\n,10,10\n", sides, " 10 | -2 | 1 "),
        (
            "type,amount\nPOS,1\nPay,2\n",
            "--map amount=amount --map kind=type --debit-word pos --credit-word pay",
            " -1 | 2 ",
        ),
    ] {
        assert_eq!(payments(&read(text, flags).unwrap()).join("|"), expected, "{text}");
    }
}
