//! Which extension leads to which, and the refusal of cycles among them.

use std::net::{IpAddr, SocketAddr};

use super::Snapshot;
use crate::config::Config;
use crate::http::{Origin, headers};
use crate::model::{Endpoint, Extension, Finding, Layout, Level, Route, Severity};

/// The addresses at which an endpoint would reach the gateway itself.
pub(super) struct OwnAddress {
    listen: SocketAddr,
    public: Option<Origin>,
    layout: Layout,
}

impl OwnAddress {
    pub fn new(config: &Config) -> Self {
        let public =
            config.public_url.as_ref().and_then(|url| Origin::new(url.secure, headers::value(url.host.clone())));
        Self { listen: config.listen, public, layout: Layout::new(config) }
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

    /// The extensions that a call to `endpoint` might run. Which of them bind is not known yet, so all count.
    pub fn reached_by(&self, endpoint: &Endpoint, snapshot: &Snapshot) -> Vec<usize> {
        if self.is(&endpoint.origin) { self.reached_at(endpoint.path(), snapshot) } else { Vec::new() }
    }

    /// The same for a path of the gateway's own.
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
