//! The Generic Intercepting Proxy: shows a request or an answer to a service, and acts on the reply.

use http::{HeaderMap, Method, StatusCode, Uri, header};

use super::{Call, Changes, Engine, EngineFuture, Failure, Outcome};
use crate::futures::boxed;
use crate::http::{Broken, Request, Response, headers};
use crate::model::{Duty, Stage};

pub(super) struct InterceptingProxy;

impl Engine for InterceptingProxy {
    fn call<'a>(&'a self, mut call: Call<'a>) -> EngineFuture<'a> {
        boxed(|| async move { intercept(&mut call).await.unwrap_or_else(Outcome::Fail) })
    }
}

async fn intercept(call: &mut Call<'_>) -> Result<Outcome, Failure> {
    let mut request = question(call);
    let reply = call.send_in_place(&call.path_at_endpoint(), &mut request).await?;
    read_reply(call, reply).await
}

pub(super) async fn read_reply(call: &Call<'_>, reply: Response) -> Result<Outcome, Failure> {
    let (stage, status) = (call.stage(), reply.status());
    let is_answer = stage == Stage::Origin || !status.is_success() || has_modality(&reply, "terminal");
    match status.as_u16() {
        200..500 if is_answer && !stage.is_on_the_way_out() => Ok(Outcome::Answer(reply)),
        // A redactor that leaves nothing must not be taken to keep everything.
        200..300 if status != StatusCode::NO_CONTENT && call.entry.extension.policy.is(Duty::Redactor) => {
            let changes = changes(reply).await?;
            Ok(Outcome::Continue(Changes { body: Some(changes.body.unwrap_or_default()), ..changes }))
        }
        200..300 => changes(reply).await.map(Outcome::Continue),
        _ => Err(Failure::replied(reply)),
    }
}

fn question(call: &mut Call) -> Request {
    let caller = call.exchange.caller;
    let mut request = call.take_request();
    if call.stage().is_on_the_way_out() {
        *request.method_mut() = Method::POST;
        *request.uri_mut() = Uri::default();
        caller.lend_credentials(request.headers_mut());
    }
    request.headers_mut().remove(header::HOST);
    describe(call, request.headers_mut());
    request
}

/// Says why the call is made.
pub(super) fn describe(call: &Call, fields: &mut HeaderMap) {
    let modality = match call.stage() {
        Stage::Request => "intercept; incoming",
        Stage::Response => "intercept; outgoing",
        Stage::RequestError | Stage::ResponseError => "intercept; error",
        Stage::Origin | Stage::Exposed => "respond",
    };
    call.exchange.caller.describe(modality, fields);
    fields.extend(call.status().map(|status| (headers::APIX_STATUS, status.as_u16().into())));
    fields.extend(call.error().map(|error| (headers::APIX_ERROR, headers::printable(error))));
}

fn has_modality(reply: &Response, wanted: &str) -> bool {
    let mut words = headers::list(reply.headers(), &headers::APIX_MODALITY).flat_map(|item| item.split([';', ' ']));
    words.any(|word| word.eq_ignore_ascii_case(wanted))
}

async fn changes(reply: Response) -> Result<Changes, Failure> {
    let resume = has_modality(&reply, "resume");
    let (http::response::Parts { headers, .. }, body) = reply.into_parts();
    let status = headers.get(headers::APIX_STATUS).map(|status| {
        (StatusCode::from_bytes(status.as_bytes()).ok().filter(|status| (200..600).contains(&status.as_u16())))
            .ok_or_else(|| Failure::new("its service's Apix-Status is not a status from 200 to 599"))
    });
    let body = body.unless_empty().await.map_err(|error| Broken::problem(&*error))?;
    Ok(Changes { status: status.transpose()?, headers, body, resume })
}
