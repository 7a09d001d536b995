//! Documents from every source, compiled into one immutable [`Snapshot`].

mod catalog;
mod compile;
mod document;
mod extensions;
mod fetch;
pub(crate) mod folder;
mod hook_cycles;
mod hooks;
mod imports;
mod live;
mod live_hooks;
mod order;
mod services;
mod topology;
mod wiring;

use std::sync::Arc;

pub(crate) use catalog::Catalog;
pub(crate) use compile::Compiler;
pub(crate) use document::{Collection, Document, DocumentId, Limits, check_name};
pub(crate) use hooks::{Hooks, LiveHook};
pub(crate) use live::{Precondition, Refusal, Registry};

use crate::binding::{Bindings, Candidate};
use crate::engines::Entry;
use crate::model::{Findings, Mounts};

/// All that a request needs to know of the registry. A request keeps the one that it started with.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// How many snapshots this process has made, up to this one.
    pub version: u64,
    /// In the order in which extensions run. Everything else here refers to them by position.
    pub entries: Vec<Entry>,
    /// The axioms of each entry, for explanations.
    pub candidates: Vec<Candidate>,
    /// The interceptors of each level.
    pub gateway_level: Vec<usize>,
    pub resource_level: Vec<usize>,
    /// The listeners of both levels.
    pub listeners: Vec<usize>,
    pub mounts: Mounts,
    pub bindings: Arc<Bindings>,
    pub warnings: Findings,
}
