//! What Fedora has said of the client of one checked write. Each question costs a request, so it is
//! asked only once, and only when the answer is needed.

use std::borrow::Cow;

use futures_util::future::try_join3;

use crate::gateway::Components;
use crate::gateway::response::Halt;
use crate::http::{Caller, Problem};
use crate::model::ResourcePath;

pub(super) struct WriteAccess<'a> {
    components: &'a Components,
    caller: Cow<'a, Caller>,
    path: &'a ResourcePath,
    may_write: bool,
    /// This is `None` until Fedora has been asked whether the client may read.
    read_access: Option<Result<(), Problem>>,
}

/// What is sure to be needed of a client, and so can be asked ahead of time.
#[derive(Clone, Copy, Default)]
pub(super) struct Questions {
    pub may_write: bool,
    pub may_read: bool,
}

impl<'a> WriteAccess<'a> {
    pub fn new(
        components: &'a Components,
        caller: Cow<'a, Caller>,
        path: &'a ResourcePath,
    ) -> Self {
        Self {
            components,
            caller,
            path,
            may_write: false,
            read_access: None,
        }
    }

    pub fn is_known_writer(&self) -> bool {
        self.may_write
    }

    /// Records that Fedora has given the resource to the client.
    pub fn note_read(&mut self) {
        self.read_access = Some(Ok(()));
    }

    pub async fn require_write(&mut self) -> Result<(), Halt> {
        self.ask_for_write().await?;
        self.may_write = true;
        Ok(())
    }

    pub async fn require_read(&mut self) -> Result<(), Problem> {
        let answer = match self.read_access.take() {
            Some(answer) => answer,
            None => self.ask_for_read().await,
        };
        self.read_access.insert(answer).clone()
    }

    pub fn is_known_reader(&self) -> bool {
        matches!(self.read_access, Some(Ok(())))
    }

    /// Asks the questions while `work` runs. A client who may not write is refused at once, and
    /// learns nothing of the work.
    pub async fn ask_during<T>(
        &mut self,
        questions: Questions,
        work: impl Future<Output = T>,
    ) -> Result<T, Halt> {
        // A client with no credentials can seldom write, so it costs Fedora only one request.
        if questions.may_write && self.caller.credentials.is_empty() {
            self.require_write().await?;
        }
        let writing = async {
            if questions.may_write {
                self.ask_for_write().await?;
            }
            Ok::<_, Halt>(())
        };
        let reading = async {
            Ok(if questions.may_read {
                Some(self.ask_for_read().await)
            } else {
                None
            })
        };
        let ((), read_access, output) =
            try_join3(writing, reading, async { Ok(work.await) }).await?;
        self.may_write |= questions.may_write;
        self.read_access = read_access;
        Ok(output)
    }

    async fn ask_for_write(&self) -> Result<(), Halt> {
        let repository = &self.components.repository;
        if !self.may_write
            && let Some(refusal) = repository.write_denial(&self.caller, self.path).await?
        {
            return Err(Halt::by_repository(refusal));
        }
        Ok(())
    }

    async fn ask_for_read(&self) -> Result<(), Problem> {
        let permissions = &self.components.permissions;
        permissions.require_access(&self.caller, self.path).await
    }
}
