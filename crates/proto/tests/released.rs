//! Release 0.1.0 passes over any field that it does not know, as a server and as a client. These tests
//! keep that from changing what a request or an entry means.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_proto::{pb, v1};
use prost::Message;
use prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorSet};

type Messages = BTreeMap<String, DescriptorProto>;

fn messages(descriptors: &[u8]) -> Messages {
    let files = FileDescriptorSet::decode(descriptors).expect("the build has made them").file;
    files.into_iter().flat_map(|file| file.message_type).map(|it| (it.name().into(), it)).collect()
}

/// The fields that `name` has gained, if the release had that message.
fn gained<'a>(
    today: &'a Messages,
    released: &Messages,
    name: &str,
) -> Vec<&'a FieldDescriptorProto> {
    let Some(old) = released.get(name) else { return Vec::new() };
    let is_new =
        |field: &&FieldDescriptorProto| old.field.iter().all(|it| it.number != field.number);
    today[name].field.iter().filter(is_new).collect()
}

/// Each field that a request has gained, and that 0.1.0 would drop with nobody noticing.
fn silently_dropped(today: &Messages, released: &Messages) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for request in released.keys().filter(|name| name.ends_with("Request")) {
        let answer = request.replace("Request", "Response");
        let is_echoed = |name| gained(today, released, &answer).iter().any(|it| it.name() == name);
        let (mut parts, mut seen) = (vec![request.as_str()], BTreeSet::new());
        while let Some(part) = parts.pop() {
            if !released.contains_key(part) || !seen.insert(part) {
                continue;
            }
            // An unknown operation leaves the update without one, and so 0.1.0 refuses it.
            let is_refused =
                |it: &FieldDescriptorProto| part == "Update" && it.oneof_index == Some(0);
            let dropped = gained(today, released, part).into_iter();
            let dropped = dropped.filter(|it| !is_refused(it) && !is_echoed(it.name()));
            found.extend(dropped.map(|field| format!("{part}.{}", field.name())));
            let types =
                released[part].field.iter().filter_map(|it| it.type_name().rsplit('.').next());
            parts.extend(types);
        }
    }
    found
}

#[test]
fn what_a_request_has_gained_is_refused_or_echoed() {
    let dropped = silently_dropped(&messages(pb::DESCRIPTORS), &messages(v1::DESCRIPTORS));
    // Without `stale`, a node gives a backup that is at least as new, or an error.
    assert_eq!(Vec::from_iter(dropped), ["BackupRequest.stale"]);
}

#[test]
fn a_new_field_of_an_old_operation_or_a_filter_with_no_echo_is_found() {
    let (mut today, released) = (messages(v1::DESCRIPTORS), messages(v1::DESCRIPTORS));
    let mut add = |message: &str, name: &str, oneof_index| {
        let (name, number) = (Some(name.into()), Some(99));
        let field = FieldDescriptorProto { name, number, oneof_index, ..Default::default() };
        today.get_mut(message).expect("a message of 0.1.0").field.push(field);
    };
    add("Deposit", "date", None);
    add("Update", "extended", Some(0));
    add("ListEntriesRequest", "tag", None);
    add("ListAccountsRequest", "tag", None);
    add("ListAccountsResponse", "tag", None);
    let dropped = Vec::from_iter(silently_dropped(&today, &released));
    assert_eq!(dropped, ["Deposit.date", "ListEntriesRequest.tag"]);
}
