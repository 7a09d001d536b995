//! Which extension leads to which, and the refusal of cycles among them.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use http::{HeaderMap, Method};

use super::Snapshot;
use crate::config::Config;
use crate::engines::{Entry, HandlerEngine, Link, Place};
use crate::http::Origin;
use crate::model::handler::{Message, Operation};
use crate::model::{Extension, Finding, Layout, Level, Route, Severity, Target, matched_path};

/// The addresses at which an endpoint would reach the gateway itself.
pub(super) struct OwnAddress {
    listen: SocketAddr,
    public: Option<Origin>,
    layout: Layout,
}

/// A request that an extension sends to the gateway.
pub(super) struct OwnCall {
    pub path: String,
    /// `None` for an endpoint, which is sent any.
    pub methods: Option<Vec<Method>>,
}

impl OwnAddress {
    pub fn new(config: &Config) -> Self {
        Self { listen: config.listen, public: config.public_origin(), layout: Layout::new(config) }
    }

    pub fn is(&self, origin: &Origin) -> bool {
        let (name, port) = origin.name_and_port();
        let is_public = self
            .public
            .as_ref()
            .map(Origin::name_and_port)
            .is_some_and(|own| own.0.eq_ignore_ascii_case(name) && own.1 == port);
        let own = self.listen.ip();
        let is_listener = match name.parse::<IpAddr>() {
            Ok(address) => {
                address == own || address.is_unspecified() || (address.is_loopback() && own.is_unspecified())
            }
            Err(_) => name.eq_ignore_ascii_case("localhost") && (own.is_loopback() || own.is_unspecified()),
        };
        is_public || (is_listener && port == self.listen.port())
    }

    /// A handler may call another path of its own, so each of its operations is a node. Any other extension is one.
    pub fn refuse_cycles(&self, snapshot: &Snapshot) -> Result<(), Finding> {
        let operations = |entry: &Entry| entry.handler.as_ref().map_or(1, |engine| engine.handler.operations.len());
        let nodes: Vec<(usize, usize)> = (snapshot.entries.iter().enumerate())
            .flat_map(|(position, entry)| (0..operations(entry)).map(move |operation| (position, operation)))
            .collect();
        let onward = |&(position, operation): &(usize, usize)| {
            let calls = self.calls(&snapshot.entries[position], Some(operation));
            let reached = calls.iter().flat_map(|call| self.reached_by(call, snapshot));
            reached.filter_map(|node| nodes.binary_search(&node).ok()).collect()
        };
        let edges: Vec<Vec<usize>> = nodes.iter().map(onward).collect();
        refuse_cycle(
            &edges,
            |node| &snapshot.entries[nodes[node].0].extension,
            "endpoints that lead back into the gateway",
        )
    }

    /// The requests to the gateway that are written out in an extension, or in one operation of its handler.
    pub fn calls(&self, entry: &Entry, operation: Option<usize>) -> Vec<OwnCall> {
        let Some(engine) = &entry.handler else {
            let own = entry.instances.endpoints().filter(|endpoint| self.is(&endpoint.origin));
            return own.map(|endpoint| OwnCall { path: endpoint.path().to_owned(), methods: None }).collect();
        };
        let operations = engine
            .handler
            .operations
            .iter()
            .enumerate()
            .filter(|(position, _)| operation.is_none_or(|chosen| chosen == *position));
        let requests = operations.flat_map(|(_, operation)| {
            operation.steps.iter().flatten().filter_map(move |action| Some((operation, action.request.as_ref()?)))
        });
        let call = |(operation, request): (&Operation, &Message)| {
            let Link { place, start } = &engine.links[request.address?];
            let before = match place {
                Place::Gateway => String::new(),
                Place::Server(origin) if self.is(origin) => String::new(),
                Place::Mounted(path) => path.clone(),
                Place::OnResource(services, name) => format!("{services}{name}"),
                _ => return None,
            };
            let is_whole = start.contains('?') || engine.handler.addresses[request.address?].0.rest.is_empty();
            let own = request.method().or(operation.method.clone()).map(|method| vec![method]);
            let methods = own.or(Some(entry.extension.scope.methods.clone()).filter(|methods| !methods.is_empty()));
            let path = before + start.split('?').next()?;
            is_whole.then(|| OwnCall { path, methods: Some(methods.unwrap_or(vec![Method::GET])) })
        };
        requests.filter_map(call).collect()
    }

    /// Each extension with its operation. Which of them bind is not known yet. For an endpoint all count. For a
    /// handler's request, which may well read another kind of resource, only those count that are sure to be met.
    fn reached_by(&self, OwnCall { path, methods }: &OwnCall, snapshot: &Snapshot) -> Vec<(usize, usize)> {
        let (route, whole) = (self.layout.classify(path, &snapshot.mounts).ok(), self.layout.one_spelling(path));
        let rest = if let Some(Route::Service(route)) = &route { route.rest } else { "" };
        let met = |position: usize, method: Option<&Method>| {
            let Entry { extension, handler, .. } = &snapshot.entries[position];
            let is_outer = extension.level == Level::Gateway;
            let path = if is_outer { &whole } else { route.as_ref()?.resource()?.decoded() };
            let is_sure = |method| {
                (is_outer || extension.exposure.is_some() || extension.binds_everything())
                    && extension.scope.admits(&Target {
                        method,
                        path: matched_path(path),
                        query: "",
                        headers: &HeaderMap::new(),
                    })
            };
            let routed =
                |engine: &Arc<HandlerEngine>| Some(engine.handler.route(method.unwrap_or(&Method::GET), rest).ok()?.0);
            method.is_none_or(is_sure).then_some((position, handler.as_ref().map_or(Some(0), routed)?))
        };
        let methods: Vec<Option<&Method>> =
            methods.as_ref().map_or(vec![None], |methods| methods.iter().map(Some).collect());
        let positions = self.reached_at(path, snapshot).into_iter();
        positions.flat_map(|position| methods.iter().filter_map(move |&method| met(position, method))).collect()
    }

    /// The extensions that a request to a path of the gateway's own might run.
    pub fn reached_at(&self, path: &str, snapshot: &Snapshot) -> Vec<usize> {
        let (outer, inner): (Vec<usize>, Vec<usize>) = snapshot
            .listeners
            .iter()
            .partition(|&&position| snapshot.entries[position].extension.level == Level::Gateway);
        let mut reached = [&snapshot.gateway_level[..], &outer].concat();
        match self.layout.classify(path, &snapshot.mounts) {
            Ok(Route::Service(route)) => reached.extend(route.on_resource.iter().chain(route.on_repository)),
            Ok(Route::Repository(_)) => reached.extend(snapshot.resource_level.iter().chain(&inner)),
            _ => {}
        }
        reached
    }
}

/// `edges[n]` lists the extensions that extension `n` leads to. `kind` says how, for the message.
pub(super) fn refuse_cycle<'a>(
    edges: &[Vec<usize>],
    extension: impl Fn(usize) -> &'a Extension,
    kind: &str,
) -> Result<(), Finding> {
    let Some(cycle) = find_cycle(edges) else { return Ok(()) };
    let names: Vec<&str> = cycle.iter().chain(cycle.first()).map(|&node| extension(node).name.as_str()).collect();
    Err(extension(cycle[0]).source.report(Severity::Conflict, format!("a cycle of {kind}: {}", names.join(" -> "))))
}

/// Depth first, on a stack of its own, so that a long chain cannot overflow the thread's.
fn find_cycle(edges: &[Vec<usize>]) -> Option<Vec<usize>> {
    let (mut visited, mut on_path) = (vec![false; edges.len()], vec![false; edges.len()]);
    for start in 0..edges.len() {
        let mut path = vec![(start, edges[start].iter())];
        while let Some((node, onward)) = path.last_mut() {
            (visited[*node], on_path[*node]) = (true, true);
            match onward.next() {
                Some(&next) if on_path[next] => {
                    return Some(path.iter().map(|(node, _)| *node).skip_while(|&node| node != next).collect());
                }
                Some(&next) if !visited[next] => path.push((next, edges[next].iter())),
                Some(_) => {}
                None => {
                    on_path[*node] = false;
                    path.pop();
                }
            }
        }
    }
    None
}
