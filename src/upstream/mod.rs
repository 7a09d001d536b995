//! The client for all forwarding, and the live state of the instances that it forwards to.

mod client;
mod connection;
mod gate;
mod instances;
mod pool;
mod side;
pub(crate) mod tls;
mod upload;

pub(crate) use client::{Client, Destination};
pub(crate) use gate::Gate;
pub(crate) use instances::{InFlight, Instances, LiveState};
pub(crate) use side::side_client;
pub(crate) use tls::Trust;
