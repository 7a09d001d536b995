//! The Generic Intercepting Proxy: shows a request or an answer to a service, and acts on the reply.

use http::{HeaderValue, Method, StatusCode, Uri, header};

use super::{Call, Changes, Engine, EngineFuture, Failure, Outcome};
use crate::http::{Broken, Request, Response, headers};
use crate::model::Stage;

pub(super) struct InterceptingProxy;

impl Engine for InterceptingProxy {
    fn call<'a>(&'a self, call: Call<'a>) -> EngineFuture<'a> {
        Box::pin(async move { intercept(call).await.unwrap_or_else(Outcome::Fail) })
    }
}

async fn intercept(mut call: Call<'_>) -> Result<Outcome, Failure> {
    let request = question(&mut call);
    let reply = call.send("", request).await?;
    let (status, incoming) = (reply.status(), call.stage() == Stage::Request);
    if status.is_success() && !(incoming && is_terminal(&reply)) {
        changes(reply).await.map(Outcome::Continue)
    } else if incoming && (200..500).contains(&status.as_u16()) {
        Ok(Outcome::Answer(reply))
    } else {
        Err(Failure::replied(reply))
    }
}

fn question(call: &mut Call) -> Request {
    let caller = call.exchange.caller;
    let mut request = call.take_request();
    let modality = match call.status() {
        None => "intercept; incoming",
        Some(status) => {
            *request.method_mut() = Method::POST;
            *request.uri_mut() = Uri::default();
            request.headers_mut().insert(headers::APIX_STATUS, status.as_u16().into());
            caller.lend_credentials(request.headers_mut());
            "intercept; outgoing"
        }
    };
    let fields = request.headers_mut();
    fields.remove(header::HOST);
    fields.insert(headers::APIX_MODALITY, HeaderValue::from_static(modality));
    fields.insert(headers::APIX_METHOD, headers::value(caller.method.to_string()));
    fields.insert(headers::APIX_REQUEST_URI, headers::value(format!("{}{}", caller.origin, caller.target)));
    request
}

fn is_terminal(reply: &Response) -> bool {
    let mut words = headers::list(reply.headers(), &headers::APIX_MODALITY).flat_map(|item| item.split([';', ' ']));
    words.any(|word| word.eq_ignore_ascii_case("terminal"))
}

async fn changes(reply: Response) -> Result<Changes, Failure> {
    let (http::response::Parts { headers, .. }, body) = reply.into_parts();
    let status = headers.get(headers::APIX_STATUS).map(|status| {
        (StatusCode::from_bytes(status.as_bytes()).ok().filter(|status| (200..600).contains(&status.as_u16())))
            .ok_or_else(|| Failure::new("its service's Apix-Status is not a status from 200 to 599"))
    });
    let body = body.unless_empty().await.map_err(|error| Broken::problem(&*error))?;
    Ok(Changes { status: status.transpose()?, headers, body })
}
