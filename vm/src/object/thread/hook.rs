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

    /// Sets the hook, which takes effect at the next poll. It only writes plain fields and the
    /// atomic word, so a signal handler may call it.
    pub fn set_hook(self, signals: &Signals, hook: Hook) {
        self.hook_countdown.set(hook.count);
        self.hook.set(if hook.mask == 0 || hook.function.is_none() { Hook::default() } else { hook });
        signals.raise(Signals::HOOKS);
    }
}
