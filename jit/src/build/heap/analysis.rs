//! What the builder needs to know of a function's bytecode.

use super::Profile;
use crate::tuning;
use perilune_vm::Proto;
use perilune_vm::bytecode::{Flow, Op as Bytecode, RegisterSet, flow};
use perilune_vm::profile::seen;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// It is made once for a function, and serves all its graphs.
pub struct Analysis {
    pub flow: Arc<Flow>,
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
        let source = &*proto.source;
        let code = proto.code()?;
        if source.code.len() > tuning::MAX_FUNCTION {
            return None;
        }
        let flow = Flow::shared(source)?;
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
                Bytecode::Jmp if i.sj() < 0 => {
                    analysis.jump_loops.insert(pc + 1 - i.sj().unsigned_abs() as usize, pc);
                }
                Bytecode::ForPrep => analysis.has_loops = true,
                Bytecode::TForPrep => analysis.generic_loops.push(pc),
                // A callee's frame must be its own. Only a damaged chunk can leave an upvalue open in it.
                Bytecode::Call | Bytecode::TailCall | Bytecode::TForCall | Bytecode::Concat
                    if !(analysis.flow.open_in(pc) & flow::writes(source, pc)).is_empty() =>
                {
                    return None;
                }
                Bytecode::Tbc => analysis.has_tbc = true,
                Bytecode::Closure => {
                    let upvalues = source.children[i.bx()].upvalues.iter().enumerate();
                    for (index, upvalue) in upvalues.filter(|(_, upvalue)| upvalue.in_stack) {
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
            || self.generic_loops.iter().any(|&pc| Profile::of(proto, pc).saw(seen::OTHER | seen::GENERIC))
    }
}

/// The registers that some instructions may write.
pub fn writes_in(proto: Proto, range: Range<usize>) -> RegisterSet {
    range.fold(RegisterSet::EMPTY, |all, pc| all | flow::writes(&proto.source, pc))
}
