//! The gateway's behaviour, on real sockets. One binary, because linking many is slow.

#![expect(clippy::unwrap_used, clippy::panic, reason = "the helpers fail a test by panicking")]

mod access;
mod architecture;
mod binding;
mod cache;
mod cli;
mod crashes;
mod discovery;
mod durability;
mod edge;
mod engines;
mod explain;
mod exposing;
mod filters;
mod guards;
mod handler_faults;
mod handler_requests;
mod handler_state;
mod handlers;
mod hooks;
mod imports;
mod instances;
mod intercepting;
mod java_faults;
mod life_cycle;
mod limits;
mod listeners;
mod loader;
mod lookups;
mod mirror;
mod nesting;
mod notices;
mod observing;
mod paths;
mod pipeline;
mod pipeline_model;
mod queues;
mod registry;
mod results;
mod routes;
mod saved_files;
mod scopes;
mod settings;
#[cfg(target_os = "linux")]
mod shortages;
mod sparql;
mod spooling;
mod support;
mod tls;
mod topology;
mod transfer;
mod transparency;
mod unruly_clients;
mod unruly_upstreams;
