//! Reads the properties of one subject as typed values, and reports those that are not what they should be.

use std::str::FromStr;

use oxigraph::model::Term;

use super::Review;
use crate::rdf::vocab::short;
use crate::rdf::{Statement, as_iri, as_text};

pub(super) struct Properties<'r, 'a> {
    pub review: &'r mut Review<'a>,
    pub subject: &'a Term,
}

impl<'a> Properties<'_, 'a> {
    pub fn all(&self, predicates: &[&str]) -> Vec<&'a Statement> {
        let statements = self.review.graph.about(self.subject);
        statements.filter(|statement| predicates.contains(&statement.predicate.as_str())).collect()
    }

    pub fn single(&mut self, predicates: &[&str]) -> Option<&'a Statement> {
        let all = self.all(predicates);
        let first = *all.first()?;
        if let Some(other) = all.iter().find(|other| other.object != first.object) {
            self.review.error(other, format!("there may be only one {}", short(other.predicate.as_str())));
        }
        Some(first)
    }

    /// The first value, as text.
    pub fn text(&self, predicate: &str) -> Option<String> {
        self.all(&[predicate]).iter().find_map(|statement| as_text(&statement.object)).map(str::to_owned)
    }

    pub fn node(&mut self, statement: &Statement) -> Option<Term> {
        let node = (!statement.object.is_literal()).then(|| statement.object.clone());
        self.expect(statement, node, "an IRI in angle brackets")
    }

    pub fn string(&mut self, statement: &'a Statement) -> Option<&'a str> {
        self.expect(statement, as_text(&statement.object).filter(|_| statement.object.is_literal()), "a string")
    }

    /// A string that `parse` accepts.
    pub fn parsed<T>(&mut self, statement: &'a Statement, parse: impl FnOnce(&str) -> Result<T, String>) -> Option<T> {
        let name = short(statement.predicate.as_str());
        parse(self.string(statement)?)
            .map_err(|reason| self.review.error(statement, format!("bad {name}: {reason}")))
            .ok()
    }

    pub fn number<T: FromStr>(&mut self, predicate: &str, is_fit: impl Fn(&T) -> bool, expected: &str) -> Option<T> {
        let statement = self.single(&[predicate])?;
        self.expect(statement, as_text(&statement.object).and_then(|text| text.parse().ok()).filter(is_fit), expected)
    }

    pub fn flag(&mut self, predicate: &str) -> Option<bool> {
        let statement = self.single(&[predicate])?;
        let flag = match as_text(&statement.object) {
            Some("true" | "1") => Some(true),
            Some("false" | "0") => Some(false),
            _ => None,
        };
        self.expect(statement, flag, "true or false")
    }

    pub fn one_of<T: Copy>(&mut self, statement: &Statement, choices: &[(&str, T)]) -> Option<T> {
        let chosen = choices.iter().find(|(iri, _)| as_iri(&statement.object) == Some(iri)).map(|(_, value)| *value);
        let names: Vec<String> = choices.iter().map(|(iri, _)| short(iri)).collect();
        self.expect(statement, chosen, &names.join(" or "))
    }

    pub fn expect<T>(&mut self, statement: &Statement, value: Option<T>, expected: &str) -> Option<T> {
        if value.is_none() {
            let found = match &statement.object {
                Term::NamedNode(node) => short(node.as_str()),
                Term::BlankNode(_) => "a blank node".to_owned(),
                Term::Literal(literal) => format!("the literal {:?}", literal.value()),
            };
            self.review
                .error(statement, format!("{} needs {expected}, not {found}", short(statement.predicate.as_str())));
        }
        value
    }
}
