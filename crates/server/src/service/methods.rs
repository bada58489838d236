//! Who may make each call, and which limit the call counts against.

use std::sync::Arc;

use bytes::Bytes;

use super::Resource::{self, Feeds, Reads, UpdateStreams, Updates};
use super::{Admission, Connection, Error, Service};
use crate::security::ClientRole::{self, Admin, Read, Write};
use crate::security::Need;

/// The rules for one kind of call.
pub(crate) struct Method {
    /// Its name in the protobuf definition, which is also its label in the metrics.
    pub(crate) name: &'static str,
    pub(crate) need: Need,
    /// What a call counts as while it lasts.
    pub(crate) resource: Resource,
}

pub(crate) const LEDGER_METHODS: &[Method] = &[
    method("Submit", Write, Updates),
    method("SubmitBatch", Write, Updates),
    method("SubmitPacked", Write, Updates),
    method("SubmitStream", Write, UpdateStreams),
    method("GetAccount", Read, Reads),
    method("ListAccounts", Read, Reads),
    method("GetTotals", Read, Reads),
    method("ListHolds", Read, Reads),
    method("GetStatement", Read, Reads),
    method("GetPastBalance", Read, Reads),
    method("ListPostings", Read, Reads),
    method("GetEntry", Read, Reads),
    method("ListEntries", Read, Reads),
    method("WatchEntries", Read, Feeds),
    method("CompareEntries", Read, Reads),
    method("WatchPending", Read, Feeds),
    method("AwaitLock", Read, Feeds),
    method("ListLocks", Read, Reads),
    method("GetCalendar", Read, Reads),
    method("ListPlans", Read, Reads),
    method("PreviewAccrual", Read, Reads),
    method("ExplainInterest", Read, Reads),
];

pub(crate) const CLUSTER_METHODS: &[Method] = &[
    method("GetStatus", Read, Reads),
    method("GetTrace", Read, Reads),
    method("ListMembers", Read, Reads),
    method("Backup", Admin, Feeds),
    method("BackupPart", Admin, Feeds),
    method("Found", Admin, Reads),
    method("AddMember", Admin, Reads),
    method("RemoveMembers", Admin, Reads),
    method("Upgrade", Admin, Reads),
];

const fn method(name: &'static str, role: ClientRole, resource: Resource) -> Method {
    Method { name, need: Need::Role(role), resource }
}

impl Method {
    /// A method for health checks or for describing the API, which anyone may call.
    pub(crate) const fn probe(name: &'static str) -> Self {
        Self { name, need: Need::Nothing, resource: Resource::Probes }
    }
}

impl Service {
    /// Checks that the caller may call `method`, and that this node is of the cluster that the
    /// caller expects, if it names one.
    ///
    /// Also gives this cluster's identity, for the transport to send with the answer. A call that needs
    /// no credentials is not told the identity.
    pub(crate) fn admit(
        &self,
        connection: Arc<Connection>,
        method: &Method,
        authorization: Option<&[u8]>,
        expected_cluster: Option<&[u8]>,
    ) -> Result<(Admission, Option<Bytes>), Error> {
        let client = connection.admit(method.need, authorization)?;
        let identity = self.identity.check(expected_cluster)?;
        Ok((Admission { connection, client }, (method.need != Need::Nothing).then_some(identity)))
    }
}
