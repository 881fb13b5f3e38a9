//! Calls in progress on several native stacks.
//!
//! A C function may block, or switch fibers, while the host runs another Lua thread of the same state
//! on another stack. Such calls do not end in the order in which they began. So all that links the
//! state to a native stack is a *context*, and each call from C on a thread other than the running
//! one gets its own. One context is current, and lies in the [`Vm`]'s fields. The others are suspended,
//! each inside a C function, and become current again when that function returns or uses the API.
//!
//! The Rust API's tasks have contexts too, which it switches explicitly: see `fiber`.

mod fiber;
mod slice;

pub use fiber::FiberId;

use crate::exec::native_stack::{NativeStack, stack_pointer};
use crate::feedback::tier::Activations;
use crate::{Thread, Vm};

/// A suspended context. The fields are those of the [`Vm`].
#[derive(Clone, Copy)]
struct Context {
    id: ContextId,
    thread: Thread,
    nesting: u32,
    landing: usize,
    stack: NativeStack,
    activations: Activations,
}

/// Names a context for as long as the state lives. Later ones are greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct ContextId(u64);

/// A state's contexts.
#[derive(Default)]
pub struct Contexts {
    /// The current one.
    pub current: ContextId,
    latest: ContextId,
    /// By falling landing, so those on one stack go from the outermost to the innermost.
    suspended: Vec<Context>,
    fibers: fiber::Fibers,
    /// When the current one is to give way to others.
    pub slice: slice::Slice,
}

impl Contexts {
    /// The compiled frames of the suspended contexts.
    pub fn suspended_activations(&self) -> impl Iterator<Item = Activations> {
        self.suspended.iter().map(|context| context.activations).chain(self.fibers.activations())
    }

    /// The thread of one of the suspended contexts; none past the last.
    pub(crate) fn suspended_thread(&self, index: usize) -> Option<Thread> {
        Some(self.suspended.get(index)?.thread)
    }

    fn new_id(&mut self) -> ContextId {
        self.latest.0 += 1;
        self.latest
    }

    /// The innermost suspended context whose C function is on the caller's native stack.
    fn nearest_suspended(&self) -> Option<usize> {
        let here = stack_pointer();
        let suspended = &self.suspended;
        let index = suspended.partition_point(|context| context.landing > here).checked_sub(1)?;
        suspended[index].stack.bounds.contains(here).then_some(index)
    }
}

impl Vm {
    /// Makes `next` current, and gives the one that was.
    #[inline]
    fn swap_context(&mut self, next: Context) -> Context {
        // SAFETY: a context is new, or was made below and is kept only while its C function runs.
        let activations = self.tier().map(|tier| unsafe { tier.swap_activations(next.activations) });
        Context {
            id: std::mem::replace(&mut self.contexts.current, next.id),
            thread: self.switch_to(next.thread),
            nesting: std::mem::replace(&mut self.exec.nesting, next.nesting),
            landing: std::mem::replace(&mut self.c_api.landing, next.landing),
            stack: std::mem::replace(&mut self.stack, next.stack),
            activations: activations.unwrap_or_default(),
        }
    }

    /// Makes `next` current. The current one is kept if it is inside a C function; otherwise it has
    /// no call in progress.
    fn replace_context(&mut self, next: Context) {
        let previous = self.swap_context(next);
        if previous.landing != 0 {
            let suspended = &mut self.contexts.suspended;
            suspended.insert(suspended.partition_point(|other| other.landing > previous.landing), previous);
        }
    }

    fn resume_suspended(&mut self, index: usize) {
        let context = self.contexts.suspended.remove(index);
        self.replace_context(context);
    }

    /// Starts a context with no call in progress.
    fn start_context(&mut self, thread: Thread, nesting: u32) {
        let id = self.contexts.new_id();
        let stack = if nesting > 0 { self.stack } else { NativeStack::default() };
        let activations = Activations::default();
        self.replace_context(Context { id, thread, nesting, landing: 0, stack, activations });
    }

    /// A C function that was called in context `id` has returned.
    #[cold]
    pub fn return_to_context(&mut self, id: ContextId) {
        let suspended = &self.contexts.suspended;
        let nearest = self.contexts.nearest_suspended().filter(|&index| suspended[index].id == id);
        let index = nearest.or_else(|| suspended.iter().position(|context| context.id == id));
        self.resume_suspended(index.expect("a C function's context lasts until it returns"));
    }

    /// Makes the context of the C function that the caller is in current; false if it is in none.
    #[inline]
    pub fn claim_context(&mut self) -> bool {
        let here = stack_pointer();
        let landing =
            Some(self.c_api.landing).filter(|&landing| landing > here && self.stack.bounds.contains(here));
        let is_inner =
            |&index: &usize| landing.is_none_or(|own| self.contexts.suspended[index].landing < own);
        match self.contexts.nearest_suspended().filter(is_inner) {
            Some(index) => self.resume_suspended(index),
            None => return landing.is_some(),
        }
        true
    }

    /// Makes the context current that an error on `thread` must leave; false if there is none. A C
    /// function that has moved to a stack of its own making is known only by its thread.
    pub fn claim_context_for_error(&mut self, thread: Thread) -> bool {
        if self.claim_context() || (self.thread == thread && self.c_api.landing != 0) {
            return true;
        }
        let own = self.contexts.suspended.iter().enumerate().filter(|(_, context)| context.thread == thread);
        let Some((innermost, _)) = own.max_by_key(|(_, context)| context.id) else { return false };
        self.resume_suspended(innermost);
        true
    }

    /// Runs `body`, a call from C that runs `thread`, in a context of its own.
    #[inline]
    pub fn in_new_context<T>(&mut self, thread: Thread, body: impl FnOnce(&mut Vm) -> T) -> T {
        let nesting = if self.claim_context() { self.exec.nesting } else { 0 };
        if self.c_api.landing == 0 {
            self.switch_to(thread);
        } else {
            self.start_context(thread, nesting);
        }
        let result = body(self);
        // Any context that is inside a C function will do until that function goes on.
        match self.contexts.nearest_suspended().or(self.contexts.suspended.len().checked_sub(1)) {
            Some(index) => self.resume_suspended(index),
            None => _ = self.switch_to(self.main_thread),
        }
        result
    }

    /// Forgets the calls in progress, without a look at their native frames, and goes on in the main
    /// thread. The host may have abandoned them, by `longjmp` or with their system thread.
    pub(crate) fn abandon_calls(&mut self) {
        let has_calls = self.exec.nesting > 0 || !self.contexts.suspended.is_empty();
        self.c_api.landing = 0;
        self.contexts.suspended.clear();
        self.contexts.fibers.abandon();
        self.start_context(self.main_thread, 0);
        if has_calls {
            for thread in self.objects.owners.threads() {
                thread.activations.set((thread.parked.get() != 0).into());
            }
        }
    }
}
