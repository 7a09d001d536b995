//! Lets hyper read a later minor version, such as HTTP/1.2, as HTTP/1.1 (RFC 9110, section 2.5).

/// A request's target has no space, so these bytes first come where its version starts.
const BEFORE_MINOR: &[u8] = b" HTTP/1.";

/// Looks at the first request of a session only, because only hyper knows where the others start.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FirstVersion {
    /// The input so far ends with this many bytes of `BEFORE_MINOR`.
    Awaited(usize),
    Unchanged,
    Lowered,
}

impl FirstVersion {
    /// Takes the next bytes from the client, and lowers the minor version if it is among them.
    pub fn lower(&mut self, bytes: &mut [u8]) {
        for byte in bytes {
            let Self::Awaited(matched) = *self else {
                return;
            };
            *self = match BEFORE_MINOR.get(matched) {
                Some(expected) if expected == byte => Self::Awaited(matched + 1),
                Some(_) => Self::Awaited(usize::from(*byte == b' ')),
                None if matches!(*byte, b'2'..=b'9') => {
                    *byte = b'1';
                    Self::Lowered
                }
                None => Self::Unchanged,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_version_is_lowered_however_the_input_is_split() {
        for (given, read) in [("1.0", "1.0"), ("1.1", "1.1"), ("1.2", "1.1")] {
            let head = |version| format!("GET /HTTP/1.3 HTTP/{version}\r\nA: HTTP/1.4\r\n");
            for size in 1..40 {
                let mut bytes = head(given).into_bytes();
                let mut version = FirstVersion::Awaited(0);
                bytes.chunks_mut(size).for_each(|part| version.lower(part));
                assert_eq!(bytes, head(read).as_bytes());
            }
        }
    }
}
