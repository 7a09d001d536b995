//! Whether a client may read a resource. Fedora decides, and the answer is cached.

use http::{Method, StatusCode};

use super::Binder;
use super::binder::{MAX_MISSING_ANCESTORS, may_use_cache, may_wait_for_others, too_deep};
use super::cache::{Cached, Key, identity};
use crate::futures::aside;
use crate::http::{Caller, Cause, Problem};
use crate::model::{Policy, ResourcePath};
use crate::repository::Reliance;

/// A refusal is remembered only where it denies nothing but an exemption.
pub(super) struct Permission(bool);

/// In the place of a key's generation.
const ACCESS: u64 = 0;
const EXEMPTION: u64 = 1;

impl Cached for Permission {
    fn reliance(&self) -> Reliance {
        Reliance { on_access_rules: true, on_other_resources: false }
    }

    fn size(&self) -> usize {
        0
    }
}

impl Binder {
    /// Succeeds if Fedora lets the client read the resource.
    pub async fn require_access(&self, caller: &Caller, path: &ResourcePath) -> Result<(), Problem> {
        self.permission(caller, path, ACCESS).await.map(drop)
    }

    /// `ax:unlessCanRead`.
    pub async fn is_exempt(&self, caller: &Caller, policy: &Policy) -> Result<bool, Problem> {
        for path in &policy.unless_can_read {
            if self.permission(caller, path, EXEMPTION).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn permission(&self, caller: &Caller, path: &ResourcePath, purpose: u64) -> Result<bool, Problem> {
        let (cache, key) =
            (&self.caches.permissions, Key { path: path.clone(), asker: Some(identity(caller)), generation: purpose });
        let cached = may_use_cache(caller).then(|| cache.current(&key)).flatten();
        self.tally.permission_cache[usize::from(cached.is_some())].add();
        if let Some(entry) = cached {
            return Ok(entry.value.0);
        }
        aside(|| async {
            let ask = async {
                match self.repository.check_access(caller, path).await {
                    Err(problem)
                        if purpose == EXEMPTION && matches!(problem.status().as_u16(), 401 | 403 | 404 | 410) =>
                    {
                        Ok(Permission(false))
                    }
                    checked => checked.map(|()| Permission(true)),
                }
            };
            Ok(if may_wait_for_others(caller) { cache.fill(&key, ask).await? } else { cache.bypass(ask).await? }
                .value
                .0)
        })
        .await
    }

    /// Succeeds if Fedora lets the client read the resource that its request binds on, or if there is none.
    pub async fn require_access_if_present(&self, caller: &Caller, path: &ResourcePath) -> Result<(), Problem> {
        let mut nearest = path.base();
        for _ in 0..=MAX_MISSING_ANCESTORS {
            match self.require_access(caller, &nearest).await {
                Err(problem) if matches!(problem.cause(), Cause::Refused(StatusCode::NOT_FOUND | StatusCode::GONE)) => {
                }
                settled => return settled,
            }
            let Some(parent) = nearest.parent().filter(|_| caller.method == Method::PUT) else { return Ok(()) };
            nearest = parent;
        }
        Err(too_deep())
    }
}
