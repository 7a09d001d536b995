//! The public listener's workers. Each has its own runtime, pipeline and connection pool.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, mpsc};

use super::assemble::{Blueprint, Public};
use super::connection::{self, Acceptor, Terms};
use super::thread::RuntimeThread;

/// Connections that a worker has been given and has not picked up yet.
const BACKLOG: usize = 128;

pub(super) type Inbox = mpsc::Sender<(TcpStream, OwnedSemaphorePermit)>;

pub(super) fn start_worker(number: usize, blueprint: Blueprint, terms: Terms) -> io::Result<(RuntimeThread, Inbox)> {
    RuntimeThread::start(&format!("apix-worker-{number}"), async move || {
        let public = Arc::new(Public { admin: blueprint.admin.clone(), pipeline: blueprint.pipeline() });
        let (inbox, mut given): (Inbox, _) = mpsc::channel(BACKLOG);
        tokio::spawn(async move {
            while let Some((stream, permit)) = given.recv().await {
                match tokio::net::TcpStream::from_std(stream) {
                    Ok(stream) => drop(tokio::spawn(connection::serve(stream, permit, public.clone(), terms))),
                    Err(error) => tracing::warn!(%error, "cannot take over a connection"),
                }
            }
        });
        inbox
    })
}

/// Gives connections to the workers in turn.
pub(super) async fn deal(acceptor: Acceptor, workers: Vec<Inbox>) {
    for worker in workers.iter().cycle() {
        let Some((stream, permit)) = acceptor.next().await else { return };
        if let Ok(stream) = stream.into_std()
            && worker.send((stream, permit)).await.is_err()
        {
            return;
        }
    }
}
