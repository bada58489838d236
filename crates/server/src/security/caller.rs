//! The other end of one connection, and what it may ask for.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lockstep_ledger::ClientName;
use lockstep_tls::{Certificate, Subject};
use tokio::time::sleep;

use self::AccessDenied::WrongRole;
use super::access::{Credential, Grant};
use super::{ClientRole, Trust};

/// How often an open connection's certificate is checked again, since it may have expired.
const REVIEW_EVERY: Duration = Duration::from_secs(5);

/// What a call asks of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Nothing,
    Role(ClientRole),
    Node,
}

/// Why a caller may not make a call.
#[derive(Debug, thiserror::Error)]
pub(crate) enum AccessDenied {
    #[error("this port needs TLS")]
    TlsRequired,
    #[error("this needs a certificate or a token")]
    NoCredential,
    #[error("{0}")]
    BadCredential(String),
    #[error("{0}")]
    WrongRole(String),
}

/// A client that has proved who it is.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    pub(crate) name: ClientName,
    credential: Credential,
}

/// Who is at the other end of a connection.
pub(crate) enum Caller {
    /// This node has no TLS, and trusts whoever reaches it.
    Anyone,
    /// This node has TLS, and the caller has not used it.
    Plaintext,
    Secured(Box<Secured>),
}

/// A caller that has connected with TLS.
pub(crate) struct Secured {
    trust: Trust,
    chain: Vec<Certificate<'static>>,
    /// The result of checking the certificate at the handshake, if the caller showed one.
    subject: Option<Result<Subject, lockstep_tls::Error>>,
    /// The highest role that calls on this connection have needed, for each credential.
    used: Mutex<BTreeMap<Credential, ClientRole>>,
}

impl Caller {
    pub(crate) fn secured(mut trust: Trust, chain: &[Certificate<'static>]) -> Self {
        trust.access.mark_unchanged();
        let keys = trust.keys.borrow_and_update().clone();
        let subject = (!chain.is_empty()).then(|| keys.identify(chain));
        Self::Secured(
            Secured { trust, chain: chain.into(), subject, used: Mutex::default() }.into(),
        )
    }

    /// Checks that the caller has what a call needs. `authorization` is `Bearer TOKEN`, if the
    /// request has a token. Without it, the caller is known by its certificate. Gives the client, if
    /// the call has needed a role.
    pub(crate) fn admit(
        &self,
        need: Need,
        authorization: Option<&[u8]>,
    ) -> Result<Option<Client>, AccessDenied> {
        match (self, need) {
            (Self::Plaintext, _) => Err(AccessDenied::TlsRequired),
            (Self::Anyone, _) | (_, Need::Nothing) => Ok(None),
            (Self::Secured(caller), Need::Role(role)) => {
                let credential = caller.credential(authorization)?;
                Ok(Some(Client { name: caller.admit_client(role, &credential)?, credential }))
            }
            (Self::Secured(caller), Need::Node) => match caller.subject()? {
                Subject::Node(_) => Ok(None),
                other => Err(WrongRole(format!("this port is for nodes, and not for {other}"))),
            },
        }
    }

    /// Checks that a call which was admitted for `client` may now do what needs a higher `role`.
    pub(crate) fn require(
        &self,
        role: ClientRole,
        client: Option<&Client>,
    ) -> Result<(), AccessDenied> {
        match (self, client) {
            (Self::Anyone, _) => Ok(()),
            (Self::Secured(caller), Some(client)) => {
                caller.admit_client(role, &client.credential).map(drop)
            }
            _ => Err(AccessDenied::NoCredential),
        }
    }

    /// Checks that the caller may speak for the node called `name`.
    pub(crate) fn check_is(&self, name: &str) -> Result<(), String> {
        match self {
            Self::Anyone => Ok(()),
            Self::Secured(caller) if let Some(Ok(subject)) = &caller.subject => {
                subject.check_is(&caller.trust.node(name)).map_err(|error| error.to_string())
            }
            _ => Err("it has no certificate".into()),
        }
    }

    /// Completes once the caller's certificate has stopped or begun to be trusted, or a credential
    /// has lost a role that it has used on this connection.
    pub(crate) async fn revoked(&self) {
        let Self::Secured(caller) = self else { return std::future::pending().await };
        let Trust { mut keys, mut access, .. } = caller.trust.clone();
        loop {
            tokio::select! {
                Ok(()) = keys.changed() => {}
                Ok(()) = access.changed() => {}
                () = sleep(REVIEW_EVERY) => {}
            }
            if !caller.is_still_allowed() {
                return;
            }
        }
    }
}

impl Secured {
    fn admit_client(
        &self,
        needed: ClientRole,
        credential: &Credential,
    ) -> Result<ClientName, AccessDenied> {
        // The access list stays borrowed until the role is noted in `used`. Otherwise the list
        // could change in between, and `revoked` would not see that the role had been used.
        let access = self.trust.access.borrow();
        match (access.0.get(credential), credential) {
            (Some(Grant { name, role }), _) if *role >= needed => {
                let mut used = self.used();
                let highest = used.entry(credential.clone()).or_insert(needed);
                *highest = needed.max(*highest);
                name.parse().map_err(bad)
            }
            (Some(Grant { name, role }), _) => {
                Err(WrongRole(format!("{name} has the role {role}, and this needs {needed}")))
            }
            (None, Credential::TokenHash(_)) => Err(bad("the token is not in the access list")),
            (None, Credential::CommonName(name)) => {
                Err(bad(format!("the common name {name:?} is not in the access list")))
            }
        }
    }

    fn credential(&self, authorization: Option<&[u8]>) -> Result<Credential, AccessDenied> {
        let Some(header) = authorization else {
            return match self.subject()? {
                Subject::Client(name) => Ok(Credential::CommonName(name.clone())),
                other => Err(WrongRole(format!("this port is for clients, and not for {other}"))),
            };
        };
        match header.split_at_checked(b"bearer ".len()) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"bearer ") => {
                Ok(Credential::of_token(token.trim_ascii()))
            }
            _ => Err(bad("the authorization header must be `Bearer TOKEN`")),
        }
    }

    fn subject(&self) -> Result<&Subject, AccessDenied> {
        match &self.subject {
            Some(subject) => subject.as_ref().map_err(bad),
            None => Err(AccessDenied::NoCredential),
        }
    }

    fn is_still_allowed(&self) -> bool {
        let was_trusted = matches!(self.subject, Some(Ok(_)));
        let is_trusted = self.trust.keys.borrow().identify(&self.chain).is_ok();
        let access = self.trust.access.borrow();
        let is_granted = |(credential, used): (_, &ClientRole)| {
            access.0.get(credential).is_some_and(|grant| grant.role >= *used)
        };
        is_trusted == was_trusted && self.used().iter().all(is_granted)
    }

    fn used(&self) -> MutexGuard<'_, BTreeMap<Credential, ClientRole>> {
        self.used.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn bad(message: impl ToString) -> AccessDenied {
    AccessDenied::BadCredential(message.to_string())
}
