//! Translation: what each instruction and library function means, in terms of the other four parts.
//!
//! `values` and `paths` hold the few steps that every translation is written in. `entry`, `driver` and
//! `loops` decide what is built when. All else is by topic, and starts from `instruction`.
//!
//! # Writing a translation
//!
//! A translation starts on one path, before its instruction, and must end every path that it makes:
//! by `advance` or `deliver`, or by an `exit`. This would be `-x` for integers:
//!
//! ```text
//! let x = self.register(i.b());
//! let x = self.require(x, tag::INT);       // a guard, unless the type is known
//! let zero = self.emit.word(0);
//! let bits = self.emit.binary(Op::Sub, zero, x.bits);
//! let result = self.emit.int(bits);
//! self.deliver_one(dest, result);          // sets the register, and goes to the next instruction
//! ```
//!
//! - **Guards come before effects.** A failed guard runs the instruction again in the interpreter, so
//!   nothing observable may have happened yet. An effect ends with `State::forget_snapshot`, which the
//!   state's stores and `try_helper` do themselves.
//! - **Guess only what the profile saw**, and nothing if `is_generic`: that is set when guards have
//!   failed and the profile cannot tell why.
//! - **A value must `escape`** before its payload is stored or passed, since it may be virtual.
//! - **A load needs a proof**: the guard or anchor after which it is safe. Passes may move it that far up.
//! - **A path may end at any step**, and the translation just carries on (see [`super::emit`]).
//!
//! What needs only one part is a function of that part alone, such as `fn bitwise(emit, ..)`.

mod arith;
mod calls;
mod closing;
mod closures;
mod compare;
mod driver;
mod entry;
mod equality;
mod generic_for;
mod instruction;
mod intrinsics;
mod loops;
mod metamethods;
mod modulo;
mod numeric_for;
mod paths;
mod polls;
mod sites;
mod strings;
mod tables;
mod values;
mod varargs;

use super::{Built, Request, Start};
use crate::build::control::Control;
use crate::build::emit::Emitter;
use crate::build::heap::{Analysis, Heap};
use crate::build::state::{Dest, Frame, State};
use perilune_vm::Vm;
use perilune_vm::value::tag;
use std::rc::Rc;

/// One round of translating a function or a loop.
struct Builder<'a> {
    request: &'a Request<'a>,
    emit: Emitter,
    heap: Heap<'a>,
    state: State,
    control: &'a mut Control,
    /// See [`Built::bytecodes`].
    bytecodes: u128,
}

/// Builds a graph once. It is right unless `control` then says that it must be built again.
pub fn translate(vm: &mut Vm, request: &Request, analysis: Rc<Analysis>, control: &mut Control) -> Built {
    let (mut emit, params) = Emitter::new(request.proto.source.code.len());
    let mut heap = Heap::new(vm);
    heap.proto_constant(&mut emit, request.proto);
    let closure = emit.typed(tag::CLOSURE, params[0]);
    let state = State::new(Frame::new(request.proto, analysis, closure, 0, Dest::Return));
    let mut builder = Builder { request, emit, heap, state, control, bytecodes: 0 };
    builder.move_to(0);
    match request.start {
        Start::Function => builder.build_function(params),
        Start::Loop(counter) => builder.build_entered_loop(params, counter),
    }
    let Builder { emit, heap, state, bytecodes, .. } = builder;
    let weight = emit.weight();
    Built { graph: emit.finish(), dependencies: heap.finish(), extent: state.extent(), weight, bytecodes }
}
