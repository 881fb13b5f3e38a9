//! Crossings between compiled code and the interpreter.

use super::activation::Activation;
use super::area::SpillArea;
use super::parking::Place;
use super::resuming;
use super::unwinding::unwindable;
use super::{catching, materialize};
use crate::Jit;
use crate::arch::{self, Pair};
use crate::ir::{Operation, convention};
use perilune_vm::bytecode::ArithOp;
use perilune_vm::native_stack::{ENTRY_HEADROOM, stack_pointer};
use perilune_vm::thread::flag;
use perilune_vm::tier::{IGNORED_AFTER_CALLS, Step};
use perilune_vm::value::tag;
use perilune_vm::{Called, Closure, Result, Signals, Thread, Throw, Value, Vm};
use std::ptr::null;

#[inline(always)]
fn has_native_stack(vm: &Vm, headroom: usize) -> bool {
    stack_pointer() > vm.stack.limit + headroom
}

/// Whether there is the memory and the native stack to run compiled code.
#[inline(always)]
pub(super) fn can_enter(vm: &Vm) -> bool {
    !vm.heap.is_using_reserve() && has_native_stack(vm, ENTRY_HEADROOM)
}

/// Runs the top frame in compiled code: a function that has just been called, or with `loop_extent`
/// the loop at which it stands. Declines if that is not possible now.
///
/// # Safety
/// `code` must be the entry of code that is installed for that function or loop, and the extent its own.
#[inline]
pub unsafe fn enter(jit: &Jit, vm: &mut Vm, code: usize, loop_extent: Option<u32>) -> Option<Result<Step>> {
    let thread = vm.thread;
    let frame = vm.thread.frame();
    let func = frame.func.get() as usize;
    let base = frame.base.get() as usize;
    if vm.signals.pending() & !Signals::COUNT_HOOK != 0 || !can_enter(vm) {
        return None;
    }
    let words = match loop_extent {
        Some(extent) => {
            let end = base + extent as usize;
            if thread.slot(end) >= thread.limit.get() {
                vm.grow_stack(thread, end + 1).ok()?;
            }
            [thread.slot(func + 1) as u64, 0, 0, 0]
        }
        None => pack_call(thread, base)?,
    };
    thread.activations.set(thread.activations.get() + 1);
    // SAFETY: the code is the top frame's, by the caller's promise, and these are the words that it takes.
    Some(unsafe {
        run(jit, vm, null(), |_| {
            arch::call_compiled(code, thread.frame().closure(), thread.slot(base), words)
        })
    })
}

/// The words of a call by the convention, with the arguments from slot `base` up; none if they are too many.
/// [`unpack_call`] does the reverse.
#[inline(always)]
fn pack_call(thread: Thread, base: usize) -> Option<[u64; 4]> {
    let count = thread.height() - base;
    if count > convention::MAX_ARGUMENTS {
        return None;
    }
    let argument = |index| thread.get_or_nil(base as u32 + index);
    let (a, b, c) = (argument(0), argument(1), argument(2));
    let tags = u64::from(a.tag())
        | u64::from(b.tag()) << convention::TAG_BITS
        | u64::from(c.tag()) << (2 * convention::TAG_BITS);
    Some([tags | (count as u64) << convention::COUNT_SHIFT, a.bits(), b.bits(), c.bits()])
}

/// Has `call` run compiled code for the top frame, as an activation that the thread already counts.
///
/// # Safety
/// `call` must give what that code returns. `place` must be null, or stay in use until this returns.
#[inline(always)]
pub(super) unsafe fn run(
    jit: &Jit,
    vm: &mut Vm,
    place: *const Place,
    call: impl FnOnce(&mut Vm) -> Pair,
) -> Result<Step> {
    let runtime = &jit.runtime;
    let thread = vm.thread;
    let activation = Activation::new(runtime, thread, place);
    runtime.activation.set(&raw const activation);
    runtime.top_area.set(null());
    // Compiled code reaches the state by its address, so the optimiser must assume that it changes.
    let vm = std::hint::black_box(vm);
    let Pair(status, bits) = call(vm);
    activation.leave(runtime);
    // A value's tag is never zero, so this is `Pair::NOTHING`: the code was abandoned.
    if status == 0 {
        return activation.outcome.get();
    }
    let func = thread.frame().func.get() as usize;
    let count = (status >> convention::RESULTS_SHIFT) as usize;
    // SAFETY: the two words are a value, by the convention.
    thread.put(func, unsafe { Value::from_parts(status as u32 & tag::ANY, bits) });
    thread.set_height(func + count);
    vm.return_to_caller(count)
}

/// The innermost activation, which called the running helper.
///
/// # Safety
/// Compiled code must have called that helper, and the result must not outlast the call.
pub(super) unsafe fn current<'a>(vm: &Vm) -> &'a Activation {
    // SAFETY: compiled code only runs inside `run`, whose activation outlives it.
    unsafe { &*Jit::of(vm).runtime.activation.get() }
}

/// Materialises what is left of the current activation, and has it end with `outcome`, unless that is an error
/// which it catches.
fn abandon(vm: &mut Vm, activation: &Activation, outcome: Result<Step>) -> Pair {
    if !activation.is_abandoned() {
        // SAFETY: an activation that is not abandoned is within a call.
        if outcome == Err(Throw::Error) && unsafe { catching::try_catch(vm, activation) } {
            return Pair::NOTHING;
        }
        vm.materialize_frames(vm.thread);
    }
    activation.outcome.set(outcome);
    Pair::NOTHING
}

/// Gives compiled code the results of the call in slot `func`, unless it has been abandoned.
#[inline]
fn results(vm: &mut Vm, activation: &Activation, func: usize, result: Result<()>) -> Pair {
    let thread = vm.thread;
    if result.is_err() || activation.is_abandoned() || thread.has_exact_hook() {
        return abandon(vm, activation, result.map(|()| Step::Returned(func as u32)));
    }
    results_in(thread, func)
}

/// The values from slot `func` up to the top, as a call returns them.
#[inline(always)]
pub(super) fn results_in(thread: Thread, func: usize) -> Pair {
    let count = thread.height() - func;
    returned(count, if count > 0 { thread.get(func) } else { Value::NIL })
}

/// The words in which a call gives its first result, and their count.
#[inline(always)]
pub(super) fn returned(count: usize, first: Value) -> Pair {
    Pair(u64::from(first.tag()) | (count as u64) << convention::RESULTS_SHIFT, first.bits())
}

/// Calls the value in slot `func` with the `count` values above it.
///
/// # Safety
/// Compiled code must be calling, with its area published, and with those values on the current stack.
pub(super) unsafe extern "C-unwind" fn call_value(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    // SAFETY: the caller's promise.
    unsafe {
        match Vm::wrapped_coroutine(Value::read(func)) {
            Some(coroutine) => resuming::switch::<true>(vm, func, count, wanted, coroutine),
            None => call_any(vm, func, count, wanted),
        }
    }
}

/// The same, in the general way.
///
/// # Safety
/// As for [`call_value`].
#[inline(never)]
pub(super) unsafe extern "C-unwind" fn call_any(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    let thread = vm.thread;
    let index = thread.index_of(func);
    // SAFETY: compiled code has put the function and its arguments on this stack.
    unsafe { thread.top.set_unchecked(func.wrapping_add(1 + count)) };
    // SAFETY: compiled code is calling.
    let jit = unsafe { Jit::of(vm) };
    match unwindable(jit, || vm.call_for_value(index, wanted as i32)) {
        // Whatever abandons a caller abandons all the activations of its thread.
        Called::Quickly(count, first)
            if thread.activations.get() != 0 && vm.signals.pending() & !IGNORED_AFTER_CALLS == 0 =>
        {
            returned(count, first)
        }
        // SAFETY: compiled code is calling.
        Called::Quickly(..) => end_call(vm, unsafe { current(vm) }, index, Ok(())),
        // SAFETY: likewise.
        Called::Otherwise(result) => end_call(vm, unsafe { current(vm) }, index, result),
    }
}

/// Ends the call in slot `index` the slow way: it may have failed, raised a signal or abandoned its caller.
#[inline(never)]
pub(super) fn end_call(vm: &mut Vm, activation: &Activation, index: usize, result: Result<()>) -> Pair {
    let thread = vm.thread;
    if result.is_ok() && vm.signals.pending() & !IGNORED_AFTER_CALLS != 0 {
        vm.take_sample(perilune_vm::Activity::Library);
        // A stop must not be outrun by a `pcall` that has just caught it.
        if vm.stopped().is_some() {
            vm.materialize_frames(thread);
        }
    }
    results(vm, activation, index, result)
}

/// Does an instruction's work on operands that lie from `top` up, or for a few below it.
///
/// # Safety
/// As for [`call_value`].
pub(super) unsafe extern "C-unwind" fn operate(
    vm: &mut Vm,
    top: *mut Value,
    operation: usize,
    detail: usize,
) -> Pair {
    // SAFETY: compiled code is calling.
    let (jit, activation) = unsafe { (Jit::of(vm), current(vm)) };
    let thread = vm.thread;
    let operation = Operation::decode(operation);
    let height = thread.index_of(top);
    let operands = [0, 1, 2].map(|index| thread.get(height + index));
    thread.set_height(height);
    let result = unwindable(jit, || perform(vm, thread, operation, operands, height, detail));
    match result {
        Ok(value) if !activation.is_abandoned() && !thread.has_exact_hook() => {
            value.unwrap_or(Value::NIL).into()
        }
        Ok(_) if operation == Operation::Concat => abandon(vm, activation, Ok(Step::Continue)),
        // The interpreter finishes the instruction as if its metamethod had just returned.
        _ => {
            if let Ok(Some(value)) = result {
                thread.push(value);
            }
            abandon(vm, activation, result.map(|_| Step::Returned(u32::MAX)))
        }
    }
}

/// Does an operation whose operands were read from slot `height` up, and gives its result if it has one. For those
/// that work on the stack instead, `detail` is how far below that they start.
#[inline(always)]
fn perform(
    vm: &mut Vm,
    thread: Thread,
    operation: Operation,
    [a, b, c]: [Value; 3],
    height: usize,
    detail: usize,
) -> Result<Option<Value>> {
    let nothing = |()| None;
    match operation {
        Operation::Index => vm.index(a, b).map(Some),
        Operation::SetIndex | Operation::SetField => {
            thread.set_height(height + 3);
            match b.as_string().filter(|_| operation == Operation::SetField) {
                Some(key) => vm.set_index_constant(a, key, c).map(nothing),
                None => vm.set_index(a, b, c).map(nothing),
            }
        }
        Operation::Length => vm.length(a).map(Some),
        Operation::Equal => vm.equals(a, b).map(|holds| Some(holds.into())),
        Operation::Less => vm.less_than(a, b).map(|holds| Some(holds.into())),
        Operation::LessEqual => vm.less_equal(a, b).map(|holds| Some(holds.into())),
        Operation::Arith(op) => {
            vm.arith(op, a, if matches!(op, ArithOp::Unm | ArithOp::BNot) { a } else { b }).map(Some)
        }
        Operation::Concat => vm.concat(detail).map(|()| Some(thread.get(height - detail))),
        Operation::Display => vm.check_display(a).map(|text| Some(text.into())),
        Operation::MarkToClose => vm.mark_to_close(height - detail).map(nothing),
        Operation::Close => vm.close_variables(height - detail, true).map(nothing),
    }
}

/// Puts a call that was made by the convention on the Lua stack; returns its slot.
///
/// # Safety
/// The words must be those of such a call.
unsafe fn unpack_call(
    vm: &mut Vm,
    closure: Closure,
    base: *mut Value,
    arguments: u64,
    payloads: [u64; 3],
) -> usize {
    let thread = vm.thread;
    let count = (arguments >> convention::COUNT_SHIFT) as usize & convention::MAX_ARGUMENTS;
    let func = thread.index_of(base) - 1;
    thread.put(func, closure.into());
    for (index, bits) in payloads.into_iter().enumerate().take(count) {
        let own_tag = (arguments >> (convention::TAG_BITS as usize * index)) as u32 & tag::ANY;
        // SAFETY: the tag and the payload are a value, by the convention.
        thread.put(func + 1 + index, unsafe { Value::from_parts(own_tag, bits) });
    }
    thread.set_height(func + 1 + count);
    func
}

/// Has the interpreter run a call made by the convention. `start` gives the first step.
///
/// # Safety
/// Compiled code, or [`enter`], must be making that call.
unsafe fn hand_over(
    closure: Closure,
    base: *mut Value,
    [arguments, payloads @ ..]: [u64; 4],
    start: impl FnOnce(&mut Vm) -> Result<Step>,
) -> Pair {
    // SAFETY: a proto outlives neither its state nor the exclusive call that is running it.
    let vm = unsafe { &mut *closure.proto.vm };
    // SAFETY: the caller's promise.
    let func = unsafe { unpack_call(vm, closure, base, arguments, payloads) };
    // SAFETY: likewise.
    let (jit, activation) = unsafe { (Jit::of(vm), current(vm)) };
    // SAFETY: a compiled caller has published its area, and the area is dropped before anything runs.
    let caller = unsafe { SpillArea::at(jit, jit.runtime.top_area.get()) }.map(|area| area.map().callee);
    let tail = if arguments & convention::TAIL != 0 { flag::TAIL } else { 0 };
    let Some((wanted, flags)) = caller else {
        // There is no compiled caller, so the frame that was entered serves.
        activation.release();
        let step = reuse_frame(vm, closure, func, tail).and_then(|()| start(vm));
        return abandon(vm, activation, step);
    };
    let pushed = vm.push_lua_frame(closure, func, wanted, flags | tail | flag::TO_DRIVER);
    let step = pushed.and_then(|()| start(vm));
    // Without the stack for a driver of its own, the call is left to the one below the compiled frames.
    if !has_native_stack(vm, 0) {
        return abandon(vm, activation, step);
    }
    let result = unwindable(jit, || vm.drive(func as u32, step));
    results(vm, activation, func, result)
}

/// Makes the top frame that of the call in slot `func`, and adds `flags` to its own.
#[inline(always)]
fn reuse_frame(vm: &mut Vm, closure: Closure, func: usize, flags: u32) -> Result<()> {
    vm.prepare_lua_call(closure, func)?;
    vm.thread.restart_frame(closure);
    let frame = vm.thread.frame();
    frame.flags.set(frame.flags.get() | flags);
    Ok(())
}

/// The entry of a function that has no code.
#[inline]
pub fn interpreter_entry() -> usize {
    arch::stand_in!(interpret)
}

/// Has the interpreter run a call that was meant for compiled code.
///
/// # Safety
/// As for [`hand_over`].
unsafe extern "C-unwind" fn interpret(
    closure: Closure,
    base: *mut Value,
    word: u64,
    a: u64,
    b: u64,
    c: u64,
) -> Pair {
    // SAFETY: the caller's promise.
    unsafe { hand_over(closure, base, [word, a, b, c], |_| Err(Throw::Continue)) }
}

/// Where a compiled function sends a call that it cannot start.
///
/// # Safety
/// As for [`hand_over`].
pub unsafe extern "C-unwind" fn refuse_entry(
    closure: Closure,
    base: *mut Value,
    word: u64,
    a: u64,
    b: u64,
    c: u64,
) -> Pair {
    let start = |vm: &mut Vm| {
        // If the stack was short, the next call finds room. Near its end the interpreter decides.
        // SAFETY: compiled code is calling.
        let slots = vm.thread.height() + 2 + unsafe { Jit::of(vm) }.extent_of(closure.proto);
        if slots < perilune_vm::thread::MAX_STACK {
            vm.retrying(|vm| vm.ensure_slots(slots))?;
        }
        vm.take_sample(perilune_vm::Activity::Compiled);
        vm.count_steps(1);
        Ok(Step::Continue)
    };
    // SAFETY: the caller's promise.
    unsafe { hand_over(closure, base, [word, a, b, c], start) }
}

/// Leaves compiled code by the snapshot whose values are in `area`; `guard` tells from where.
///
/// # Safety
/// Compiled code must be calling, with its own area.
pub unsafe extern "C-unwind" fn exit(vm: &mut Vm, area: *const u64, guard: usize) -> Pair {
    // SAFETY: the caller's promise.
    let jit = unsafe { Jit::of(vm) };
    // SAFETY: likewise.
    let (activation, area) = unsafe { (current(vm), SpillArea::at(jit, area)) };
    let area = area.expect("an exit has an area");
    // This keeps the code mapped until it has been returned into.
    let code = jit.code(area.code_index());
    let parent = materialize::rebuild_exit(jit, vm, activation, &area);
    jit.runtime.top_area.set(parent.area);
    if parent.area.is_null() {
        activation.release();
    }
    jit.note_exit(vm, &code, guard);
    if parent.area.is_null() {
        return abandon(vm, activation, Ok(Step::Continue));
    }
    let result = unwindable(jit, || vm.drive(parent.func as u32, Ok(Step::Continue)));
    results(vm, activation, parent.func, result)
}
