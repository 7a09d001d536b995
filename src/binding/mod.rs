//! Which extensions apply to a resource.

mod binder;
mod compile;
mod explain;

use std::sync::Arc;

pub(crate) use binder::{Binder, Binding};
pub(crate) use compile::{Candidate, TheoryCache};
pub(crate) use explain::explain;

use crate::reasoner::{Budget, Exhausted, Index, Resource};

/// The classes of every extension in a snapshot, compiled. Extensions are named by their positions in it.
#[derive(Default)]
pub(crate) struct Bindings {
    index: Index,
    /// For each theory, for each of its classes, the extensions that bind to it.
    extensions: Vec<Vec<Vec<usize>>>,
    /// Those that bind to `owl:Thing`.
    everywhere: Vec<usize>,
}

/// The extensions that bind to one resource, in the snapshot's order.
#[derive(Clone, Debug)]
pub(crate) struct Bound(Arc<[usize]>);

impl Bound {
    pub fn contains(&self, extension: usize) -> bool {
        self.0.binary_search(&extension).is_ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().copied()
    }
}

impl Bindings {
    pub fn evaluate(&self, resource: &Resource, budget: &mut Budget) -> Result<Bound, Exhausted> {
        let mut bound = self.everywhere.clone();
        self.index.classify(resource, budget, |theory, class| bound.extend(&self.extensions[theory][class]))?;
        bound.sort_unstable();
        bound.dedup();
        Ok(Bound(bound.into()))
    }

    /// What binds where there is no resource to look at.
    pub fn without_resource(&self) -> Bound {
        Bound(self.everywhere.as_slice().into())
    }
}
