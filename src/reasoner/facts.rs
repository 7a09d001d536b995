//! An indexed set of facts that only grows. Each fact remembers what it was derived from.

use std::collections::hash_map::Entry;
use std::ops::Range;

use foldhash::HashMap;

use super::terms::Symbol;

pub(super) type Triple = [Symbol; 3];

/// Counts through a theory's own facts, and on through those of a resource.
pub(super) type FactId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    /// The resource says so.
    Stated,
    /// A rule of the theory, by its index.
    Rule(u32),
    /// A rule that needs no axiom, by its name.
    BuiltIn(&'static str),
}

pub(super) struct Fact {
    pub triple: Triple,
    pub reason: Reason,
    premises: Range<u32>,
    /// The indexes are chains through the facts, newest first, so that they allocate nothing per key.
    same_subject: Option<FactId>,
    same_object: Option<FactId>,
}

#[derive(Default)]
pub(super) struct Facts {
    first: FactId,
    list: Vec<Fact>,
    premises: Vec<FactId>,
    /// By a tuple, which hashes in one step where an array takes several.
    ids: HashMap<(Symbol, Symbol, Symbol), FactId>,
    by_subject: HashMap<(Symbol, Symbol), FactId>,
    by_object: HashMap<(Symbol, Symbol), FactId>,
    /// In the order of first use, so that proofs come out the same on every run.
    predicates: Vec<Symbol>,
    has_predicate: foldhash::HashSet<Symbol>,
}

impl Facts {
    pub fn after(earlier: &Self) -> Self {
        Self { first: earlier.end(), ..Self::default() }
    }

    pub fn reserve(&mut self, facts: usize) {
        self.list.reserve(facts);
        self.ids.reserve(facts);
        self.by_subject.reserve(facts);
        self.by_object.reserve(facts);
    }

    pub fn end(&self) -> FactId {
        self.first + self.list.len() as FactId
    }

    pub fn triples(&self) -> impl Iterator<Item = Triple> {
        self.list.iter().map(|fact| fact.triple)
    }

    fn get(&self, id: FactId) -> &Fact {
        &self.list[(id - self.first) as usize]
    }

    fn chain(&self, start: Option<&FactId>, next: fn(&Fact) -> Option<FactId>) -> impl Iterator<Item = FactId> {
        std::iter::successors(start.copied(), move |&id| next(self.get(id)))
    }
}

/// A theory's own facts, and on top of them those of one resource.
pub(super) struct Layers<'a> {
    pub shared: &'a Facts,
    pub own: Facts,
}

impl Layers<'_> {
    fn both(&self) -> impl Iterator<Item = &Facts> {
        [self.shared, &self.own].into_iter().filter(|layer| !layer.list.is_empty())
    }

    fn layer(&self, id: FactId) -> &Facts {
        if id < self.own.first { self.shared } else { &self.own }
    }

    pub fn get(&self, id: FactId) -> &Fact {
        self.layer(id).get(id)
    }

    pub fn premises(&self, id: FactId) -> &[FactId] {
        let Range { start, end } = self.get(id).premises;
        &self.layer(id).premises[start as usize..end as usize]
    }

    pub fn find(&self, triple: Triple) -> Option<FactId> {
        self.both().find_map(|layer| layer.ids.get(&triple.into()).copied())
    }

    pub fn with_subject(&self, subject: Symbol, predicate: Symbol) -> impl Iterator<Item = FactId> {
        self.both()
            .flat_map(move |layer| layer.chain(layer.by_subject.get(&(subject, predicate)), |fact| fact.same_subject))
    }

    pub fn with_object(&self, predicate: Symbol, object: Symbol) -> impl Iterator<Item = FactId> {
        self.both()
            .flat_map(move |layer| layer.chain(layer.by_object.get(&(predicate, object)), |fact| fact.same_object))
    }

    pub fn with_predicate(&self, predicate: Symbol) -> impl Iterator<Item = FactId> {
        (0..self.own.end()).filter(move |&id| self.get(id).triple[1] == predicate)
    }

    pub fn predicates(&self) -> impl Iterator<Item = Symbol> {
        let new = self.own.predicates.iter().filter(|predicate| !self.shared.has_predicate.contains(predicate));
        self.shared.predicates.iter().chain(new).copied()
    }

    pub fn uses(&self, predicate: Symbol) -> bool {
        self.both().any(|layer| layer.has_predicate.contains(&predicate))
    }

    /// Does nothing if the fact is known.
    pub fn add(&mut self, triple: Triple, reason: Reason, premises: &[FactId]) {
        let (own, [subject, predicate, object]) = (&mut self.own, triple);
        let (id, start) = (own.end(), own.premises.len() as u32);
        match own.ids.entry(triple.into()) {
            Entry::Vacant(place) if !self.shared.ids.contains_key(place.key()) => place.insert(id),
            _ => return,
        };
        own.premises.extend_from_slice(premises);
        if own.has_predicate.insert(predicate) {
            own.predicates.push(predicate);
        }
        own.list.push(Fact {
            triple,
            reason,
            premises: start..own.premises.len() as u32,
            same_subject: own.by_subject.insert((subject, predicate), id),
            same_object: own.by_object.insert((predicate, object), id),
        });
    }
}
