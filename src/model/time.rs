//! The clock by which hooks, leases and copies expire.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// How far a shared store's clock is ahead of this machine's.
static SKEW: AtomicI64 = AtomicI64::new(0);

/// Milliseconds since 1970, which mean the same after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub i64);

impl Time {
    pub const NEVER: Self = Self(i64::MAX);

    pub fn now() -> Self {
        Self(SKEW.load(Relaxed)).plus(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
    }

    /// Sets this process's clock by a reading of the database's that took `round_trip`, if that shows it to be wrong.
    pub fn synchronise(self, round_trip: Duration) {
        let (now, slack) = (Self::now(), Duration::from_millis(5));
        if self > now.plus(slack) || self.plus(round_trip + slack) < now {
            SKEW.fetch_add(self.plus(round_trip / 2).0 - now.0, Relaxed);
        }
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }

    /// Zero if `earlier` is not.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// The end of a lifetime that starts now, given as whole seconds or as -1 for never.
    pub fn after(seconds: &str) -> Option<Self> {
        match seconds.trim() {
            "-1" => Some(Self::NEVER),
            digits if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Some(Self::now().plus(Duration::from_secs(digits.parse().unwrap_or(u64::MAX))))
            }
            _ => None,
        }
    }
}
