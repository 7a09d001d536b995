//! The public listener's workers. Each has its own runtime, pipeline and connection pool.

use std::io;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::sync::mpsc;

use super::connection;
use super::connection_config::ConnectionConfig;
use super::dispatch::{Accepted, Offer, WorkerSender, dispatch, worker_queue};
use super::listener::Acceptor;
use super::session::Handler;
use super::shared::SharedState;
use super::thread::RuntimeThread;
use crate::admin::Admin;
use crate::gateway::Pipeline;
use crate::http::{CorsOrigins, Peer, Problem, Request, RequestId, Response, max_forwards};
use crate::model::{HookId, LOADER};

/// The handler of one worker.
struct Public {
    pipeline: Arc<Pipeline>,
    admin: Arc<Admin>,
}

impl Handler for Public {
    async fn handle(
        &self,
        mut request: Request,
        peer: &Peer,
        id: RequestId,
    ) -> Result<Response, Problem> {
        let origins = &self.admin.config.cors_origin;
        let allowed_origin = if origins.0.is_empty() {
            None
        } else {
            origins.admit(request.headers())
        };
        let result = match allowed_origin.and_then(|_| CorsOrigins::preflight_response(&request)) {
            Some(preflight) => Ok(preflight),
            None if max_forwards::ends_here(&request) => peer
                .origin(&request)
                .and_then(|_| max_forwards::final_response(&request)),
            None if self
                .pipeline
                .components
                .uris
                .prefixes
                .is_reserved(request.uri().path()) =>
            {
                let handle = |request| self.administer(request, peer);
                Box::pin(self.admin.wrong_tokens.limit(request, peer, handle)).await
            }
            None => self.pipeline.handle(&mut request, peer, id).await,
        };
        let mut response = result.unwrap_or_else(|problem| problem.into_response(id));
        if !origins.0.is_empty() {
            CorsOrigins::mark(response.headers_mut(), allowed_origin);
        }
        Ok(response)
    }
}

impl Public {
    /// These requests carry the admin token, so they must not enter the pipeline.
    async fn administer(&self, request: Request, peer: &Peer) -> Result<Response, Problem> {
        let prefixes = &self.pipeline.components.uris.prefixes;
        let uri = request.uri().clone();
        match prefixes
            .below_loader(uri.path())
            .filter(|_| !HookId::is_registration(uri.path()))
        {
            Some(rest) => {
                let own_uri = format!(
                    "{}{}//{LOADER}",
                    self.pipeline.components.ingress.origin_of(&request, peer)?,
                    prefixes.services
                );
                self.admin
                    .handle_loader(request, peer, rest, &own_uri)
                    .await
            }
            None => self.admin.handle_hook(request).await,
        }
    }
}

pub(super) fn start_worker(
    number: usize,
    shared: SharedState,
    admin: Arc<Admin>,
    connection_config: ConnectionConfig,
) -> io::Result<(RuntimeThread, WorkerSender)> {
    RuntimeThread::start(&format!("apix-worker-{number}"), async move || {
        let handler = Arc::new(Public {
            admin,
            pipeline: shared.pipeline(),
        });
        let (sender, offers) = worker_queue();
        tokio::spawn(serve_offers(offers, handler, Arc::new(connection_config)));
        sender
    })
}

async fn serve_offers(
    mut offers: mpsc::Receiver<Offer>,
    handler: Arc<Public>,
    connection_config: Arc<ConnectionConfig>,
) {
    while let Some(offer) = offers.recv().await {
        let Some(Accepted { stream, permit }) = offer.take() else {
            continue;
        };
        match TcpStream::from_std(stream) {
            Ok(stream) => {
                connection::spawn(stream, permit, handler.clone(), connection_config.clone());
            }
            Err(error) => tracing::warn!(%error, "cannot take over a connection"),
        }
    }
}

/// Gives connections to the workers in turn. It returns when the gateway is closing and the last of
/// them has ended.
pub(super) async fn accept_loop(acceptor: Acceptor, workers: Vec<WorkerSender>) {
    let workers: Arc<[WorkerSender]> = workers.into();
    for index in (0..workers.len()).cycle() {
        let Some((stream, permit)) = acceptor.next().await else {
            break;
        };
        match stream.into_std() {
            Ok(stream) => {
                tokio::spawn(dispatch(
                    Accepted { stream, permit },
                    workers.clone(),
                    index,
                ));
            }
            Err(error) => tracing::warn!(%error, "cannot hand over a connection"),
        }
    }
    acceptor.finish().await;
}
