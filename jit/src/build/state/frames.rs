//! The frames of inlined calls.

use crate::build::emit::Val;
use crate::build::heap::{Analysis, BaseCase, Profile, ResultCounts, fingerprint};
use crate::ir::Origin;
use crate::tuning;
use perilune_vm::bytecode::{Dialect, Instruction, Op as Bytecode, RegisterSet};
use perilune_vm::{MULTI, Proto};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::rc::Rc;

/// Where the results of a call or an operation go.
#[derive(Clone, Copy, Debug)]
pub enum Dest {
    /// To positions from `first` on, after which the path goes to `next`.
    Registers { first: u32, wanted: i32, next: usize, counts: ResultCounts },
    /// The first decides the current test.
    Branch,
    /// They are the current frame's own.
    Return,
}

/// How many results a [`Dest`] takes.
#[derive(Clone, Copy)]
pub struct Demand {
    /// A number, or `MULTI` for all.
    pub wanted: i32,
    /// The numbers that have arrived there.
    pub counts: ResultCounts,
}

/// A library function that has a frame when it is inlined, since an error must find it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Library {
    /// With whether it has been seen to catch an error.
    Pcall(bool),
    Xpcall,
    ToString,
}

/// A function being built, or an inlined library function around one.
pub struct Frame {
    /// None for a Lua function.
    pub library: Option<Library>,
    /// A library function's frame repeats these three of its caller.
    pub proto: Proto,
    pub analysis: Rc<Analysis>,
    pub closure: Val,
    /// The positions of the function and of its register zero.
    pub func: u32,
    pub base: u32,
    /// The number of varargs, unless that is only known at run time.
    pub varargs: Option<u32>,
    /// Where its results go, in the frame below.
    pub dest: Dest,
    pub flags: u32,
    /// It has made a tail call, which is being built above it.
    pub replaced: bool,
    /// Only this way through it is built.
    pub base_case: Option<BaseCase>,
    /// The instruction being built, and the one at which a call that it makes returns.
    pub pc: usize,
    pub return_pc: usize,
    /// A digest of the calls that lead here, which names this frame from one round to the next.
    pub context: u64,
    /// The origin of the call that it is inlined at.
    pub caller: Option<u32>,
}

impl Frame {
    pub fn new(proto: Proto, analysis: Rc<Analysis>, closure: Val, func: u32, dest: Dest) -> Self {
        Self {
            library: None,
            proto,
            analysis,
            closure,
            func,
            base: func + 1,
            varargs: None,
            dest,
            flags: 0,
            replaced: false,
            base_case: None,
            pc: 0,
            return_pc: 0,
            context: 0,
            caller: None,
        }
    }

    pub fn is_lua(&self) -> bool {
        self.library.is_none()
    }

    /// Whether its registers are still those of its function.
    pub fn has_registers(&self) -> bool {
        self.is_lua() && !self.replaced
    }

    pub fn position(&self, register: usize) -> u32 {
        self.base + register as u32
    }

    /// The first position above its registers.
    pub fn end(&self) -> u32 {
        self.position(self.proto.max_stack.into())
    }

    /// Where its code starts once it has been laid out. That is all of a vararg prologue, unless it fills a register.
    pub fn first_instruction(&self) -> usize {
        usize::from(self.proto.is_vararg && self.proto.source.vararg_register().is_none())
    }

    /// The version of Lua that its function is in.
    pub fn dialect(&self) -> Dialect {
        self.proto.source.dialect
    }

    pub fn instruction(&self) -> Instruction {
        self.proto.source.code[self.pc]
    }

    /// The profile of the instruction `ahead` after the current one.
    pub fn profile<'a>(&self, ahead: usize) -> Profile<'a> {
        Profile::of(self.proto, self.pc + ahead)
    }

    /// The current instruction, as nodes refer to it.
    pub fn origin(&self) -> Origin {
        Origin {
            source: self.proto.source.clone(),
            proto: self.proto.address(),
            pc: self.pc as u32,
            caller: self.caller,
            fingerprint: fingerprint(self.proto, self.pc),
        }
    }

    /// The registers that matter before the current instruction.
    pub fn live_registers(&self) -> RegisterSet {
        self.analysis.flow.live_in(self.pc)
    }

    /// The registers that matter while the current instruction makes a call.
    pub fn live_during_call(&self) -> RegisterSet {
        let i = self.instruction();
        match i.op() {
            // The receiver has been copied by the time that `__index` runs.
            Bytecode::Method => self.live_registers() | RegisterSet::single(i.a() + 1),
            _ => self.live_registers(),
        }
    }

    /// Whether it has to-be-closed variables, as far as it has run.
    pub fn closes_variables(&self) -> bool {
        self.analysis.closes_variables(self.proto)
    }

    /// Registers from this one on, and then the instruction `ahead` after the current one.
    pub fn to_registers(&self, register: usize, wanted: i32, ahead: usize) -> Dest {
        let counts = self.profile(0).result_counts();
        Dest::Registers { first: self.position(register), wanted, next: self.pc + ahead, counts }
    }

    pub fn to_register(&self, register: usize, ahead: usize) -> Dest {
        self.to_registers(register, 1, ahead)
    }

    /// Drops the results, and goes to the next instruction.
    pub fn to_nowhere(&self) -> Dest {
        self.to_registers(0, 0, 1)
    }
}

/// The graph's own frame, and those being inlined above it.
pub struct Frames {
    frames: Vec<Frame>,
    /// The frame that the path is in. It is below the last while results are handed down, since the
    /// callee's other paths have yet to be built.
    depth: usize,
}

impl Frames {
    pub(super) fn new(root: Frame) -> Self {
        Self { frames: vec![root], depth: 0 }
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Whether there is room for another inlined frame.
    pub fn may_nest(&self) -> bool {
        self.depth < tuning::MAX_INLINING_DEPTH
    }

    pub fn current(&self) -> &Frame {
        &self.frames[self.depth]
    }

    pub fn current_mut(&mut self) -> &mut Frame {
        &mut self.frames[self.depth]
    }

    /// The frames from the graph's own to the current one.
    pub fn active(&self) -> &[Frame] {
        &self.frames[..=self.depth]
    }

    /// Enters a frame that the current instruction calls, whose origin is `caller`.
    pub fn push(&mut self, frame: Frame, caller: u32) {
        debug_assert_eq!(self.frames.len(), self.depth + 1, "handing results down inlines nothing");
        let own = self.current();
        let context = FxBuildHasher.hash_one((own.context, own.pc, frame.proto.address()));
        self.frames.push(Frame { context, caller: Some(caller), ..frame });
        self.depth += 1;
    }

    pub fn pop(&mut self) {
        self.frames.pop();
        self.depth -= 1;
    }

    /// Makes the caller current, to hand it results. Undo it with [`Frames::return_to_callee`].
    pub fn visit_caller(&mut self) {
        self.depth -= 1;
    }

    pub fn return_to_callee(&mut self) {
        self.depth += 1;
    }

    /// The depth of the innermost protected call, if it is a `pcall` that catches errors in compiled code.
    pub fn catcher(&self) -> Option<usize> {
        let is_protected = |frame: &Frame| matches!(frame.library, Some(Library::Pcall(_) | Library::Xpcall));
        let depth = self.active().iter().rposition(is_protected)?;
        (self.frames[depth].library == Some(Library::Pcall(true))).then_some(depth)
    }

    /// Whether a yield from here must fail.
    pub fn bars_yields(&self) -> bool {
        self.active().iter().any(|frame| frame.library == Some(Library::ToString))
    }

    /// Whether the current frame is the graph's own, or has taken its place by tail calls.
    pub fn replaces_root(&self) -> bool {
        self.frames[..self.depth].iter().all(|frame| frame.replaced)
    }

    /// The results that a destination in the current frame takes.
    pub fn demand(&self, dest: Dest) -> Demand {
        self.demand_at(self.depth, dest)
    }

    pub(super) fn demand_at(&self, depth: usize, dest: Dest) -> Demand {
        let unprofiled = |wanted| Demand { wanted, counts: ResultCounts::UNKNOWN };
        match dest {
            Dest::Registers { wanted, counts, .. } => Demand { wanted, counts },
            Dest::Branch => unprofiled(1),
            Dest::Return if depth == 0 => unprofiled(MULTI),
            Dest::Return => {
                let frame = &self.frames[depth];
                let below = self.demand_at(depth - 1, frame.dest);
                // `pcall` puts a result of its own first.
                match below.wanted {
                    _ if frame.is_lua() => below,
                    _ if frame.library == Some(Library::ToString) => unprofiled(1),
                    MULTI => Demand { wanted: MULTI, counts: below.counts.less_one() },
                    wanted => unprofiled((wanted - 1).max(0)),
                }
            }
        }
    }
}
