//! Takes a body out of the bytes that have arrived. It does no I/O.

use bytes::{Buf, Bytes, BytesMut};

use super::{Fault, Framing};

/// For a chunk's size with its extensions, and for all trailers together.
const MAX_FRAMING: usize = 16 * 1024;

/// What is expected next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decoder {
    Rest(u64),
    UntilClose,
    ChunkSize,
    ChunkData(u64),
    ChunkEnd,
    /// With the room that is left for them. They are not passed on, because no header rule has seen them.
    Trailers(usize),
}

impl Decoder {
    pub const DONE: Self = Self::Rest(0);

    pub fn new(framing: Framing) -> Self {
        match framing {
            Framing::Length(length) => Self::Rest(length),
            Framing::Chunked => Self::ChunkSize,
            Framing::UntilClose => Self::UntilClose,
        }
    }

    /// All of the body that is in `unread`, which may be nothing. What follows the body is left there.
    pub fn take(&mut self, unread: &mut BytesMut) -> Result<Bytes, Fault> {
        let mut taken = BytesMut::new();
        while !unread.is_empty() {
            *self = match *self {
                Self::DONE => break,
                Self::UntilClose => return Ok(unread.split().freeze()),
                Self::Rest(left) => Self::Rest(move_data(unread, left, &mut taken)),
                Self::ChunkData(left) => match move_data(unread, left, &mut taken) {
                    0 => Self::ChunkEnd,
                    left => Self::ChunkData(left),
                },
                Self::ChunkSize | Self::ChunkEnd | Self::Trailers(_) => {
                    let Some(line) = first_line(unread)? else { break };
                    let (next, length) = (self.after(line)?, line.len());
                    unread.advance(length + 2);
                    next
                }
            };
        }
        Ok(taken.freeze())
    }

    fn after(self, line: &[u8]) -> Result<Self, Fault> {
        match self {
            Self::ChunkEnd if line.is_empty() => Ok(Self::ChunkSize),
            Self::ChunkEnd => Err(Fault::Invalid("a chunk is longer than it says")),
            Self::Trailers(_) if line.is_empty() => Ok(Self::DONE),
            Self::Trailers(room) => {
                room.checked_sub(line.len()).map(Self::Trailers).ok_or(Fault::Invalid("the trailers are too large"))
            }
            _ => match chunk_size(line).ok_or(Fault::Invalid("a chunk has no valid size"))? {
                0 => Ok(Self::Trailers(MAX_FRAMING)),
                size => Ok(Self::ChunkData(size)),
            },
        }
    }
}

/// Returns how much is still wanted. Chunks that arrived together are joined, so that they leave together.
fn move_data(unread: &mut BytesMut, wanted: u64, taken: &mut BytesMut) -> u64 {
    let length = usize::try_from(wanted).unwrap_or(usize::MAX).min(unread.len());
    taken.unsplit(unread.split_to(length));
    wanted - length as u64
}

/// Without its CRLF. A bare CR or LF is refused, since a proxy in front might read it otherwise.
fn first_line(unread: &[u8]) -> Result<Option<&[u8]>, Fault> {
    let window = &unread[..unread.len().min(MAX_FRAMING)];
    match memchr::memchr2(b'\r', b'\n', window).map(|end| unread.split_at(end)) {
        Some((line, [b'\r', b'\n', ..])) => Ok(Some(line)),
        Some((_, b"\r")) => Ok(None),
        Some(_) => Err(Fault::Invalid("a line of a chunked body does not end in CRLF")),
        None if window.len() == MAX_FRAMING => Err(Fault::Invalid("a line of a chunked body is too long")),
        None => Ok(None),
    }
}

fn chunk_size(line: &[u8]) -> Option<u64> {
    let (digits, rest) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    let size = u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
    matches!(rest.iter().find(|byte| !b" \t".contains(byte)), None | Some(b';')).then_some(size)
}
