//! A limit on the requests under way to one destination, with a bounded wait.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub(crate) enum Shut {
    NoRoomToWait,
    WaitedTooLong,
}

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
    pub async fn enter(&self, patience: Duration) -> Result<OwnedSemaphorePermit, Shut> {
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            return Ok(place);
        }
        let _seat = self.waiting_room.try_acquire().map_err(|_| Shut::NoRoomToWait)?;
        let place = tokio::time::timeout(patience, self.places.clone().acquire_owned()).await;
        place.ok().and_then(Result::ok).ok_or(Shut::WaitedTooLong)
    }
}
