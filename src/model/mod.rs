//! Plain types for what the registry says and for what a path means. No I/O.

mod definition;
mod endpoint;
mod endpoint_path;
mod extension;
mod filter;
mod finding;
pub(crate) mod handler;
mod header_filter;
mod hook;
mod mounts;
mod path;
mod pattern;
mod policy;
mod properties;
mod purpose;
mod route;
mod scope;
mod services;
pub(crate) mod terms;
mod time;

pub(crate) use endpoint::Endpoint;
pub use extension::Stage;
pub(crate) use extension::{Declared, Exposure, Extension, Level, OnFailure};
pub(crate) use filter::Filter;
pub(crate) use finding::{Finding, Findings, Review, Severity, Source};
pub(crate) use hook::{Hook, HookDestination, HookId};
pub(crate) use mounts::{Location, Mounts};
pub(crate) use path::{ResourcePath, check_rest, check_slugs, encode, matched_path};
pub(crate) use pattern::query_value;
pub(crate) use policy::{Duty, Policy};
pub(crate) use route::{LOADER, Layout, Route, ServiceRoute};
pub(crate) use scope::{Scope, Target};
pub(crate) use services::{Capacity, ServiceFacts};
pub(crate) use time::Time;
