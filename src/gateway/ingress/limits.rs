//! Enforces `client-rate` and `client-concurrency`, before a request causes any other work.

use std::net::IpAddr;
use std::time::Duration;

use crate::config::Config;
use crate::http::{Caller, ClientId, Networks, Principal, Problem, Requester, Response};
use crate::limits::{ClientCounts, CountGuard, RateLimiter, too_many_requests};
use crate::metrics::LimitRefusals;
use crate::model::Clock;

/// All workers share these limits.
pub(crate) struct ClientLimits {
    pub rate: Option<RateLimiter>,
    concurrency: Option<ClientCounts>,
    exempt_networks: Networks,
    exempt_roles: Vec<String>,
    clock: Clock,
    refusals: LimitRefusals,
}

/// A request counts against `client-concurrency` for as long as this lives.
#[derive(Default)]
pub(in crate::gateway) struct Admission(Option<CountGuard>);

impl ClientLimits {
    pub fn new(config: &Config, clock: Clock, refusals: LimitRefusals) -> Self {
        let limiter =
            |rate| RateLimiter::new(rate, config.client_burst, config.max_tracked_clients);
        Self {
            rate: config.client_rate.map(limiter),
            concurrency: config.client_concurrency.map(ClientCounts::new),
            exempt_networks: config.limit_exempt_networks.clone(),
            exempt_roles: config.limit_exempt_roles.clone(),
            clock,
            refusals,
        }
    }

    /// An exempt network is exempt whoever the user is, because a service that calls back has its
    /// client's token.
    pub fn identify(&self, address: Option<IpAddr>, principal: Option<&Principal>) -> Requester {
        let mut roles = principal.iter().flat_map(|principal| &principal.roles);
        Requester {
            client: match principal {
                Some(principal) => ClientId::User(principal.user.as_str().into()),
                None => ClientId::of_address(address),
            },
            is_exempt: address.is_some_and(|address| self.exempt_networks.contain(address))
                || roles.any(|role| self.exempt_roles.contains(role)),
        }
    }

    /// Counts a request from `address`, and tells its caller whom it counts against. A request that
    /// has been refused already, as for a bad token, has no caller and counts against its address.
    pub(in crate::gateway) fn admit(
        &self,
        address: Option<IpAddr>,
        caller: Option<&mut Caller>,
    ) -> Result<Admission, Problem> {
        let Some(caller) = caller else {
            return self.charge(&self.identify(address, None));
        };
        caller.requester = self.identify(address, caller.principal.as_deref());
        self.charge(&caller.requester)
    }

    fn charge(&self, requester: &Requester) -> Result<Admission, Problem> {
        if requester.is_exempt {
            return Ok(Admission::default());
        }
        let client = &requester.client;
        let count = |counts: &ClientCounts| {
            counts.try_add(client).ok_or_else(|| {
                self.refusals.client_concurrency.inc();
                let detail = format!(
                    "you have as many requests under way as `client-concurrency` allows ({})",
                    counts.limit
                );
                too_many_requests(detail, Duration::from_secs(1))
            })
        };
        let guard = self.concurrency.as_ref().map(count).transpose()?;
        if let Some(limiter) = &self.rate
            && let Err(wait) = limiter.charge(client, self.clock.instant())
        {
            self.refusals.client_rate.inc();
            let detail = format!(
                "you have sent more requests than `client-rate` allows ({})",
                limiter.rate
            );
            return Err(too_many_requests(detail, wait));
        }
        Ok(Admission(guard))
    }
}

impl Admission {
    /// Keeps the request counting for as long as its response's body streams.
    pub fn hold_during(self, response: Response) -> Response {
        match self.0 {
            Some(guard) if !response.body().is_buffered() => {
                response.map(|body| body.with_guard(guard))
            }
            _ => response,
        }
    }
}
