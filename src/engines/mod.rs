//! Engines carry out extensions. Three are built in; a program that uses the library can add its own.

mod call;
mod endpoint_proxy;
mod exchange;
mod handler;
mod intercepting_proxy;
mod outcome;
mod subject;

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;

pub use call::Call;
pub(crate) use call::Message;
pub(crate) use exchange::{Dispatch, Exchange};
#[cfg(feature = "fuzz")]
pub(crate) use handler::Evaluator;
pub use handler::Value;
pub(crate) use handler::{Buckets, Exported, Functions, HandlerEngine, Link, Page, Place, Setup};
pub use outcome::{Changes, Failure, Outcome};
pub(crate) use subject::{Reach, Subject};

use crate::model::{Extension, Stage};
use crate::monitor::ExtensionTally;
use crate::rdf::vocab::{ax, short};
use crate::upstream::Instances;

/// A way of carrying out extensions. Add one with [`GatewayBuilder::engine`](crate::GatewayBuilder::engine);
/// a registry document chooses it with `ax:engine`, on an extension or on a service.
pub trait Engine: Send + Sync + 'static {
    /// Handles one stage of one request. It runs on a worker's thread, so it must not block.
    fn call<'a>(&'a self, call: Call<'a>) -> EngineFuture<'a>;
}

/// What [`Engine::call`] returns: `Box::pin(async move { ... })`.
pub type EngineFuture<'a> = Pin<Box<dyn Future<Output = Outcome> + Send + 'a>>;

/// An extension with all that it takes to run it.
pub(crate) struct Entry {
    /// In the snapshot.
    pub position: usize,
    pub extension: Arc<Extension>,
    pub engine: Arc<dyn Engine>,
    /// The same engine, if it is a handler's.
    pub handler: Option<Arc<HandlerEngine>>,
    /// Whether the engine is one of the two generic proxies.
    pub is_generic: bool,
    /// What to call the engine.
    pub engine_name: String,
    pub instances: Arc<Instances>,
    pub tally: Arc<ExtensionTally>,
}

impl Entry {
    pub fn setup(&self) -> Option<&Arc<Setup>> {
        self.handler.as_ref()?.setup.as_ref()
    }

    pub fn runs_at(&self, stage: Stage) -> bool {
        self.extension.stages.contains(&stage)
    }
}

#[derive(Clone)]
pub(crate) struct Engines {
    by_iri: BTreeMap<String, Arc<dyn Engine>>,
    pub functions: Arc<Functions>,
}

impl Default for Engines {
    fn default() -> Self {
        let mut engines = Self { by_iri: BTreeMap::new(), functions: Arc::default() };
        engines.add(ax::ENDPOINT_PROXY.into(), Arc::new(endpoint_proxy::EndpointProxy));
        engines.add(ax::INTERCEPTING_PROXY.into(), Arc::new(intercepting_proxy::InterceptingProxy));
        engines
    }
}

impl Engines {
    pub fn add(&mut self, iri: String, engine: Arc<dyn Engine>) {
        self.by_iri.insert(iri, engine);
    }

    /// The engine that was `named`, else the generic proxy for the extension's modality.
    pub fn choose(&self, extension: &Extension, named: Option<&str>) -> Result<Arc<dyn Engine>, String> {
        let (generic, unfit) = match extension.exposure {
            Some(_) => (ax::ENDPOINT_PROXY, ax::INTERCEPTING_PROXY),
            None => (ax::INTERCEPTING_PROXY, ax::ENDPOINT_PROXY),
        };
        let iri = named.unwrap_or(generic);
        if iri == unfit {
            return Err(format!("{} cannot run {}, which needs {}", short(iri), extension.name, short(generic)));
        }
        self.by_iri.get(iri).cloned().ok_or_else(|| {
            let known: Vec<String> = self.by_iri.keys().map(|iri| short(iri)).collect();
            format!("this gateway has no engine {} for {}; it has {}", short(iri), extension.name, known.join(", "))
        })
    }
}
