//! Debug hooks. A thread that has one is interpreted, by a variant that traces each instruction.

use crate::code::{Exec, Insn};
use crate::interrupt::Signals;
use crate::thread::{MIN_STACK, flag};
use crate::{Result, Thread, Throw, Vm};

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

impl Vm {
    fn run_hook(&mut self, event: HookEvent, transfer: (usize, usize)) -> Result<()> {
        let thread = self.thread;
        let Some(function) = thread.hook.get().function.filter(|_| !thread.in_hook.get()) else {
            return Ok(());
        };
        self.sync_frames(thread);
        let (height, index) = (thread.height(), thread.frames().len() - 1);
        self.raise_top_over_frame();
        self.ensure_slots(thread.height() + MIN_STACK)?;
        let may_yield = matches!(event, HookEvent::Line(_) | HookEvent::Count);
        thread.unyieldable.set(thread.unyieldable.get() + u32::from(!may_yield));
        thread.transfer.set((transfer.0 as u16, transfer.1 as u16));
        thread.in_hook.set(true);
        thread.frame().set(flag::IN_HOOK);
        let result = function(self, event);
        thread.unyieldable.set(thread.unyieldable.get() - u32::from(!may_yield));
        if matches!(result, Ok(()) | Err(Throw::Yield)) {
            thread.in_hook.set(false);
            thread.frames()[index].clear(flag::IN_HOOK);
            thread.set_height(height);
        }
        result
    }

    #[cold]
    pub(crate) fn run_call_hook(&mut self, event: HookEvent, arguments: usize) -> Result<()> {
        if self.thread.hook.get().mask & Hook::CALL == 0 {
            Ok(())
        } else {
            self.run_hook(event, (1, arguments))
        }
    }

    /// Before the top `count` values are returned.
    pub(crate) fn run_return_hook(&mut self, count: usize) -> Result<()> {
        let thread = self.thread;
        if thread.hook.get().mask == 0 {
            return Ok(());
        }
        self.sync_frames(thread);
        if thread.hook.get().mask & Hook::RETURN != 0 {
            let first = thread.height() - count + 1 - thread.frame().base.get() as usize;
            self.run_hook(HookEvent::Return, (first, count))?;
        }
        if let [.., caller, _] = thread.frames()
            && caller.is_lua()
        {
            thread.last_pc.set(caller.current_pc() as u32);
        }
        Ok(())
    }

    /// Runs the hooks that are due before `insn`, the top frame's current instruction.
    pub(crate) fn trace(&mut self, insn: &Insn) -> Result<()> {
        let thread = self.thread;
        let (proto, pc) = (thread.frame().closure().proto, thread.frame().current_pc());
        let follows_test = insn.op == Exec::Loop && pc > 0 && proto.source.code[pc - 1].op().is_test();
        if matches!(insn.op, Exec::VarargPrep | Exec::TForLoop) || follows_test {
            return Ok(());
        }
        let takes_top = matches!(insn.op, Exec::Call | Exec::TailCall | Exec::Return | Exec::SetList)
            && insn.b.get() == 0;
        if !takes_top {
            thread.set_height(thread.frame().end());
        }
        if thread.frame().has(flag::CALL_HOOK_DUE) {
            thread.frame().clear(flag::CALL_HOOK_DUE);
            let event = if thread.frame().has(flag::TAIL) { HookEvent::TailCall } else { HookEvent::Call };
            self.run_call_hook(event, proto.param_count.into())?;
            thread.last_pc.set(pc as u32);
        }
        if thread.frame().has(flag::HOOK_YIELDED) {
            thread.frame().clear(flag::HOOK_YIELDED);
            return Ok(());
        }
        let (mask, mut yielded) = (thread.hook.get().mask, false);
        let mut run = |vm: &mut Vm, event| match vm.run_hook(event, (0, 0)) {
            Err(Throw::Yield) => {
                yielded = true;
                Ok(())
            }
            result => result,
        };
        if mask & Hook::COUNT != 0 {
            thread.hook_countdown.set(thread.hook_countdown.get().wrapping_sub(1));
            if thread.hook_countdown.get() == 0 {
                thread.hook_countdown.set(thread.hook.get().count);
                run(self, HookEvent::Count)?;
            }
        }
        if mask & Hook::LINE != 0 {
            let last = Some(thread.last_pc.get() as usize)
                .filter(|&last| last < proto.source.code.len())
                .unwrap_or(0);
            let line = proto.source.line_at(pc);
            if pc <= last || line != proto.source.line_at(last) {
                run(self, HookEvent::Line(line))?;
            }
            thread.last_pc.set(pc as u32);
        }
        if yielded {
            thread.frame().set(flag::HOOK_YIELDED);
            return Err(Throw::Yield);
        }
        Ok(())
    }
}
