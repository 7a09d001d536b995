//! Works out which extensions apply to a resource and who may read it, and caches both.

#[cfg(feature = "bench")]
pub(crate) mod bench;
mod binder;
mod bindings;
mod cache;
mod caches;
mod class_summary;
mod classifier;
mod compile;
mod derivative_mark;
mod derivatives;
mod explain;
mod filters;
mod fresh;
mod inherit;
mod inheritance_rule;
mod lookups;
mod memo;
pub(crate) mod metered;
mod ontology;
mod permissions;
mod reads;
mod result;

pub(crate) use binder::{Binder, Binding};
pub(crate) use bindings::{Bindings, Bound};
pub(crate) use cache::{Cache, Cached, Key, StartTime, identity};
pub(crate) use caches::Caches;
pub(crate) use class_summary::{ClassSummaries, ClassSummary};
pub(crate) use classifier::Classifier;
pub(crate) use compile::TheoryCache;
pub(crate) use derivatives::{DerivativeRecords, Derivatives};
pub(crate) use explain::explain;
pub(crate) use fresh::SharedLookups;
pub(crate) use lookups::Detail;
pub(crate) use ontology::{ExtensionOntology, NamedImports};
pub(crate) use permissions::Permissions;
pub(crate) use reads::ReadBinder;
#[cfg(feature = "fuzz")]
pub(crate) use result::fuzz;
pub(crate) use result::{
    CheckSelection, Footprint, PredictedState, Prediction, PredictionError, Predictor, StateBefore,
    Write,
};
