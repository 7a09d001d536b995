//! Applies a SPARQL update as Fedora would. What Fedora might evaluate otherwise is refused.

use std::collections::HashSet;
use std::time::Instant;

use oxigraph::model::{Dataset, GraphName, NamedNode, Quad, Term, Triple};
use spareval::QueryResults;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GraphNamePattern, GroundTerm, GroundTermPattern, NamedNodePattern, TermPattern, TriplePattern};
use spargebra::{GraphUpdateOperation, Query, SparqlParser};

use super::names::Names;
use super::{Unfit, conditions, dialect};
use crate::binding::metered;

use crate::rdf::algebra::{Part, walk};
use crate::rdf::sparql;
use crate::reasoner::canonical;

const MAX_TRIPLES: usize = 1_000_000;

/// Plain data is an operation with an empty pattern.
#[derive(Clone)]
pub(super) struct Operation {
    delete: Vec<TriplePattern>,
    insert: Vec<TriplePattern>,
    pattern: GraphPattern,
}

pub(super) fn parse(text: &str, base: &str) -> Result<Vec<Operation>, Unfit> {
    sparql::check_size(text, true).map_err(Unfit::Unknowable)?;
    let parser = SparqlParser::new().with_base_iri(base).map_err(|error| Unfit::Malformed(error.to_string()))?;
    let place = |error: spargebra::SparqlSyntaxError| {
        error.to_string().split(": ").next().unwrap_or_default().replace("error ", "")
    };
    let update = parser
        .parse_update(text)
        .map_err(|error| Unfit::Malformed(format!("it is not a valid SPARQL update, {}", place(error))))?;
    let operations: Vec<Operation> =
        update.operations.into_iter().map(operation).collect::<Result<_, _>>().map_err(refuse)?;
    if operations.iter().any(Operation::reads) && sparql::has_inverse_path(text) {
        return Err(refuse(PATHS));
    }
    Ok(operations)
}

const PATHS: &str = "property paths, or blank nodes in WHERE";
const GRAPHS: &str = "named graphs";

fn refuse(what: &str) -> Unfit {
    Unfit::Unknowable(format!("the update must not have {what}"))
}

fn operation(operation: GraphUpdateOperation) -> Result<Operation, &'static str> {
    let triple = |subject: TermPattern, predicate: NamedNodePattern, object: TermPattern, graph: GraphNamePattern| {
        (graph == GraphNamePattern::DefaultGraph).then_some(TriplePattern { subject, predicate, object }).ok_or(GRAPHS)
    };
    let ground = |term: GroundTerm| TermPattern::from(GroundTermPattern::from(term));
    let (delete, insert, mut pattern): (Result<_, _>, Result<_, _>, _) = match operation {
        GraphUpdateOperation::InsertData { data } => {
            let insert = data.into_iter().map(|quad| {
                triple(
                    Term::from(quad.subject).into(),
                    quad.predicate.into(),
                    quad.object.into(),
                    quad.graph_name.into(),
                )
            });
            (Ok(Vec::new()), insert.collect(), GraphPattern::default())
        }
        GraphUpdateOperation::DeleteData { data } => {
            let delete = data.into_iter().map(|quad| {
                triple(quad.subject.into(), quad.predicate.into(), ground(quad.object), quad.graph_name.into())
            });
            (delete.collect(), Ok(Vec::new()), GraphPattern::default())
        }
        GraphUpdateOperation::DeleteInsert { delete, insert, using: None, pattern } => (
            delete
                .into_iter()
                .map(|quad| triple(quad.subject.into(), quad.predicate, quad.object.into(), quad.graph_name))
                .collect(),
            insert.into_iter().map(|quad| triple(quad.subject, quad.predicate, quad.object, quad.graph_name)).collect(),
            *pattern,
        ),
        GraphUpdateOperation::DeleteInsert { .. } => return Err(GRAPHS),
        _ => return Err("anything but INSERT and DELETE"),
    };
    let mut fault = None;
    walk(&mut pattern, &mut |part| fault = fault.or(uncertainty(&part)));
    fault.map_or(Ok(Operation { delete: delete?, insert: insert?, pattern }), Err)
}

/// Fedora 6.1 drops a path from the pattern, and the parser turns a sequence into blank nodes.
fn uncertainty(part: &Part) -> Option<&'static str> {
    let is_magic = |predicate: &str| {
        ["http://jena.", "java:", "http://www.w3.org/2000/01/rdf-schema#member"]
            .iter()
            .any(|start| predicate.starts_with(start))
    };
    match part {
        Part::Pattern(GraphPattern::Bgp { patterns }) => {
            patterns.iter().find_map(|TriplePattern { subject, predicate, object }| match predicate {
                _ if [subject, object].iter().any(|term| matches!(term, TermPattern::BlankNode(_))) => Some(PATHS),
                NamedNodePattern::NamedNode(predicate) if is_magic(predicate.as_str()) => Some("property functions"),
                _ => None,
            })
        }
        Part::Pattern(GraphPattern::Path { .. }) => Some(PATHS),
        Part::Pattern(GraphPattern::Service { .. }) => Some("SERVICE"),
        Part::Pattern(GraphPattern::Graph { .. }) => Some(GRAPHS),
        Part::Pattern(GraphPattern::Project { .. } | GraphPattern::Lateral { .. }) => Some("subqueries"),

        _ => None,
    }
}

impl Operation {
    /// Whether what it does depends on what is there.
    pub fn reads(&self) -> bool {
        self.pattern != GraphPattern::default()
    }

    /// Fedora 6.1 gives internal ids only to the IRIs of plain patterns, and not `deeply` to those in `OPTIONAL`,
    /// `UNION`, `FILTER` or `VALUES`.
    pub fn internalised(mut self, names: &Names, deeply: bool) -> Result<Self, Unfit> {
        self.check_iris()?;
        let mut fault = Ok(());
        let mut name = |node: &mut NamedNode, is_subject: bool| {
            *node = names.of_written(node.clone());
            if is_subject && fault.is_ok() {
                fault = names.refuse_alias(node);
            }
        };
        self.delete.iter_mut().chain(&mut self.insert).for_each(|triple| name_in(triple, &mut name));
        if deeply {
            walk(&mut self.pattern, &mut |part| match part {
                Part::Pattern(GraphPattern::Bgp { patterns }) => {
                    patterns.iter_mut().for_each(|triple| name_in(triple, &mut name))
                }
                Part::Pattern(GraphPattern::Values { bindings, .. }) => {
                    bindings.iter_mut().flatten().for_each(|value| {
                        if let Some(GroundTerm::NamedNode(node)) = value {
                            name(node, false);
                        }
                    })
                }
                Part::Expression(Expression::NamedNode(node)) => name(node, false),
                _ => {}
            });
        } else {
            name_in_plain(&mut self.pattern, &mut name);
        }
        fault.map(|()| self).map_err(Unfit::Unknowable)
    }

    fn check_iris(&mut self) -> Result<(), Unfit> {
        let mut iris = Vec::new();
        let mut note = |TriplePattern { subject, predicate, object }: &TriplePattern| {
            for term in [subject, &predicate.clone().into(), object] {
                match term {
                    TermPattern::NamedNode(node) => iris.push(node.clone()),
                    TermPattern::Literal(literal) => iris.push(literal.datatype().into()),
                    _ => {}
                }
            }
        };
        self.delete.iter().chain(&self.insert).for_each(&mut note);
        let mut others = Vec::new();
        walk(&mut self.pattern, &mut |part| match part {
            Part::Pattern(GraphPattern::Bgp { patterns }) => patterns.iter().for_each(&mut note),
            Part::Pattern(GraphPattern::Values { bindings, .. }) => {
                others.extend(bindings.iter().flatten().flatten().map(|value| match value {
                    GroundTerm::NamedNode(node) => node.clone(),
                    GroundTerm::Literal(literal) => literal.datatype().into(),
                }))
            }
            Part::Expression(Expression::NamedNode(node)) => others.push(node.clone()),
            _ => {}
        });
        iris.iter().chain(&others).try_for_each(|node| dialect::check_iri(node.as_str()))
    }

    /// `seen` are further triples that the pattern can match. Literals match by their values.
    pub fn apply(&self, triples: &mut Vec<Triple>, seen: &[Triple], deadline: Instant) -> Result<(), Unfit> {
        conditions::check(&self.pattern, triples.iter().chain(seen)).map_err(refuse)?;
        let quad = |triple: &Triple| {
            Quad::new(
                triple.subject.clone(),
                triple.predicate.clone(),
                canonical(triple.object.clone()),
                GraphName::DefaultGraph,
            )
        };
        let dataset: Dataset = triples.iter().chain(seen).filter(|_| self.reads()).map(quad).collect();
        let construct = |template: &[TriplePattern]| {
            let query = Query::Construct {
                template: template.to_vec(),
                dataset: None,
                pattern: self.pattern.clone(),
                base_iri: None,
            };
            let made = metered::evaluate(&query, &dataset, deadline, |results| match results {
                QueryResults::Graph(made) => {
                    made.take(MAX_TRIPLES).collect::<Result<Vec<_>, _>>().map_err(|error| format!("failed: {error}"))
                }
                _ => Ok(Vec::new()),
            });
            made.map_err(|reason| Unfit::Unknowable(format!("the update {reason}")))
        };
        let (deleted, inserted): (HashSet<Quad>, _) =
            (construct(&self.delete)?.iter().map(quad).collect(), construct(&self.insert)?);
        if triples.len() + inserted.len().max(deleted.len()) >= MAX_TRIPLES || Instant::now() > deadline {
            return Err(Unfit::Unknowable(
                "the update makes too many triples, or took longer than `reasoning-timeout` allows".into(),
            ));
        }
        triples.retain(|triple| deleted.is_empty() || !deleted.contains(&quad(triple)));
        triples.extend(inserted);
        Ok(())
    }
}

fn name_in(triple: &mut TriplePattern, name: &mut impl FnMut(&mut NamedNode, bool)) {
    for (term, is_subject) in [(&mut triple.subject, true), (&mut triple.object, false)] {
        if let TermPattern::NamedNode(node) = term {
            name(node, is_subject);
        }
    }
}

fn name_in_plain(pattern: &mut GraphPattern, name: &mut impl FnMut(&mut NamedNode, bool)) {
    use GraphPattern as P;
    match pattern {
        P::Bgp { patterns } => patterns.iter_mut().for_each(|triple| name_in(triple, name)),
        P::Join { left, right } => [left, right].into_iter().for_each(|side| name_in_plain(side, name)),
        P::LeftJoin { left: inner, .. }
        | P::Minus { left: inner, .. }
        | P::Filter { inner, .. }
        | P::Extend { inner, .. } => name_in_plain(inner, name),
        _ => {}
    }
}
