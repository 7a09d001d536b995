//! Plain types for what the registry says and for what a path means. No I/O.

mod definition;
mod endpoint;
mod extension;
mod filter;
mod finding;
mod mounts;
mod path;
mod route;
mod services;
pub(crate) mod terms;

pub(crate) use endpoint::Endpoint;
pub(crate) use extension::Extension;
pub use extension::Stage;
pub(crate) use filter::Filter;
pub(crate) use finding::{Finding, Findings, Review, Severity, Source};
pub(crate) use mounts::{Location, Mounts};
pub(crate) use path::{ResourcePath, check_slugs, encode};
pub(crate) use route::{Layout, Route, ServiceRoute};
pub(crate) use services::ServiceFacts;
