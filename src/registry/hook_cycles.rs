//! Cycles that run through the destinations of hooks, and perhaps through extensions' endpoints on the way.

use std::collections::HashSet;

use super::topology::OwnAddress;
use super::{Hooks, LiveHook, Snapshot};
use crate::engines::Entry;
use crate::model::encode;

#[derive(Clone, Copy)]
pub(super) enum Node<'a> {
    Hook(&'a LiveHook),
    Extension(&'a Entry),
}

impl<'a> Node<'a> {
    fn name(self) -> &'a str {
        match self {
            Self::Hook(hook) => &hook.name,
            Self::Extension(entry) => &entry.extension.name,
        }
    }
}

pub(super) struct Network<'a> {
    pub own: &'a OwnAddress,
    pub hooks: &'a Hooks,
    pub snapshot: &'a Snapshot,
}

impl<'a> Network<'a> {
    /// The way from `start` back to itself, spelled out.
    pub fn cycle_through(&self, start: Node<'a>) -> Option<String> {
        let (mut path, mut seen) = (vec![(start, self.next(start))], HashSet::new());
        while let Some((_, onward)) = path.last_mut() {
            match onward.pop() {
                Some(next) if next.name() == start.name() => {
                    let names: Vec<&str> = path.iter().map(|(node, _)| node.name()).chain([start.name()]).collect();
                    return Some(format!("a cycle of destinations: {}", names.join(" -> ")));
                }
                Some(next) if seen.insert(next.name()) => path.push((next, self.next(next))),
                Some(_) => {}
                None => drop(path.pop()),
            }
        }
        None
    }

    fn next(&self, node: Node<'a>) -> Vec<Node<'a>> {
        let own_paths: Vec<String> = match node {
            Node::Hook(hook) if hook.destination.origin().is_some_and(|origin| !self.own.is(origin)) => Vec::new(),
            Node::Hook(hook) if hook.full_url && hook.id.listener.is_some() => {
                vec![format!("{}{}", hook.destination.path().trim_end_matches('/'), encode(&hook.id.path))]
            }
            Node::Hook(hook) => vec![hook.destination.path().to_owned()],
            Node::Extension(entry) => {
                let own = entry.instances.endpoints().filter(|endpoint| self.own.is(&endpoint.origin));
                own.map(|endpoint| endpoint.path().to_owned()).collect()
            }
        };
        own_paths.iter().flat_map(|path| self.met_at(path)).collect()
    }

    fn met_at(&self, path: &str) -> Vec<Node<'a>> {
        let mut has_route = false;
        // Only the longest route is tried.
        let hooks = self
            .hooks
            .covering(path)
            .filter(|(hook, _)| hook.id.listener.is_some() || !std::mem::replace(&mut has_route, true));
        let extensions = self
            .own
            .reached_at(path, self.snapshot)
            .into_iter()
            .map(|position| Node::Extension(&self.snapshot.entries[position]));
        hooks.map(|(hook, _)| Node::Hook(hook)).chain(extensions).collect()
    }
}
