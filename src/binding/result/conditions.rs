//! The expressions that an update may have. Engines differ on numbers, dates, regular expressions and the case of
//! language tags, and where one has an error another has a value. They agree on these, over IRIs and strings.

use std::collections::HashSet;

use oxigraph::model::{Literal, Term, Triple};
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, Variable};

use crate::rdf::algebra::{Part, walk};
use crate::rdf::vocab::xsd;

const OTHER_FUNCTIONS: &str = "a FILTER or BIND with more than =, !=, IN, &&, ||, !, BOUND, EXISTS, isIRI, isLiteral, STR, STRSTARTS, STRENDS, \
                               CONTAINS and LANGMATCHES(LANG(..)), on IRIs and strings";
const OTHER_VALUES: &str = "a FILTER or BIND on a value that is neither an IRI nor a string";

/// The variables whose values expressions look into.
#[derive(Default)]
struct Operands(HashSet<Variable>);

/// `triples` are all that the pattern can match. An error says what the update must not have.
pub(super) fn check<'a>(pattern: &GraphPattern, triples: impl Iterator<Item = &'a Triple>) -> Result<(), &'static str> {
    let (mut pattern, mut operands, mut is_allowed) = (pattern.clone(), Operands::default(), true);
    walk(&mut pattern, &mut |part| match part {
        Part::Pattern(GraphPattern::Filter { expr, .. } | GraphPattern::LeftJoin { expression: Some(expr), .. }) => {
            is_allowed &= operands.test(expr)
        }
        Part::Pattern(GraphPattern::Extend { expression, .. }) => is_allowed &= operands.text(expression),
        _ => {}
    });
    if !is_allowed || operands.0.is_empty() {
        return is_allowed.then_some(()).ok_or(OTHER_FUNCTIONS);
    }
    // The predicates of the triples that give a variable in that place a doubtful value.
    let (mut by_subject, mut by_object) = (HashSet::new(), HashSet::new());
    for Triple { subject, predicate, object } in triples {
        by_subject.extend(subject.is_blank_node().then_some(predicate));
        let is_doubtful = object.is_blank_node() || matches!(object, Term::Literal(literal) if !is_string(literal));
        by_object.extend(is_doubtful.then_some(predicate));
    }
    walk(&mut pattern, &mut |part| match part {
        Part::Pattern(GraphPattern::Bgp { patterns }) => {
            for triple in patterns {
                for (term, doubtful) in [(&triple.subject, &by_subject), (&triple.object, &by_object)] {
                    is_allowed &= match (term, &triple.predicate) {
                        (TermPattern::Variable(variable), _) if !operands.0.contains(variable) => true,
                        (TermPattern::Variable(_), NamedNodePattern::NamedNode(predicate)) => {
                            !doubtful.contains(predicate)
                        }
                        (TermPattern::Variable(_), _) => doubtful.is_empty(),
                        _ => true,
                    };
                }
            }
        }
        Part::Pattern(GraphPattern::Values { variables, bindings }) => {
            let mut values = bindings
                .iter()
                .flat_map(|row| variables.iter().zip(row))
                .filter(|(variable, _)| operands.0.contains(variable));
            is_allowed &=
                !values.any(|(_, value)| matches!(value, Some(GroundTerm::Literal(literal)) if !is_string(literal)));
        }
        _ => {}
    });
    is_allowed.then_some(()).ok_or(OTHER_VALUES)
}

fn is_string(literal: &Literal) -> bool {
    literal.language().is_some() || literal.datatype().as_str() == xsd::STRING
}

impl Operands {
    fn test(&mut self, expression: &Expression) -> bool {
        use Expression as E;
        match expression {
            E::Bound(_) | E::Exists(_) => true,
            E::Not(inner) => self.test(inner),
            E::And(a, b) | E::Or(a, b) => self.test(a) && self.test(b),
            E::Equal(a, b) => self.text(a) && self.text(b),
            E::In(a, list) => self.text(a) && list.iter().all(|item| self.text(item)),
            E::FunctionCall(function, arguments) => match (function, &arguments[..]) {
                (Function::IsIri | Function::IsLiteral, [E::Variable(_)]) => true,
                (Function::StrStarts | Function::StrEnds | Function::Contains, [whole, E::Literal(part)]) => {
                    self.text(whole) && part.datatype().as_str() == xsd::STRING
                }
                (Function::LangMatches, [E::FunctionCall(Function::Lang, of), E::Literal(range)]) => {
                    let is_tag = range
                        .value()
                        .split('-')
                        .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric()));
                    matches!(of[..], [E::Variable(_)])
                        && range.datatype().as_str() == xsd::STRING
                        && (is_tag || range.value() == "*")
                }
                _ => false,
            },
            _ => false,
        }
    }

    fn text(&mut self, expression: &Expression) -> bool {
        match expression {
            Expression::NamedNode(_) => true,
            Expression::Literal(literal) => is_string(literal),
            Expression::Variable(variable) => {
                self.0.insert(variable.clone());
                true
            }
            Expression::FunctionCall(Function::Str, of) => of.iter().all(|inner| self.text(inner)),
            _ => false,
        }
    }
}
