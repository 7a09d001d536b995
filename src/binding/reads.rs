//! Binds a client's read on Fedora's response to it, or else on a lookup that runs beside it.
//!
//! The response can hold more than a lookup would: membership triples, and triples that are about
//! the resource only when it is spelled under the client's host. A classification of those is an
//! *upper bound*. More triples can only put a resource into more classes, so an upper bound can
//! show that an extension does not bind, but never that it does.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{OptionFuture, join3};

use super::binder::{Binder, Binding};
use super::caches::{CachedLookup, State, may_use_cache};
use super::lookups::{Lookups, rebase};
use super::{Bound, inherit};
use crate::fedora::{
    CacheDependencies, Description, EarlyRead, EarlyResponse, EntityTags, Expected, lookup_failed,
};
use crate::http::{Caller, Problem, boxed};
use crate::metrics::{Step, Timeline};
use crate::model::{ExtensionId, ResourcePath};
use crate::reasoner::Resource;

/// Binds one `GET` or `HEAD` of a resource or of its description. Unlike a lookup with the client's
/// credentials, a result here does not show that the client may read the resource.
pub(crate) struct ReadBinder<'r, 'a, N> {
    pub binder: &'r Binder<'a>,
    pub caller: &'r Caller,
    pub path: &'r ResourcePath,
    pub needed: N,
}

impl<'a, N: Fn(ExtensionId) -> bool> ReadBinder<'_, 'a, N> {
    fn lookups(&self) -> &Lookups<'a> {
        &self.binder.lookups
    }

    /// Returns `None` if Fedora must be asked about the resource.
    pub async fn bind_if_known(&self) -> Result<Option<Binding>, Problem> {
        let lookups = self.lookups();
        let classifier = lookups.classifier;
        let key = lookups.key(self.caller, self.path.base());
        let cached = may_use_cache(self.caller).then(|| classifier.caches.bindings.current(&key));
        if let Some(entry) = cached.flatten()
            && let Some(binding) = self.bind_on(&entry.value).await?
        {
            classifier.metrics.binding_cache.count(true);
            return Ok(Some(binding));
        }
        match lookups.remembered(self.caller, &key.path) {
            Some(entry) => self.bind_on(&entry.value).await,
            None => Ok(None),
        }
    }

    /// Sends the read and binds it, unless `must_wait` says that it must wait for what is likely to
    /// bind. Its response is not returned if it may show another state than the one that was bound.
    pub async fn bind_while_reading(
        &self,
        read: EarlyRead<'_>,
        must_wait: impl Fn(&Bound, Expected) -> bool,
        timeline: &Timeline,
    ) -> Result<(Binding, Option<EarlyResponse>), Problem> {
        let (lookups, caller) = (self.lookups(), self.caller);
        let classifier = lookups.classifier;
        let cache = &classifier.caches.bindings;
        let key = lookups.key(caller, self.path.base());
        let stale = cache.stale(&key);
        let last = stale.as_ref().map(|stale| &stale.entry.value);
        let last_classes = last.and_then(CachedLookup::classification);

        let expected = read.expected(last.and_then(CachedLookup::is_binary));
        let read_kind = read.kind_for(expected);
        let likely = last_classes.map_or(&lookups.bindings.unconditional, |last| last.certain());
        // Under `repository-concurrency`, a large body could not be held.
        let is_limited = classifier.repository.fedora.limit.is_some();
        if must_wait(likely, expected) || (is_limited && expected == Expected::Binary) {
            let binding = self.binder.bind(caller, self.path, &self.needed).await?;
            return Ok((binding, None));
        }
        // If the response is unlikely to settle the binding, the lookup does not wait for it.
        let may_suffice = expected == Expected::Description
            && (self.is_response_exact()
                || (self.is_response_upper_bound()
                    && last.is_none_or(|last| !self.may_bind_by_class(last))));

        classifier.metrics.early_reads.inc();
        let started = cache.now();
        let look_up = |kind| boxed(|| lookups.classified_expecting(caller, key.path.clone(), kind));
        let sending = pin!(read.send(may_suffice));
        let (response, beside, ()) = join3(
            timeline.time(Step::Named("repository"), sending),
            OptionFuture::from((!may_suffice).then(|| look_up(read_kind))),
            pin!(inherit::look_up_ancestors(
                lookups,
                caller,
                &key.path,
                &self.needed
            )),
        )
        .await;
        let mut response = response?;

        // Whatever is wrong with the description, the lookup will either get past it or report it.
        if let Some((description, tags)) = response.take_description()
            && let Ok(classified) = self.classify(description, tags).await
            && let Some(binding) = self.bind_on(&classified).await?
        {
            classifier.metrics.binding_cache.count(false);
            cache.insert(key.clone(), classified, started);
            return Ok((binding, Some(response)));
        }
        let entry = match beside {
            Some(entry) => entry?,
            None => look_up(response.kind()).await?,
        };
        let binding = (self.binder).bind_on(caller, self.path, &entry.value, &self.needed);
        let binding = binding.await?;
        let found = entry.value.entity_tags();
        Ok((binding, response.agrees_with(found).then_some(response)))
    }

    /// Returns whether the triples that extensions read are the same in the response as in a lookup.
    ///
    /// A lookup with the client's credentials also counts as a permission. The response cannot,
    /// since Fedora may have granted it for a header that is not among those credentials.
    fn is_response_exact(&self) -> bool {
        let Lookups {
            classifier,
            bindings,
            ..
        } = self.lookups();
        self.caller.origin == classifier.repository.fedora.lookup_origin
            && bindings.predicate_filter.wants_membership()
            && !classifier.repository.looks_up_as_client()
    }

    /// Moving IRIs to the lookup's host loses no class, unless an axiom names an IRI on either host.
    fn is_response_upper_bound(&self) -> bool {
        let lookups = self.lookups();
        let usual = &lookups.classifier.repository.fedora.lookup_origin;
        let hosts = &lookups.bindings.hosts_in_axioms;
        self.caller.origin == *usual
            || !(hosts.contains(usual.authority())
                || hosts.contains(self.caller.origin.authority()))
    }

    async fn classify(
        &self,
        description: Arc<Description>,
        tags: EntityTags,
    ) -> Result<CachedLookup, Problem> {
        let Lookups {
            classifier,
            bindings,
            ..
        } = self.lookups();
        let from = self.caller.origin.clone();
        let to = classifier.repository.fedora.lookup_origin.clone();
        let adjust = move |resource: &mut Resource| {
            rebase(resource, &from, &to);
            let has_moved = from == to || to.path_in(resource.iri.as_str()).is_some();
            has_moved
                .then_some(())
                .ok_or_else(|| lookup_failed("the repository has respelled the client's host"))
        };
        let classification = classifier.classify(bindings, description, adjust).await?;
        Ok(CachedLookup {
            state: State::Present(classification, tags),
            dependencies: CacheDependencies {
                on_other_resources: bindings.predicate_filter.wants_membership(),
                on_access_rules: classifier.repository.looks_up_as_client(),
            },
            is_upper_bound: !self.is_response_exact(),
        })
    }

    /// Returns `None` if `known` is an upper bound that leaves a needed extension in doubt.
    async fn bind_on(&self, known: &CachedLookup) -> Result<Option<Binding>, Problem> {
        if known.is_upper_bound && self.may_bind_by_class(known) {
            return Ok(None);
        }
        let binding = (self.binder).bind_on(self.caller, self.path, known, &self.needed);
        let binding = binding.await;
        let inherits_nothing =
            |binding: &Binding| !binding.bound.iter().any(|id| self.is_in_question(id));
        if known.may_have_false_link() && !binding.as_ref().is_ok_and(inherits_nothing) {
            return Ok(None);
        }
        binding.map(Some)
    }

    fn may_bind_by_class(&self, known: &CachedLookup) -> bool {
        (known.classification()).is_some_and(|it| it.fitting().any(|id| self.is_in_question(id)))
    }

    /// Returns whether the extension is needed, and binds only to some resources.
    fn is_in_question(&self, extension: ExtensionId) -> bool {
        (self.needed)(extension) && !self.lookups().bindings.unconditional.contains(extension)
    }
}
