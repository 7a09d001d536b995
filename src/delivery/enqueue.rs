//! Puts messages into queues. Capacity is reserved first, so that a write can be refused before it
//! is made.

use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use super::bodies::{Bodies, NewFile};
use super::envelope::Envelope;
use super::queue::{Queue, Usage};
use super::table::QueueTable;
use crate::http::{BoxError, BufferedBody, Problem, ProblemKind};
use crate::model::Time;
use crate::store::{Cluster, GroupCommit, MAX_SHARED_NAME, StoreError, StoredCopy, Tables, Work};

/// Capacity for one message. Dropping it gives the capacity back.
pub(crate) struct Reservation {
    queue: Arc<Queue>,
    is_write: bool,
    size: i64,
}

impl Reservation {
    pub(super) fn queue(&self) -> &str {
        &self.queue.name
    }

    /// Records that the copy of a read could not be made.
    pub fn count_as_dropped(&self) {
        self.queue.state().dropped += 1;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.queue.state().reserved[usize::from(self.is_write)] -= Usage::one(self.size);
    }
}

/// A copy of a request or of a response, on its way into a queue.
pub(crate) struct QueuedMessage {
    pub reservation: Reservation,
    pub envelope: Envelope,
    pub has_body: bool,
    pub expires: Time,
    /// With a window, the message waits this long, and stands for every change in that time.
    pub window: Option<Duration>,
}

/// Messages that share one body.
#[derive(Default)]
pub(crate) struct Batch {
    messages: Vec<QueuedMessage>,
    body: BufferedBody,
    /// Once the body is saved, this has the bytes for the rows, or else their file.
    saved: Option<(Vec<u8>, NewFile)>,
}

impl Batch {
    pub(super) fn new(messages: Vec<QueuedMessage>, body: BufferedBody) -> Self {
        let body = if messages.iter().any(|message| message.has_body) {
            body
        } else {
            BufferedBody::default()
        };
        Self {
            messages,
            body,
            saved: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }
}

fn count_with_body(messages: &[QueuedMessage]) -> usize {
    messages.iter().filter(|message| message.has_body).count()
}

fn not_stored(error: BoxError) -> Problem {
    Problem::unavailable("a listener's copy could not be stored", &*error)
}

pub(super) struct Enqueuer {
    pub store: GroupCommit,
    pub table: Arc<QueueTable>,
    pub bodies: Arc<Bodies>,
    pub cluster: Option<Arc<Cluster>>,
    /// The limit applies to the writes in one queue, and again to its reads.
    pub limit: Usage,
    pub max_shared_body: u64,
}

impl Enqueuer {
    /// Reserves capacity for one message. If there is none, a write fails, and a read is dropped
    /// and gets `None`.
    pub async fn reserve(
        &self,
        name: &str,
        is_write: bool,
        size: u64,
    ) -> Result<Option<Reservation>, Problem> {
        self.reserve_within(self.limit, name, is_write, size).await
    }

    /// Reserves capacity for one change, however full its queue is.
    pub async fn reserve_beyond_limit(&self, name: &str) -> Result<Option<Reservation>, Problem> {
        let unlimited = Usage {
            count: i64::MAX,
            size: i64::MAX,
        };
        self.reserve_within(unlimited, name, true, 0).await
    }

    async fn reserve_within(
        &self,
        limit: Usage,
        name: &str,
        is_write: bool,
        size: u64,
    ) -> Result<Option<Reservation>, Problem> {
        let rejection = self.rejection(name, size, is_write).await;
        let queue = self.table.get_or_create(name);
        let size = i64::try_from(size).unwrap_or(i64::MAX);
        let mut state = queue.state();
        let mut usage = state.used(is_write);
        usage += Usage::one(size);
        let is_full = usage.exceeds(limit);
        match rejection.or(is_full.then_some((
            ProblemKind::Unavailable,
            "it has reached `max-queue-length` or `max-queue-size`",
        ))) {
            None => {
                state.reserved[usize::from(is_write)] += Usage::one(size);
                Ok(Some(Reservation {
                    queue: queue.clone(),
                    is_write,
                    size,
                }))
            }
            Some((cause, reason)) if is_write => Err(Problem::new(
                cause,
                format!("the queue of the listener {name} cannot take this write: {reason}"),
            )),
            Some(_) => {
                state.dropped += 1;
                Ok(None)
            }
        }
    }

    /// Returns why changes that can wait outside the gateway must not enter this queue now. They
    /// may fill half of it, which leaves the rest to clients' writes.
    pub async fn reason_to_wait(&self, name: &str) -> Option<&'static str> {
        if let Some((_, reason)) = self.rejection(name, 0, true).await {
            return Some(reason);
        }
        let used = self.table.get_or_create(name).state().used(true);
        let is_half_full = |used: i64, limit: i64| used.saturating_mul(2) >= limit;
        (is_half_full(used.count, self.limit.count) || is_half_full(used.size, self.limit.size))
            .then_some("it has reached half of `max-queue-length` or `max-queue-size`")
    }

    /// Returns why a message of this size cannot be stored, however empty its queue is.
    async fn rejection(
        &self,
        name: &str,
        size: u64,
        is_write: bool,
    ) -> Option<(ProblemKind, &'static str)> {
        match &self.cluster {
            Some(_) if size > self.max_shared_body => {
                Some((ProblemKind::TooLarge, "the body exceeds `max-shared-body`"))
            }
            Some(_) if name.len() > MAX_SHARED_NAME => Some((
                ProblemKind::Unavailable,
                "its name is too long for PostgreSQL",
            )),
            Some(cluster) if !cluster.is_connected() => {
                Some((ProblemKind::Unavailable, "the store is away"))
            }
            _ if !self.bodies.has_space(size, is_write).await => Some((
                ProblemKind::Unavailable,
                "the disk has less than `min-free-disk` left",
            )),
            _ => None,
        }
    }

    /// Reserves capacity for more of the response to a read. If there is none, the message is
    /// counted as dropped.
    pub async fn enlarge(&self, reservation: &mut Reservation, more: u64) -> bool {
        let size = if self.cluster.is_some() {
            more.saturating_add_signed(reservation.size)
        } else {
            more
        };
        let has_space = self
            .rejection(reservation.queue(), size, reservation.is_write)
            .await
            .is_none();
        let more = i64::try_from(more).unwrap_or(i64::MAX);
        let mut state = reservation.queue.state();
        if !has_space
            || state.used(reservation.is_write).size.saturating_add(more) > self.limit.size
        {
            state.dropped += 1;
            return false;
        }
        state.reserved[usize::from(reservation.is_write)].size += more;
        reservation.size += more;
        true
    }

    /// Saves the body of messages that are stored only once a write has succeeded. By then it would
    /// be too late to find that there is no file descriptor or no disk space for it.
    pub async fn prepare(
        &self,
        messages: Vec<QueuedMessage>,
        body: BufferedBody,
    ) -> Result<Batch, Problem> {
        let mut batch = Batch::new(messages, body);
        if self.cluster.is_none()
            && batch
                .messages
                .iter()
                .any(|message| message.reservation.is_write)
        {
            batch.saved = Some(
                self.bodies
                    .save(batch.body.clone(), count_with_body(&batch.messages))
                    .await
                    .map_err(not_stored)?,
            );
        }
        Ok(batch)
    }

    /// Returns once all of the messages are durable. Reads that cannot be stored are counted, and
    /// are no error.
    pub async fn store(&self, batch: Batch) -> Result<(), Problem> {
        if batch.messages.is_empty() {
            return Ok(());
        }
        let reads = batch
            .messages
            .iter()
            .filter(|message| !message.reservation.is_write);
        let reads: Vec<_> = reads
            .map(|message| message.reservation.queue.clone())
            .collect();
        match self.insert(batch).await {
            Err(error) if reads.is_empty() => Err(not_stored(error)),
            Err(_) => {
                for queue in reads {
                    queue.state().dropped += 1;
                }
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }

    async fn insert(
        &self,
        Batch {
            messages,
            body,
            saved,
        }: Batch,
    ) -> Result<(), BoxError> {
        let length = i64::try_from(body.length())?;
        let (inline, file) = match saved {
            Some(saved) => saved,
            None => self.bodies.save(body, count_with_body(&messages)).await?,
        };
        let mut rows = Vec::new();
        for QueuedMessage {
            reservation,
            mut envelope,
            has_body,
            expires,
            window,
        } in messages
        {
            envelope.id = Uuid::new_v4().simple().to_string();
            let head = envelope.to_json();
            let created = self.store.clock.now();
            let copy = StoredCopy {
                id: 0,
                is_write: reservation.is_write,
                created: created.0,
                due: created.plus(window.unwrap_or_default()).0,
                expires: expires.plus(window.unwrap_or_default()).0,
                size: head.len() as i64 + if has_body { length } else { 0 },
                head,
                body: if has_body { inline.clone() } else { Vec::new() },
                file: file.name.clone().filter(|_| has_body),
                refusal: None,
            };
            rows.push(NewRow {
                reservation,
                copy,
                is_appended: false,
            });
        }
        let table = self.table.clone();
        let insertion = Insertion { rows, file, table };
        Ok(self.store.submit(Box::new(insertion)).await?)
    }
}

/// Appends the rows of one batch to their queues.
struct Insertion {
    rows: Vec<NewRow>,
    file: NewFile,
    table: Arc<QueueTable>,
}

struct NewRow {
    reservation: Reservation,
    copy: StoredCopy,
    /// A copy is left out if one that still waits in its window stands for it.
    is_appended: bool,
}

impl Work for Insertion {
    fn is_repeatable(&self) -> bool {
        true
    }

    fn run(&mut self, tables: &Tables) -> Result<(), StoreError> {
        for row in &mut self.rows {
            let (queue, copy) = (row.reservation.queue(), &row.copy);
            let covers = |last: StoredCopy| last.due > tables.now().0 && last.can_stand_for(copy);
            let is_covered =
                copy.due > copy.created && tables.last_copy(queue)?.is_some_and(covers);
            if !is_covered {
                tables.append_copy(queue, copy)?;
            }
            row.is_appended = !is_covered;
        }
        Ok(())
    }

    fn on_commit(mut self: Box<Self>) {
        self.file.persist();
        for row in self.rows.into_iter().filter(|row| row.is_appended) {
            row.reservation.queue.state().count_in(&row.copy);
            self.table.wake_worker(&row.reservation.queue);
        }
    }
}
