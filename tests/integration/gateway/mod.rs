//! The steps of a request: routing, access, interceptors and services.

mod access;
mod chain;
mod discovery;
mod explain;
mod exposing;
mod intercepting;
mod java_regressions;
mod origin_stages;
mod paths;
mod pipeline;
mod pipeline_model;
mod redirects;
mod routes;
mod scopes;
