//! Sends one request over HTTP/1.1 and returns the answer as it is. It follows no redirect and keeps no cookie.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::{StatusCode, header};

use super::Trust;
use super::connection::Connection;
use super::instances::InFlight;
use super::pool::{Lease, Pool};
use crate::futures::aside;
use crate::http::{Body, Broken, Cause, Origin, Problem, Request, Response, Stamp, shortage};
use crate::http1::parse::Head;
use crate::http1::{Fault, Incoming, Lender, Tunnel};

const CONNECT_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Destination<'a> {
    pub origin: &'a Origin,
    /// What to call it in an error, which must not give its address.
    pub role: &'static str,
    /// How long it may be silent.
    pub patience: Duration,
    /// What it is told beside the request's own headers.
    pub stamps: &'a [Stamp<'a>],
}

pub(super) struct Unanswered {
    pub problem: Problem,
    /// Whether none of the request went out, so that it is still whole.
    pub is_unsent: bool,
}

impl From<Problem> for Unanswered {
    fn from(problem: Problem) -> Self {
        Self { problem, is_unsent: false }
    }
}

#[derive(Clone)]
pub(crate) struct Client {
    pool: Arc<Pool>,
    trust: Arc<Trust>,
}

impl Client {
    /// Belongs to the runtime that it is made on.
    pub fn new(trust: Arc<Trust>) -> Self {
        Self { pool: Pool::start(), trust }
    }

    /// The request's URI is a path, and its `Host` is set or stamped. A body that streams is taken out of it.
    pub async fn send(&self, to: Destination<'_>, request: &mut Request) -> Result<Response, Problem> {
        self.try_send(to, request, None).await.map_err(|unanswered| unanswered.problem)
    }

    pub(super) async fn can_connect(&self, origin: &Origin, patience: Duration) -> bool {
        Connection::open(origin, &self.trust, patience).await.is_ok()
    }

    /// `in_flight` is kept until the answer has been read.
    pub(super) async fn try_send(
        &self,
        to: Destination<'_>,
        request: &mut Request,
        in_flight: Option<InFlight>,
    ) -> Result<Response, Unanswered> {
        let home = self.pool.to(to.origin);
        let mut idle = home.take();
        let (Head { message: mut response, framing, is_persistent }, mut reader, upload) = loop {
            // The upstream may close an idle connection just as we write. It may also have acted, so
            // a request that has gone out is sent again only if that is harmless.
            let may_repeat = idle.is_some() && request.method().is_safe() && request.body().is_at_hand();
            let connection = match idle.take() {
                Some(connection) => connection,
                None => match aside(|| Connection::open(to.origin, &self.trust, CONNECT_TIME.min(to.patience))).await {
                    Ok(connection) => connection,
                    Err(error) => {
                        return Err(Unanswered { problem: to.unreachable(&error), is_unsent: true });
                    }
                },
            };
            match connection.ask(request, to.stamps, to.patience).await {
                Ok(answered) => break answered,
                Err(fault) if may_repeat && !matches!(fault, Fault::Silent) => {}
                Err(fault) => return Err(to.failed(&fault).into()),
            }
        };
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let writer = (upload.into_writer(false).filter(|_| request.headers().contains_key(header::UPGRADE)))
                .ok_or_else(|| to.problem(Cause::UpstreamBroke, "switched protocols unasked"))?;
            let upstream = Arc::new(Mutex::new(Some((reader, writer))));
            response.extensions_mut().insert(Tunnel { upstream, patience: to.patience });
            return Ok(response);
        }
        let is_accepted = response.status().is_success();
        let lease = Lease { upload, is_accepted, home: is_persistent.then_some(home), _in_flight: in_flight };
        *response.body_mut() = match reader.whole_body(framing) {
            Some(body) => {
                lease.take_back(reader);
                body.into()
            }
            None => Body::new(Incoming::new(reader, framing, to.patience, lease)),
        };
        Ok(response)
    }
}

impl Destination<'_> {
    fn problem(&self, cause: Cause, what: &str) -> Problem {
        Problem::new(cause, format!("{} {what}", self.role)).privately(self.origin)
    }

    fn unreachable(&self, error: &io::Error) -> Problem {
        if shortage(error).is_some() {
            return Problem::unavailable(&format!("{} cannot be called", self.role), error);
        }
        let what = match error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) {
            true => "failed the TLS handshake; a private authority goes in `upstream-ca`",
            false => "cannot be reached",
        };
        self.problem(Cause::Unreachable, what).because(error)
    }

    fn failed(&self, fault: &Fault) -> Problem {
        match fault {
            Fault::Silent => {
                self.problem(Cause::UpstreamSilent, &format!("was silent for {} s", self.patience.as_secs_f64()))
            }
            Fault::Source(error) => Broken::problem(&**error),
            _ => self.problem(Cause::UpstreamBroke, "closed the connection or gave no valid answer").because(fault),
        }
    }
}
