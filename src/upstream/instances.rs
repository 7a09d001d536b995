//! The instances of a service, and which of them gets the next request.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dashmap::DashMap;

use crate::model::Endpoint;

/// What is known of each endpoint by its URL. It lives outside the snapshot, so that a change to the
/// registry does not forget the requests under way.
#[derive(Default)]
pub(crate) struct LiveState(DashMap<String, Arc<Load>>);

#[derive(Default)]
struct Load(AtomicUsize);

impl LiveState {
    pub fn instances<'a>(&self, service: String, endpoints: impl IntoIterator<Item = &'a Endpoint>) -> Instances {
        let instance =
            |endpoint: &Endpoint| (endpoint.clone(), self.0.entry(endpoint.url.clone()).or_default().clone());
        Instances { service, all: endpoints.into_iter().map(instance).collect(), turn: AtomicUsize::new(0) }
    }

    /// Forgets the endpoints that no snapshot and no request refers to.
    pub fn forget_unused(&self) {
        self.0.retain(|_, load| Arc::strong_count(load) > 1);
    }
}

pub(crate) struct Instances {
    /// Its name, for messages.
    pub service: String,
    all: Vec<(Endpoint, Arc<Load>)>,
    turn: AtomicUsize,
}

impl Instances {
    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        self.all.iter().map(|(endpoint, _)| endpoint)
    }

    /// The one with the fewest requests under way; equals take turns.
    pub fn choose(&self) -> Option<(&Endpoint, InFlight)> {
        let (later, sooner) = self.all.split_at(self.turn.fetch_add(1, Relaxed).checked_rem(self.all.len())?);
        let (endpoint, load) = sooner.iter().chain(later).min_by_key(|(_, load)| load.0.load(Relaxed))?;
        load.0.fetch_add(1, Relaxed);
        Some((endpoint, InFlight(load.clone())))
    }
}

/// Counts as one request on an instance until it is dropped.
pub(crate) struct InFlight(Arc<Load>);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
