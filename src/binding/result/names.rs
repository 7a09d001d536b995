//! The names of resources in a write. Fedora turns those under the request's base into internal ids, and so do we.

use oxigraph::model::{NamedNode, NamedOrBlankNode, Term, Triple};
use percent_encoding::percent_decode_str;

use crate::model::ResourcePath;

const INTERNAL: &str = "info:fedora";

#[derive(Clone)]
pub(super) struct Names {
    /// The root's IRI with no final slash, as the request has it, and as lookups do.
    pub of_request: String,
    pub of_lookup: String,
    /// The repository's path.
    pub root: String,
    pub resource: ResourcePath,
    pub is_description: bool,
    /// Some releases take `<#part>` in a description for the binary itself.
    pub loses_fragments: bool,
}

fn split_fragment(iri: &str) -> (&str, &str) {
    iri.split_at(iri.find('#').unwrap_or(iri.len()))
}

impl Names {
    pub fn subject(&self) -> NamedNode {
        NamedNode::new_unchecked(format!("{INTERNAL}{}", self.resource))
    }

    /// What `<>` stands for.
    pub fn base(&self) -> String {
        let ending = if self.is_description {
            "/fcr:metadata"
        } else if self.resource.is_root() {
            "/"
        } else {
            ""
        };
        format!("{}{}{ending}", self.of_request, self.resource)
    }

    fn internal(&self, base: &str, node: NamedNode) -> NamedNode {
        let (document, fragment) = split_fragment(node.as_str());
        let path = document.strip_prefix(base).filter(|path| path.is_empty() || path.starts_with('/'));
        match path.and_then(|path| ResourcePath::parse(path).ok()) {
            Some(path) if self.is_description && path.ending() == "fcr:metadata" && path.base() == self.resource => {
                NamedNode::new_unchecked(format!(
                    "{INTERNAL}{}{}",
                    self.resource,
                    if self.loses_fragments { "" } else { fragment }
                ))
            }
            Some(path) => NamedNode::new_unchecked(format!("{INTERNAL}{path}{fragment}")),
            None => node,
        }
    }

    pub fn of_written(&self, node: NamedNode) -> NamedNode {
        self.internal(&self.of_request, node)
    }

    pub fn of_looked_up(&self, node: NamedNode) -> NamedNode {
        self.internal(&self.of_lookup, node)
    }

    /// As a lookup would give it.
    pub fn external(&self, node: NamedNode) -> NamedNode {
        match node.as_str().strip_prefix(INTERNAL).filter(|rest| rest.is_empty() || rest.starts_with(['/', '#'])) {
            Some(rest) => NamedNode::new_unchecked(format!(
                "{}{}{rest}",
                self.of_lookup,
                if rest.starts_with('/') { "" } else { "/" }
            )),
            None => node,
        }
    }

    /// Fails for another spelling of the resource, which Fedora may or may not take for it. `node` is internal.
    pub fn refuse_alias(&self, node: &NamedNode) -> Result<(), String> {
        let (document, fragment) = split_fragment(node.as_str());
        let (own, other) = (loosely(self.resource.decoded()), loosely(document));
        let is_alike = [self.root.as_str(), INTERNAL]
            .iter()
            .any(|root| !(root.is_empty() && own.is_empty()) && other.ends_with(&format!("{root}{own}")));
        if is_alike && fragment.len() <= 1 && *node != self.subject() {
            return Err(format!("{} is an uncertain way to name the resource; write <>", self.external(node.clone())));
        }
        Ok(())
    }
}

/// With every difference gone that some reader might ignore.
fn loosely(iri: &str) -> String {
    let decoded =
        (0..3).fold(iri.to_owned(), |text, _| percent_decode_str(&text).decode_utf8_lossy().replace('+', " "));
    let mut segments = Vec::new();
    for (position, segment) in decoded.split('/').enumerate() {
        match segment {
            ".." => drop(segments.pop()),
            "" | "." | "fcr:metadata" if position > 0 => {}
            _ => segments.push(segment),
        }
    }
    segments.join("/")
}

/// Renames the subject and the object.
pub(super) fn rename(triple: Triple, name: impl Fn(NamedNode) -> NamedNode) -> Triple {
    let subject = match triple.subject {
        NamedOrBlankNode::NamedNode(node) => name(node).into(),
        blank => blank,
    };
    let object = match triple.object {
        Term::NamedNode(node) => name(node).into(),
        other => other,
    };
    Triple { subject, predicate: triple.predicate, object }
}
