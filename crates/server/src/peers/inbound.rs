//! Admitting a peer's link and receiving from it.

use std::sync::{Arc, PoisonError};
use std::time::Duration;

use futures::stream::{self, BoxStream, StreamExt};
use lockstep_clock::ReplicaId;
use lockstep_proto::pb::peer::peer_service_server::PeerService;
use lockstep_proto::pb::peer::{
    ConsultRequest, ConsultResponse, IdentifyRequest, IdentifyResponse, LinkRequest, LinkResponse,
};
use lockstep_replica::{Charter, Seat};
use lockstep_store::sealed;
use tokio::time::{Instant, timeout};
use tonic::{Request, Response, Status, Streaming};

use super::Peers;
use super::hello::Hello;
use super::link::{Link, cause};
use crate::service::Connection;

const DIAL_BACK_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a blank node that joins waits for the nodes in its file, before it accepts a charter
/// from any other node.
const JOIN_PATIENCE: Duration = Duration::from_secs(5);
/// A refused node dials again and again, so refusals are logged no more often than this.
const REFUSAL_LOG_INTERVAL: Duration = Duration::from_secs(10);

#[tonic::async_trait]
impl PeerService for Peers {
    type LinkStream = BoxStream<'static, Result<LinkResponse, Status>>;

    async fn identify(
        &self,
        _: Request<IdentifyRequest>,
    ) -> Result<Response<IdentifyResponse>, Status> {
        Ok(Response::new(IdentifyResponse { hello: Some(self.hello().into()) }))
    }

    async fn link(
        &self,
        request: Request<Streaming<LinkRequest>>,
    ) -> Result<Response<Self::LinkStream>, Status> {
        let (connection, mut requests) = (connection(&request)?, request.into_inner());
        let Some(LinkRequest { hello: Some(hello), to, charter, .. }) = requests.message().await?
        else {
            return Err(Status::invalid_argument("a link must begin with a hello"));
        };
        let theirs = Hello::from(hello);
        let name = &theirs.me.name;
        let is_genuine = connection.caller.check_is(name);
        is_genuine
            .map_err(|why| self.refuse(format!("a caller claims to be {name}, but {why}")))?;
        let link = self.admit(&theirs, ReplicaId::new(to), &charter).await?;

        let engine = self.engine.clone();
        let receive = async move {
            loop {
                let request = tokio::select! {
                    request = requests.message() => request?,
                    () = engine.stopped() => None,
                    () = link.retired() => return Err(Status::unavailable("it no longer wants the link")),
                };
                let request = request.ok_or_else(|| Status::unavailable("it is stopping"))?;
                link.note_heard();
                engine.deliver(theirs.me.id, theirs.run, request.messages).await?;
            }
        };
        Ok(Response::new(stream::once(receive).boxed()))
    }

    async fn consult(
        &self,
        request: Request<ConsultRequest>,
    ) -> Result<Response<ConsultResponse>, Status> {
        // A removed node still has a valid certificate, so the caller must also be a current peer.
        let connection = connection(&request)?;
        if !self.links.all().iter().any(|link| connection.caller.check_is(&link.peer.name).is_ok())
        {
            return Err(Status::permission_denied("the caller is not among this node's peers"));
        }
        self.register.handle_consult(request.into_inner()).await.map(Response::new)
    }
}

impl Peers {
    /// Checks a peer that opens a link, dials back to it, and tells the engine of the link.
    async fn admit(
        &self,
        theirs: &Hello,
        to: ReplicaId,
        charter: &[u8],
    ) -> Result<Arc<Link>, Status> {
        let mine = self.hello();
        let (me, them) = (&mine.me.name, &theirs.me.name);
        mine.admit(theirs).map_err(|reason| self.refuse(reason))?;
        if to != mine.me.id {
            let meant = self.engine.charter().name(to);
            return Err(self.refuse(format!(
                "{them} dialled the address that it has for {meant}, but reached {me}"
            )));
        }
        let Some(link) = self.links.get(theirs.me.id).filter(|link| link.peer == theirs.me) else {
            // The caller may have been added while this node was away, or before this node's disk
            // was wiped. So this node adopts the caller's charter if that is newer, and the
            // caller's next try gets through. There are two exceptions:
            // - A blank node that joins waits for the nodes in its own file first, since the caller
            //   may be left over from before a reset.
            // - A removed node still has a valid certificate, and must not seat itself again.
            let is_removed = |seat: &Seat| seat.is_removed && seat.info().name == *them;
            let is_alone =
                || self.links.all().iter().all(|link| link.dead_for() >= Some(JOIN_PATIENCE));
            if (mine.lineage.is_some() || !self.config.settings.joins || is_alone())
                && !(self.trust.is_some() && self.engine.charter().seats().any(is_removed))
                && let Some(charter) = sealed::decode::<Arc<Charter>>(charter)
                && charter.succeeds(&self.engine.charter())
            {
                self.engine.adopt_from_stranger(charter).await;
            }
            return Err(self.refuse(format!(
                "{me} knows of no node {}: it was removed, or never added",
                theirs.me
            )));
        };

        let _in_order = link.admitting.lock().await;
        let there = timeout(DIAL_BACK_TIMEOUT, self.identify_at(&link)).await;
        let there =
            there.unwrap_or_else(|_| Err(Status::unavailable("no answer"))).map_err(|status| {
                let address = &link.address;
                Status::unavailable(format!(
                    "{me} cannot dial back to {address}: {}",
                    cause(&status)
                ))
            })?;
        if there.run != theirs.run {
            mine.admit(&there).map_err(|reason| self.refuse(reason))?;
            return Err(self.refuse(if there.me.id == theirs.me.id {
                format!("{}, at {}", theirs.duplicates(&there), link.address)
            } else {
                format!("{them} is expected at {}, but {} is there", link.address, there.me.name)
            }));
        }
        link.note_release(theirs.release.clone());
        self.engine
            .link_from(theirs.me.id, (theirs.node, theirs.run), theirs.release.newest)
            .await?;
        link.redial.notify_one();
        Ok(link.clone())
    }

    async fn identify_at(&self, link: &Link) -> Result<Hello, Status> {
        let response = self.connect(link).await?.identify(IdentifyRequest {}).await?;
        Ok(response.into_inner().hello.unwrap_or_default().into())
    }

    /// Gives the error for a refused link, and logs the reason unless it was logged recently.
    pub(super) fn refuse(&self, reason: String) -> Status {
        let mut logged = self.refusals_logged.lock().unwrap_or_else(PoisonError::into_inner);
        logged.retain(|_, at| at.elapsed() < REFUSAL_LOG_INTERVAL);
        if logged.len() < 16 && !logged.contains_key(&reason) {
            tracing::warn!("refused a link: {reason}");
            logged.insert(reason.clone(), Instant::now());
        }
        Status::failed_precondition(format!("refused: {reason}"))
    }
}

fn connection<T>(request: &Request<T>) -> Result<Arc<Connection>, Status> {
    let connection = request.extensions().get().cloned();
    connection.ok_or_else(|| Status::internal("the call has not come through the peer port"))
}
