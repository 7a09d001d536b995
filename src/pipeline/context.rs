//! What the services of one request tell each other, in `Apix-Context-*` headers.

use http::HeaderMap;

use crate::engines::{Failure, Outcome};
use crate::http::headers::CONTEXT_PREFIX;

const MAX_KEYS: usize = 32;
const MAX_BYTES: usize = 8 * 1024;

#[derive(Default)]
pub(super) struct Context(pub HeaderMap);

impl Context {
    /// Takes in the context that an outcome sets. Setting too much makes it a failure.
    pub fn absorb(&mut self, outcome: Outcome) -> Outcome {
        let taken = match &outcome {
            Outcome::Continue(changes) => self.take(&changes.headers),
            Outcome::Answer(answer) => self.take(answer.headers()),
            Outcome::Fail(_) => Ok(()),
        };
        taken.map_or_else(Outcome::Fail, |()| outcome)
    }

    /// All of the context headers, or none. An empty value removes its key.
    fn take(&mut self, reply: &HeaderMap) -> Result<(), Failure> {
        let mut given = reply.iter().filter(|(name, _)| name.as_str().starts_with(CONTEXT_PREFIX)).peekable();
        if given.peek().is_none() {
            return Ok(());
        }
        let mut context = self.0.clone();
        for (name, value) in given {
            if value.is_empty() {
                context.remove(name)
            } else {
                context.insert(name, value.clone())
            };
        }
        let bytes: usize = context.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        if context.len() > MAX_KEYS || bytes > MAX_BYTES {
            return Err(Failure::new(format!("it set more context than {MAX_KEYS} keys or {MAX_BYTES} bytes")));
        }
        self.0 = context;
        Ok(())
    }
}
