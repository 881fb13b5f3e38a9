//! Roots that any thread may clone and drop.
//!
//! A handle points to a node, which keeps one value alive. The last handle to go pushes the node
//! on a lock-free stack. The state empties that stack before each collection and when it needs a
//! node, and reuses the nodes. The value in a node is touched only through its own state.

mod long_strings;

use long_strings::{Contents, LongStrings};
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
/// `first` must have been swapped out of a stack, and must not be [`CLOSED`].
unsafe fn unlink(mut first: *mut Node) -> impl Iterator<Item = Box<Node>> {
    std::iter::from_fn(move || {
        // SAFETY: no handle points to a released node, and the swap made the list ours.
        let node = unsafe { Box::from_raw(NonNull::new(first)?.as_ptr()) };
        first = node.next;
        Some(node)
    })
}

impl Handles {
    /// The bytes that a handle takes when there is no spare node for it.
    pub const NODE_SIZE: usize = size_of::<Node>();

    /// Whether the next handle can do without an allocation, once those that were dropped are released.
    #[inline(always)]
    pub fn find_spare_node(&mut self, vm: &mut Vm) -> bool {
        if self.spare.is_empty() {
            self.release_dropped(vm);
        }
        !self.spare.is_empty()
    }

    /// A handle to `value`, which is not nil.
    #[inline(always)]
    pub fn root(&mut self, vm: &mut Vm, value: vm::Value) -> Result<Handle, OutOfMemory> {
        self.node_for(vm, value).map(Handle::to)
    }

    /// A handle to the object that stands for all long strings equal to `string`.
    pub fn root_long_string(&mut self, vm: &mut Vm, string: vm::Str) -> Result<Handle, OutOfMemory> {
        let contents = Contents::of(vm, string);
        let shared = self.long_strings.acquire(contents)?;
        match self.node_for(vm, shared.into()) {
            Ok(mut node) => {
                node.is_long_string = true;
                Ok(Handle::to(node))
            }
            Err(refusal) => {
                self.long_strings.release(contents);
                Err(refusal)
            }
        }
    }

    /// The value of `handle`, if it is one of these.
    #[inline(always)]
    pub fn value_of(&self, handle: &Handle) -> Option<vm::Value> {
        let node = handle.node();
        if Arc::ptr_eq(&node.released, &self.released) { Some(node.value) } else { None }
    }

    /// Gives up the roots of dropped handles.
    pub fn release_dropped(&mut self, vm: &mut Vm) {
        if self.released.load(Relaxed).is_null() {
            return;
        }
        // SAFETY: the swap takes the list out of the stack, which is not `CLOSED` while `self` lives.
        for mut node in unsafe { unlink(self.released.swap(null_mut(), Acquire)) } {
            if node.is_long_string {
                self.release_long_string(vm, &mut node);
            }
            vm.unroot(node.root);
            if self.spare.len() < MAX_SPARE {
                self.spare.push(node);
            }
        }
    }

    #[cold]
    fn release_long_string(&mut self, vm: &Vm, node: &mut Node) {
        let string = node.value.as_string().expect("a long string's node");
        self.long_strings.release(Contents::of(vm, string));
        node.is_long_string = false;
    }

    /// A node for one handle.
    #[inline(always)]
    fn node_for(&mut self, vm: &mut Vm, value: vm::Value) -> Result<Box<Node>, OutOfMemory> {
        let root = vm.root(value)?;
        let mut node = self.spare.pop().unwrap_or_else(|| self.allocate_node());
        *node.handles.get_mut() = 1;
        node.value = value;
        node.root = root;
        Ok(node)
    }

    #[inline(never)]
    fn allocate_node(&self) -> Box<Node> {
        Box::new(Node {
            handles: AtomicUsize::new(0),
            value: vm::Value::NIL,
            root: Root(0),
            is_long_string: false,
            next: null_mut(),
            released: self.released.clone(),
        })
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        // SAFETY: the swap takes the list out of the stack, and only it ever puts `CLOSED` there.
        unsafe { unlink(self.released.swap(CLOSED, Acquire)) }.for_each(drop);
    }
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
    #[inline(always)]
    fn to(node: Box<Node>) -> Self {
        Self(NonNull::from(Box::leak(node)))
    }

    #[inline]
    fn node(&self) -> &Node {
        // SAFETY: a node lives as long as its handles.
        unsafe { self.0.as_ref() }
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
