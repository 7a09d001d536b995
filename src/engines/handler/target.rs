//! Where a sub-request goes, and what its path and query are. No value can change the first, or climb out of the second.

use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::Value;

use super::evaluate::{COMPONENT, as_text};
use super::messages::write_form;
use super::run::{Run, template_failed};
use crate::engines::Reach;
use crate::http::{Cause, Origin, Problem};
use crate::model::handler::{Address, Form, Piece, Start};
use crate::model::{Endpoint, check_rest, encode};
use crate::upstream::Instances;

/// What cannot be in a request's target at all.
const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'#').add(b'{').add(b'}');
const IN_QUERY: &AsciiSet = &COMPONENT.remove(b'/').remove(b':').remove(b'@').remove(b',');

/// What the registry made of an address.
pub(crate) struct Link {
    pub place: Place,
    /// The written start of the path and the query there.
    pub start: String,
}

#[derive(Clone)]
pub(crate) enum Place {
    Buckets,
    Gateway,
    /// A service that another extension exposes on the repository, at this path.
    Mounted(String),
    /// One that it exposes on resources. The resource's path goes between these two.
    OnResource(String, String),
    Service(Arc<Instances>),
    Server(Origin),
    /// The address starts with a value.
    Unknown,
}

impl Run<'_> {
    /// `query` is the template's field of that name.
    pub fn target(&self, position: usize, query: Option<&Value>) -> Result<(Place, String), Problem> {
        let (Address { start, rest }, _) = &self.engine.handler.addresses[position];
        let (place, mut target) = self.start(start, &self.engine.links[position])?;
        let fixed = target.len() - self.engine.links[position].start.len();
        for piece in rest {
            let text = self.evaluator().spell(piece).map_err(template_failed)?;
            match piece {
                Piece::Value(Form::Plain, _) if target.contains('?') => {
                    target.extend(utf8_percent_encode(&text, IN_QUERY))
                }
                Piece::Value(Form::Plain, _) => target += &encode(&text).to_string(),
                _ => target += &text,
            }
        }
        match query {
            None | Some(Value::Null) => {}
            Some(Value::Object(fields)) if fields.is_empty() => {}
            Some(Value::Object(fields)) => {
                target = format!("{target}{}{}", if target.contains('?') { '&' } else { '?' }, write_form(fields))
            }
            Some(_) => return Err(template_failed("query must be a map".into())),
        }
        if matches!(start, Start::Written(_) | Start::Resource) && target[fixed..].starts_with(|c| c != '/' && c != '?')
        {
            return Err(Problem::new(
                Cause::BadRequest,
                "what follows the host, the service or the resource in its uri must start with /",
            ));
        }
        check_rest(target.split('?').next().unwrap_or_default())?;
        Ok((place, utf8_percent_encode(&target, ILLEGAL).to_string()))
    }

    fn start(&self, start: &Start, link: &Link) -> Result<(Place, String), Problem> {
        let subject =
            || self.exchange.subject.ok_or_else(|| template_failed("this request is about no resource".into()));
        match (start, &link.place) {
            (Start::Written(_), Place::OnResource(before, after)) => {
                let resource = match &subject()?.reach {
                    Reach::Resource(path) => path.trim_end_matches('/'),
                    Reach::Repository => "",
                };
                Ok((Place::Gateway, [before, resource, after, &link.start].concat()))
            }
            (Start::Written(_), Place::Mounted(path)) => Ok((Place::Gateway, [path.as_str(), &link.start].concat())),
            (Start::Written(_), place) => Ok((place.clone(), link.start.clone())),
            (Start::Resource, _) => {
                let resource = Endpoint::parse(&subject()?.internal_uri);
                let resource = resource.map_err(|reason| template_failed(reason.into()))?;
                Ok((Place::Server(resource.origin.clone()), resource.path().to_owned()))
            }
            (Start::Given(expression), _) => {
                let value = self.evaluator().evaluate(expression).map_err(template_failed)?.unwrap_or_default();
                let (uri, own) = (as_text(&value), self.exchange.caller.origin.to_string());
                let path = Some(uri.strip_prefix(&own).unwrap_or(&uri))
                    .filter(|path| path.starts_with('/') && !path.starts_with("//"));
                let detail = "a uri that starts with a value must lead into the gateway; write out any other host";
                path.map(|path| (Place::Gateway, path.to_owned()))
                    .ok_or_else(|| Problem::new(Cause::UpstreamBroke, detail))
            }
        }
    }
}
