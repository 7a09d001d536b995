//! Keeps the futures of a usual request small, in their state and in their code.

use std::pin::Pin;

use futures_util::future::BoxFuture;

/// `Box::pin` for a large future that most requests make. It allocates first, so that the future need not be copied.
pub(crate) fn boxed<F: Future>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    Box::into_pin(Box::write(Box::new_uninit(), make()))
}

/// For a step that most requests leave out. With its type hidden, its code cannot be inlined between that of the steps
/// which they do take, where it would spread them over more of the processor's caches.
#[cold]
#[inline(never)]
pub(crate) fn aside<'a, F: Future + Send + 'a>(make: impl FnOnce() -> F) -> BoxFuture<'a, F::Output> {
    boxed(make)
}
