//! Wires the parts together, and runs them on threads: one for each worker, one for deliveries, and one that
//! accepts connections and serves the admin API.

mod assemble;
pub(crate) mod connection;
mod data;
mod gateway;
mod public;
pub(crate) mod thread;

pub use gateway::{Gateway, GatewayBuilder, StartError};
