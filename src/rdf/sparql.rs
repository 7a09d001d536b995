//! Bounds SPARQL text before it is parsed. The parser and the optimiser recurse without a limit of their own.

/// The stack that a thread needs to parse and run any text that passes [`check_size`].
pub(crate) const STACK_SIZE: usize = 32 << 20;

const MAX_DEPTH: usize = 24;
/// A flat chain of operators or patterns becomes a tree as deep as the chain is long.
const MAX_MARKS: usize = 256;

pub(crate) fn check_size(text: &str) -> Result<(), String> {
    let (mut depth, mut marks, mut rest) = (0_usize, 0, text.as_bytes());
    while let [byte, ..] = rest {
        match byte {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        marks += usize::from(b"([{+-*/|&!^.,;".contains(byte));
        if depth > MAX_DEPTH || marks > MAX_MARKS {
            return Err(format!(
                "SPARQL may have {MAX_DEPTH} levels of brackets and {MAX_MARKS} patterns and operators at most"
            ));
        }
        rest = rest.get(token_length(rest)..).unwrap_or_default();
    }
    Ok(())
}

/// The length of the comment, string, escape or IRI at the start of `text`; otherwise 1.
fn token_length(text: &[u8]) -> usize {
    match text {
        [b'#', ..] => text.iter().position(|byte| b"\n\r".contains(byte)).unwrap_or(text.len()),
        [b'\\', ..] => 2,
        [quote @ (b'"' | b'\''), ..] => {
            let delimiter = &text[..if text.starts_with(&[*quote; 3]) { 3 } else { 1 }];
            let mut at = delimiter.len();
            while text.get(at..).is_some_and(|rest| !rest.is_empty() && !rest.starts_with(delimiter)) {
                at += if text[at] == b'\\' { 2 } else { 1 };
            }
            at + delimiter.len()
        }
        // `<` may be an operator, so only a short IRI that can hide no bracket is skipped.
        [b'<', inside @ ..] => match inside.iter().take(200).position(|byte| b"<>\"'{}()|& \t\r\n".contains(byte)) {
            Some(end) if inside[end] == b'>' => end + 2,
            _ => 1,
        },
        _ => 1,
    }
}
