//! Bounds SPARQL text before it is parsed. The parser and the optimiser recurse without a limit of their own.

/// The stack that a thread needs to parse and run any text that passes [`check_size`].
pub(crate) const STACK_SIZE: usize = 32 << 20;

const MAX_DEPTH: usize = 24;
/// A flat chain of operators or patterns becomes a tree as deep as the chain is long.
const MAX_MARKS: usize = 256;

/// An update may have any amount of plain data, which stays flat.
pub(crate) fn check_size(text: &str, is_update: bool) -> Result<(), String> {
    let (mut depth, mut marks, mut rest) = (0_usize, 0, text.as_bytes());
    let (mut word, mut is_data, mut is_in_word) = (Vec::new(), false, false);
    while let [byte, ..] = rest {
        if is_update && depth == 0 {
            if byte.is_ascii_alphabetic() {
                word.truncate(if is_in_word { 10 } else { 0 });
                word.push(byte.to_ascii_uppercase());
            }
            is_in_word = byte.is_ascii_alphabetic();
            (is_data, marks) = (matches!(&word[..], b"DATA" | b"INSERT" | b"DELETE"), 0);
        }
        match byte {
            b'(' | b'[' | b'{' => depth += 1,
            b')' | b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        marks += usize::from(!is_data && b"([{+-*/|&!^.,;".contains(byte));
        if depth > MAX_DEPTH || marks > MAX_MARKS {
            return Err(format!(
                "SPARQL may have {MAX_DEPTH} levels of brackets and {MAX_MARKS} patterns and operators at most"
            ));
        }
        rest = rest.get(token_length(rest)..).unwrap_or_default();
    }
    Ok(())
}

/// Whether it has `^` as a path, which the parser turns into a plain pattern.
pub(crate) fn has_inverse_path(text: &str) -> bool {
    let mut rest = text.as_bytes();
    while !rest.is_empty() && (rest[0] != b'^' || rest.starts_with(b"^^")) {
        rest = rest.get(if rest[0] == b'^' { 2 } else { token_length(rest) }..).unwrap_or_default();
    }
    !rest.is_empty()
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
