//! The last few requests, with the time that each step took.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Method, StatusCode};

use crate::http::{Request, RequestId};
use crate::model::{Extension, Stage};

const MAX_RECORDS: usize = 50;
const MAX_PATH: usize = 200;
const MAX_STEPS: usize = 32;

#[derive(Clone)]
pub(crate) enum Step {
    /// A step of the gateway's own, or its origin.
    Named(&'static str),
    Extension(Arc<Extension>, Stage),
}

#[derive(Clone)]
pub(crate) struct Record {
    pub id: RequestId,
    pub began: Instant,
    pub method: Method,
    /// Without the query, which may hold a secret.
    pub path: String,
    pub class: &'static str,
    pub status: StatusCode,
    pub total: Duration,
    pub steps: Vec<(Step, Duration)>,
}

/// A record in the making.
pub(crate) struct Timeline {
    pub record: Record,
    last: Instant,
}

impl Timeline {
    /// Gives this step all the time since the last one, and returns that.
    pub fn mark(&mut self, step: Step) -> Duration {
        let now = Instant::now();
        let time = now.saturating_duration_since(std::mem::replace(&mut self.last, now));
        if self.record.steps.len() < MAX_STEPS {
            self.record.steps.push((step, time));
        }
        time
    }

    pub(super) fn finish(self, status: StatusCode) -> Record {
        Record { status, total: self.record.began.elapsed(), ..self.record }
    }
}

#[derive(Default)]
pub(crate) struct Recent {
    records: VecDeque<Record>,
    /// The buffers of records that have made way, so that a new one allocates nothing.
    spare: Vec<(String, Vec<(Step, Duration)>)>,
}

impl Recent {
    pub(super) fn start(&mut self, request: &Request, id: RequestId) -> Timeline {
        let ((mut path, steps), whole, began) =
            (self.spare.pop().unwrap_or_default(), request.uri().path(), Instant::now());
        path.push_str(&whole[..whole.floor_char_boundary(MAX_PATH)]);
        let (method, status, total) = (request.method().clone(), StatusCode::OK, Duration::ZERO);
        Timeline { record: Record { id, began, method, path, class: "other", status, total, steps }, last: began }
    }

    pub(super) fn push(&mut self, record: Record) {
        if self.records.len() == MAX_RECORDS
            && let Some(Record { mut path, mut steps, .. }) = self.records.pop_front()
            && self.spare.len() < MAX_RECORDS
        {
            path.clear();
            steps.clear();
            self.spare.push((path, steps));
        }
        self.records.push_back(record);
    }

    pub(super) fn records(&self) -> Vec<Record> {
        self.records.iter().cloned().collect()
    }
}
