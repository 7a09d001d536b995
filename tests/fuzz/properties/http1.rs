//! Messages do not depend on how their bytes arrive, and what is printed reads back as the same message.

use std::convert::Infallible;

use bytes::{Bytes, BytesMut};
use futures_util::stream;
use http::{HeaderMap, Method, Version, header};
use http_body::Frame;
use http_body_util::StreamBody;

use crate::http::{Body, Request, Response};
use crate::http1::parse::{self, Head, HeadSearch, RawHead};
use crate::http1::print::{self, Asked};
use crate::http1::{Decoder, Fault, Framing};

/// Small, so that inputs reach it.
const MAX_HEAD: usize = 512;

type Parser<'a, M> = &'a dyn Fn(&RawHead) -> Result<Head<M>, Fault>;

/// The input is a byte of choices, a byte that sets the size of each read, and then what a peer sends.
pub fn http1(input: &[u8]) {
    let [choices, step, sent @ ..] = input else { return };
    let [is_head, is_old, is_persistent, is_streamed] = [1, 2, 4, 8].map(|bit| choices & bit != 0);
    let step = usize::from(*step) + 1;
    if sent.starts_with(b"HTTP/") {
        let asked = Asked { version: if is_old { Version::HTTP_10 } else { Version::HTTP_11 }, is_head, is_persistent };
        let parser = |raw: &RawHead| parse::response(raw, if is_head { &Method::HEAD } else { &Method::GET });
        for (head, content) in read_both_ways(sent, step, &parser) {
            check_response(head.message.map(|_| body(&content, is_streamed)), &content, asked, &parser);
        }
    } else {
        for (head, content) in read_both_ways(sent, step, &parse::request) {
            check_request(head.message.map(|_| body(&content, is_streamed)), &content);
        }
    }
}

fn read_both_ways<M: std::fmt::Debug>(sent: &[u8], step: usize, parser: Parser<M>) -> Vec<(Head<M>, Vec<u8>)> {
    let [whole, split] = [usize::MAX, step].map(|step| read(sent, step, MAX_HEAD, parser));
    let [one, other] = [&whole, &split].map(|messages| {
        let show = |(head, content): &(Head<M>, _)| {
            format!("{:?}", (&head.message, head.framing, head.is_persistent, content))
        };
        messages.iter().map(show).collect::<Vec<_>>()
    });
    assert_eq!(one, other);
    whole
}

/// The whole messages before the first fault.
fn read<M>(sent: &[u8], step: usize, limit: usize, parser: Parser<M>) -> Vec<(Head<M>, Vec<u8>)> {
    let (mut reads, mut unread) = (sent.chunks(step), BytesMut::new());
    let mut fill = |unread: &mut BytesMut| reads.next().map(|read| unread.extend_from_slice(read));
    let next = || {
        let mut search = HeadSearch::default();
        let head = loop {
            match search.take(&mut unread, limit).ok()? {
                Some(raw) => break parser(&raw).ok()?,
                None => fill(&mut unread)?,
            }
        };
        let (mut decoder, mut content) = (Decoder::new(head.framing), Vec::new());
        loop {
            content.extend_from_slice(&decoder.take(&mut unread).ok()?);
            if decoder == Decoder::DONE || fill(&mut unread).is_none() {
                return (decoder == Decoder::DONE || head.framing == Framing::UntilClose).then_some((head, content));
            }
        }
    };
    std::iter::from_fn(next).collect()
}

fn body(content: &[u8], is_streamed: bool) -> Body {
    let content = Bytes::copy_from_slice(content);
    match is_streamed {
        true => Body::new(StreamBody::new(stream::iter([Ok::<_, Infallible>(Frame::data(content))]))),
        false => content.into(),
    }
}

fn check_request(request: Request, content: &[u8]) {
    let again = read_back(print::request(&request, &[]), content, &parse::request).message;
    assert_eq!((request.method(), request.uri().query()), (again.method(), again.uri().query()));
    assert!(request.uri().path().is_empty() || request.uri().path() == again.uri().path());
    assert_eq!(without_framing(request.headers()), without_framing(again.headers()));
}

fn check_response(response: Response, content: &[u8], asked: Asked, parser: Parser<Response>) {
    let mut again = read_back(print::response(&response, asked), content, parser);
    assert_eq!(response.status(), again.message.status());
    let is_persistent = asked.is_persistent && again.framing != Framing::UntilClose;
    assert!(again.is_persistent == is_persistent || response.status() == 101);
    if !response.headers().contains_key(header::DATE) {
        again.message.headers_mut().remove(header::DATE).expect("a date is added");
    }
    assert_eq!(without_framing(response.headers()), without_framing(again.message.headers()));
}

/// It is sent twice, so that a byte too many or too few shows in the second.
fn read_back<M>((mut sent, framing): (Vec<u8>, Framing), content: &[u8], parser: Parser<M>) -> Head<M> {
    if framing == Framing::Chunked {
        for chunk in content.chunks(27).chain([&[][..]]) {
            sent.extend([format!("{:X}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
        }
    } else {
        sent.extend(content);
    }
    let times = if framing == Framing::UntilClose { 1 } else { 2 };
    let mut messages = read(&sent.repeat(times), usize::MAX, usize::MAX, parser);
    assert_eq!(messages.len(), times, "{}", sent.escape_ascii());
    assert!(messages.iter().all(|(head, own)| head.framing == framing && own == content), "{}", sent.escape_ascii());
    messages.remove(0).0
}

fn without_framing(fields: &HeaderMap) -> HeaderMap {
    let mut fields = fields.clone();
    fields.remove(header::CONTENT_LENGTH);
    fields.remove(header::TRANSFER_ENCODING);
    // `Connection: close` names it.
    fields.remove("close");
    fields
}
