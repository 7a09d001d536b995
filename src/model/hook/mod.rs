//! A run-time hook: a route or a listener on a path, registered as JSON.

mod destination;
mod json;
mod rules;

use std::fmt;
use std::time::Duration;

use http::StatusCode;
use regex::Regex;

pub(crate) use destination::HookDestination;
use rules::HeaderRules;

use super::{Scope, Time, path};
use crate::http::{Cause, Problem};

const ROUTE: &str = "/_hooks/route";
const LISTENER: &str = "/_hooks/listeners/http/";

/// It displays as the path at which the hook is registered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HookId {
    /// The hooked path, decoded, with no final slash.
    pub path: String,
    /// `None` for the path's one route.
    pub listener: Option<String>,
}

impl HookId {
    pub fn is_registration(raw: &str) -> bool {
        if memchr::memchr2(b'_', b'%', raw.as_bytes()).is_none() {
            return false;
        }
        let decoded = percent_encoding::percent_decode_str(raw).decode_utf8_lossy();
        decoded.trim_end_matches('/').ends_with(ROUTE) || decoded.contains(LISTENER)
    }

    pub fn parse(raw: &str) -> Result<Self, Problem> {
        let decoded = path::read(raw)?;
        let (path, listener) = match (decoded.split_once(LISTENER), decoded.strip_suffix(ROUTE)) {
            (Some((path, id)), _) => (path, Some(id.to_owned())),
            (None, Some(path)) => (path, None),
            (None, None) => {
                return Err(Problem::new(Cause::BadRequest, format!("a listener needs an id: <path>{LISTENER}<id>")));
            }
        };
        Ok(Self { path: path.to_owned(), listener })
    }

    /// Gateleen's name for it, which searches return.
    pub fn search_name(&self) -> String {
        let name = match &self.listener {
            Some(id) => format!("http/{id}{}", self.path),
            None => format!("{}{ROUTE}", self.path),
        };
        name.replace(['/', '.', ':'], "+")
    }
}

impl fmt::Display for HookId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.listener {
            Some(id) => write!(f, "{}{LISTENER}{}", path::encode(&self.path), path::encode(id)),
            None => write!(f, "{}{ROUTE}", path::encode(&self.path)),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Hook {
    pub id: HookId,
    /// As it was registered.
    pub json: String,
    pub expires: Time,
    pub destination: HookDestination,
    pub scope: Scope,
    pub rules: HeaderRules,
    /// A route drops the rest of the path and the query. A listener appends the whole path, not just the rest.
    pub full_url: bool,
    translations: Vec<(Regex, StatusCode)>,
    /// How long the destination may be silent.
    pub timeout: Duration,
    pub route: RouteOptions,
    pub listener: ListenerOptions,
}

#[derive(Debug)]
pub(crate) struct RouteOptions {
    pub is_listed: bool,
    pub connections: usize,
    pub waiting: usize,
}

#[derive(Debug)]
pub(crate) struct ListenerOptions {
    /// Whether the copy is made only once the request has succeeded.
    pub is_after: bool,
    /// Seconds, or -1.
    pub queue_lifetime: Option<i64>,
    pub keeps_body: bool,
    /// All changes within this time of the first give one copy, at its end.
    pub window: Option<Duration>,
}

impl Hook {
    pub fn translate(&self, status: StatusCode) -> StatusCode {
        self.translations.iter().find(|(pattern, _)| pattern.is_match(status.as_str())).map_or(status, |(_, new)| *new)
    }
}
