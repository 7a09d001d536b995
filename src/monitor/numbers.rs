//! Counters and histograms.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// In microseconds. The last bucket has no bound.
pub(super) const BOUNDS: [u64; 11] =
    [250, 1_000, 2_500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000, 60_000_000];

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Histogram {
    pub(super) buckets: [Counter; BOUNDS.len() + 1],
    pub(super) microseconds: Counter,
}

impl Histogram {
    pub fn observe(&self, time: Duration) {
        let microseconds = time.as_micros() as u64;
        self.buckets[BOUNDS.partition_point(|bound| *bound < microseconds)].add();
        self.microseconds.0.fetch_add(microseconds, Relaxed);
    }
}
