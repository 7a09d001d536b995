//! A hook's changes to the headers of what it sends.

use http::{HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;

use crate::http::headers;

/// Rules read what earlier ones wrote, so without a bound a value could grow exponentially.
const MAX_FILLED: usize = 64 * 1024;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Mode {
    /// Only if the header is absent.
    Complete,
    /// Only if it is present.
    Override,
}

#[derive(Debug)]
struct Rule {
    name: HeaderName,
    /// Empty: remove. `{name}` stands for another header's value.
    value: String,
    mode: Option<Mode>,
}

#[derive(Debug, Default)]
pub(crate) struct HeaderRules(Vec<Rule>);

impl HeaderRules {
    pub(super) fn add(&mut self, name: &str, value: String, mode: Option<Mode>) -> Result<(), String> {
        let name = HeaderName::try_from(name).map_err(|_| format!("{name:?} is not a header name"))?;
        if headers::is_the_gateways(&name) {
            return Err(format!("the gateway sets {name} itself"));
        }
        HeaderValue::from_str(&value).map_err(|_| format!("the value for {name} holds a control character"))?;
        self.0.push(Rule { name, value, mode });
        Ok(())
    }

    /// What the last rule for this header says, whatever the request has.
    pub fn value_for(&self, name: &HeaderName) -> Option<&str> {
        self.0.iter().rfind(|rule| rule.name == name).map(|rule| rule.value.as_str())
    }

    /// Applies the rules in order. `withheld` are headers that the request had but that only a rule may pass on.
    /// A `{name}` with no such header stays as it is, and is returned.
    pub fn apply(&self, fields: &mut HeaderMap, withheld: &HeaderMap) -> Option<&str> {
        let mut missing = None;
        for Rule { name, value, mode } in &self.0 {
            let is_due = match mode {
                Some(Mode::Complete) => !fields.contains_key(name),
                Some(Mode::Override) => fields.contains_key(name) || withheld.contains_key(name),
                None => true,
            };
            if value.is_empty() {
                fields.remove(name);
            } else if is_due {
                let (mut filled, mut rest) = (Vec::new(), value.as_str());
                while let Some((before, (other, after))) =
                    rest.split_once('{').and_then(|(before, rest)| Some((before, rest.split_once('}')?)))
                {
                    let found = fields.get(other).or_else(|| withheld.get(other)).map(HeaderValue::as_bytes);
                    let found = found.filter(|found| filled.len() + found.len() <= MAX_FILLED);
                    // Braces round anything but a name, as in JSON, are plain text.
                    missing = missing.or((found.is_none() && HeaderName::try_from(other).is_ok()).then_some(other));
                    filled.extend([before.as_bytes(), found.unwrap_or(format!("{{{other}}}").as_bytes())].concat());
                    rest = after;
                }
                filled.extend(rest.as_bytes());
                fields.extend(HeaderValue::from_bytes(&filled).ok().map(|value| (Some(name.clone()), value)));
            }
        }
        missing
    }
}
