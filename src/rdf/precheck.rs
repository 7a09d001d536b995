//! Refuses text that would exhaust a parser's stack or memory, before the parser sees it.

use std::collections::HashMap;

use super::Syntax;

/// What XML entities may add to a document.
const MAX_ENTITY_BYTES: usize = 64 << 20;

/// The offset of a fault, and its description.
type Fault = (usize, String);

pub(crate) fn check(text: &str, syntax: Syntax, max_nesting: usize) -> Result<(), Fault> {
    let too_deep = match syntax {
        Syntax::NTriples => None,
        Syntax::Turtle | Syntax::JsonLd => brackets_too_deep(text.as_bytes(), max_nesting),
        Syntax::RdfXml => {
            check_entities(text)?;
            elements_too_deep(text, max_nesting)
        }
    };
    too_deep.map_or(Ok(()), |offset| Err((offset, format!("nested deeper than `max-nesting` ({max_nesting})"))))
}

/// Turtle and JSON agree closely enough on brackets and strings to share one scan.
fn brackets_too_deep(text: &[u8], limit: usize) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    let mut closer: Option<&[u8]> = None;
    while let Some(rest @ [byte, ..]) = text.get(at..) {
        let mut step = 1;
        match (closer, byte) {
            (Some(end), _) if rest.starts_with(end) => (closer, step) = (None, end.len()),
            (Some(b"\n"), _) => {}
            (_, b'\\') => step = 2,
            (Some(_), _) => {}
            (None, b'"' | b'\'') => {
                step = if rest.starts_with(&[*byte; 3]) { 3 } else { 1 };
                closer = Some(&rest[..step]);
            }
            (None, b'<') => closer = Some(b">"),
            (None, b'#') => closer = Some(b"\n"),
            (None, b'[' | b'(' | b'{') if depth == limit => return Some(at),
            (None, b'[' | b'(' | b'{') => depth += 1,
            (None, b']' | b')' | b'}') => depth = depth.saturating_sub(1),
            (None, _) => {}
        }
        at += step;
    }
    None
}

fn elements_too_deep(text: &str, limit: usize) -> Option<usize> {
    let (mut depth, mut at) = (0_usize, 0);
    while let Some(found) = text[at..].find('<') {
        let start = at + found;
        let rest = &text[start..];
        let closer = [("<!--", "-->"), ("<![CDATA[", "]]>")].into_iter().find(|(opener, _)| rest.starts_with(opener));
        let tag = &rest[..rest.find(closer.map_or(">", |(_, closer)| closer))?];
        if tag.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with("<!") && !tag.starts_with("<?") && !tag.ends_with('/') {
            depth += 1;
        }
        if depth > limit {
            return Some(start);
        }
        at = start + tag.len();
    }
    None
}

/// Adds up what every reference expands to, without expanding any.
fn check_entities(text: &str) -> Result<(), Fault> {
    let mut sizes: HashMap<&str, usize> = HashMap::new();
    let expansion = |text: &str, sizes: &HashMap<&str, usize>| {
        let names = text.split('&').skip(1).filter_map(|rest| rest.split(';').next());
        names.filter_map(|name| sizes.get(name)).fold(0_usize, |total, &size| total.saturating_add(size))
    };
    for declaration in text.split("<!ENTITY").skip(1) {
        let declaration = declaration.trim_start_matches(|c: char| c == '%' || c.is_whitespace());
        let Some((name, rest)) = declaration.split_once(char::is_whitespace) else { continue };
        let mut rest = rest.trim_start().chars();
        let value = rest.next().and_then(|quote| rest.as_str().split(quote).next()).unwrap_or_default();
        let size = value.len().saturating_add(expansion(value, &sizes));
        sizes.entry(name).and_modify(|known| *known = size.max(*known)).or_insert(size);
    }
    if expansion(text, &sizes) > MAX_ENTITY_BYTES {
        let offset = text.find("<!ENTITY").unwrap_or_default();
        return Err((offset, format!("the XML entities expand to more than {} MiB", MAX_ENTITY_BYTES >> 20)));
    }
    Ok(())
}
