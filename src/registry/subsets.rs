//! The extensions of a snapshot that have some property, so that a request need not ask each one.

use super::compiled_extension::CompiledExtension;
use crate::model::{ExtensionSet, Level, PolicyKind, Role};

#[derive(Default)]
pub(crate) struct Subsets {
    /// This has both interceptors and listeners.
    pub at_gateway_level: ExtensionSet,
    /// It takes a lookup to tell whether one of these binds.
    pub conditional: ExtensionSet,
    /// These have `ax:unlessRole` or `ax:unlessCanRead`.
    pub with_exemptions: ExtensionSet,
    /// These leave the bytes of binaries alone.
    pub only_for_rdf: ExtensionSet,
    pub sent_body: ExtensionSet,
    pub skipping_subrequests: ExtensionSet,
    /// Their engines read a property whose next value only Fedora knows.
    pub reading_server_managed: ExtensionSet,
    /// Their engines look at no property that Fedora sets.
    pub ignoring_server_managed: ExtensionSet,
    pub redactors: ExtensionSet,
    /// The engines of these redactors name the properties that they hide.
    pub property_redactors: ExtensionSet,
    pub result_checks: ExtensionSet,
    pub change_listeners: ExtensionSet,
    /// These hear the notices of an engine, and no request.
    pub notice_listeners: ExtensionSet,
    /// These listeners get copies or commits of the writes that they bind to.
    pub write_listeners: ExtensionSet,
    /// These are the ones among them that get copies, and so of reads too.
    pub read_listeners: ExtensionSet,
}

impl Subsets {
    pub(super) fn add(&mut self, extension: &CompiledExtension) {
        let (id, needs) = (extension.id, &extension.needs);
        let (role, policy) = (&extension.role, &extension.policy);
        let add = |set: &mut ExtensionSet, belongs: bool| {
            if belongs {
                set.insert(id);
            }
        };
        let has_exemptions = !policy.unless_roles.is_empty() || !policy.unless_can_read.is_empty();
        add(
            &mut self.at_gateway_level,
            extension.level == Level::Gateway,
        );
        add(&mut self.conditional, !extension.binds_everything());
        add(&mut self.with_exemptions, has_exemptions);
        add(&mut self.only_for_rdf, extension.is_only_for_rdf());
        add(&mut self.sent_body, extension.sends_body);
        add(&mut self.skipping_subrequests, needs.skips_subrequests);
        add(&mut self.reading_server_managed, needs.server_managed);
        add(
            &mut self.ignoring_server_managed,
            needs.ignores_server_managed,
        );
        add(&mut self.redactors, policy.is(PolicyKind::Redactor));
        add(&mut self.property_redactors, extension.hides_properties());
        add(&mut self.result_checks, policy.is(PolicyKind::ResultCheck));
        if role.hears_changes() {
            self.change_listeners.insert(id);
        } else if role.hears_notices().is_some() {
            self.notice_listeners.insert(id);
        } else if matches!(role, Role::Listener { .. }) {
            self.write_listeners.insert(id);
            add(&mut self.read_listeners, !role.stages().is_empty());
        }
    }
}
