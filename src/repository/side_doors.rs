//! The ways in which Fedora shows a resource other than at its own path.

use http::{HeaderMap, HeaderValue};

use crate::http::headers;

const EMBEDDING: [&str; 2] = ["prefercontaineddescriptions", "preferinboundreferences"];

/// Fedora undoes backslashes in a quoted string.
fn embeds(text: &str) -> bool {
    let plain = text.replace('\\', "").to_ascii_lowercase();
    EMBEDDING.iter().any(|name| plain.contains(name))
}

/// Takes out of `Prefer` what would put other resources' triples into the answer.
pub(crate) fn remove_embedding(fields: &mut HeaderMap) {
    let without = |line: &HeaderValue| {
        let line = String::from_utf8_lossy(line.as_bytes());
        let words = line.split_inclusive([' ', '\t', '"', ';', ',', '=']);
        let kept: String = words
            .map(|word| if embeds(word) { word.trim_start_matches(|c| !"\";,".contains(c)) } else { word })
            .collect();
        HeaderValue::try_from(kept.replace(" \"", "\"")).ok().filter(|_| !embeds(&kept))
    };
    if fields.get_all(headers::PREFER).iter().any(|line| embeds(&String::from_utf8_lossy(line.as_bytes()))) {
        let lines: Vec<HeaderValue> = fields.get_all(headers::PREFER).iter().filter_map(without).collect();
        headers::replace(fields, headers::PREFER, lines);
    }
}
