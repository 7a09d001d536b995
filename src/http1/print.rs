//! Writes the head of a request or an answer, framed to agree with the body, which an extension may have replaced.

use http::header::{self, HeaderName, HeaderValue};
use http::{Method, StatusCode, Version};
use http_body::Body as _;
use hyper::ext::ReasonPhrase;
use jiff::fmt::rfc2822::DateTimePrinter;

use super::Framing;
use super::parse::{decimal, has_no_body};
use super::writer::GATHERED;
use crate::http::{Request, Response, Stamp};

const USUAL_HEAD: usize = 768;

pub(crate) fn request(request: &Request, stamps: &[Stamp]) -> (Vec<u8>, Framing) {
    let (method, fields, length) = (request.method(), request.headers(), request.body().size_hint().exact());
    let mut head = room_for(length);
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    // RFC 9112, section 3.2.1: `http://host?query` has the path `/`.
    let gap: &[u8] = if target.starts_with('?') { b" /" } else { b" " };
    add(&mut head, [method.as_str().as_bytes(), gap, target.as_bytes(), b" HTTP/1.1\r\n"]);
    for stamp in stamps {
        add(&mut head, [stamp.name.as_bytes(), b": ", stamp.value, b"\r\n"]);
    }
    let mut has_length = false;
    for (name, value) in fields {
        match *name {
            header::CONTENT_LENGTH => has_length = true,
            header::TRANSFER_ENCODING => {}
            _ if stamps.iter().any(|stamp| stamp.replaces(name.as_str())) => {}
            _ => add_field(&mut head, name, value),
        }
    }
    let framing = length.map_or(Framing::Chunked, Framing::Length);
    if length != Some(0) || has_length || matches!(*method, Method::POST | Method::PUT | Method::PATCH) {
        add_framing(&mut head, framing);
    }
    head.extend_from_slice(b"\r\n");
    (head, framing)
}

/// What an answer's head depends on, of its request.
#[derive(Clone, Copy)]
pub(crate) struct Asked {
    pub version: Version,
    pub is_head: bool,
    /// Whether the connection is to serve again, if the framing allows.
    pub is_persistent: bool,
}

pub(crate) fn response(response: &Response, asked: Asked) -> (Vec<u8>, Framing) {
    let (status, fields, length) = (response.status(), response.headers(), response.body().size_hint().exact());
    let (mut head, is_old) = (room_for(length), asked.version == Version::HTTP_10);
    let reason = match response.extensions().get::<ReasonPhrase>() {
        Some(reason) => reason.as_bytes(),
        None => status.canonical_reason().unwrap_or_default().as_bytes(),
    };
    add(
        &mut head,
        [if is_old { b"HTTP/1.0 " } else { b"HTTP/1.1 " }, status.as_str().as_bytes(), b" ", reason, b"\r\n"],
    );
    let (mut stated, mut has_date) = (None, false);
    for (name, value) in fields {
        has_date |= matches!(*name, header::DATE);
        match *name {
            header::CONTENT_LENGTH => stated = decimal(value.as_bytes()),
            header::TRANSFER_ENCODING => {}
            _ => add_field(&mut head, name, value),
        }
    }
    if !has_date && let Ok(date) = DateTimePrinter::new().timestamp_to_rfc9110_string(&jiff::Timestamp::now()) {
        add(&mut head, [b"Date: ", date.as_bytes(), b"\r\n"]);
    }
    let framing = if has_no_body(status) {
        Framing::Length(0)
    } else if asked.is_head {
        if let Some(length) = stated.or(length.filter(|&length| length > 0)) {
            add_framing(&mut head, Framing::Length(length));
        }
        Framing::Length(0)
    } else {
        let framing =
            length.or(stated).map_or(if is_old { Framing::UntilClose } else { Framing::Chunked }, Framing::Length);
        add_framing(&mut head, framing);
        framing
    };
    head.extend_from_slice(match asked.is_persistent && framing != Framing::UntilClose {
        _ if status == StatusCode::SWITCHING_PROTOCOLS => b"\r\n",
        false => b"Connection: close\r\n\r\n",
        true if is_old => b"Connection: keep-alive\r\n\r\n",
        true => b"\r\n",
    });
    (head, framing)
}

/// With room for a body that the writer will gather.
fn room_for(length: Option<u64>) -> Vec<u8> {
    let gathered = length.and_then(|length| usize::try_from(length).ok()).filter(|&length| length < GATHERED);
    Vec::with_capacity(USUAL_HEAD + gathered.unwrap_or_default())
}

/// Inlined, the short constant parts need no call to be copied.
#[inline(always)]
fn add<const N: usize>(head: &mut Vec<u8>, parts: [&[u8]; N]) {
    for part in parts {
        head.extend_from_slice(part);
    }
}

/// Names are written as is customary, since some scripts look for no other spelling.
fn add_field(head: &mut Vec<u8>, name: &HeaderName, value: &HeaderValue) {
    let usual: &[u8] = match *name {
        header::ACCEPT => b"Accept",
        header::CONTENT_TYPE => b"Content-Type",
        header::DATE => b"Date",
        header::HOST => b"Host",
        header::LINK => b"Link",
        header::SERVER => b"Server",
        _ => {
            let (start, name) = (head.len(), name.as_str().as_bytes());
            head.extend_from_slice(name);
            for word in head[start..].split_mut(|&byte| byte == b'-') {
                word.first_mut().map(u8::make_ascii_uppercase);
            }
            b""
        }
    };
    add(head, [usual, b": ", value.as_bytes(), b"\r\n"]);
}

fn add_framing(head: &mut Vec<u8>, framing: Framing) {
    match framing {
        Framing::Length(length) => {
            add(head, [b"Content-Length: ", itoa::Buffer::new().format(length).as_bytes(), b"\r\n"])
        }
        Framing::Chunked => head.extend_from_slice(b"Transfer-Encoding: chunked\r\n"),
        Framing::UntilClose => {}
    }
}
