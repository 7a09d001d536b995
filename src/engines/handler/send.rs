//! Makes a sub-request, and sends it with no more of the client's identity than its destination is due.

use http::{Method, header};
use serde_json::Value;

use super::Place;
use super::evaluate::as_text;
use super::run::{Draft, Run, template_failed};
use crate::http::{Cause, Problem, Request, Response, headers};
use crate::model::handler::Message;
use crate::upstream::Destination;

pub(super) struct SubRequest {
    place: Place,
    /// The path and the query there. The path may be empty.
    target: String,
    request: Request,
}

impl Run<'_> {
    pub fn sub_request(&self, message: &Message, mut draft: Draft) -> Result<SubRequest, Problem> {
        let (place, target) = self.target(message.address.unwrap_or_default(), draft.fields.get("query"))?;
        let method = match draft.fields.get("method").filter(|method| !matches!(method, Value::Null) && *method != "") {
            Some(method) => {
                as_text(method).to_ascii_uppercase().parse().ok().filter(|method| method != Method::CONNECT)
            }
            // With `HEAD` there would be nothing to build the answer from, and that nothing might be cached.
            None if message.has_method() || self.exchange.caller.method == Method::HEAD => Some(Method::GET),
            None => Some(self.exchange.caller.method.clone()),
        };
        let method: Method = method.ok_or_else(|| template_failed("the method is not one".into()))?;
        let (mut fields, body) = draft.take_message(method == Method::POST && !matches!(place, Place::Buckets))?;
        headers::remove_where(&mut fields, |name| {
            headers::is_the_gateways(name)
                || headers::is_forwarding(name)
                || matches!(*name, header::HOST | header::ACCEPT_ENCODING)
        });
        fields.insert(headers::X_REQUEST_ID, headers::value(self.exchange.caller.id.to_string()));
        let mut request = Request::new(body);
        (*request.method_mut(), *request.headers_mut()) = (method, fields);
        Ok(SubRequest { place, target, request })
    }

    pub async fn send(&self, SubRequest { place, target, mut request }: SubRequest) -> Result<Response, Problem> {
        let (exchange, caller) = (&self.exchange, self.exchange.caller);
        let path = &target[..target.find('?').unwrap_or(target.len())];
        let whole = if path.is_empty() { format!("/{target}") } else { target.clone() };
        *request.uri_mut() =
            whole.parse().map_err(|_| Problem::new(Cause::PathTooDeep, "its uri is too long or malformed"))?;
        let fields = request.headers_mut();
        match &place {
            Place::Buckets => exchange.dispatch.buckets().handle(path, request).await,
            Place::Service(instances) => {
                caller.lend_missing_credentials(fields);
                exchange.send(instances, self.patience, path, &mut request).await
            }
            Place::Server(origin) => {
                fields.insert(header::HOST, origin.host().clone());
                caller.add_via(fields);
                let to = Destination { origin, role: "its server", patience: self.patience, stamps: &[] };
                exchange.client.send(to, &mut request).await
            }
            Place::Gateway | Place::Mounted(_) | Place::OnResource(..) | Place::Unknown => {
                fields.insert(header::HOST, caller.origin.host().clone());
                caller.lend_missing_credentials(fields);
                caller.join_transaction(fields);
                caller.stamp(fields);
                let silent =
                    |_| Problem::new(Cause::UpstreamSilent, "the gateway's own answer took longer than ax:timeout");
                match request.body().try_clone() {
                    Some(_) => {
                        tokio::time::timeout(self.patience, exchange.dispatch.reenter(request)).await.map_err(silent)
                    }
                    // An upload takes as long as it takes.
                    None => Ok(exchange.dispatch.reenter(request).await),
                }
            }
        }
    }
}
