//! The class of a request, from its path alone.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::path::{self, ResourcePath};
use super::{HookId, Mounts, mounts::Mount};
use crate::config::Config;
use crate::http::{Cause, Problem};

/// The name at which services register themselves.
pub(crate) const LOADER: &str = "apix:load";

/// The path prefixes of the public listener. None ends in a slash.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub repository: String,
    pub services: String,
    pub discovery: String,
    statics: String,
}

#[derive(Debug)]
pub(crate) enum Route<'a> {
    Repository(ResourcePath),
    /// Fedora's files beside the repository, such as its style sheets.
    Static,
    Discovery(ResourcePath),
    Service(ServiceRoute<'a>),
}

#[derive(Debug)]
pub(crate) struct ServiceRoute<'a> {
    pub resource: ResourcePath,
    /// The extensions that might serve the request. Those on the resource come first.
    pub on_resource: &'a [usize],
    pub on_repository: &'a [usize],
    /// Raw; empty, or with a first slash.
    pub rest: &'a str,
}

impl Route<'_> {
    pub fn class(&self) -> &'static str {
        match self {
            Self::Repository(_) => "repository",
            Self::Static => "static",
            Self::Discovery(_) => "discovery",
            Self::Service(_) => "service",
        }
    }

    /// The resource that the request is about.
    pub fn resource(&self) -> Option<&ResourcePath> {
        match self {
            Self::Repository(path) | Self::Discovery(path) | Self::Service(ServiceRoute { resource: path, .. }) => {
                Some(path)
            }
            Self::Static => None,
        }
    }
}

impl Layout {
    pub fn new(config: &Config) -> Self {
        let repository = config.repository.path.0.clone();
        let beside_repository = repository.rsplit_once('/').map_or("", |(parent, _)| parent);
        Self {
            statics: config.static_path.as_ref().map_or(beside_repository, |path| &path.0).to_owned(),
            services: config.services_path.0.clone(),
            discovery: config.discovery_path.0.clone(),
            repository,
        }
    }

    /// A request to one of these paths carries the admin token, which must reach neither Fedora nor a service.
    pub fn is_reserved(&self, raw: &str) -> bool {
        HookId::is_registration(raw) || self.below_loader(raw).is_some()
    }

    /// What follows the loader's name, if the path is the loader's.
    pub fn below_loader<'a>(&self, raw: &'a str) -> Option<&'a str> {
        let name = below(raw, &self.services)?.trim_start_matches('/');
        let (name, rest) = name.split_at(name.find('/').unwrap_or(name.len()));
        percent_decode_str(name).eq(LOADER.bytes()).then_some(rest)
    }

    /// A whole path as patterns see it: decoded, and with the two spellings of a repository's service made one.
    pub fn one_spelling<'a>(&self, raw: &'a str) -> Cow<'a, str> {
        self.without_doubled_slash(percent_decode_str(raw).decode_utf8_lossy())
    }

    pub fn without_doubled_slash<'a>(&self, path: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
        let path = path.into();
        match below(&path, &self.services).and_then(|rest| rest.strip_prefix("//")) {
            Some(rest) => format!("{}/{rest}", self.services).into(),
            None => path,
        }
    }

    pub fn classify<'a>(&self, raw: &'a str, mounts: &'a Mounts) -> Result<Route<'a>, Problem> {
        let route = if let Some(path) = below(raw, &self.services) {
            Route::Service(find_service(path, mounts)?)
        } else if let Some(path) = below(raw, &self.discovery) {
            Route::Discovery(ResourcePath::parse(path)?)
        } else if let Some(path) = below(raw, &self.repository) {
            Route::Repository(ResourcePath::parse(path)?)
        } else {
            self.outside_prefixes(raw)?
        };
        Ok(route)
    }

    fn outside_prefixes(&self, raw: &str) -> Result<Route<'static>, Problem> {
        let decoded = path::read(raw)?;
        // Fedora cuts its prefix off the raw path by length: it serves `/fcrepo/%72est/a` as `/t/a`.
        if [&self.repository, &self.services, &self.discovery].iter().any(|prefix| below(&decoded, prefix).is_some()) {
            return Err(path::refuse("percent-encoding in its fixed first part"));
        }
        if below(raw, &self.statics).is_some() {
            return Ok(Route::Static);
        }
        Err(Problem::new(Cause::NotFound, format!("nothing is served here; the repository is at {}/", self.repository)))
    }
}

fn below<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// The leftmost name of a service wins, then the longest.
fn find_service<'a>(raw: &'a str, mounts: &'a Mounts) -> Result<ServiceRoute<'a>, Problem> {
    let not_found = |raw| match path::read(raw) {
        Ok(_) => Problem::new(Cause::NotFound, "no extension exposes a service at this path"),
        Err(problem) => problem,
    };
    if let Some(raw) = raw.strip_prefix('/').filter(|raw| raw.starts_with('/')) {
        let (mount, rest) =
            mounts.at_start(raw, |mount| !mount.on_repository.is_empty()).ok_or_else(|| not_found(raw))?;
        return checked_route(raw, 0, rest, (&[], &mount.on_repository));
    }
    let found = memchr::memchr_iter(b'/', raw.as_bytes()).find_map(|start| {
        let in_scope = |mount: &Mount| start == 0 || !mount.on_resources.is_empty();
        mounts.at_start(&raw[start..], in_scope).map(|(mount, rest)| (start, mount, rest))
    });
    let (start, mount, rest) = found.ok_or_else(|| not_found(raw))?;
    checked_route(raw, start, rest, (&mount.on_resources, if start == 0 { &mount.on_repository } else { &[] }))
}

/// `raw` is a resource's path, from `start` the service's name, and then `rest`.
fn checked_route<'a>(
    raw: &'a str,
    start: usize,
    rest: &'a str,
    (on_resource, on_repository): (&'a [usize], &'a [usize]),
) -> Result<ServiceRoute<'a>, Problem> {
    path::read(&raw[..raw.len() - rest.len()])?;
    path::check_rest(rest)?;
    Ok(ServiceRoute { resource: ResourcePath::parse(&raw[..start])?, on_resource, on_repository, rest })
}
