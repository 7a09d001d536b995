//! The headers that the gateway sets on a call, in place of any that extensions have left there.

use http::{HeaderMap, HeaderName, HeaderValue};

/// It is borrowed, and written straight into a request's head, which is much cheaper than the way through its map.
#[derive(Clone, Copy)]
pub(crate) struct Stamp<'a> {
    /// As it is written.
    pub name: &'static str,
    pub value: &'a [u8],
}

impl<'a> Stamp<'a> {
    pub fn new(name: &'static str, value: &'a HeaderValue) -> Self {
        Self { name, value: value.as_bytes() }
    }

    /// Only for text that can hold no control character, such as a URI of checked or encoded parts.
    pub fn text(name: &'static str, value: &'a str) -> Self {
        debug_assert!(!value.bytes().any(|byte| byte.is_ascii_control()), "{name} must be checked or encoded");
        Self { name, value: value.as_bytes() }
    }

    pub fn replaces(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// For a request that is stored, or that stays in the gateway.
    pub fn put_into(self, fields: &mut HeaderMap) {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(self.name), HeaderValue::from_bytes(self.value)) {
            fields.insert(name, value);
        }
    }
}
