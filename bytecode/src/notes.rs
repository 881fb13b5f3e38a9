//! What states find out about a prototype, and tell the others that share it.
//!
//! All of it is either a pure function of the code or only decides when to compile. So nothing here can change a
//! result, or carry a state's data.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use once_cell::race::OnceBox;

/// One word, until the function has been analysed. It takes no lock, which a `fork` could leave held.
#[derive(Default, Debug)]
pub struct Notes(OnceBox<Analysed>);

struct Analysed {
    /// Its type belongs to a module that depends on this one.
    analysis: Arc<dyn Any + Send + Sync>,
    is_hot: AtomicBool,
}

/// A copy of a prototype may be changed, so it starts afresh.
impl Clone for Notes {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// They are no part of what a function is.
impl PartialEq for Notes {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Notes {
    /// The function's one analysis, which `analyse` makes unless another state has. None if that fails.
    pub(crate) fn analysis<T: Any + Send + Sync, E>(
        &self,
        analyse: impl FnOnce() -> Result<T, E>,
    ) -> Option<Arc<T>> {
        let first =
            || analyse().map(|made| Box::new(Analysed { analysis: Arc::new(made), is_hot: false.into() }));
        self.0.get_or_try_init(first).ok()?.analysis.clone().downcast().ok()
    }

    /// Notes that the function has run for long in some state, if it has been analysed.
    pub fn note_hot(&self) {
        if let Some(analysed) = self.0.get() {
            analysed.is_hot.store(true, Relaxed);
        }
    }

    /// Whether that has been noted.
    pub fn has_been_hot(&self) -> bool {
        self.0.get().is_some_and(|analysed| analysed.is_hot.load(Relaxed))
    }
}
