//! The gateway's behaviour, on real sockets. One binary, because linking many is slow.

#![expect(clippy::unwrap_used, clippy::panic, reason = "the helpers fail a test by panicking")]

mod access;
mod architecture;
mod binding;
mod cli;
mod discovery;
mod durability;
mod engines;
mod exposing;
mod imports;
mod intercepting;
mod paths;
mod registry;
mod settings;
mod spooling;
mod support;
mod topology;
mod transparency;
