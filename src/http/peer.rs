//! The other end of a connection: a client, a trusted proxy, or the gateway itself.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use http::{HeaderMap, HeaderValue, Version, header};

use super::forwarded::{ReportedClient, TrustedProxies};
use super::{Origin, Problem, ProblemKind, Request, RequestId, headers};

enum Kind {
    Client,
    /// The peer is one of these proxies.
    Proxy(TrustedProxies),
    /// The peer is the gateway itself. A request from a queue has its delivery's id, which no other
    /// peer may state.
    Own(Option<HeaderValue>),
}

pub(crate) struct Peer {
    kind: Kind,
    remote: IpAddr,
    /// This is the peer's address as a value for `X-Forwarded-For`.
    address: HeaderValue,
    /// This address stands in for `Host`, which HTTP/1.0 may omit.
    local: SocketAddr,
    is_secure: bool,
    /// The first request's origin is cached, because later requests nearly always share it.
    first_origin: OnceLock<Option<Box<Origin>>>,
    /// Ids count up from a random start, so that connections share no counter.
    next_id: AtomicU64,
}

impl Peer {
    pub fn new(
        remote: IpAddr,
        local: SocketAddr,
        is_secure: bool,
        proxies: &TrustedProxies,
    ) -> Self {
        let remote = remote.to_canonical();
        Self {
            kind: if proxies.networks.contain(remote) {
                Kind::Proxy(proxies.clone())
            } else {
                Kind::Client
            },
            remote,
            address: headers::value(remote.to_string()),
            local,
            is_secure,
            first_origin: OnceLock::new(),
            next_id: AtomicU64::new(RequestId::random().0),
        }
    }

    /// Returns the peer of a request that the gateway sends to itself, on behalf of the client
    /// named in `headers`.
    pub fn internal(headers: &HeaderMap) -> Self {
        let own = SocketAddr::from((Ipv4Addr::LOCALHOST, 80));
        let peer = Self::new(
            own.ip(),
            own,
            headers
                .get(headers::X_FORWARDED_PROTO)
                .is_some_and(|scheme| scheme == "https"),
            &TrustedProxies::default(),
        );
        let address = headers
            .get(headers::X_FORWARDED_FOR)
            .unwrap_or(&peer.address)
            .clone();
        Self {
            kind: Kind::Own(headers.get(headers::APIX_DELIVERY_ID).cloned()),
            address,
            ..peer
        }
    }

    pub fn next_request_id(&self) -> RequestId {
        RequestId(self.next_id.fetch_add(1, Ordering::Relaxed))
    }

    pub fn remote(&self) -> IpAddr {
        self.remote
    }

    pub fn is_own(&self) -> bool {
        matches!(self.kind, Kind::Own(_))
    }

    pub fn delivery_id(&self) -> Option<HeaderValue> {
        if let Kind::Own(id) = &self.kind {
            id.clone()
        } else {
            None
        }
    }

    /// Returns the client's address, or `None` if a proxy has hidden it or it is in doubt.
    pub fn client(&self, headers: &HeaderMap) -> Option<IpAddr> {
        let Kind::Proxy(proxies) = &self.kind else {
            let is_relayed = headers.keys().any(|name| {
                headers::is_forwarding(name) || name == header::VIA || name == "x-real-ip"
            });
            return (!is_relayed).then_some(self.remote);
        };
        match proxies.client(headers) {
            ReportedClient::Address(client) => Some(client),
            ReportedClient::Absent | ReportedClient::Unknown => None,
        }
    }

    /// Returns the address that upstreams are told is the client's, or `None` if a trusted proxy has
    /// hidden it. Unlike [`Self::client`], it takes any other proxy for a client.
    pub fn client_address(&self, headers: &HeaderMap) -> Option<IpAddr> {
        let Kind::Proxy(proxies) = &self.kind else {
            return Some(self.remote);
        };
        match proxies.client(headers) {
            ReportedClient::Absent => Some(self.remote),
            ReportedClient::Unknown => None,
            ReportedClient::Address(client) => Some(client),
        }
    }

    /// Returns the `X-Forwarded-For` that upstreams are sent.
    pub fn forwarded_for(&self, headers: &HeaderMap) -> HeaderValue {
        let Kind::Proxy(proxies) = &self.kind else {
            return self.address.clone();
        };
        match proxies.client(headers) {
            ReportedClient::Absent => self.address.clone(),
            // The proxy's own address must not pass for the client's, as it may have more rights.
            ReportedClient::Unknown => headers::value(format!("unknown, {}", self.remote)),
            ReportedClient::Address(client) => headers::value(format!("{client}, {}", self.remote)),
        }
    }

    /// Returns the scheme, host and port that the client asked for (RFC 9112, section 3.2).
    pub fn origin(&self, request: &Request) -> Result<Origin, Problem> {
        let mut hosts = request.headers().get_all(header::HOST).iter();
        let host = match (request.uri().authority(), hosts.next(), hosts.next()) {
            (_, _, Some(_)) => None,
            (_, None, _) if request.version() == Version::HTTP_11 && !self.is_own() => None,
            (Some(authority), _, _) => HeaderValue::from_str(authority.as_str()).ok(),
            (None, None, _) if request.version() == Version::HTTP_10 => {
                Some(headers::value(self.local.to_string()))
            }
            (None, host, _) => host.cloned(),
        };
        let origin = host.and_then(|host| self.origin_at(host));
        let origin = if let Kind::Proxy(proxies) = &self.kind {
            origin.and_then(|own| proxies.origin(&own, request.headers()))
        } else {
            origin
        };
        origin.ok_or_else(|| {
            Problem::new(
                ProblemKind::BadRequest,
                "the request needs exactly one well-formed Host header",
            )
        })
    }

    fn origin_at(&self, host: HeaderValue) -> Option<Origin> {
        // The value is copied, so that it does not keep the request's whole head alive.
        let first = || {
            Origin::new(
                self.is_secure,
                HeaderValue::from_bytes(host.as_bytes()).ok()?,
            )
            .map(Box::new)
        };
        match self.first_origin.get_or_init(first) {
            Some(cached) if *cached.host() == host => Some(Origin::clone(cached)),
            _ => Origin::new(self.is_secure, host),
        }
    }
}
