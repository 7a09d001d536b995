//! The steps that turn an extension's triples into an [`Engine`].

use std::borrow::Cow;
use std::sync::Arc;

use oxigraph::model::Triple;

use super::{Definition, Dependencies, DescriptionNeeds, Engine, Provision, Setup};
use crate::fedora::HiddenProperties;
use crate::model::Trigger;

/// Each engine's folder has one factory, which `engines::builtin` lists.
pub(crate) trait EngineFactory: Send + Sync + 'static {
    fn spec(&self) -> EngineSpec;

    /// Reads one extension. Returns `None` after reporting an error to the definition.
    ///
    /// The result is kept until the extension's document or one of its imports changes.
    fn compile(&self, definition: &mut Definition<'_, '_>) -> Option<Arc<dyn EngineConfig>>;
}

/// What the gateway needs to know of an engine before it reads any document.
#[derive(Clone)]
pub(crate) struct EngineSpec {
    /// A document names the engine with `ax:engine` and this IRI.
    pub iri: Cow<'static, str>,
    /// An extension that has one of these properties is run by the engine without naming it. A
    /// property that is not in the engine's own vocabulary counts only if no other engine is
    /// chosen.
    pub selected_by: &'static [&'static str],
    /// The value of one of these properties names a document, which is found as an import is.
    pub imports_by: &'static [&'static str],
    /// The engine's own terms, in Turtle. A term that is close to one of them is reported as a
    /// typo.
    pub vocabulary: &'static str,
    pub triggers: &'static [Trigger],
    /// Under these triggers, the engine runs the extensions that choose no engine.
    pub default_for: &'static [Trigger],
    /// An extension that selects the engine and exposes nothing has `ax:bindsOn ax:Result`.
    pub checks_results: bool,
    /// The engine learns of resources only by sub-requests as the client, so it sees nothing that a
    /// redactor hides. Only such an engine's services are offered on a redacted resource.
    pub reads_only_through_gateway: bool,
}

impl EngineSpec {
    /// Describes an engine that works under every trigger and has no terms of its own.
    pub fn new(iri: impl Into<Cow<'static, str>>) -> Self {
        Self {
            iri: iri.into(),
            selected_by: &[],
            imports_by: &[],
            vocabulary: "",
            triggers: Trigger::ALL,
            default_for: &[],
            checks_results: false,
            reads_only_through_gateway: false,
        }
    }
}

/// What an engine has read from one extension.
pub(crate) trait EngineConfig: Send + Sync + 'static {
    fn needs(&self) -> Needs {
        Needs::default()
    }

    /// Returns the properties that a redactor removes, if it can name them before any call.
    ///
    /// The gateway then sends it only RDF, and makes a browser's page from what it leaves. It also
    /// keeps the properties out of headers, and refuses writes that would erase or reveal them.
    fn hidden_properties(&self) -> HiddenProperties {
        HiddenProperties::default()
    }

    /// Returns triples that say what a check requires. The gateway serves them to anybody, and
    /// links to them from the check's refusals.
    fn constraints(&self) -> Option<Arc<[Triple]>> {
        None
    }

    /// Makes the engine for one snapshot. This must have no side effect, because the snapshot may
    /// yet be refused.
    fn provision(self: Arc<Self>, provision: &mut Provision<'_>) -> Provisioned;
}

/// What the gateway must prepare for each call.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// The engine reads the resource's classes, which can cost a lookup.
    pub resource_types: bool,
    /// The engine never declines at the `Origin` stage, so the request's body can stream to it.
    pub always_responds: bool,
    /// As a listener to changes, the engine is shown each resource.
    pub description: Option<DescriptionNeeds>,
    /// As a listener to changes, the engine is told of this many resources at once, or of one.
    pub concurrent_changes: usize,
    /// As an interceptor, the engine takes no part in a request that has passed a gateway before.
    /// So it can read its own resource without being called again. No policy may ask for this,
    /// because a client can claim as much in `Via`.
    pub skips_subrequests: bool,
    /// As a listener to changes, the engine need not hear of what a changed ACL covers.
    pub ignores_access: bool,
    /// Even without a budget, a job begins with what has gone longest without a visit.
    pub visits_oldest_first: bool,
    /// As a check, it reads properties that only Fedora can set, which a prediction lacks.
    pub server_managed: bool,
    /// As a check, it does not even look at those that a resource has already, such as its creator.
    /// Both are false for a service, since nobody knows what that reads.
    pub ignores_server_managed: bool,
    /// As a check, it may tell of what was stored before, so only a writer gets its refusal.
    pub stored_state: bool,
}

/// An engine that is ready for calls. It is cleaned up by being dropped, once no request uses its
/// snapshot.
pub(crate) struct Provisioned {
    pub engine: Arc<dyn Engine>,
    pub dependencies: Dependencies,
    pub setup: Option<Setup>,
}

impl Provisioned {
    /// Takes an engine that calls no service, and has no work to do before its first call.
    pub fn alone(engine: Arc<dyn Engine>) -> Self {
        Self {
            engine,
            dependencies: Dependencies::default(),
            setup: None,
        }
    }
}

/// Puts an engine of a host program under the contract. All extensions share the one object, which
/// reads no terms.
#[derive(Clone)]
pub(crate) struct Unconfigured {
    pub iri: String,
    pub engine: Arc<dyn Engine>,
}

impl EngineFactory for Unconfigured {
    fn spec(&self) -> EngineSpec {
        EngineSpec::new(self.iri.clone())
    }

    fn compile(&self, _: &mut Definition<'_, '_>) -> Option<Arc<dyn EngineConfig>> {
        Some(Arc::new(self.clone()))
    }
}

impl EngineConfig for Unconfigured {
    fn provision(self: Arc<Self>, provision: &mut Provision<'_>) -> Provisioned {
        // The engine may call the consumed service, but nothing says that it must.
        let dependencies = Dependencies {
            needs_instance: false,
            ..Dependencies::on(provision.consumed_service())
        };
        Provisioned {
            engine: self.engine.clone(),
            dependencies,
            setup: None,
        }
    }
}
