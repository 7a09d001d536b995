//! The Generic Endpoint Proxy: passes a request on to an exposed service, and the answer back as it is.

use super::{Call, Engine, EngineFuture, Outcome};
use crate::futures::boxed;
use crate::http::headers;

pub(super) struct EndpointProxy;

impl Engine for EndpointProxy {
    fn call<'a>(&'a self, mut call: Call<'a>) -> EngineFuture<'a> {
        boxed(|| async move {
            let mut request = call.take_request();
            if call.exchange.caller.wants_websocket {
                headers::add_upgrade(request.headers_mut());
            }
            call.send_in_place(&call.path_at_endpoint(), &mut request).await.map_or_else(Outcome::Fail, Outcome::Answer)
        })
    }
}
