//! Holds all that is specific to Fedora: forwarding, lookups, access checks, transactions, events,
//! and what a write can change.

mod acl;
mod client;
mod concurrency;
mod credentials;
mod delegation;
mod description;
mod early_read;
mod entity_tags;
mod errors;
pub(crate) mod events;
mod facts;
mod fixity;
#[cfg(feature = "fuzz")]
#[path = "../../tests/fuzz/properties/inner/fedora.rs"]
pub(crate) mod fuzz;
mod health;
mod hidden_properties;
mod hosts;
mod invalidation;
mod iris;
mod json_ld;
mod listed;
mod listing;
mod locks;
mod lookup;
mod ntriples;
mod predicate_filter;
mod prefer;
mod registries;
mod sender;
mod shared;
mod subjects;
pub(crate) mod transactions;
mod write_kind;
mod written;

pub(crate) use acl::{Acl, Acls};
pub(crate) use client::Repository;
pub(crate) use concurrency::RepositoryLimit;
pub(crate) use credentials::Credentials;
pub(crate) use delegation::DelegatingAccount;
pub(crate) use description::{Description, normalized_media_types, with_normalized_media_types};
pub(crate) use early_read::{EarlyRead, EarlyResponse, Expected};
pub(crate) use entity_tags::{ETAG_SETTLING_TIME, EntityTags};
pub(crate) use errors::lookup_failed;
pub(crate) use facts::Facts;
pub(crate) use fixity::check_fixity;
pub(crate) use hidden_properties::{HiddenProperties, Redaction, is_class_of_fedora};
pub(crate) use hosts::Hosts;
pub(crate) use invalidation::{CacheDependencies, Epoch, InvalidationLog};
pub(crate) use iris::{comparable_path, resources_named};
pub(crate) use listed::{Listed, other_readings};
#[cfg(feature = "fuzz")]
pub(crate) use listing::fuzz as fuzz_listings;
pub(crate) use listing::{Contents, SearchPage, is_searchable};
pub(crate) use locks::{ResourceLock, ResourceLocks};
pub(crate) use lookup::{ACCEPT_RDF, ExpectedKind, Found, Lookup, is_binary};
pub(crate) use predicate_filter::{PredicateFilter, is_reserved, is_set_by_fedora};
pub(crate) use prefer::{
    Embedding, OMIT_CONTAINMENT, asks_for_return, may_omit_own_triples, omissions, remove_embedding,
};
pub(crate) use registries::RegistryResource;
pub(crate) use shared::Fedora;
pub(crate) use subjects::{StoredSubjects, Subjects};
pub(crate) use write_kind::{Content, WriteKind, filename, set_binary_model};
pub(crate) use written::{decode_slug, slug_path};
