//! A handler's setup requests, and how they have gone. The state outlives snapshots for as long as the handler is the same.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

use super::HandlerEngine;
use super::run::Run;
use crate::engines::Exchange;
use crate::http::Problem;

/// How long a request waits for a first attempt that is under way.
const GRACE: Duration = Duration::from_secs(2);
/// A registration waits for it, so a setup request gets less time than an exposed service does.
const MAX_PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct Setup(watch::Sender<State>);

struct State {
    /// How many attempts have been asked for, and up to which of them one has been made.
    asked: u64,
    answered: u64,
    failure: Option<String>,
    is_abandoned: bool,
}

impl Default for Setup {
    fn default() -> Self {
        Self(watch::Sender::new(State { asked: 1, answered: 0, failure: None, is_abandoned: false }))
    }
}

impl Setup {
    pub fn ask_again(&self) {
        self.0.send_modify(|state| state.asked += 1);
    }

    pub fn has_been_tried(&self) -> bool {
        self.0.borrow().answered > 0
    }

    pub fn failure(&self) -> Option<String> {
        self.0.borrow().failure.clone()
    }

    async fn until(&self, condition: impl FnMut(&State) -> bool) {
        let _ = self.0.subscribe().wait_for(condition).await;
    }

    pub async fn until_asked(&self) {
        self.until(|state| state.asked > state.answered).await;
    }

    pub async fn until_answered(&self) {
        let asked = self.0.borrow().asked;
        self.until(|state| state.answered >= asked || state.is_abandoned).await;
    }

    pub(super) async fn has_succeeded(&self) -> bool {
        (self.has_been_tried() || timeout(GRACE, self.until_answered()).await.is_ok())
            && self.0.borrow().failure.is_none()
    }

    /// Lets go whoever waits for an attempt that will now never be made. If the handler comes back, it starts afresh.
    pub fn abandon_when_dropped(&self) -> impl Send + '_ {
        struct Guard<'a>(&'a Setup);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                self.0.0.send_modify(|state| state.is_abandoned = true);
            }
        }
        Guard(self)
    }

    pub fn is_abandoned(&self) -> bool {
        self.0.borrow().is_abandoned
    }

    /// Records the outcome of `attempt`.
    pub async fn attempt(&self, attempt: impl Future<Output = Result<(), Problem>>) {
        let asked = self.0.borrow().asked;
        let failure = attempt.await.err().map(|problem| problem.for_operator());
        self.0.send_modify(|state| (state.answered, state.failure) = (asked, failure));
    }
}

impl HandlerEngine {
    /// One request after another. The method of `exchange` is the usual one.
    pub async fn set_up(&self, exchange: Exchange<'_>, patience: Duration) -> Result<(), Problem> {
        for action in &self.handler.setup {
            Run::new(self, exchange, patience.min(MAX_PATIENCE)).send_requests(std::slice::from_ref(action)).await?;
        }
        Ok(())
    }
}
