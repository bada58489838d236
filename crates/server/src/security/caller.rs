//! The other end of one connection, and what it may ask for.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use lockstep_proto::reason;
use lockstep_tls::{Certificate, Subject};
use tokio::time::sleep;
use tonic::{Code, Status};

use super::access::{Credential, Grant};
use super::{ClientRole, Trust};

/// How soon an open connection feels that its certificate has expired.
const REVIEW_EVERY: Duration = Duration::from_secs(5);

/// What a call asks of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Nothing,
    Role(ClientRole),
    Node,
}

pub(crate) enum Caller {
    /// This node has no TLS, and trusts whoever reaches it.
    Anyone,
    /// This node has TLS, and the caller has not used it.
    Plaintext,
    Secured(Box<Secured>),
}

pub(crate) struct Secured {
    trust: Trust,
    chain: Vec<Certificate<'static>>,
    /// Whose the certificate was at the handshake, if there is one.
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

    pub(crate) fn admit(&self, need: Need, headers: &HeaderMap) -> Result<(), Status> {
        match (self, need) {
            (Self::Plaintext, _) => Err(unknown(reason::TLS_REQUIRED, "this port needs TLS")),
            (Self::Anyone, _) | (_, Need::Nothing) => Ok(()),
            (Self::Secured(caller), Need::Role(role)) => caller.admit_client(role, headers),
            (Self::Secured(caller), Need::Node) => match caller.subject()? {
                Subject::Node(_) => Ok(()),
                other => Err(forbidden(format!("this port is for nodes, and not for {other}"))),
            },
        }
    }

    /// Checks that it may speak for the node called `name`.
    pub(crate) fn check_is(&self, name: &str) -> Result<(), String> {
        match self {
            Self::Anyone => Ok(()),
            Self::Secured(caller) if let Some(Ok(subject)) = &caller.subject => {
                subject.check_is(&caller.trust.node(name)).map_err(|error| error.to_string())
            }
            _ => Err("it has no certificate".into()),
        }
    }

    /// Completes once something that the caller was let in on no longer holds.
    pub(crate) async fn disowned(&self) {
        let Self::Secured(caller) = self else { return std::future::pending().await };
        let Trust { mut keys, mut access, .. } = caller.trust.clone();
        loop {
            tokio::select! {
                Ok(()) = keys.changed() => {}
                Ok(()) = access.changed() => {}
                () = sleep(REVIEW_EVERY) => {}
            }
            if !caller.is_in_good_standing() {
                return;
            }
        }
    }
}

impl Secured {
    fn admit_client(&self, needed: ClientRole, headers: &HeaderMap) -> Result<(), Status> {
        let credential = self.credential(headers)?;
        // Held until the use is noted, so that a review cannot come in between and miss it.
        let access = self.trust.access.borrow();
        match (access.0.get(&credential), &credential) {
            (Some(Grant { role, .. }), _) if *role >= needed => {
                let mut used = self.used();
                let highest = used.entry(credential).or_insert(needed);
                *highest = needed.max(*highest);
                Ok(())
            }
            (Some(Grant { name, role }), _) => {
                Err(forbidden(format!("{name} has the role {role}, and this needs {needed}")))
            }
            (None, Credential::TokenHash(_)) => Err(bad("the token is not in the access list")),
            (None, Credential::CommonName(name)) => {
                Err(bad(format!("the common name {name:?} is not in the access list")))
            }
        }
    }

    fn credential(&self, headers: &HeaderMap) -> Result<Credential, Status> {
        let Some(header) = headers.get(AUTHORIZATION) else {
            return match self.subject()? {
                Subject::Client(name) => Ok(Credential::CommonName(name.clone())),
                other => Err(forbidden(format!("this port is for clients, and not for {other}"))),
            };
        };
        match header.as_bytes().split_at_checked(b"bearer ".len()) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"bearer ") => {
                Ok(Credential::of_token(token.trim_ascii()))
            }
            _ => Err(bad("the authorization header must be `Bearer TOKEN`")),
        }
    }

    fn subject(&self) -> Result<&Subject, Status> {
        match &self.subject {
            Some(subject) => subject.as_ref().map_err(bad),
            None => Err(unknown(reason::NO_CREDENTIAL, "this needs a certificate or a token")),
        }
    }

    fn is_in_good_standing(&self) -> bool {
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

fn unknown(reason: &str, message: impl ToString) -> Status {
    reason::status(Code::Unauthenticated, reason, message.to_string(), &[])
}

fn bad(message: impl ToString) -> Status {
    unknown(reason::BAD_CREDENTIAL, message)
}

fn forbidden(message: String) -> Status {
    reason::status(Code::PermissionDenied, reason::WRONG_ROLE, message, &[])
}
