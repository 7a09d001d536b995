//! A listing gives only what is below the resource that was asked about, however it arrives.

#![expect(clippy::expect_used, reason = "a panic reports a find")]

use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use oxigraph::io::{RdfFormat, RdfParser};

use super::{Children, Listed, SearchAnswer, contained};
use crate::http::{Body, BoxError};
use crate::model::ResourcePath;

const ROOT: &str = "/rest";

fn top() -> ResourcePath {
    ResourcePath::parse("/a").expect("a path")
}

fn assert_below_top(listed: &Listed) {
    if let Some(path) = listed.usual_reading() {
        assert!(path.decoded().starts_with("/a/"), "{path}");
    }
}

/// The input is the N-Triples of a container.
pub(crate) fn check_children(text: &str) {
    let whole = children(text, text.len().max(1));
    assert_eq!(children(text, 1 + text.len() % 7), whole);

    let strict = || RdfParser::from_format(RdfFormat::NTriples);
    // Fedora escapes no letter of a property's name.
    if strict().for_slice(text).all(|quad| quad.is_ok()) && !text.contains('\\') {
        let iris = contained(strict(), text.as_bytes()).expect("it parses");
        let listed = (iris.iter()).filter_map(|iri| Listed::below(&top(), iri, ROOT));
        assert!(listed.map(|child| child.spelling).eq(whole));
    }
}

fn children(text: &str, chunk_size: usize) -> Vec<String> {
    let frame = |chunk| Ok::<_, BoxError>(Frame::data(Bytes::copy_from_slice(chunk)));
    let frames: Vec<_> = text.as_bytes().chunks(chunk_size).map(frame).collect();
    let mut children = Children {
        body: Some(Body::new(StreamBody::new(stream::iter(frames)))),
        unread: BytesMut::new(),
        has_lines: true,
        max_unread: u64::MAX,
        parent: top(),
        base: String::new(),
        root: ROOT.into(),
    };
    let batch = children.next_batch().now_or_never();
    let batch = batch.expect("all has arrived").expect("any lines will do");
    batch.iter().for_each(assert_below_top);
    batch.into_iter().map(|child| child.spelling).collect()
}

/// The input is a page of `fcr:search`.
pub(crate) fn check_search(text: &str) {
    let Ok(answer) = serde_json::from_str::<SearchAnswer>(text) else {
        return;
    };
    let count = answer.items.len();
    let page = answer.into_page(&top(), ROOT, 2, None);
    assert_eq!(page.rows.len(), count);
    // A job would ask for the same empty page for ever.
    assert!(count > 0 || page.is_last);
    page.rows.iter().flatten().for_each(assert_below_top);
}
