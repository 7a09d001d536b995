//! Reads the head of a request or an answer, and works out how its body is framed. It does no I/O.

use bytes::{Buf, Bytes, BytesMut};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode, Uri, Version};
use hyper::ext::ReasonPhrase;

use super::{Fault, Framing};
use crate::http::{Request, Response, headers};

pub(crate) const MAX_REQUEST_HEADERS: usize = 256;
/// Fedora sends a `Link` line for each type of a resource.
const MAX_RESPONSE_HEADERS: usize = 1_000;

/// A head's bytes, with the blank line that ends it.
pub(crate) struct RawHead {
    text: Bytes,
    header_lines: usize,
}

/// How far the search for a head's end has come, so that a slow sender costs no more than a quick one.
#[derive(Default)]
pub(crate) struct HeadSearch {
    searched: usize,
    lines: usize,
}

impl HeadSearch {
    /// `None` while the head is not whole.
    pub fn take(&mut self, unread: &mut BytesMut, limit: usize) -> Result<Option<RawHead>, Fault> {
        if self.searched == 0 {
            // RFC 9112, section 2.2.
            unread.advance(unread.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
        }
        let (start, end) = (self.searched, unread.len().min(limit));
        for position in memchr::memchr_iter(b'\n', &unread[start..end]).map(|offset| start + offset) {
            if matches!(unread[..position], [.., b'\n'] | [.., b'\n', b'\r']) {
                let header_lines = std::mem::take(self).lines.saturating_sub(1);
                return Ok(Some(RawHead { text: unread.split_to(position + 1).freeze(), header_lines }));
            }
            self.lines += 1;
        }
        self.searched = end;
        match (end == limit, self.lines) {
            (true, 0) => Err(Fault::LineTooLong),
            (true, _) => Err(Fault::HeadTooLarge),
            // Another protocol, such as TLS, might never send a blank line.
            _ if start == 0 && !may_start_head(unread) => Err(Fault::Invalid("it starts like no HTTP message")),
            _ => Ok(None),
        }
    }
}

fn may_start_head(start: &[u8]) -> bool {
    let parsed = match start.starts_with(b"HTTP/") {
        true => httparse::Response::new(&mut []).parse(start),
        false => httparse::Request::new(&mut []).parse(start),
    };
    matches!(parsed, Ok(_) | Err(httparse::Error::TooManyHeaders))
}

pub(crate) struct Head<M> {
    /// Its body is empty so far.
    pub message: M,
    pub framing: Framing,
    /// Whether the sender allows another message on the connection.
    pub is_persistent: bool,
}

pub(crate) fn request(raw: &RawHead) -> Result<Head<Request>, Fault> {
    let mut lines = raw.room(MAX_REQUEST_HEADERS)?;
    let mut parsed = httparse::Request::new(&mut lines);
    whole(parsed.parse(&raw.text)?)?;
    let mut message = Request::default();
    *message.version_mut() = version(parsed.version);
    *message.method_mut() = Method::from_bytes(parsed.method.unwrap_or_default().as_bytes())
        .map_err(|_| Fault::Invalid("invalid method"))?;
    let target = raw.text.slice_ref(parsed.path.unwrap_or_default().as_bytes());
    let is_long = target.len() >= usize::from(u16::MAX);
    *message.uri_mut() = Uri::from_maybe_shared(target)
        .map_err(|_| if is_long { Fault::LineTooLong } else { Fault::Invalid("invalid target") })?;
    let said = raw.collect(parsed.headers, headers::ADDED, message.headers_mut(), |_| true)?;
    let framing = match (said.coding, said.length) {
        (Some(_), Some(_)) => return Err(Fault::Invalid("it has both Content-Length and Transfer-Encoding")),
        (Some(_), _) if message.version() == Version::HTTP_10 => return Err(Fault::Invalid("HTTP/1.0 has no chunks")),
        (Some(Coding::Other), _) => return Err(Fault::Invalid("its Transfer-Encoding does not end in chunked")),
        (Some(_), None) => Framing::Chunked,
        (None, length) => Framing::Length(length.unwrap_or(0)),
    };
    Ok(Head { is_persistent: said.is_persistent(message.version()), message, framing })
}

/// The answer to a request of that method, without its hop-by-hop headers.
pub(crate) fn response(raw: &RawHead, method: &Method) -> Result<Head<Response>, Fault> {
    let mut lines = raw.room(MAX_RESPONSE_HEADERS)?;
    let mut parsed = httparse::Response::new(&mut lines);
    whole(parsed.parse(&raw.text)?)?;
    let status = StatusCode::from_u16(parsed.code.unwrap_or_default()).map_err(|_| Fault::Invalid("invalid status"))?;
    let mut message = Response::default();
    *message.status_mut() = status;
    if let Some(reason) =
        parsed.reason.filter(|&reason| !reason.is_empty() && Some(reason) != status.canonical_reason())
        && let Ok(reason) = ReasonPhrase::try_from(reason.as_bytes())
    {
        message.extensions_mut().insert(reason);
    }
    let fields = message.headers_mut();
    let said = raw.collect(parsed.headers, 1, fields, |name| !headers::is_hop_by_hop(name))?;
    for name in said.private.iter().chain(said.coding.map(|_| &header::CONTENT_LENGTH)) {
        fields.remove(name);
    }
    let framing = match (said.coding, said.length) {
        _ if method == Method::HEAD || has_no_body(status) => Framing::Length(0),
        (Some(Coding::Chunked), _) => Framing::Chunked,
        (Some(_), _) => return Err(Fault::Invalid("its Transfer-Encoding is not just chunked")),
        (None, length) => length.map_or(Framing::UntilClose, Framing::Length),
    };
    let is_doubtful = method == Method::CONNECT || (said.coding.is_some() && said.length.is_some());
    let is_persistent = said.is_persistent(version(parsed.version)) && framing != Framing::UntilClose && !is_doubtful;
    Ok(Head { message, framing, is_persistent })
}

pub(super) fn has_no_body(status: StatusCode) -> bool {
    matches!(status.as_u16(), 100..200 | 204 | 304)
}

fn version(minor: Option<u8>) -> Version {
    if minor == Some(0) { Version::HTTP_10 } else { Version::HTTP_11 }
}

fn whole(parsed: httparse::Status<usize>) -> Result<(), Fault> {
    if parsed.is_complete() { Ok(()) } else { Err(Fault::Invalid("the head has no end")) }
}

impl RawHead {
    fn room(&self, limit: usize) -> Result<Vec<httparse::Header<'_>>, Fault> {
        (self.header_lines <= limit).then(|| vec![httparse::EMPTY_HEADER; self.header_lines]).ok_or(Fault::HeadTooLarge)
    }

    /// The values share the head's bytes.
    fn collect(
        &self,
        lines: &[httparse::Header<'_>],
        spare: usize,
        fields: &mut HeaderMap,
        is_kept: impl Fn(&HeaderName) -> bool,
    ) -> Result<Said, Fault> {
        let mut said = Said::default();
        *fields = HeaderMap::with_capacity(lines.len() + spare);
        for line in lines {
            let name = HeaderName::from_bytes(line.name.as_bytes()).map_err(|_| httparse::Error::HeaderName)?;
            if said.note(&name, line.value)? && is_kept(&name) {
                let value = HeaderValue::from_maybe_shared(self.text.slice_ref(line.value));
                fields.append(name, value.map_err(|_| httparse::Error::HeaderValue)?);
            }
        }
        Ok(said)
    }
}

#[derive(Clone, Copy)]
enum Coding {
    Chunked,
    /// After some other coding.
    ChunkedLast,
    Other,
}

/// What a head says about its connection.
#[derive(Default)]
struct Said {
    length: Option<u64>,
    coding: Option<Coding>,
    close: bool,
    keep_alive: bool,
    /// The headers that `Connection` names.
    private: Vec<HeaderName>,
}

impl Said {
    /// `false` for a line that only repeats the length.
    fn note(&mut self, name: &HeaderName, value: &[u8]) -> Result<bool, Fault> {
        let items = || value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
        if name == header::CONTENT_LENGTH {
            let is_first = self.length.is_none();
            for item in items() {
                let length = decimal(item).filter(|&length| self.length.is_none_or(|earlier| earlier == length));
                self.length = Some(length.ok_or(Fault::Invalid("its Content-Length is not one whole number"))?);
            }
            return Ok(is_first);
        } else if name == header::TRANSFER_ENCODING {
            for item in items() {
                self.coding = Some(match (item.eq_ignore_ascii_case(b"chunked"), self.coding) {
                    (_, Some(Coding::Chunked | Coding::ChunkedLast)) => {
                        return Err(Fault::Invalid("its Transfer-Encoding goes on after chunked"));
                    }
                    (true, None) => Coding::Chunked,
                    (true, Some(Coding::Other)) => Coding::ChunkedLast,
                    (false, _) => Coding::Other,
                });
            }
        } else if name == header::CONNECTION {
            for item in items() {
                if item.eq_ignore_ascii_case(b"keep-alive") {
                    self.keep_alive = true;
                } else {
                    self.close |= item.eq_ignore_ascii_case(b"close");
                    self.private.extend(HeaderName::from_bytes(item));
                }
            }
        }
        Ok(true)
    }

    fn is_persistent(&self, version: Version) -> bool {
        !self.close && (version == Version::HTTP_11 || self.keep_alive)
    }
}

/// Unlike `str::parse`, it takes no sign.
pub(super) fn decimal(digits: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| sum.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)?.into());
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}
