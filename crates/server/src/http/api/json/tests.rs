use lockstep_proto::pb::update::Operation;
use lockstep_proto::{pb, reason};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::super::descriptors::POOL;
use super::*;

fn descriptor(name: &str) -> MessageDescriptor {
    POOL.get_message_by_name(&format!("lockstep.v1.{name}")).unwrap()
}

fn update(text: &str) -> Result<pb::Update, Error> {
    typed(&read(&descriptor("Update"), text.as_bytes(), |_| Ok(()))?)
}

#[test]
fn both_spellings_of_a_name_and_a_null_are_read() {
    let camel =
        update(r#"{"id":"k","fence":"7","hold":{"amount":"5","expiresIn":"1.5s"}}"#).unwrap();
    let snake =
        update(r#"{"id":"k","memo":null,"fence":7,"hold":{"amount":"5","expires_in":"1.500s"}}"#);
    assert_eq!(snake.unwrap(), camel);
    let Some(Operation::Hold(hold)) = camel.operation else { panic!("{camel:?}") };
    assert_eq!((camel.fence, hold.expires_in.unwrap().nanos), (7, 500_000_000));
}

#[test]
fn what_is_wrong_is_refused_by_name() {
    for (text, field, message) in [
        (
            r#"{"deposit":{"amount":5}}"#,
            "amount",
            "deposit.amount is a JSON number, but money is a string",
        ),
        (r#"{"deposit":{"amount":5.0}}"#, "amount", "deposit.amount is a JSON number"),
        (r#"{"overdraft":{"overdraft":null}}"#, "overdraft", "overdraft.overdraft is null"),
        (
            r#"{"date":"2024-01-01"}"#,
            "date",
            "date is no field here; put it and the operation inside",
        ),
        (r#"{"capture":{"amount":null}}"#, "amount", "capture.amount is null"),
        (
            r#"{"transact":{"legs":[{},{"amount":-5}]}}"#,
            "amount",
            "transact.legs[1].amount is a JSON number",
        ),
        (r#"{"open":{"overdraft":5}}"#, "overdraft", "open.overdraft: invalid type: integer `5`"),
        (
            r#"{"deposit":{"ammount":"5"}}"#,
            "ammount",
            "deposit.ammount is no field here; perhaps you mean amount",
        ),
        (
            r#"{"deposit":{"sum":"5"}}"#,
            "sum",
            "deposit.sum is no field here; there are account, amount, currency",
        ),
        (
            r#"{"deposit":{"amount":"5","\u0061mount":"6"}}"#,
            "amount",
            "deposit.amount is given twice",
        ),
        (
            r#"{"hold":{"expiresIn":"1s","expires_in":"2s"}}"#,
            "expires_in",
            "hold.expires_in is given twice",
        ),
        (r#"{"extended":{"tags":{"a":"1","a":"2"}}}"#, "a", "extended.tags.a is given twice"),
        (r#"{"hold":{"expiresIn":"1h"}}"#, "expiresIn", "hold.expiresIn: "),
    ] {
        let error = update(text).unwrap_err();
        assert!(error.message.starts_with(message), "{text}: {error:?}");
        assert_eq!((error.reason, &*error.metadata[0].1), (reason::INVALID_FIELD, field));
    }
    for text in [
        "",
        "{",
        "{} {}",
        "[]",
        "null",
        "\"a\"",
        r#"{"deposit":{},"withdraw":{}}"#,
        r#"{"id":"\ud800"}"#,
    ] {
        assert_eq!(update(text).unwrap_err().reason, reason::MALFORMED, "{text}");
    }
}

#[test]
fn lists_are_counted_before_anything_is_built() {
    let batch = |text: String| {
        let mut counted = 0;
        let count = |items| {
            counted = items;
            Ok(())
        };
        read(&descriptor("SubmitBatchRequest"), text.as_bytes(), count).map(|_| counted)
    };
    let updates = |count, one| format!(r#"{{"updates":[{}]}}"#, vec![one; count].join(","));
    let tagged = r#"{"extended":{"tags":{"a":"1"},"transact":{"legs":[{},{},{}]}}}"#;
    assert_eq!(batch(updates(2, tagged)).unwrap(), 10);
    let nested =
        (0..9).fold("{}".to_owned(), |inner, _| format!(r#"{{"atomic":{{"steps":[{inner}]}}}}"#));
    for text in [updates(10_001, "{}"), updates(7_501, tagged), updates(1, &nested)] {
        assert_eq!(batch(text).unwrap_err().reason, reason::TOO_LARGE);
    }
    let error = batch(r#"{"updates":[{},{"x":1}]}"#.into()).unwrap_err();
    assert_eq!(error.metadata, [("field", "x".into()), ("position", "1".into())]);
}

#[test]
fn a_span_that_json_cannot_say_is_written_as_the_longest() {
    let expires_in = Some(prost_types::Duration { seconds: i64::MAX, nanos: 0 });
    let operation = Some(Operation::Hold(pb::Hold { expires_in, ..Default::default() }));
    let updates = vec![pb::Update { operation, ..Default::default() }];
    let text = write(
        &descriptor("SubmitBatchRequest"),
        &pb::SubmitBatchRequest { updates, omit_postings: false },
    );
    assert!(String::from_utf8(text.unwrap()).unwrap().contains(r#""expiresIn":"315575999999s""#));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4000, ..Default::default() })]

    #[test]
    fn whatever_is_read_can_be_written_and_read_again(
        kind in select(vec!["hold", "open", "extended", "transact", "tag"]),
        fields in vec((
            select(vec!["amount", "expiresIn", "scale", "tags", "legs", "changes", "force", "deposit"]),
            select(vec!["null", "1", "-1", "1e99", "true", "\"1\"", "\"-1.5s\"", "\"é\\n\"", "{}", "[]", "[{}]", "[null]", r#"{"a":"b"}"#, r#"{"a":null}"#]),
        ), 0..3),
    ) {
        let fields = Vec::from_iter(fields.iter().map(|(key, value)| format!("\"{key}\":{value}")));
        match update(&format!(r#"{{"{kind}":{{{}}}}}"#, fields.join(","))) {
            Ok(first) => {
                let text = String::from_utf8(write(&descriptor("Update"), &first).unwrap()).unwrap();
                prop_assert_eq!(update(&text).unwrap(), first);
            }
            Err(error) => prop_assert!(error.kind == ErrorKind::InvalidArgument && error.message.contains(kind), "{error:?}"),
        }
    }
}
