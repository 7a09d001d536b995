//! Reads the head of a request or an answer, and works out how its body is framed. It does no I/O.

use std::mem::MaybeUninit;
use std::sync::LazyLock;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode, Uri, Version};
use httparse::ParserConfig;
use hyper::ext::ReasonPhrase;
use memchr::memmem::Finder;

use super::{Fault, Framing};
use crate::http::{Request, Response, headers};

pub(crate) const MAX_REQUEST_HEADERS: usize = 256;
/// Fedora sends a `Link` line for each type of a resource.
const MAX_RESPONSE_HEADERS: usize = 1_000;

/// Nearly all heads have no more lines than this, which fit on the stack.
const USUAL_LINES: usize = 64;

type Lines<'a> = [MaybeUninit<httparse::Header<'a>>];

/// A head's bytes, with the blank line that ends it.
pub(crate) struct RawHead(Bytes);

/// How far the search for a head's end has come, so that a slow sender costs no more than a quick one.
#[derive(Default)]
pub(crate) struct HeadSearch {
    searched: usize,
}

impl HeadSearch {
    /// `None` while the head is not whole.
    pub fn take(&mut self, unread: &mut BytesMut, limit: usize) -> Result<Option<RawHead>, Fault> {
        // RFC 9112, section 2.2.
        while self.searched == 0 && matches!(unread.first(), Some(b'\r' | b'\n')) {
            unread.advance(1);
        }
        if unread.is_empty() {
            return Ok(None);
        }
        let (is_new, start, end) = (self.searched == 0, self.searched.saturating_sub(2), unread.len().min(limit));
        if let Some(length) = to_blank_line(&unread[start..end]) {
            self.searched = 0;
            return Ok(Some(RawHead(unread.split_to(start + length).freeze())));
        }
        self.searched = end;
        match end == limit {
            true if unread[..end].contains(&b'\n') => Err(Fault::HeadTooLarge),
            true => Err(Fault::LineTooLong),
            // Another protocol, such as TLS, might never send a blank line.
            _ if is_new && !may_start_head(unread) => Err(Fault::Invalid("it starts like no HTTP message")),
            _ => Ok(None),
        }
    }
}

/// The length up to the end of the first blank line, whether that has its CR or not.
fn to_blank_line(text: &[u8]) -> Option<usize> {
    static ENDS: LazyLock<[Finder; 2]> = LazyLock::new(|| ["\n\r\n", "\n\n"].map(Finder::new));
    ENDS.iter().fold(None, |shortest, end| {
        let found = end.find(&text[..shortest.unwrap_or(text.len())]);
        found.map(|position| position + end.needle().len()).or(shortest)
    })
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
    with_room(MAX_REQUEST_HEADERS, |lines| read_request(raw, lines))
}

/// The answer to a request of that method, without its hop-by-hop headers.
pub(crate) fn response(raw: &RawHead, method: &Method) -> Result<Head<Response>, Fault> {
    with_room(MAX_RESPONSE_HEADERS, |lines| read_response(raw, method, lines))
}

fn read_request<'a>(raw: &'a RawHead, lines: &mut Lines<'a>) -> Result<Head<Request>, Fault> {
    let mut parsed = httparse::Request::new(&mut []);
    whole(parsed.parse_with_uninit_headers(&raw.0, lines)?)?;
    let mut message = Request::default();
    *message.version_mut() = version(parsed.version);
    *message.method_mut() = Method::from_bytes(parsed.method.unwrap_or_default().as_bytes())
        .map_err(|_| Fault::Invalid("invalid method"))?;
    let target = raw.0.slice_ref(parsed.path.unwrap_or_default().as_bytes());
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

fn read_response<'a>(raw: &'a RawHead, method: &Method, lines: &mut Lines<'a>) -> Result<Head<Response>, Fault> {
    let mut parsed = httparse::Response::new(&mut []);
    whole(ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, &raw.0, lines)?)?;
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

/// Reads a head with room for its header lines.
fn with_room<'a, T>(limit: usize, read: impl Fn(&mut Lines<'a>) -> Result<T, Fault>) -> Result<T, Fault> {
    let is_full = |read: &Result<T, Fault>| matches!(read, Err(Fault::Syntax(httparse::Error::TooManyHeaders)));
    let mut head = read(&mut [MaybeUninit::uninit(); USUAL_LINES]);
    if is_full(&head) {
        head = read(&mut vec![MaybeUninit::uninit(); limit]);
        if is_full(&head) {
            return Err(Fault::HeadTooLarge);
        }
    }
    head
}

impl RawHead {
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
                let value = HeaderValue::from_maybe_shared(self.0.slice_ref(line.value));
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
        match *name {
            header::CONTENT_LENGTH => {
                let is_first = self.length.is_none();
                for item in items() {
                    let length = decimal(item).filter(|&length| self.length.is_none_or(|earlier| earlier == length));
                    let Some(length) = length else {
                        return Err(Fault::Invalid("its Content-Length is not one whole number"));
                    };
                    self.length = Some(length);
                }
                return Ok(is_first);
            }
            header::TRANSFER_ENCODING => {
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
            }
            header::CONNECTION if value == b"keep-alive" => self.keep_alive = true,
            header::CONNECTION => {
                for item in items() {
                    if item.eq_ignore_ascii_case(b"keep-alive") {
                        self.keep_alive = true;
                    } else {
                        self.close |= item.eq_ignore_ascii_case(b"close");
                        self.private.extend(HeaderName::from_bytes(item));
                    }
                }
            }
            _ => {}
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_ends_at_its_first_blank_line_wherever_the_reads_end() {
        for ending in ["\r\n\r\n", "\n\n", "\r\n\n", "\n\r\n"] {
            let head = format!("GET / HTTP/1.1\r\nHost: a{ending}");
            let sent = format!("\r\n{head}one\n\ntwo\r\n\r\n");
            for cut in 0..sent.len() {
                let (mut search, mut unread) = (HeadSearch::default(), BytesMut::new());
                let found = [&sent[..cut], &sent[cut..]].into_iter().find_map(|read| {
                    unread.extend_from_slice(read.as_bytes());
                    search.take(&mut unread, 1_000).unwrap()
                });
                assert_eq!(found.unwrap().0, head, "cut at {cut}");
            }
        }
    }
}
