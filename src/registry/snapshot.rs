//! All that a request needs to know of the registry, compiled and immutable.

use std::collections::{BTreeMap, HashSet};
use std::ops::Index;
use std::sync::Arc;

use super::compiled_extension::CompiledExtension;
use super::subsets::Subsets;
use crate::binding::{Bindings, ExtensionOntology};
use crate::diagnostics::{Diagnostic, Diagnostics, Severity};
use crate::engine::Setup;
use crate::fedora::HiddenProperties;
use crate::model::{
    ExtensionId, ExtensionSet, Level, Mounts, PolicyKind, Role, ScopeIndex, StoreAt,
};
use crate::upstream::{Instance, Instances};

/// A request keeps the snapshot that it started with.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// This process has made this many snapshots, up to this one.
    pub version: u64,
    /// The extensions are in the order in which they run.
    pub extensions: Vec<CompiledExtension>,
    /// The axioms of each extension, for explanations.
    pub candidates: Vec<ExtensionOntology>,
    /// The interceptors of the gateway level.
    pub gateway_level: ExtensionSet,
    /// The interceptors of the resource level.
    pub resource_level: ExtensionSet,
    /// The guards and the redactors among the interceptors.
    pub read_policies: ExtensionSet,
    /// The checks of uploads and of results among the interceptors.
    pub checks: ExtensionSet,
    pub has_result_checks: bool,
    /// Some service has `ax:cache true`.
    pub has_cached_services: bool,
    /// The listeners of both levels.
    pub listeners: ExtensionSet,
    pub subsets: Subsets,
    /// The scopes of the interceptors and the listeners.
    pub scopes: ScopeIndex,
    /// The properties that any redactor hides.
    pub hidden_properties: HiddenProperties,
    /// The `ax:storeAt` of each listener that has one.
    pub store_at: Vec<StoreAt>,
    pub mounts: Mounts,
    /// Every service that some extension calls.
    pub services: Vec<Arc<Instances>>,
    /// The registries in Fedora have not been read yet, so they may hold validators that are not
    /// known.
    pub awaits_fedora: bool,
    /// A stored extension is damaged, and may have been a validator.
    pub lacks_extension: bool,
    pub bindings: Arc<Bindings>,
    pub warnings: Diagnostics,
}

impl Index<ExtensionId> for Snapshot {
    type Output = CompiledExtension;

    fn index(&self, id: ExtensionId) -> &CompiledExtension {
        &self.extensions[id.index()]
    }
}

impl Snapshot {
    /// Takes the extensions in the order in which they run.
    pub(super) fn set_extensions(&mut self, extensions: Vec<CompiledExtension>) {
        let scoped = (extensions.iter()).filter(|extension| extension.role.exposure().is_none());
        self.scopes =
            ScopeIndex::new(scoped.map(|extension| (extension.id, &extension.definition)));
        self.hidden_properties = (extensions.iter())
            .flat_map(|extension| extension.hidden_properties.iter())
            .collect();
        for extension in extensions {
            self.add(extension);
        }
    }

    fn add(&mut self, extension: CompiledExtension) {
        let id = extension.id;
        match (&extension.role, extension.level) {
            (Role::Service(exposure), _) => self.mounts.add(&exposure.location, id),
            (Role::Interceptor { .. }, Level::Gateway) => self.gateway_level.insert(id),
            (Role::Interceptor { .. }, Level::Resource) => self.resource_level.insert(id),
            (Role::Listener { .. }, _) => self.listeners.insert(id),
            (Role::Inactive, _) => {}
        }
        if extension.policy.protects_reads() {
            self.read_policies.insert(id);
        }
        if extension.policy.is_check() {
            self.checks.insert(id);
        }
        self.has_result_checks |= extension.policy.is(PolicyKind::ResultCheck);
        self.has_cached_services |= extension.is_cached;
        self.store_at.extend(extension.store_at.clone());
        self.subsets.add(&extension);
        self.extensions.push(extension);
    }

    pub fn get_all<'a>(
        &'a self,
        ids: &ExtensionSet,
    ) -> impl Iterator<Item = &'a CompiledExtension> {
        ids.iter().map(|id| &self[id])
    }

    pub fn get_listed<'a>(
        &'a self,
        ids: &[ExtensionId],
    ) -> impl Iterator<Item = &'a CompiledExtension> {
        ids.iter().map(|&id| &self[id])
    }

    /// Returns whether one of the checks reads a property whose next value only Fedora knows, in its
    /// engine, its classes, its filters or `ax:inherit`.
    pub fn reads_server_managed(&self, checks: &ExtensionSet) -> bool {
        checks.intersects(&self.subsets.reading_server_managed)
            || self.bindings.reads_server_managed(checks)
    }

    /// Returns whether the checks surely decide the same without the properties that Fedora sets.
    pub fn ignores_server_managed(&self, checks: &ExtensionSet) -> bool {
        let others = (checks.clone()).difference(&self.subsets.ignoring_server_managed);
        others.is_empty()
            && !self.bindings.reads_server_managed(checks)
            && !self.bindings.predicate_filter().includes_all()
    }

    pub fn named(&self, name: &str) -> Option<&CompiledExtension> {
        self.extensions
            .iter()
            .find(|extension| extension.name == name)
    }

    /// Returns why no request may be served by this snapshot, if none may.
    pub fn incompleteness(&self) -> Option<&'static str> {
        if self.awaits_fedora {
            Some("the gateway has not been able to read its registries in Fedora yet")
        } else if self.lacks_extension {
            Some(
                "a stored extension is damaged, and must be registered again or removed; the console names it",
            )
        } else {
            None
        }
    }

    pub fn setups(&self) -> impl Iterator<Item = (&CompiledExtension, &Setup)> {
        self.extensions
            .iter()
            .filter_map(|extension| Some((extension, extension.setup.as_ref()?)))
    }

    /// Returns the instances of each service that extensions need, each instance once.
    pub fn instances_by_service(&self) -> BTreeMap<&str, Vec<&Instance>> {
        let called: HashSet<_> = (self.extensions.iter())
            .flat_map(|extension| extension.called_services().map(Arc::as_ptr))
            .collect();
        let mut all: BTreeMap<&str, Vec<&Instance>> = BTreeMap::new();
        for service in &self.services {
            if service.all.is_empty() && !called.contains(&Arc::as_ptr(service)) {
                continue;
            }
            let listed = all.entry(&service.name).or_default();
            for instance in &service.all {
                if listed
                    .iter()
                    .all(|other| other.endpoint.url != instance.endpoint.url)
                {
                    listed.push(instance);
                }
            }
        }
        all
    }

    /// Returns the warnings, and one more for each setup that is failing now.
    pub(super) fn diagnostics(&self) -> Vec<Diagnostic> {
        let failing = self.setups().filter_map(|(extension, setup)| {
            let message = format!(
                "the setup of {} failed, so it answers 503: {}",
                extension.name,
                setup.state.error()?
            );
            let warning = extension.source.report(Severity::Warning, message);
            Some(warning.with_help("the setup is tried again until it succeeds"))
        });
        self.warnings.0.iter().cloned().chain(failing).collect()
    }
}
