//! Immutable data that states make once between them. The engine does not know what it is.

use crate::fork::PerProcess;
use crate::threads::lock;
use std::any::Any;
use std::sync::{Arc, Mutex, Weak};

/// A host may give each state a seed of its own, and so an image. Only the latest few are looked through.
const MAX_KNOWN: usize = 8;

/// It keeps none alive.
#[derive(Default)]
pub(crate) struct Images(PerProcess<Mutex<Vec<Weak<dyn Any + Send + Sync>>>>);

impl Images {
    pub fn find_or_make<T: Any + Send + Sync, E>(
        &self,
        is_wanted: impl Fn(&T) -> bool,
        make: impl FnOnce() -> Result<T, E>,
    ) -> Result<Arc<T>, E> {
        let mut known = lock(self.0.get());
        let mut living = known.iter().filter_map(|image| image.upgrade()?.downcast::<T>().ok());
        if let Some(image) = living.find(|image| is_wanted(image)) {
            return Ok(image);
        }
        let image = Arc::new(make()?);
        known.retain(|image| image.strong_count() > 0);
        known.truncate(MAX_KNOWN - 1);
        known.insert(0, Arc::<T>::downgrade(&image));
        Ok(image)
    }
}
