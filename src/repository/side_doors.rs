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

/// Takes out of a write's `Prefer` what would put the resource into the answer. `handling=lenient` stays.
pub(crate) fn remove_return(fields: &mut HeaderMap) {
    let asks = |preference: &&str| preference.to_ascii_lowercase().contains("return");
    let lines: Vec<_> =
        fields.get_all(headers::PREFER).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    let kept =
        lines.iter().map(|line| line.split(',').filter(|preference| !asks(preference)).collect::<Vec<_>>().join(","));
    let kept: Vec<_> = kept.filter(|line| !line.trim().is_empty()).map(headers::value).collect();
    headers::replace(fields, headers::PREFER, kept);
}
