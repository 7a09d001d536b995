//! The `Link` header (RFC 8288).

use http::{HeaderMap, header};

use super::headers::split_unquoted;

/// The targets, as written, of the links that have this relation.
pub(crate) fn targets<'a>(fields: &'a HeaderMap, relation: &'a str) -> impl Iterator<Item = &'a str> {
    (fields.get_all(header::LINK).into_iter())
        .flat_map(|line| split_unquoted(line.as_bytes(), b','))
        .filter_map(move |link| target_if(link, relation))
}

fn target_if<'a>(link: &'a [u8], relation: &str) -> Option<&'a str> {
    let mut parts = split_unquoted(link, b';').map(|part| str::from_utf8(part.trim_ascii()).unwrap_or_default());
    let target = parts.next()?.strip_prefix('<')?.strip_suffix('>')?;
    // Section 3.3: only the first `rel` counts, and it may name several relations.
    let (_, relations) =
        (parts.filter_map(|part| part.split_once('='))).find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))?;
    let mut relations = relations.trim().trim_matches('"').split_whitespace();
    relations.any(|named| named.eq_ignore_ascii_case(relation)).then_some(target)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_and_semicolons_inside_targets_and_quotes_do_not_split() {
        let mut fields = HeaderMap::new();
        for line in [
            r#"<a,b;c>; title="x, \"y\"; rel=other"; REL="next type", <d>;rel=type"#,
            "<e>; rel=other; rel=type",
            "no brackets; rel=type, <f> ; rel = \"Type\"",
            "<unclosed; rel=type",
        ] {
            fields.append(header::LINK, line.parse().unwrap());
        }
        assert_eq!(targets(&fields, "type").collect::<Vec<_>>(), ["a,b;c", "d", "f"]);
        assert_eq!(targets(&fields, "other").collect::<Vec<_>>(), ["e"]);
    }
}
