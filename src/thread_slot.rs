//! Values that are found through the running thread, where an interface has no parameter for them.

use std::cell::Cell;
use std::thread::LocalKey;

/// Runs `body` with `value` in `slot`, and then puts back what was there, even in a panic.
pub(crate) fn holding<V: Copy, T>(slot: &'static LocalKey<Cell<V>>, value: V, body: impl FnOnce() -> T) -> T {
    struct Restore<V: Copy + 'static>(&'static LocalKey<Cell<V>>, V);
    impl<V: Copy> Drop for Restore<V> {
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }
    let _restore = Restore(slot, slot.replace(value));
    body()
}
