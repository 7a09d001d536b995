//! Runs a query within bounds of time and memory.
//!
//! The evaluator can be cancelled only when it reads the dataset, and a join of rows that it already holds
//! never does. But every row that it makes copies terms, and the terms are ours: they keep count, and unwind
//! the evaluation when a bound is passed.

use std::cell::Cell;
use std::convert::Infallible;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use oxigraph::model::{Dataset, Term};
use spareval::{InternalQuad, QueryEvaluator, QueryResults, QueryableDataset};
use spargebra::Query;

use crate::reasoner::canonical;

const MAX_LIVE_TERMS: usize = 2_000_000;
const MAX_TEXT_BYTES: usize = 64 << 20;
const TERMS_BETWEEN_CLOCK_READS: usize = 256;

pub(super) fn ask(query: &Query, dataset: &Dataset, deadline: Instant) -> Result<bool, String> {
    evaluate(query, dataset, deadline, |results| Ok(matches!(results, QueryResults::Boolean(true))))
}

/// Results are computed as `read` takes them. An error continues a sentence about the query.
pub(crate) fn evaluate<T>(
    query: &Query,
    dataset: &Dataset,
    deadline: Instant,
    read: impl FnOnce(QueryResults) -> Result<T, String>,
) -> Result<T, String> {
    let meter = Meter { deadline, made: Cell::new(0), live: Cell::new(0), text: Cell::new(0) };
    let evaluate = || match QueryEvaluator::new().prepare(query).execute(Metered { inner: dataset, meter: &meter }) {
        Ok(results) => read(results),
        Err(error) => Err(format!("failed: {error}")),
    };
    catch_unwind(AssertUnwindSafe(evaluate))
        .unwrap_or_else(|stop| Err(stop.downcast_ref::<Stop>().map_or("failed", |stop| stop.0).to_owned()))
}

struct Stop(&'static str);

struct Meter {
    deadline: Instant,
    made: Cell<usize>,
    live: Cell<usize>,
    /// The bytes of all the literals that the query has made.
    text: Cell<usize>,
}

impl Meter {
    fn count<'a>(&'a self, term: PlainTerm<'a>) -> Counted<'a> {
        self.made.update(|made| made + 1);
        if self.live.get() >= MAX_LIVE_TERMS {
            resume_unwind(Box::new(Stop("holds too many rows")));
        } else if self.made.get().is_multiple_of(TERMS_BETWEEN_CLOCK_READS) && Instant::now() > self.deadline {
            resume_unwind(Box::new(Stop("took longer than `reasoning-timeout` allows")));
        }
        self.live.update(|live| live + 1);
        Counted { term, meter: self }
    }
}

type PlainTerm<'a> = <&'a Dataset as QueryableDataset<'a>>::InternalTerm;

struct Counted<'a> {
    term: PlainTerm<'a>,
    meter: &'a Meter,
}

impl Clone for Counted<'_> {
    fn clone(&self) -> Self {
        self.meter.count(self.term.clone())
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.meter.live.update(|live| live - 1);
    }
}

impl PartialEq for Counted<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.term == other.term
    }
}

impl Eq for Counted<'_> {}

impl Hash for Counted<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.term.hash(state);
    }
}

struct Metered<'a> {
    inner: &'a Dataset,
    meter: &'a Meter,
}

impl<'a> QueryableDataset<'a> for Metered<'a> {
    type InternalTerm = Counted<'a>;
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&Counted<'a>>,
        predicate: Option<&Counted<'a>>,
        object: Option<&Counted<'a>>,
        graph_name: Option<Option<&Counted<'a>>>,
    ) -> impl Iterator<Item = Result<InternalQuad<Counted<'a>>, Infallible>> + use<'a> {
        let [subject, predicate, object] = [subject, predicate, object].map(|slot| slot.map(|counted| &counted.term));
        let graph_name = graph_name.map(|slot| slot.map(|counted| &counted.term));
        let meter = self.meter;
        self.inner.internal_quads_for_pattern(subject, predicate, object, graph_name).map(move |Ok(quad)| {
            let [subject, predicate, object] =
                [quad.subject, quad.predicate, quad.object].map(|term| meter.count(term));
            Ok(InternalQuad { subject, predicate, object, graph_name: quad.graph_name.map(|term| meter.count(term)) })
        })
    }

    fn internalize_term(&self, term: Term) -> Result<Counted<'a>, Infallible> {
        if let Term::Literal(literal) = &term {
            self.meter.text.update(|bytes| bytes + literal.value().len());
            if self.meter.text.get() > MAX_TEXT_BYTES {
                resume_unwind(Box::new(Stop("makes too much text")));
            }
        }
        self.inner.internalize_term(canonical(term)).map(|term| self.meter.count(term))
    }

    fn externalize_term(&self, counted: Counted<'a>) -> Result<Term, Infallible> {
        self.inner.externalize_term(counted.term.clone())
    }
}
