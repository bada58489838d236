//! What a call comes with besides its request.

use std::sync::Arc;

use lockstep_ledger::ClientName;

use super::{Connection, Deadline, Error, Usage};
use crate::security::{Client, ClientRole};

/// Who makes one call, and the limits that it runs under.
pub(crate) struct Context {
    pub(crate) admission: Admission,
    /// The usage of the connection that the call came over.
    pub(crate) usage: Usage,
    pub(crate) deadline: Deadline,
}

impl Context {
    pub(crate) fn new(admission: Admission, deadline: Deadline) -> Self {
        Self { usage: admission.connection.usage.clone(), admission, deadline }
    }
}

/// The proof that a call has been [admitted](super::Service::admit).
#[derive(Clone)]
pub(crate) struct Admission {
    pub(super) connection: Arc<Connection>,
    /// It is `None` on a node without TLS.
    pub(super) client: Option<Client>,
}

impl Admission {
    pub(super) fn client_name(&self) -> Option<ClientName> {
        self.client.as_ref().map(|client| client.name.clone())
    }

    /// Checks that the caller has a higher role than its call has needed so far.
    pub(super) fn require(&self, role: ClientRole) -> Result<(), Error> {
        Ok(self.connection.caller.require(role, self.client.as_ref())?)
    }
}
