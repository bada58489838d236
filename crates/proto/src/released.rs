//! The messages of release 0.1.0, generated from the copy of its definitions in `released/`.
//!
//! They convert by way of today's messages, which read the same bytes.

use lockstep_ledger::{Account, AccountName, Hold, Invalid, Posting, Rejection, Update, UpdateId};
use prost::Message;

use crate::pb;

/// The client API, as of release 0.1.0.
#[allow(missing_docs, clippy::all, clippy::restriction)]
pub mod v1 {
    tonic::include_proto!("released/lockstep.v1");

    /// The encoded descriptors, for server reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("released/api");
}

/// The protocol between nodes, as of release 0.1.0.
#[allow(missing_docs, clippy::all, clippy::restriction)]
pub mod peer {
    tonic::include_proto!("released/lockstep.peer.v1");
}

/// The same message in another release's definition, without the fields that it does not know.
fn reread<T: Message + Default>(message: &impl Message) -> T {
    T::decode(&*message.encode_to_vec()).expect("`buf breaking` keeps the definitions compatible")
}

macro_rules! convert_to_message {
    ($($from:ty => $message:ident),*) => {$(
        impl From<$from> for v1::$message {
            fn from(value: $from) -> Self {
                reread(&pb::$message::from(value))
            }
        }
    )*};
}

convert_to_message! {
    &Update => Update,
    &Posting => Posting,
    &Rejection => Rejection,
    (&AccountName, &Account) => Account,
    (&UpdateId, &Hold) => OpenHold
}

impl TryFrom<&v1::Update> for Update {
    type Error = Invalid;

    fn try_from(update: &v1::Update) -> Result<Self, Invalid> {
        Self::try_from(&reread::<pb::Update>(update))
    }
}

impl TryFrom<&v1::Posting> for Posting {
    type Error = Invalid;

    fn try_from(posting: &v1::Posting) -> Result<Self, Invalid> {
        Self::try_from(&reread::<pb::Posting>(posting))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_of_0_1_0_still_builds_and_converts_its_messages() {
        let text = String::from;
        let sent = v1::Posting {
            account: text("alice"),
            currency: text("USD"),
            amount: text("5.00"),
            balance: text("7.00"),
        };
        let posting = Posting::try_from(&sent).unwrap();
        assert_eq!(posting.balance.to_string(), "7.00");
        assert_eq!(v1::Posting::from(&posting), sent);

        let operation = Some(v1::update::Operation::Close(v1::Close { account: text("alice") }));
        let sent = v1::Update { id: text("k1"), memo: text(""), operation, fence: 3 };
        let update = Update::try_from(&sent).unwrap();
        assert_eq!(update.to_string(), "close alice, under fence 3");
        assert_eq!(v1::Update::from(&update), sent);
    }
}
