//! The part of a message that is not its body. It is stored as JSON, so its fields are part of the
//! store's format.

use http::{HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};

use super::change::Change;
use crate::http::headers::APIX_STATUS;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Envelope {
    /// This is sent as `Apix-Delivery-Id`.
    pub id: String,
    pub method: String,
    /// This is appended to the destination's path.
    pub rest: String,
    pub query: Option<String>,
    /// This is where the listener was when the message was made. It is used if the listener is
    /// gone.
    pub destination: Option<String>,
    /// The message is discarded at once on these statuses, which are written like `404` or `4xx`.
    pub discard_on: Vec<String>,
    /// Only a 2xx delivers a notice.
    #[serde(default)]
    pub is_notice: bool,
    /// A change has nothing else, since what is sent is decided at its delivery.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) change: Option<Change>,
    #[serde(with = "header_lines")]
    headers: HeaderMap,
}

impl Envelope {
    pub fn new(method: &http::Method, headers: HeaderMap) -> Self {
        Self {
            method: method.to_string(),
            headers,
            ..Self::default()
        }
    }

    pub fn of_change(change: Change) -> Self {
        Self {
            is_notice: true,
            change: Some(change),
            ..Self::new(&http::Method::POST, HeaderMap::new())
        }
    }

    /// Returns the change in a stored envelope, if it is one.
    pub(super) fn change_in(head: &str) -> Option<Change> {
        // This spares other messages the parser.
        let head = head.contains("\"change\":").then_some(head)?;
        serde_json::from_str::<Self>(head).ok()?.change
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub(super) fn with_unknown_status(mut self) -> Self {
        if let Some(status) = self.headers.get_mut(APIX_STATUS) {
            *status = HeaderValue::from_static("unknown");
        }
        self
    }

    pub fn headers(&self) -> HeaderMap {
        self.headers.clone()
    }

    pub(super) fn is_discarded_on(&self, status: http::StatusCode) -> bool {
        let fits = |pattern: &String| {
            pattern.len() == 3
                && pattern
                    .bytes()
                    .zip(status.as_str().bytes())
                    .all(|(wanted, digit)| wanted == digit || wanted == b'x')
        };
        self.discard_on.iter().any(fits)
    }
}

/// Stores headers as pairs of strings. Each byte of a value is one character, since a value need not
/// be UTF-8.
mod header_lines {
    use encoding_rs::mem::decode_latin1;
    use http::{HeaderMap, HeaderName, HeaderValue};
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(headers: &HeaderMap, to: S) -> Result<S::Ok, S::Error> {
        let lines = headers.iter();
        to.collect_seq(lines.map(|(name, value)| (name.as_str(), decode_latin1(value.as_bytes()))))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<HeaderMap, D::Error> {
        let field = |(name, value): (String, String)| {
            let bytes: Vec<u8> = value.chars().map(|c| c as u8).collect();
            Some((
                HeaderName::try_from(name).ok()?,
                HeaderValue::try_from(bytes).ok()?,
            ))
        };
        Ok(Vec::deserialize(from)?
            .into_iter()
            .filter_map(field)
            .collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_stored_as_pairs_with_a_character_for_each_byte() {
        let mut headers = HeaderMap::new();
        headers.append("a", HeaderValue::from_bytes(b"\xff\xc3\xa9").unwrap());
        headers.append("a", HeaderValue::from_static("2"));
        let json = Envelope::new(&http::Method::PUT, headers.clone()).to_json();
        assert!(json.ends_with(r#""headers":[["a","ÿÃ©"],["a","2"]]}"#));
        let stored: Envelope = serde_json::from_str(&json).unwrap();
        assert_eq!(stored.headers(), headers);
    }
}
