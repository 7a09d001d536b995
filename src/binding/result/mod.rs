//! `ax:bindsOn ax:Result`: the resource as a write would leave it.

mod conditions;
mod dialect;
mod forecast;
mod names;
mod update;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use percent_encoding::percent_decode;

use self::forecast::{Content, Forecast};
use self::names::Names;
use super::bindings::Verdict;
use super::{Binder, Bindings};
use crate::http::{Caller, Cause, Problem, headers};
use crate::model::{ResourcePath, encode};
use crate::rdf::Syntax;
use crate::reasoner::Resource;
use crate::repository::{Lookup, Model, Reading, unsettled};
use crate::text::random_name;

/// Why there is no result. Each text continues a sentence about the body.
enum Unfit {
    Malformed(String),
    Unknowable(String),
}

impl From<Unfit> for Problem {
    fn from(unfit: Unfit) -> Self {
        let (cause, reason) = match unfit {
            Unfit::Malformed(reason) => (Cause::BadRequest, reason),
            Unfit::Unknowable(reason) => (Cause::InvalidDefinition, reason),
        };
        Self::new(cause, format!("the result of this write must be checked, and cannot be computed: {reason}"))
    }
}

/// What a write finds at its path. A `POST` makes something new, so it finds nothing.
#[derive(Default)]
pub(crate) struct Before {
    resource: Option<Resource>,
    pub is_binary: Option<bool>,
    pub state_token: Option<HeaderValue>,
}

/// One thing that a write may leave.
pub(crate) struct Prospect {
    pub iri: String,
    pub turtle: Bytes,
    path: ResourcePath,
    verdict: Arc<Verdict>,
}

/// A write to a resource or its description, as it stands.
pub(crate) struct Write<'a> {
    pub caller: &'a Caller,
    pub path: &'a ResourcePath,
    pub headers: &'a HeaderMap,
    pub before: &'a Before,
    pub model: Model,
    /// Empty for a binary.
    pub body: Bytes,
}

impl Binder {
    /// Always a fresh lookup.
    pub async fn before(&self, caller: &Caller, path: &ResourcePath) -> Result<Before, Problem> {
        if caller.method == Method::POST {
            return Ok(Before::default());
        }
        match self.repository.describe(caller, &path.base(), &Reading::own_triples(), None).await? {
            Lookup::Found(description, validators) => {
                let state_token = description.state_token.clone();
                let resource = self.reason(move |_| description.parse(&Reading::own_triples())).await?;
                Ok(Before { resource: Some(resource), is_binary: Some(validators.is_binary()), state_token })
            }
            Lookup::Missing(_) if caller.method == Method::PUT && path.ending().is_empty() => Ok(Before::default()),
            // Fedora would say the same, unless the resource came into being just before it was asked.
            Lookup::Missing(status) => {
                self.repository.check_access(caller, path).await.and(Err(Lookup::absence(status)))
            }
            Lookup::Unchanged(_) => Err(unsettled("the repository answered 304 to no condition")),
        }
    }

    pub async fn foresee(&self, bindings: &Arc<Bindings>, write: Write<'_>) -> Result<Vec<Prospect>, Problem> {
        // Whether a pattern matched would show in the answer.
        let has_pattern = || write.body.windows(5).any(|word| word.eq_ignore_ascii_case(b"where"));
        if write.caller.method == Method::PATCH && !self.repository.looks_up_as_client() && has_pattern() {
            self.require_access(write.caller, write.path).await?;
        }
        let mut forecasts = Vec::new();
        for path in write.paths() {
            let (names, content) = (self.names(&write, path), write.content()?);
            forecasts.push(Forecast {
                names,
                existing: write.before.resource.clone(),
                model: write.model,
                content,
                max_nesting: self.max_nesting,
            });
        }
        let bindings = bindings.clone();
        self.reason(move |budget| {
            let mut prospects: Vec<Prospect> = Vec::new();
            for forecast in forecasts {
                for resource in forecast.results(budget.deadline())? {
                    let turtle = Syntax::Turtle
                        .write(&resource.triples)
                        .map_err(|error| Problem::internal("the result could not be written", &error))?;
                    let iri = resource.iri.as_str().to_owned();
                    let shape = |turtle: &[u8], iri: &str| String::from_utf8_lossy(turtle).replace(iri, "");
                    if prospects.iter().all(|other| shape(&other.turtle, &other.iri) != shape(&turtle, &iri)) {
                        let verdict = bindings
                            .classify(resource, budget)
                            .map_err(|exhausted| Unfit::Unknowable(exhausted.to_string()))?;
                        prospects.push(Prospect {
                            iri,
                            turtle: turtle.into(),
                            path: forecast.names.resource.clone(),
                            verdict: Arc::new(verdict),
                        });
                    }
                }
            }
            Ok(prospects)
        })
        .await
    }

    pub async fn binds_on(
        &self,
        bindings: &Arc<Bindings>,
        caller: &Caller,
        prospect: &Prospect,
        extension: usize,
    ) -> Result<bool, Problem> {
        let Prospect { path, verdict, .. } = prospect;
        Ok(self.conclude(bindings, caller, path, Some(verdict), |other| other == extension).await?.contains(extension))
    }

    fn names(&self, write: &Write, resource: ResourcePath) -> Names {
        let fedora = &self.repository.fedora;
        // Fedora's container may not have been told the scheme. A lookup shows which it uses.
        let seen = write.before.resource.as_ref().and_then(|found| Some(found.iri.as_str().split_once("://")?.0));
        let base = |origin: &crate::http::Origin| {
            format!(
                "{}://{}{}",
                seen.filter(|seen| *seen != fedora.lookup_origin.scheme()).unwrap_or(origin.scheme()),
                origin.authority(),
                fedora.root
            )
        };
        Names {
            of_request: base(&write.caller.origin),
            of_lookup: base(&fedora.lookup_origin),
            root: fedora.root.clone(),
            resource,
            is_description: !write.path.ending().is_empty(),
            loses_fragments: false,
        }
    }
}

impl Write<'_> {
    /// Whether a write to this path leaves a resource to test. One to an ACL or a transaction does not.
    pub fn has_result(method: &Method, path: &ResourcePath) -> bool {
        path.ending().is_empty() || (path.ending() == "fcr:metadata" && method != Method::POST)
    }

    /// Where the resource may be. `Slug` is only a wish.
    fn paths(&self) -> Vec<ResourcePath> {
        if self.caller.method != Method::POST {
            return vec![self.path.base()];
        }
        let decode = |slug: &HeaderValue| {
            percent_decode(
                &slug.as_bytes().iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect::<Vec<_>>(),
            )
            .decode_utf8_lossy()
            .into_owned()
        };
        let names = self
            .headers
            .get_all(headers::SLUG)
            .iter()
            .take(1)
            .map(decode)
            .filter(|slug| !slug.is_empty())
            .chain([random_name()]);
        names.filter_map(|name| ResourcePath::parse(&format!("{}/{}", self.path, encode(&name))).ok()).collect()
    }

    fn content(&self) -> Result<Content, Problem> {
        let unknown = |detail: String| {
            Problem::new(Cause::UnknownSyntax, format!("the result of this write must be checked, {detail}"))
        };
        if [header::CONTENT_TYPE, headers::SLUG].iter().any(|name| self.headers.get_all(name).iter().count() > 1) {
            return Err(Unfit::Malformed("it has more than one Content-Type or Slug".into()).into());
        }
        match headers::media_type(self.headers).as_deref() {
            _ if self.model.is_binary() => Ok(Content::Bytes(
                headers::text(self.headers, header::CONTENT_TYPE).unwrap_or("application/octet-stream").to_owned(),
            )),
            Some("application/sparql-update") if self.caller.method == Method::PATCH => {
                Ok(Content::Update(self.body.clone()))
            }
            _ if self.caller.method == Method::PATCH => {
                Err(unknown("so PATCH must send application/sparql-update".into()))
            }
            None => Ok(Content::Rdf(Syntax::Turtle, self.body.clone())),
            Some(_) if self.body.is_empty() => Ok(Content::Rdf(Syntax::Turtle, Bytes::new())),
            Some(other) => (Syntax::from_media_type(other).map(|syntax| Content::Rdf(syntax, self.body.clone())))
                .ok_or_else(|| {
                    unknown(format!("and {other} cannot be read; send Turtle, JSON-LD, RDF/XML or N-Triples"))
                }),
        }
    }
}

/// The client's own token must agree with the state that was tested.
pub(crate) fn check_state_token(fields: &HeaderMap, tested: &HeaderValue) -> Result<(), Problem> {
    let is_same = fields.get_all(headers::X_IF_STATE_TOKEN).iter().all(|given| given == tested);
    is_same.then_some(()).ok_or_else(|| {
        Problem::new(
            Cause::Refused(StatusCode::PRECONDITION_FAILED),
            "X-If-State-Token is not the resource's state token",
        )
    })
}
