//! Debug hooks. A thread that has one is interpreted by a variant that traces each instruction. Under a hook
//! that only counts it may also run compiled code, which counts too, and leaves when the hook is due.
//!
//! The VM only says which [`Moment`] the top frame has come to. [`Vm::observe`] turns that into the
//! events that the hook has asked for.

use crate::object::code::{Exec, Insn};
use crate::object::thread::{Frame, MIN_STACK, flag};
use crate::{Hook, HookEvent, Result, Thread, Throw, Vm};
use perilune_bytecode::Op;

/// A point in the life of the top frame at which a hook may run.
#[derive(Clone, Copy)]
pub(crate) enum Moment {
    /// It has its arguments, and has yet to do anything.
    Entry,
    /// It is about to run its current instruction.
    Instruction,
    /// It is about to return this many values from the top.
    Exit(usize),
}

impl Moment {
    /// The bits of a hook's mask that can have an event now, in the order of those events.
    #[inline(always)]
    fn kinds(self) -> &'static [u8] {
        match self {
            Self::Entry => &[Hook::CALL],
            Self::Instruction => &[Hook::COUNT, Hook::LINE],
            Self::Exit(_) => &[Hook::RETURN],
        }
    }

    /// The values that pass into or out of the frame: the first as a local's number, and their count.
    fn transfer(self, thread: Thread) -> (usize, usize) {
        let frame = thread.frame();
        let height = thread.height();
        let base = frame.base.get() as usize;
        match self {
            Self::Entry if frame.is_lua() => (1, frame.closure().proto.param_count.into()),
            Self::Entry => (1, height - base),
            Self::Instruction => (0, 0),
            Self::Exit(count) => (height - count + 1 - base, count),
        }
    }

    /// The instruction that the next one is to be compared with, to tell a new line.
    #[inline(always)]
    fn line_pc(self, thread: Thread, mask: u8) -> Option<usize> {
        let frame = match self {
            Self::Instruction if mask & Hook::LINE == 0 => return None,
            Self::Entry | Self::Instruction => thread.frame(),
            // Coming back to the middle of a line does not start it again.
            Self::Exit(_) => thread.frames().iter().nth_back(1)?,
        };
        frame.is_lua().then(|| frame.current_pc())
    }

    /// The event of one of its [kinds](Moment::kinds), if there is one. Asking for a count spends one.
    #[inline(always)]
    fn event(self, thread: Thread, kind: u8, line_pc: Option<usize>) -> Option<HookEvent> {
        let frame = thread.frame();
        match self {
            Self::Entry if frame.is_lua() && frame.has(flag::TAIL) => Some(HookEvent::TailCall),
            Self::Entry => Some(HookEvent::Call),
            Self::Exit(_) => (!frame.is_internal()).then_some(HookEvent::Return),
            Self::Instruction if kind == Hook::COUNT => {
                thread.count_instruction().then_some(HookEvent::Count)
            }
            Self::Instruction => {
                let pc = line_pc?;
                let source = &frame.closure().proto.source;
                let line = source.line_at(pc);
                // A hook that has just been set finds the `last_pc` of some other function.
                let stored = thread.last_pc.get() as usize;
                let previous = if stored < source.code.len() { stored } else { 0 };
                let stays_in_line = previous < pc && source.line_at(previous) == line;
                (!stays_in_line).then_some(HookEvent::Line(line))
            }
        }
    }
}

impl Vm {
    /// Tells the hook of the events of this moment, unless it is running already. A yield at one event
    /// does not keep it from being told of the next.
    #[inline(always)]
    pub(crate) fn observe(&mut self, moment: Moment) -> Result<()> {
        let thread = self.thread;
        let mask = thread.hook.get().mask;
        if thread.is_hook_idle() || !thread.has_exact_hook() && !matches!(moment, Moment::Instruction) {
            return Ok(());
        }
        if let Moment::Exit(_) = moment {
            // The caller, whose instruction is needed, may be compiled.
            self.materialize_frames(thread);
        }
        let line_pc = moment.line_pc(thread, mask);
        let mut outcome = Ok(());
        for &kind in moment.kinds() {
            if mask & kind != 0
                && let Some(event) = moment.event(thread, kind, line_pc)
                && !thread.in_hook.get()
            {
                match self.tell_hook(moment, event) {
                    Err(Throw::Yield) => outcome = Err(Throw::Yield),
                    other => other?,
                }
            }
        }
        // Only now, since a hook's own Lua code sets it too.
        if let Some(pc) = line_pc {
            thread.last_pc.set(pc as u32);
        }
        outcome
    }

    /// Calls the hook above the top frame's values.
    #[inline(never)]
    fn tell_hook(&mut self, moment: Moment, event: HookEvent) -> Result<()> {
        let thread = self.thread;
        let Some(function) = thread.hook.get().function else {
            return Ok(());
        };
        self.materialize_frames(thread);
        let (first, count) = moment.transfer(thread);
        let height = thread.height();
        let index = thread.depth();
        self.thread.raise_top_over_frame();
        self.ensure_slots(thread.height() + MIN_STACK)?;
        thread.transfer.set((first as u16, count as u16));
        thread.in_hook.set(true);
        thread.frame().set(flag::IN_HOOK);
        // Only an instruction can be taken up again after a yield.
        let forbids_yield = u32::from(!matches!(moment, Moment::Instruction));
        thread.unyieldable.update(|depth| depth + forbids_yield);
        let result = function(self, event);
        thread.unyieldable.update(|depth| depth - forbids_yield);
        // After an error all stays as it is, for the message handler to see.
        if matches!(result, Ok(()) | Err(Throw::Yield)) {
            thread.in_hook.set(false);
            thread.frames()[index].clear(flag::IN_HOOK);
            thread.set_height(height);
        }
        result
    }

    /// Observes the moments that lie before `insn`, the top frame's current instruction.
    #[inline(never)]
    pub(crate) fn trace(&mut self, insn: &Insn) -> Result<()> {
        let thread = self.thread;
        let frame = thread.frame();
        if calls_iterator(insn) && has_just_entered_loop(thread) {
            thread.last_pc.set(frame.current_pc() as u32);
            return Ok(());
        }
        if !insn.takes_top() {
            thread.set_height(frame.end());
        }
        if frame.has(flag::CALL_HOOK_DUE) {
            frame.clear(flag::CALL_HOOK_DUE);
            self.observe(Moment::Entry)?;
        }
        // A hook may move the frames, so the top one is looked up again.
        if thread.frame().has(flag::HOOK_YIELDED) {
            thread.frame().clear(flag::HOOK_YIELDED);
            return Ok(());
        }
        let outcome = self.observe(Moment::Instruction);
        if outcome == Err(Throw::Yield) {
            thread.frame().set(flag::HOOK_YIELDED);
        }
        outcome
    }
}

/// If the hook plainly has nothing to be told before `insn`, as is mostly so, counts the instruction and
/// makes it the one that the next is compared with.
#[inline(always)]
pub(crate) fn lets_pass(thread: Thread, frame: &Frame, insn: &Insn) -> bool {
    if is_hidden(frame, insn) || frame.is_internal() {
        return true;
    }
    let mask = thread.hook.get().mask;
    let is_counted = mask & Hook::COUNT != 0;
    let ends_count = is_counted && thread.is_count_due();
    if ends_count || frame.has(flag::CALL_HOOK_DUE | flag::HOOK_YIELDED) || calls_iterator(insn) {
        return false;
    }
    if mask & Hook::LINE != 0 {
        let pc = frame.current_pc();
        let lines = &frame.closure().proto.source.lines;
        if !thread.in_hook.get() && !lines.surely_stays(thread.last_pc.get() as usize, pc) {
            return false;
        }
        thread.last_pc.set(pc as u32);
    }
    if is_counted {
        thread.count_instruction();
    }
    true
}

#[inline(always)]
fn calls_iterator(insn: &Insn) -> bool {
    matches!(insn.dispatched, Exec::TForCall | Exec::CompactTForCall)
}

/// The first call of a generic `for`'s iterator is part of entering the loop, and so starts no line.
fn has_just_entered_loop(thread: Thread) -> bool {
    let code = &thread.frame().closure().proto.source.code;
    let previous =
        code.get(thread.last_pc.get() as usize).filter(|_| thread.hook.get().mask & Hook::LINE != 0);
    previous.is_some_and(|previous| previous.op() == Op::TForPrep)
}

/// Whether hooks see the instruction as a part of the call or the instruction before it.
#[inline(always)]
fn is_hidden(frame: &Frame, insn: &Insn) -> bool {
    // None of these starts a fused pair.
    match insn.dispatched {
        Exec::VarargPrep | Exec::TForLoop | Exec::CompactTForLoop => true,
        Exec::Loop => {
            let before = frame.current_pc().checked_sub(1);
            before.is_some_and(|pc| frame.closure().proto.source.code[pc].op().is_test())
        }
        _ => false,
    }
}
