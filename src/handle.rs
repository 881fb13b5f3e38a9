//! Roots that any thread may clone and drop.
//!
//! A handle points to a node, which keeps one value alive. The last handle to go pushes the node
//! on a lock-free stack. The state empties that stack before each collection and when it needs a
//! node, and reuses the nodes. The value in a node is touched only through its own state.

use crate::long_strings::{Contents, LongStrings};
use crate::{Error, Result, State};
use perilune_vm::{self as vm, Root, Vm, gc::OutOfMemory};
use std::ptr::{NonNull, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The most unused nodes that a state keeps.
const MAX_SPARE: usize = 256;
/// The top of the stack once the state is gone.
const CLOSED: *mut Node = std::ptr::dangling_mut();

struct Node {
    handles: AtomicUsize,
    value: vm::Value,
    root: Root,
    /// Whether the root is counted in [`LongStrings`].
    is_long_string: bool,
    next: *mut Node,
    /// The top of the owner's stack. Its address identifies the state.
    released: Arc<AtomicPtr<Node>>,
}

impl Node {
    /// A node for one handle.
    #[inline(always)]
    fn rooting(lua: &mut State, value: vm::Value) -> Result<Box<Self>, OutOfMemory> {
        if lua.host().handles.spare.is_empty() {
            release_roots(&mut lua.vm);
        }
        let root = lua.vm.root(value)?;
        let mut node = lua.host_mut().handles.spare.pop().unwrap_or_else(|| Self::allocate(lua));
        *node.handles.get_mut() = 1;
        node.value = value;
        node.root = root;
        Ok(node)
    }

    #[inline(never)]
    fn allocate(lua: &State) -> Box<Self> {
        lua.count_block(size_of::<Self>());
        Box::new(Self {
            handles: AtomicUsize::new(0),
            value: vm::Value::NIL,
            root: Root(0),
            is_long_string: false,
            next: null_mut(),
            released: lua.host().handles.released.clone(),
        })
    }
}

/// A state's side of its handles.
#[derive(Default)]
pub(crate) struct Handles {
    released: Arc<AtomicPtr<Node>>,
    #[allow(clippy::vec_box, reason = "a node in use must not move")]
    spare: Vec<Box<Node>>,
    long_strings: LongStrings,
}

/// Takes ownership of a list of released nodes.
///
/// # Safety
/// `first` must have been swapped out of a stack.
unsafe fn unlink(mut first: *mut Node) -> impl Iterator<Item = Box<Node>> {
    std::iter::from_fn(move || {
        // SAFETY: no handle points to a released node, and the swap made the list ours.
        let node = unsafe { Box::from_raw(NonNull::new(first)?.as_ptr()) };
        first = node.next;
        Some(node)
    })
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: swapped out.
        unsafe { unlink(self.released.swap(CLOSED, Acquire)) }.for_each(drop);
    }
}

/// Gives up the roots of dropped handles.
pub(crate) fn release_roots(vm: &mut Vm) {
    let lua = State::of(vm);
    if lua.host().handles.released.load(Relaxed).is_null() {
        return;
    }
    // SAFETY: swapped out.
    for mut node in unsafe { unlink(lua.host().handles.released.swap(null_mut(), Acquire)) } {
        if node.is_long_string {
            release_long_string(lua, &mut node);
        }
        lua.vm.unroot(node.root);
        let spare = &mut lua.host_mut().handles.spare;
        if spare.len() < MAX_SPARE {
            spare.push(node);
        }
    }
}

#[cold]
fn release_long_string(lua: &mut State, node: &mut Node) {
    let contents = Contents::of(&lua.vm, node.value.as_string().expect("a long string's node"));
    lua.host_mut().handles.long_strings.release(contents);
    node.is_long_string = false;
}

/// A counted pointer to a node.
pub(crate) struct Handle(NonNull<Node>);

// SAFETY: without its state, a handle only counts atomically and reads fields that do not change.
unsafe impl Send for Handle {}
// SAFETY: as above.
unsafe impl Sync for Handle {}
impl std::panic::UnwindSafe for Handle {}
impl std::panic::RefUnwindSafe for Handle {}

impl Handle {
    /// Roots `value`, which is not nil. This is not a safe point.
    #[inline]
    pub fn new(lua: &mut State, value: vm::Value) -> Result<Self, OutOfMemory> {
        Node::rooting(lua, value).map(Self::to)
    }

    /// Roots `string` or one that equals it, so that equal strings have equal handles. This is not
    /// a safe point.
    #[inline]
    pub fn of_string(lua: &mut State, string: vm::Str) -> Result<Self, OutOfMemory> {
        if string.is_short() { Self::new(lua, string.into()) } else { Self::of_long_string(lua, string) }
    }

    fn of_long_string(lua: &mut State, string: vm::Str) -> Result<Self, OutOfMemory> {
        let contents = Contents::of(&lua.vm, string);
        let shared = lua.host_mut().handles.long_strings.acquire(contents)?;
        match Node::rooting(lua, shared.into()) {
            Ok(mut node) => {
                node.is_long_string = true;
                Ok(Self::to(node))
            }
            Err(refusal) => {
                lua.host_mut().handles.long_strings.release(contents);
                Err(refusal)
            }
        }
    }

    #[inline(always)]
    fn to(node: Box<Node>) -> Self {
        Self(NonNull::from(Box::leak(node)))
    }

    #[inline]
    fn node(&self) -> &Node {
        // SAFETY: a node lives as long as its handles.
        unsafe { self.0.as_ref() }
    }

    /// The value, which stays alive as long as the handle and the state both do.
    #[inline]
    pub fn get(&self, lua: &State) -> Result<vm::Value> {
        if Arc::ptr_eq(&self.node().released, &lua.host().handles.released) {
            Ok(self.node().value)
        } else {
            Err(Error::wrong_state())
        }
    }

    /// The address of the object. It must not be followed.
    pub fn address(&self) -> u64 {
        self.node().value.bits()
    }
}

impl Clone for Handle {
    #[inline]
    fn clone(&self) -> Self {
        if self.node().handles.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self(self.0)
    }
}

impl Drop for Handle {
    #[inline]
    fn drop(&mut self) {
        let handles = &self.node().handles;
        if handles.load(Acquire) == 1 || handles.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: this was the last handle.
            unsafe { release(self.0.as_ptr()) }
        }
    }
}

/// # Safety
/// The caller owns `node`, and does not use it again.
unsafe fn release(node: *mut Node) {
    // SAFETY: the node is ours until the exchange succeeds, and it keeps the stack alive until then.
    unsafe {
        let stack = Arc::as_ptr(&(*node).released);
        let mut top = (*stack).load(Relaxed);
        while top != CLOSED {
            (*node).next = top;
            match (*stack).compare_exchange_weak(top, node, Release, Relaxed) {
                Ok(_) => return,
                Err(newer) => top = newer,
            }
        }
        drop(Box::from_raw(node));
    }
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        let (own, other) = (self.node(), other.node());
        Arc::ptr_eq(&own.released, &other.released) && own.value.is_identical(other.value)
    }
}

impl Eq for Handle {}

impl std::hash::Hash for Handle {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

impl std::fmt::Debug for Handle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#x}", self.address())
    }
}
