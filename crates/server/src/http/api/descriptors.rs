//! The API's protobuf descriptors, and what they say about its JSON.

use std::sync::LazyLock;

use lockstep_proto::pb;
use prost_reflect::{DescriptorPool, Kind, MessageDescriptor, MethodDescriptor};

pub(super) static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(pb::DESCRIPTORS).expect("the build has made them"));

/// The message that a field has within itself. A time or a span does not count, since JSON has it as a string.
pub(super) fn inner_message(kind: &Kind) -> Option<MessageDescriptor> {
    kind.as_message().filter(|message| message.package_name() != "google.protobuf").cloned()
}

/// The message that each event of a feed has: one item of its pages.
pub(super) fn event_type(feed: &MethodDescriptor) -> MessageDescriptor {
    let page = feed.output();
    page.get_field(1).and_then(|items| inner_message(&items.kind())).unwrap_or(page)
}
