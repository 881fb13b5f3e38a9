//! The heap under perilune's collector. Internal: nothing here is a stable interface.
//!
//! Objects never move. Small ones of all sizes share 16 KB blocks and are bump-allocated in the
//! free runs that a block's bitmap shows, so a dead object costs nothing. Large ones come from the
//! system allocator. The client traces; this crate keeps the colours, the bitmaps and the pace.
//!
//! Marks are sticky. A minor collection marks only unmarked (young) objects. A major one flips the
//! epoch, which unmarks everything at once, and builds each block's second bitmap while allocation
//! goes on by the first.
//!
//! **Invariant.** A marked object whose barrier is armed points only to marked objects, except
//! through slots that the client has logged. So the client calls [`Heap::barrier`] whenever it
//! stores a pointer, and a marked object that is not armed is on the grey list.

mod block;
mod blocks;
mod charge;
mod crowd;
mod group;
mod header;
mod heap;
mod large;
mod pace;
mod pages;
mod recycle;
mod slots;
mod source;
mod spare;
mod system;

pub use block::{GRANULE, MAX_SMALL};
pub use charge::Charge;
pub use group::{Group, Share};
pub use header::Header;
pub use heap::{Ceiling, Heap, OutOfMemory};
pub use pace::{FINALIZABLE_WEIGHT, Mode, Pacer, Tuning};
pub use source::HostAllocator;
pub use spare::{Reservation, can_spare};

/// Rounds a size up to what the heap really gives out.
#[inline]
pub const fn rounded(size: usize) -> usize {
    (size + GRANULE - 1) & !(GRANULE - 1)
}
