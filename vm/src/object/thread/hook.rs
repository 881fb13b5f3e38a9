//! The debug hook that a thread may have.

use crate::{Result, Signals, Thread, Vm};

/// What a hook is told.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum HookEvent {
    Call,
    Return,
    /// A new line, unless the function was stripped.
    Line(Option<u32>),
    Count,
    TailCall,
}

/// A hook. It runs in the frame that the event concerns, above its registers.
pub type HookFn = fn(&mut Vm, HookEvent) -> Result<()>;

/// A thread's hook and when it runs.
#[derive(Clone, Copy, Default)]
pub struct Hook {
    /// [`Hook::CALL`] and its kin; zero for no hook.
    pub mask: u8,
    /// Instructions between count events.
    pub count: u32,
    /// The code.
    pub function: Option<HookFn>,
    /// A word for the code's own use.
    pub data: usize,
}

#[allow(missing_docs)]
impl Hook {
    pub const CALL: u8 = 1;
    pub const RETURN: u8 = 2;
    pub const LINE: u8 = 4;
    pub const COUNT: u8 = 8;
}

/// A hook that only counts, and counts at least this far, lets code stay compiled.
const MIN_COMPILED_COUNT: u32 = 100;
/// What a thread without a count hook counts down from, where compiled code counts. If a signal handler sets
/// a hook in the midst of a decrement, that hook is this late at most.
const IDLE_COUNT: u32 = 1 << 20;

impl Thread {
    /// The hook.
    pub fn hook(self) -> Hook {
        self.hook.get()
    }

    /// Whether there is one.
    #[inline(always)]
    pub fn has_hook(self) -> bool {
        self.hook.get().mask != 0
    }

    /// Whether there is one that must see each instruction or call, which keeps the thread interpreted.
    #[inline(always)]
    pub fn has_exact_hook(self) -> bool {
        self.has_exact_hook.get()
    }

    /// Whether the hook is running, and has nothing to count, so that nothing need be observed for it.
    #[inline(always)]
    pub(crate) fn is_hook_idle(self) -> bool {
        self.in_hook.get() && self.hook.get().mask & Hook::COUNT == 0
    }

    /// Whether calls and returns must be observed.
    #[inline(always)]
    pub(crate) fn observes_calls(self) -> bool {
        self.has_exact_hook() && !self.is_hook_idle()
    }

    /// Sets the hook, which takes effect at the next poll. It only writes plain fields and the
    /// atomic word, so a signal handler may call it.
    pub fn set_hook(self, signals: &Signals, hook: Hook) {
        self.store_hook(if hook.mask == 0 || hook.function.is_none() { Hook::default() } else { hook });
        self.announce_hook(signals);
    }

    pub(super) fn store_hook(self, hook: Hook) {
        let only_counts = hook.mask == Hook::COUNT && hook.count >= MIN_COMPILED_COUNT;
        self.hook.set(hook);
        self.has_exact_hook.set(hook.mask != 0 && !only_counts);
        self.restart_countdown();
    }

    /// Raises the signal for its kind of hook, if it has one.
    #[inline(always)]
    pub(crate) fn announce_hook(self, signals: &Signals) {
        if self.has_hook() {
            signals.raise(if self.has_exact_hook() { Signals::EXACT_HOOK } else { Signals::COUNT_HOOK });
        }
    }

    fn restart_countdown(self) {
        let hook = self.hook.get();
        self.hook_countdown.set(if hook.mask & Hook::COUNT != 0 { hook.count } else { IDLE_COUNT }.into());
    }

    /// Whether the count hook is due at the next instruction.
    #[inline(always)]
    pub(crate) fn is_count_due(self) -> bool {
        // A count of zero, which C may give, is never reached.
        self.hook_countdown.get() <= 1 && self.hook.get().count > 0
    }

    /// Counts an instruction for the count hook; true if that is due.
    #[inline(always)]
    pub(crate) fn count_instruction(self) -> bool {
        let is_due = self.is_count_due();
        let count = i64::from(self.hook.get().count);
        self.hook_countdown.set(if is_due { count } else { self.hook_countdown.get().min(count) - 1 });
        is_due
    }

    /// Compiled code has left, perhaps because it has counted down for a hook that is not there.
    pub fn renew_idle_countdown(self) {
        if !self.has_hook() {
            self.restart_countdown();
        }
    }
}

impl Vm {
    /// Leaves raised only the signal for the hook that the current thread has.
    pub fn review_hook_signals(&self) {
        // In this order, a hook that a signal handler sets meanwhile is not missed.
        self.signals.take(Signals::HOOKS);
        self.thread.announce_hook(&self.signals);
    }
}
