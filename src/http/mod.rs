//! HTTP mechanics that know nothing of Fedora or of extensions.

mod body;
mod caller;
pub(crate) mod headers;
mod kept;
pub(crate) mod link;
mod origin;
mod problem;
mod spool;
mod watched;

pub use body::Body;
pub(crate) use body::{BoxError, ReadError};
pub(crate) use caller::{Admission, Caller, Peer, RequestId};
pub(crate) use kept::Kept;
pub(crate) use origin::Origin;
pub(crate) use problem::{Cause, Problem};
pub(crate) use spool::{Payload, Spool, SpoolLimits, Spooling};
pub(crate) use watched::{Broken, Sender, Watched};

pub(crate) type Request = http::Request<Body>;
pub(crate) type Response = http::Response<Body>;

/// An answer of the gateway's own making.
pub(crate) fn answer(status: http::StatusCode, media_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = empty_answer(status);
    *response.body_mut() = body.into();
    response.headers_mut().insert(http::header::CONTENT_TYPE, http::HeaderValue::from_static(media_type));
    response
}

pub(crate) fn empty_answer(status: http::StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub(crate) fn json_answer(status: http::StatusCode, json: &serde_json::Value) -> Response {
    answer(status, "application/json", format!("{json:#}\n"))
}
