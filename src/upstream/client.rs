//! Sends one request over HTTP/1.1 and returns the answer as it is. It follows no redirect and keeps no cookie.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode, Version, header};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::client::conn::TrySendError;

use tokio::time::{Instant, timeout_at};

use super::Trust;
use super::connection::Connection;
use super::instances::InFlight;
use super::pool::{Pool, PooledBody};
use super::upload::Progress;
use crate::http::{Body, Broken, Cause, Origin, Problem, Request, Response, Sender, Tunnel, Watched, headers};

const CONNECT_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Destination<'a> {
    pub origin: &'a Origin,
    /// What to call it in an error, which must not give its address.
    pub role: &'static str,
    /// How long it may be silent.
    pub patience: Duration,
}

pub(super) struct Unanswered {
    pub problem: Problem,
    /// The request, whole, if none of it went out.
    pub unsent: Option<Box<Request>>,
}

impl From<Problem> for Unanswered {
    fn from(problem: Problem) -> Self {
        Self { problem, unsent: None }
    }
}

#[derive(Clone)]
pub(crate) struct Client {
    pool: Arc<Pool>,
    trust: Arc<Trust>,
}

enum Fault {
    Unreachable(io::Error),
    Silent,
    Broke(hyper::Error),
}

impl Client {
    /// Belongs to the runtime that it is made on.
    pub fn new(trust: Arc<Trust>) -> Self {
        Self { pool: Pool::start(), trust }
    }

    /// The request's URI is a path, and its `Host` is already set.
    pub async fn send(&self, to: Destination<'_>, request: Request) -> Result<Response, Problem> {
        self.try_send(to, request, None).await.map_err(|unanswered| unanswered.problem)
    }

    pub(super) async fn can_connect(&self, origin: &Origin, patience: Duration) -> bool {
        Connection::open(origin, &self.trust, patience).await.is_ok()
    }

    /// `in_flight` is kept until the answer has been read.
    pub(super) async fn try_send(
        &self,
        to: Destination<'_>,
        mut request: Request,
        in_flight: Option<InFlight>,
    ) -> Result<Response, Unanswered> {
        frame(&mut request);
        let (mut progress, may_upgrade) = (None, request.headers().contains_key(header::UPGRADE));
        let home = self.pool.to(to.origin);
        let mut idle = home.take();
        let (mut connection, mut answer) = loop {
            let reused = idle.is_some();
            let mut connection = match idle.take() {
                Some(connection) => connection,
                None => match Box::pin(Connection::open(to.origin, &self.trust, CONNECT_TIME.min(to.patience))).await {
                    Ok(connection) => connection,
                    Err(error) => {
                        return Err(Unanswered {
                            problem: Fault::Unreachable(error).problem(&to),
                            unsent: Some(Box::new(request)),
                        });
                    }
                },
            };
            if progress.is_none() && request.body().try_clone().is_none() {
                progress = Some(Progress::track(&mut request));
            }
            // The upstream may close an idle connection just as we write. It may also have acted, so
            // a request that has gone out is sent again only if that is harmless.
            let spare = if reused && request.method().is_safe() { copy_of(&request) } else { None };
            let sent = unless_silent(connection.sender.try_send_request(request), progress.as_ref(), to.patience).await;
            request = match sent.ok_or_else(|| Fault::Silent.problem(&to))? {
                Ok(answer) => break (connection, answer),
                Err(error) => unsent_or(error, spare, reused).map_err(|fault| fault.problem(&to))?,
            };
        };
        if answer.status() == StatusCode::SWITCHING_PROTOCOLS {
            if !may_upgrade {
                return Err(
                    Problem::new(Cause::UpstreamBroke, format!("{} switched protocols unasked", to.role)).into()
                );
            }
            connection.hand_over();
            let tunnel = Tunnel(hyper::upgrade::on(&mut answer), to.patience);
            answer.extensions_mut().insert(tunnel);
        }
        let mut response = answer.map(|body: Incoming| {
            let body = Watched::new(body, Sender::Upstream, to.patience);
            Body::new(PooledBody { body, connection: Some(connection), home, _in_flight: in_flight })
        });
        *response.version_mut() = Version::HTTP_11;
        headers::remove_hop_by_hop(response.headers_mut());
        Ok(response)
    }
}

/// Makes the framing headers agree with the body, which an extension may have replaced.
fn frame(request: &mut Request) {
    *request.version_mut() = Version::HTTP_11;
    let usually_has_body = matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH);
    let length = request.body().size_hint().exact();
    let fields = request.headers_mut();
    match length {
        Some(0) if !usually_has_body && !fields.contains_key(header::CONTENT_LENGTH) => None,
        Some(length) => fields.insert(header::CONTENT_LENGTH, length.into()),
        None => {
            fields.remove(header::CONTENT_LENGTH);
            fields.insert(header::TRANSFER_ENCODING, http::HeaderValue::from_static("chunked"))
        }
    };
}

/// `None` if its body streams.
pub(super) fn copy_of(request: &Request) -> Option<Request> {
    let mut copy = Request::new(request.body().try_clone()?);
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    Some(copy)
}

fn unsent_or(mut error: TrySendError<Request>, spare: Option<Request>, reused: bool) -> Result<Request, Fault> {
    let unsent = error.take_message().filter(|_| reused);
    unsent.or(spare).ok_or_else(|| Fault::Broke(error.into_error()))
}

/// An upstream that is still taking an upload is not silent.
async fn unless_silent<T>(answer: impl Future<Output = T>, upload: Option<&Progress>, patience: Duration) -> Option<T> {
    let mut answer = pin!(answer);
    let mut deadline = Instant::now() + patience;
    loop {
        if let Ok(answer) = timeout_at(deadline, &mut answer).await {
            return Some(answer);
        }
        deadline = Some(upload?.silent_since() + patience).filter(|&later| later > Instant::now())?;
    }
}

impl Fault {
    fn problem(self, to: &Destination) -> Problem {
        let (role, seconds) = (to.role, to.patience.as_secs_f64());
        let problem = |cause, what: &str| Problem::new(cause, format!("{role} {what}")).privately(to.origin);
        match self {
            Self::Unreachable(error) if error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) => {
                problem(Cause::Unreachable, "failed the TLS handshake; a private authority goes in `upstream-ca`")
                    .because(&error)
            }
            Self::Unreachable(error) => problem(Cause::Unreachable, "cannot be reached").because(&error),
            Self::Silent => problem(Cause::UpstreamSilent, &format!("was silent for {seconds} s")),
            Self::Broke(error) if Broken::behind(&error).is_some() => Broken::problem(&error),
            Self::Broke(error) => {
                problem(Cause::UpstreamBroke, "closed the connection or gave no valid answer").because(&error)
            }
        }
    }
}
