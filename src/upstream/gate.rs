//! A limit on the requests under way to one destination, with a bounded wait.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::http::{Cause, Problem};

pub(crate) struct Gate {
    pub limits: (usize, usize),
    places: Arc<Semaphore>,
    waiting_room: Semaphore,
}

impl Gate {
    pub fn new(places: usize, waiting: usize) -> Self {
        Self {
            limits: (places, waiting),
            places: Arc::new(Semaphore::new(places)),
            waiting_room: Semaphore::new(waiting),
        }
    }

    /// The place is held for as long as the result lives.
    pub async fn enter(&self, role: &str, patience: Duration) -> Result<OwnedSemaphorePermit, Problem> {
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            return Ok(place);
        }
        let full =
            |_| Problem::new(Cause::Unavailable, format!("{role} has no free connection, and no room to wait for one"));
        let _seat = self.waiting_room.try_acquire().map_err(full)?;
        let place = tokio::time::timeout(patience, self.places.clone().acquire_owned()).await;
        (place.ok().and_then(Result::ok))
            .ok_or_else(|| Problem::new(Cause::UpstreamSilent, format!("{role} had no free connection in time")))
    }
}
