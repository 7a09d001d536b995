//! What the services of one request tell each other, in `Apix-Context-*` headers.

use http::HeaderMap;

use crate::engines::Failure;

const MAX_KEYS: usize = 32;
const MAX_BYTES: usize = 8 * 1024;

#[derive(Default)]
pub(super) struct Context(pub HeaderMap);

impl Context {
    /// Takes in the context headers of a reply, all of them or none. An empty value removes its key.
    pub fn absorb(&mut self, reply: &HeaderMap) -> Result<(), Failure> {
        let mut given = reply.iter().filter(|(name, _)| name.as_str().starts_with("apix-context-")).peekable();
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
