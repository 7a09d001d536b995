//! What a handler is told of the request, and the validation of its parameters.

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::messages::{Content, is_form, is_json, read_form, read_headers};
use super::run::{REQUEST, Run};
use crate::engines::intercepting_proxy::describe;
use crate::engines::{Call, Exchange};
use crate::http::headers::{self, CONTEXT_PREFIX};
use crate::http::{Cause, Problem};
use crate::model::Stage;
use crate::model::handler::Parameter;

impl Run<'_> {
    /// `parameters` are those of the operation's path.
    pub fn take_input(&mut self, call: &mut Call, parameters: Vec<(String, String)>) {
        let Exchange { caller, subject, context, matched_path, types, .. } = call.exchange;
        let scope = &call.entry.extension.scope;
        let of_scope = scope
            .parameter_names()
            .filter_map(|name| Some((name.to_owned(), scope.parameter(name, matched_path, caller.query())?)));
        let mut parameters: Map<_, _> =
            parameters.into_iter().chain(of_scope).map(|(name, value)| (name, value.into())).collect();
        parameters.insert("domain".into(), self.engine.domain.clone().into());

        let mut fields = std::mem::take(&mut call.message.headers);
        if call.stage() != Stage::Exposed {
            describe(call, &mut fields);
        }
        self.model[REQUEST] = present(json!({
            "method": caller.method.as_str().to_ascii_lowercase(),
            "uri": caller.target.to_string(),
            "params": parameters,
            "query": read_form(caller.query().as_bytes()),
            "headers": read_headers(&fields),
            "status": call.status().map(|status| status.as_u16()),
            "error": call.error(),
        }));
        self.bodies.insert(REQUEST, Content::new(&fields, call.take_body()));

        self.model["resource"] = present(json!({
            "uri": call.resource(),
            "publicUri": subject.map(|subject| &subject.public_uri),
            "exposedUri": subject.and_then(|subject| subject.exposed_uri.as_ref()),
            "path": call.resource_path().map(|path| percent_decode_str(path).decode_utf8_lossy()),
            "types": types,
        }));
        let context = context.iter().filter_map(|(name, value)| {
            Some((name.as_str().strip_prefix(CONTEXT_PREFIX)?, String::from_utf8_lossy(value.as_bytes())))
        });
        self.model["context"] = context.collect();
    }

    /// Also fills in defaults, and gives each value its declared type.
    pub async fn validate(&mut self, parameters: &[Parameter]) -> Result<(), Problem> {
        for parameter @ Parameter { part, name, is_required, schema, is_comma_separated, .. } in parameters {
            if *part == "body" && !self.load_for(parameter).await? {
                continue;
            }
            let is_text = *part != "body" || self.bodies.get(REQUEST).is_some_and(|body| is_form(&body.description));
            let what = name.as_ref().map_or("the body".to_owned(), |name| format!("the parameter {name}"));
            let refuse = |reason: &str| Problem::new(Cause::BadRequest, format!("{what} {reason}"));
            let request = self.model[REQUEST].as_object_mut();
            let (holder, key) = match name {
                Some(name) => (request.and_then(|request| request.get_mut(*part)?.as_object_mut()), name.as_str()),
                None => (request, *part),
            };
            match (holder, &schema.default) {
                (Some(holder), _) if holder.contains_key(key) => {
                    let value = &mut holder[key];
                    if is_text && value.is_array() && !schema.is_of_type("array") {
                        return Err(refuse("is given more than once"));
                    } else if let Some(list) = value.as_str().filter(|_| *is_comma_separated) {
                        *value = list.split(',').map(str::trim).collect();
                    }
                    if is_text {
                        schema.coerce(value);
                    }
                    schema.check(value).map_err(|reason| refuse(&reason))?;
                }
                _ if *is_required => return Err(refuse("is required")),
                (Some(holder), Some(default)) => drop(holder.insert(key.to_owned(), default.clone())),
                _ => {}
            }
        }
        Ok(())
    }

    /// Reads the body if there is something in it to check. `false`: there is not, and it may stream.
    async fn load_for(&mut self, Parameter { name, media_types, schema, .. }: &Parameter) -> Result<bool, Problem> {
        let Some(body) = self.bodies.get(REQUEST) else { return Ok(true) };
        let given = headers::media_type(&body.description).unwrap_or_default();
        let fits = |known: &String| {
            *known == given || known == "*/*" || known.strip_suffix('*').is_some_and(|start| given.starts_with(start))
        };
        if body.payload.size_hint().exact() == Some(0) {
            if name.is_some() && self.model[REQUEST].get("body").is_none() {
                self.model[REQUEST]["body"] = json!({});
                self.bodies.remove(REQUEST);
            }
            return Ok(true);
        } else if !media_types.is_empty() && !media_types.iter().any(fits) {
            return Err(Problem::new(Cause::UnknownSyntax, format!("the body must be {}", media_types.join(" or "))));
        } else if name.is_none() && schema.is_opaque && !is_json(&given) {
            return Ok(false);
        }
        self.load(REQUEST).await.map(|()| true)
    }
}

fn present(mut map: Value) -> Value {
    map.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    map
}
