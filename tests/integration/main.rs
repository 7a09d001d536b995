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
mod engines;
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
mod listeners;
mod loader;
mod lookups;
mod mirror;
mod notices;
mod paths;
mod pipeline;
mod pipeline_model;
mod queues;
mod registry;
mod results;
mod routes;
mod scopes;
mod settings;
mod spooling;
mod support;
mod topology;
mod transparency;
