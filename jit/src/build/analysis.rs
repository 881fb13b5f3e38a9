//! What the builder needs to know of a function's bytecode, and digests of its profile.

use perilune_vm::Proto;
use perilune_vm::bytecode::{Flow, Op, RegisterSet, flow};
use perilune_vm::code::Insn;
use perilune_vm::profile::{Target, seen};
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};

pub struct Analysis {
    pub flow: Flow,
    /// For the target of backward jumps, the last of them.
    pub jump_loops: FxHashMap<usize, usize>,
    pub has_loops: bool,
    has_tbc: bool,
    generic_loops: Vec<usize>,
    /// The upvalue flags of each register, over all closures that capture it.
    pub capture_flags: Vec<u8>,
}

impl Analysis {
    /// None if the function is too large, has not run, or captures the slots of its calls.
    pub fn new(proto: Proto) -> Option<Self> {
        let (source, code) = (&*proto.source, proto.code()?);
        let flow =
            (source.code.len() <= crate::tuning::MAX_FUNCTION).then(|| Flow::try_new(source).ok())??;
        let mut analysis = Self {
            flow,
            jump_loops: FxHashMap::default(),
            has_loops: false,
            has_tbc: false,
            generic_loops: Vec::new(),
            capture_flags: vec![0; usize::from(source.max_stack) + 1],
        };
        for (pc, i) in source.code.iter().enumerate() {
            match i.op() {
                Op::Jmp if i.sj() < 0 => {
                    analysis.jump_loops.insert(pc + 1 - i.sj().unsigned_abs() as usize, pc);
                }
                Op::ForPrep => analysis.has_loops = true,
                Op::TForPrep => analysis.generic_loops.push(pc),
                // A callee's frame must be its own. Only a damaged chunk can leave an upvalue open in it.
                Op::Call | Op::TailCall | Op::TForCall | Op::Concat
                    if !(analysis.flow.open_in(pc) & flow::writes(source, pc)).is_empty() =>
                {
                    return None;
                }
                Op::Tbc => analysis.has_tbc = true,
                Op::Closure => {
                    for (index, upvalue) in source.children[i.bx()]
                        .upvalues
                        .iter()
                        .enumerate()
                        .filter(|(_, upvalue)| upvalue.in_stack)
                    {
                        analysis.capture_flags[usize::from(upvalue.index)] |=
                            code.capture_flags(&code.instructions[pc], index);
                    }
                }
                _ => {}
            }
        }
        analysis.has_loops |= !analysis.jump_loops.is_empty() || !analysis.generic_loops.is_empty();
        Some(analysis)
    }

    /// Whether the function has to-be-closed variables, as far as it has run.
    pub fn closes_variables(&self, proto: Proto) -> bool {
        self.has_tbc
            || self
                .generic_loops
                .iter()
                .any(|&pc| insn(proto, pc).profile.get() & (seen::OTHER | seen::GENERIC) != 0)
    }
}

/// The registers that some instructions may write.
pub fn writes_in(proto: Proto, range: std::ops::Range<usize>) -> RegisterSet {
    range.fold(RegisterSet::EMPTY, |all, pc| all | flow::writes(&proto.source, pc))
}

/// An instruction of a function that has run.
pub fn insn<'a>(proto: Proto, pc: usize) -> &'a Insn {
    &proto.code().expect("the function has run").instructions[pc]
}

/// Changes whenever the interpreter learns something about an instruction.
pub fn fingerprint(proto: Proto, pc: usize) -> u64 {
    let mut hasher = FxHasher::default();
    let op = proto.source.code[pc].op();
    for insn in (pc..=pc + usize::from(op.is_arithmetic() || op == Op::TForCall)).map(|pc| insn(proto, pc)) {
        insn.profile.get().hash(&mut hasher);
        let Some(site) = insn.site() else { continue };
        (site.megamorphic.get(), site.arguments.each_ref().map(|seen| seen.get())).hash(&mut hasher);
        for case in site.cases.borrow().iter() {
            (case.shape, case.hit, case.missed, case.metatable.is_some()).hash(&mut hasher);
        }
        for target in site.targets.borrow().iter() {
            matches!(target, Target::Lua(proto) if proto.sole_closure.get().is_some()).hash(&mut hasher);
        }
    }
    hasher.finish()
}
