//! The dispatch loop. It alone runs without checks: see the note above its `match`.

use super::registers::{Operand, Registers, upvalue};
use super::{
    PLAIN, PROFILING, TRACING, calls, constructors, data, elements, fields, frameless, loops, slow, varargs,
};
use crate::exec::hook;
use crate::feedback::tier::Step;
use crate::object::code::profile::seen;
use crate::object::code::{
    Constructor, Exec, FieldLoad, FieldStore, Insn, InsnView, LoopCounter, SiteHolder,
};
use crate::object::shape::ShapeWord;
use crate::object::thread::{Frame, flag};
use crate::object::value::tag;
use crate::{Activity, MULTI, Result, Signals, Value, Vm};
use perilune_bytecode::dialect::{GenericFor, NumericFor};
use perilune_bytecode::number;
use std::hint::cold_path;

#[inline(always)]
pub(super) fn interpret<const MODE: u8>(vm: &mut Vm) -> Result<Step> {
    // The thread is loaded where it is wanted. A variable for it would cost `r` its machine register.
    let polled = if MODE == TRACING { !Signals::HOOKS } else { u32::MAX };
    // SAFETY: a state keeps its signals for as long as it lives.
    let signals: &Signals = unsafe { &*std::ptr::from_ref(&*vm.signals) };
    'reload: loop {
        if signals.pending() & polled != 0 {
            return slow::poll(vm, Activity::Interpreter);
        }
        let mut frame: &Frame = vm.thread.frame();
        let mut pc = frame.pc.get();
        let mut r = Registers::of(vm.thread);
        loop {
            // SAFETY: the verifier keeps control inside the function, which its frame keeps alive.
            let mut i: &Insn = unsafe { &*pc };
            if MODE == TRACING {
                // SAFETY: it is the instruction after one of the function's.
                unsafe { frame.pc.set_unchecked(pc.wrapping_add(1)) };
                if !vm.thread.has_hook() {
                    if !vm.exec.counts_steps {
                        // SAFETY: it is one of the function's instructions.
                        unsafe { frame.pc.set_unchecked(i) };
                        return Ok(Step::Continue);
                    }
                } else if !vm.thread.is_hook_idle() && !hook::lets_pass(vm.thread, frame, i) {
                    vm.trace(i).inspect_err(|_| slow::rewind_if_yielded(vm.thread))?;
                    (frame, r) = (vm.thread.frame(), Registers::of(vm.thread));
                }
            }
            /// Goes on to the instruction after `pc`. Moving on last keeps it and `i` in one register.
            macro_rules! proceed {
                () => {{
                    pc = pc.wrapping_add(1);
                    continue;
                }};
            }
            macro_rules! save_pc {
                () => {
                    frame.pc.set_unchecked(pc.wrapping_add(1))
                };
            }
            macro_rules! note {
                ($bits:expr) => {
                    if MODE != PLAIN {
                        i.note($bits);
                    }
                };
            }
            /// Finishes the instruction out of line.
            macro_rules! slowly {
                ($call:expr) => {{
                    cold_path();
                    save_pc!();
                    $call?;
                    continue 'reload;
                }};
            }
            /// The same, for what may end the frame or enter compiled code.
            macro_rules! transfer {
                ($call:expr) => {{
                    cold_path();
                    save_pc!();
                    match $call? {
                        Step::Continue => continue 'reload,
                        step => return Ok(step),
                    }
                }};
            }
            macro_rules! poll {
                () => {
                    if signals.pending() & polled != 0 {
                        cold_path();
                        save_pc!();
                        continue 'reload;
                    }
                };
            }
            macro_rules! jump {
                () => {
                    pc = pc.wrapping_byte_offset(i.jump_bytes())
                };
            }
            /// Counts an iteration of the loop that starts at `$head`, and offers it to the JIT.
            macro_rules! count_iteration {
                ($head:expr) => {
                    if MODE != PLAIN && LoopCounter::of_unchecked(i).count() {
                        cold_path();
                        frame.pc.set_unchecked($head);
                        match loops::offer_loop(vm, i) {
                            Some(Ok(Step::Continue)) => continue 'reload,
                            Some(step) => return step,
                            None => (frame, r) = (vm.thread.frame(), Registers::of(vm.thread)),
                        }
                    }
                };
            }
            macro_rules! jump_back {
                () => {
                    jump!();
                    if MODE == TRACING {
                        vm.count_steps(1);
                    }
                    poll!();
                };
            }
            macro_rules! load {
                ($value:expr, $seen:expr) => {{
                    let value: Value = $value;
                    note!(value.tag() | $seen);
                    r.set(i.a, value);
                }};
            }
            macro_rules! branch {
                ($condition:expr, $seen:expr) => {
                    if $condition == i.k {
                        note!(seen::JUMPED | $seen);
                        jump!();
                    } else {
                        note!(seen::FELL | $seen);
                        pc = pc.wrapping_add(1);
                    }
                };
            }
            /// A result that needs no metamethod skips the instruction that would call one.
            macro_rules! result {
                ($value:expr, $seen:expr) => {{
                    note!($seen);
                    r.set(i.a, $value);
                    pc = pc.wrapping_add(1);
                }};
            }
            macro_rules! arith {
                ($b:expr, $int:expr, $float:expr) => {{
                    let (a, b) = (r.operand(i.b.get()), $b);
                    // A tag is one bit, so this is zero unless they are the same.
                    let shared = a.tag() & b.tag();
                    if shared == tag::INT
                        && let Some(value) = $int(a.int(), b.int())
                    {
                        result!(value, seen::INT_INT)
                    } else if shared == tag::FLOAT {
                        result!($float(a.float(), b.float()), seen::FLOAT_FLOAT)
                    } else if a.tag() == tag::FLOAT && b.tag() == tag::INT {
                        result!($float(a.float(), b.int() as f64), seen::FLOAT_INT)
                    } else if a.tag() == tag::INT && b.tag() == tag::FLOAT {
                        result!($float(a.int() as f64, b.float()), seen::INT_FLOAT)
                    } else {
                        slowly!(slow::arith(vm, i))
                    }
                }};
            }
            macro_rules! bitwise {
                ($a:expr, $b:expr, $op:expr) => {{
                    match ($a.as_int(), $b.as_int()) {
                        (Some(x), Some(y)) => result!($op(x, y), seen::INT_INT),
                        _ => slowly!(slow::arith(vm, i)),
                    }
                }};
            }
            macro_rules! order {
                ($op:tt) => {{
                    let (a, b) = (r.operand(i.a), r.operand(i.b.get()));
                    match a.tag() & b.tag() {
                        tag::INT => branch!((a.int() $op b.int()), seen::INT_INT),
                        tag::FLOAT => branch!((a.float() $op b.float()), seen::FLOAT_FLOAT),
                        _ => slowly!(slow::compare(vm, i)),
                    }
                }};
            }
            macro_rules! order_with_int {
                ($op:tt) => {{
                    let (a, y) = (r.operand(i.a), i.immediate());
                    match a.tag() {
                        tag::INT => branch!((a.int() $op y), seen::INT_INT),
                        tag::FLOAT => branch!((a.float() $op y as f64), seen::FLOAT_INT),
                        _ => slowly!(slow::compare(vm, i)),
                    }
                }};
            }
            // These read their operands again after each call. Values that outlived one would take the
            // machine registers that calls preserve, which `pc`, `r`, `frame` and `vm` need.
            macro_rules! get_field {
                ($object:expr) => {
                    get_field!($object, fields::load_cached)
                };
                ($object:expr, $quickly:path) => {{
                    let load = FieldLoad::of_unchecked(i);
                    if let Some(value) = $quickly(load, $object) {
                        load!(value, 0)
                    } else if let Some(value) = fields::look_up::<MODE>(vm, load, $object) {
                        load!(value, 0)
                    } else {
                        slowly!(fields::load(vm, load, $object))
                    }
                }};
            }
            macro_rules! set_field {
                ($object:expr) => {{
                    let (store, value) = (FieldStore::of_unchecked(i), r.stored_in_field(frame, i));
                    note!(value.tag());
                    if !fields::store_cached(vm, store, $object, value) {
                        slowly!(fields::store(vm, store, $object, r.stored_in_field(frame, i)))
                    }
                }};
            }
            macro_rules! get_element {
                ($key:expr) => {{
                    if let Some(value) = elements::element(b!(), $key) {
                        load!(value, seen::ARRAY)
                    } else if let Some((value, how)) = elements::look_up_key(vm, b!(), $key) {
                        load!(value, how);
                        // The key may have been a long string.
                        poll!();
                    } else {
                        slowly!(elements::get_key(vm, i, b!(), $key))
                    }
                }};
            }
            macro_rules! set_element {
                ($key:expr) => {{
                    let (key, value): (Value, Value) = ($key, r.stored(i));
                    if let Some(how) = elements::store_element(vm, r.get(i.a), key, value) {
                        note!(r.stored(i).tag() | how)
                    } else if let Some(how) = elements::overwrite_key(vm, r.get(i.a), key, value) {
                        note!(r.stored(i).tag() | how)
                    } else {
                        slowly!(elements::set_key::<MODE>(vm, i, r.get(i.a), $key, r.stored(i)))
                    }
                }};
            }
            /// Goes on in the Lua function below the frame that has just been popped.
            macro_rules! resume_caller {
                ($first:expr, $count:expr) => {{
                    frame = vm.thread.frame();
                    (pc, r) = (
                        frame.pc.get().wrapping_sub(1),
                        Registers(vm.thread.slot(frame.base.get() as usize)),
                    );
                    if MODE == PROFILING {
                        (*pc).note($first | seen::RESULTS << $count);
                    }
                    // A deep recursion may have much left to do on its way back, and no call in it.
                    poll!();
                    proceed!();
                }};
            }
            /// Returns the values from register A on, unless that takes more than moving them.
            macro_rules! try_return {
                ($count:expr) => {{
                    let count: usize = $count;
                    if (MODE != TRACING || !vm.thread.observes_calls())
                        && !frame.has(flag::SLOW_RETURN & !flag::TO_DRIVER)
                        && let Some(results) = vm.thread.try_return_unchecked(frame, r.at(i.a), count)
                    {
                        if frame.has(flag::TO_DRIVER) {
                            return Ok(Step::Returned(frame.func.get()));
                        }
                        let kept = vm.thread.top.get().offset_from_unsigned(results);
                        let first = if kept > 0 { Registers(results).get(0).tag() } else { tag::NIL };
                        resume_caller!(first, kept.min(seen::MANY_RESULTS))
                    }
                }};
            }
            macro_rules! return_quickly {
                ($count:expr, $value:expr) => {{
                    let value: Value = $value;
                    if MODE == TRACING || frame.has(flag::SLOW_RETURN) || frame.wanted.get() > 1 {
                        try_return!($count);
                        transfer!(calls::return_from(vm, r.at(i.a), $count))
                    }
                    // Without varargs the function lies just below its registers.
                    let func = Registers(r.0.wrapping_sub(1));
                    func.set(0, value);
                    vm.thread.top.set_unchecked(func.0.wrapping_add($count));
                    vm.thread.pop_frame_unchecked();
                    resume_caller!(value.tag(), $count)
                }};
            }
            /// Starts the function that the top frame has just been given.
            macro_rules! enter {
                ($closure:expr) => {{
                    let proto = $closure.proto;
                    pc = proto.start.get().wrapping_sub(1);
                    if MODE == PROFILING {
                        if proto.calls.get() >= proto.hot_at.get() {
                            transfer!(vm.enter_lua())
                        }
                        proto.calls.set(proto.calls.get() + 1);
                    }
                    poll!();
                    proceed!();
                }};
            }
            macro_rules! try_frameless {
                ($callee:expr, $func:expr, $wanted:expr) => {
                    if (MODE != TRACING || !vm.thread.has_exact_hook())
                        && let Some(builtin) = $callee.as_builtin()
                        && frameless::call::<MODE>(vm, i, builtin, $func, $wanted)
                    {
                        proceed!();
                    }
                };
            }
            macro_rules! call {
                ($func:expr, $top:expr, $wanted:expr) => {{
                    let top: *mut Value = $top;
                    let (func, wanted): (*mut Value, i32) = ($func, $wanted);
                    save_pc!();
                    let callee = Registers(func).get(0);
                    if MODE != TRACING
                        && let Some(closure) = callee.as_closure()
                        && let Some(new) =
                            vm.thread.try_push_lua_frame_unchecked(frame, closure, func, top, wanted)
                    {
                        (frame, r) = (new, Registers(func.wrapping_add(1)));
                        enter!(closure)
                    }
                    vm.thread.top.set_unchecked(top);
                    try_frameless!(callee, func, wanted);
                    transfer!(calls::call::<MODE>(vm, i, $func, $wanted))
                }};
            }
            /// Records a `Call` or a `TailCall`, and gives the end of its arguments.
            macro_rules! end_of_arguments {
                () => {{
                    if MODE != PLAIN {
                        vm.record_call(SiteHolder::of_unchecked(i), r.get(i.a));
                    }
                    if i.b.get() == 0 {
                        vm.thread.top.get()
                    } else {
                        r.at(i.a).wrapping_add(i.b.get().into())
                    }
                }};
            }
            macro_rules! for_prepare {
                ($layout:expr) => {
                    match loops::prepare_integers::<{ $layout.variable + 1 }>(r.from(i.a).first(), $layout) {
                        Some(runs) => {
                            note!(seen::INT_INT | if runs { seen::FELL } else { seen::JUMPED });
                            if !runs {
                                jump!();
                            }
                        }
                        None => slowly!(loops::prepare(vm, i)),
                    }
                };
            }
            macro_rules! for_loop {
                ($layout:expr) => {
                    if loops::advance::<{ $layout.variable + 1 }>(r.from(i.a).first(), $layout) {
                        note!(seen::JUMPED);
                        jump_back!();
                        count_iteration!(pc.wrapping_add(1));
                    } else {
                        note!(seen::FELL)
                    }
                };
            }
            macro_rules! generic_for_prepare {
                ($layout:expr) => {{
                    let state = r.from(i.a);
                    let closing = state.nth(3);
                    if $layout.is_compact() {
                        state.set_nth($layout.control, state.nth(2));
                        state.set_nth($layout.closing, closing);
                    }
                    if closing.is_truthy() {
                        slowly!(loops::prepare_closing(vm, i, $layout))
                    }
                    jump!();
                }};
            }
            macro_rules! generic_for_call {
                ($layout:expr) => {{
                    const FIRST: usize = $layout.variables;
                    count_iteration!(i);
                    let state = r.from(i.a);
                    // The `TForLoop` that follows holds the call's site, and the second result's tags.
                    let end = &*std::ptr::from_ref(i).add(1);
                    if MODE != PLAIN {
                        vm.record_call(SiteHolder::of_unchecked(end), state.nth(0));
                    }
                    if (MODE != TRACING || !vm.thread.has_exact_hook())
                        && loops::iterate::<MODE, { $layout.is_compact() }>(vm, i, end, state.first())
                    {
                        (2..usize::from(i.c.get()))
                            .for_each(|index| state.set_nth(FIRST + index, Value::NIL));
                        proceed!();
                    }
                    // The control value goes first, since the iterator may take its place.
                    state.set_nth(FIRST + 2, state.nth($layout.control));
                    (0..2).for_each(|index| state.set_nth(FIRST + index, state.nth(index)));
                    call!(state.0.wrapping_add(FIRST), state.0.wrapping_add(FIRST + 3), i.c.get().into())
                }};
            }
            macro_rules! generic_for_loop {
                ($layout:expr) => {
                    match r.from(i.a).nth($layout.variables) {
                        control if control.is_nil() => note!(seen::FELL),
                        control => {
                            note!(seen::JUMPED);
                            if !$layout.is_compact() {
                                r.from(i.a).set_nth($layout.control, control);
                            }
                            jump_back!();
                        }
                    }
                };
            }
            macro_rules! b {
                () => {
                    r.get(i.b.get())
                };
            }
            macro_rules! in_c {
                () => {
                    r.operand(i.c.get())
                };
            }
            macro_rules! constant {
                () => {
                    Operand::at(i.constant_address())
                };
            }
            macro_rules! c {
                () => {
                    r.get(i.c.get())
                };
            }

            let add = |x: i64, y| Some(x.wrapping_add(y));
            let sub = |x: i64, y| Some(x.wrapping_sub(y));
            let mul = |x: i64, y| Some(x.wrapping_mul(y));
            let div = |x: i64, y: i64| Some(x as f64 / y as f64);
            let pow = |x: i64, y: i64| Some(number::power(x as f64, y as f64));
            /// The operations that are parts of fused pairs.
            macro_rules! run {
                (Add) => {
                    arith!(in_c!(), add, |x, y| x + y)
                };
                (AddI) => {{
                    let a = r.operand(i.b.get());
                    match a.tag() {
                        tag::INT => result!(a.int().wrapping_add(i.immediate()), seen::INT_INT),
                        tag::FLOAT => result!(a.float() + i.immediate() as f64, seen::FLOAT_INT),
                        _ => slowly!(slow::arith(vm, i)),
                    }
                }};
                (Call) => {
                    call!(r.at(i.a), end_of_arguments!(), i32::from(i.c.get()) - 1)
                };
                (EqShort) => {{
                    let a = r.get(i.a);
                    note!(a.tag());
                    let equal = a.as_string().is_some_and(|string| {
                        a.bits() == i.compared_bits()
                            || (!string.is_interned() && slow::equals_constant(string, i.compared_constant()))
                    });
                    branch!(equal, 0)
                }};
                (GetField) => {
                    get_field!(b!())
                };
                (GetTabUp) => {
                    get_field!(upvalue(frame, i.b.get()).get())
                };
                (GetTable) => {
                    get_element!(c!())
                };
                (GetUpval) => {
                    load!(upvalue(frame, i.b.get()).get(), 0)
                };
                (Load) => {
                    r.set(i.a, i.constant_unchecked())
                };
                (Loop) => {{
                    jump_back!();
                    count_iteration!(pc.wrapping_add(1));
                }};
                (Method) => {{
                    let object = b!();
                    r.from(i.a).set_nth(1, object);
                    get_field!(b!(), fields::load_method)
                }};
                (Move) => {
                    r.set(i.a, b!())
                };
                (Mul) => {
                    arith!(in_c!(), mul, |x, y| x * y)
                };
                (SetField) => {
                    set_field!(r.get(i.a))
                };
                (SetTable) => {
                    set_element!(b!())
                };
                (Test) => {
                    branch!(r.get(i.a).is_truthy(), 0)
                };
            }
            /// The second does not run here if a hook must see it first.
            macro_rules! fused {
                ($first:ident, $second:ident) => {{
                    run!($first);
                    if MODE != TRACING {
                        pc = pc.wrapping_add(1);
                        i = &*pc;
                        run!($second)
                    }
                }};
            }
            // SAFETY: each arm, with the macros in it, uses only what its kind of instruction has.
            // - The verifier has checked its registers, upvalues and jumps, and what must follow it.
            // - `frame` is the top frame, a Lua one, and `r` its registers. Whatever may move either
            //   leaves by `'reload`, or loads them again.
            // - A frame that returns without the driver was called by the instruction before its caller's `pc`.
            unsafe {
                match i.dispatched {
                    Exec::Data => slowly!(data::run(vm)),
                    Exec::Move => run!(Move),
                    Exec::Load => run!(Load),
                    Exec::LoadAndSkip => result!(i.constant_unchecked(), 0),
                    Exec::LoadNil => {
                        (0..=i.b.get()).for_each(|index| r.from(i.a).set_nth(index.into(), Value::NIL))
                    }
                    Exec::GetUpval => run!(GetUpval),
                    Exec::SetUpval => vm.assign_upvalue(upvalue(frame, i.b.get()), r.get(i.a)),
                    Exec::GetTabUp => run!(GetTabUp),
                    Exec::GetField => run!(GetField),
                    Exec::Method => run!(Method),
                    Exec::GetTable => run!(GetTable),
                    Exec::GetI => get_element!(i64::from(i.c.get()).into()),
                    Exec::SetTabUp => set_field!(upvalue(frame, i.a / size_of::<Value>() as u16).get()),
                    Exec::SetField => run!(SetField),
                    Exec::SetTable => run!(SetTable),
                    Exec::SetI => set_element!(i64::from(i.b.get()).into()),
                    Exec::NewTable => match constructors::new_table_quickly(vm, Constructor::of_unchecked(i))
                    {
                        Some(table) => result!(table, 0),
                        None => slowly!(constructors::new_table(vm, i)),
                    },
                    Exec::AddI => run!(AddI),
                    Exec::AddK => arith!(constant!(), add, |x, y| x + y),
                    Exec::SubK => arith!(constant!(), sub, |x, y| x - y),
                    Exec::MulK => arith!(constant!(), mul, |x, y| x * y),
                    Exec::ModK => arith!(constant!(), number::modulo, number::float_modulo),
                    Exec::PowK => arith!(constant!(), pow, number::power),
                    Exec::DivK => arith!(constant!(), div, |x, y| x / y),
                    Exec::IDivK => arith!(constant!(), number::floor_div, number::float_floor_div),
                    Exec::Add => run!(Add),
                    Exec::Sub => arith!(in_c!(), sub, |x, y| x - y),
                    Exec::Mul => run!(Mul),
                    Exec::Mod => arith!(in_c!(), number::modulo, number::float_modulo),
                    Exec::Pow => arith!(in_c!(), pow, number::power),
                    Exec::Div => arith!(in_c!(), div, |x, y| x / y),
                    Exec::IDiv => arith!(in_c!(), number::floor_div, number::float_floor_div),
                    Exec::BAndK => bitwise!(b!(), i.constant_unchecked(), |x: i64, y: i64| x & y),
                    Exec::BOrK => bitwise!(b!(), i.constant_unchecked(), |x: i64, y: i64| x | y),
                    Exec::BXorK => bitwise!(b!(), i.constant_unchecked(), |x: i64, y: i64| x ^ y),
                    Exec::ShrK => bitwise!(b!(), i.constant_unchecked(), number::shift_right),
                    Exec::ShlOfK => bitwise!(i.constant_unchecked(), b!(), number::shift_left),
                    Exec::BAnd => bitwise!(b!(), c!(), |x: i64, y: i64| x & y),
                    Exec::BOr => bitwise!(b!(), c!(), |x: i64, y: i64| x | y),
                    Exec::BXor => bitwise!(b!(), c!(), |x: i64, y: i64| x ^ y),
                    Exec::Shl => bitwise!(b!(), c!(), number::shift_left),
                    Exec::Shr => bitwise!(b!(), c!(), number::shift_right),
                    Exec::Unm => match (b!().as_int(), b!().as_float()) {
                        (Some(x), _) => load!(x.wrapping_neg().into(), seen::INT_INT),
                        (_, Some(x)) => load!((-x).into(), seen::FLOAT_FLOAT),
                        _ => slowly!(slow::unary(vm, i)),
                    },
                    Exec::BNot => match b!().as_int() {
                        Some(x) => load!((!x).into(), seen::INT_INT),
                        None => slowly!(slow::unary(vm, i)),
                    },
                    Exec::Not => r.set(i.a, !b!().is_truthy()),
                    Exec::Len => match (b!().as_table(), b!().as_string()) {
                        (Some(table), _) if table.metatable().is_none() && table.is_dense() => {
                            load!(table.raw_len().into(), seen::ARRAY)
                        }
                        (Some(table), _)
                            if table.is_dense() && table.has_no_metamethod(ShapeWord::LEN_OR_PAIRS) =>
                        {
                            load!(table.raw_len().into(), seen::METATABLE)
                        }
                        (_, Some(string)) => load!((string.len() as i64).into(), seen::STRINGS),
                        _ => slowly!(slow::unary(vm, i)),
                    },
                    Exec::Concat => slowly!(slow::concat(vm, i)),
                    Exec::Close => slowly!(slow::close(vm, i)),
                    Exec::Tbc => slowly!(slow::mark_to_close(vm, i)),
                    Exec::Jmp => jump!(),
                    Exec::Loop => run!(Loop),
                    Exec::Eq => {
                        let (a, b) = (r.get(i.a), b!());
                        let tags = a.tag() | b.tag();
                        if let Some(equal) = slow::decide_equality(a, b) {
                            branch!(equal, tags)
                        } else if let Some(equal) = slow::raw_equality(vm, i, a, b) {
                            branch!(equal, 0);
                            // They may have been long strings.
                            poll!();
                        } else {
                            slowly!(slow::compare(vm, i))
                        }
                    }
                    Exec::EqTag => branch!((r.get(i.a).tag() == i.compared_tag()), 0),
                    Exec::EqShort => run!(EqShort),
                    Exec::EqK => {
                        let a = r.get(i.a);
                        note!(a.tag());
                        branch!(a.raw_equals(i.compared_constant()), 0);
                        poll!();
                    }
                    Exec::Lt => order!(<),
                    Exec::Le => order!(<=),
                    Exec::LtI => order_with_int!(<),
                    Exec::LeI => order_with_int!(<=),
                    Exec::GtI => order_with_int!(>),
                    Exec::GeI => order_with_int!(>=),
                    Exec::Test => run!(Test),
                    Exec::TestSet => {
                        let value = b!();
                        if value.is_truthy() == i.k {
                            r.set(i.a, value);
                        }
                        branch!(value.is_truthy(), 0)
                    }
                    Exec::Call => run!(Call),
                    Exec::TailCall => {
                        let (func, callee) = (r.at(i.a), r.get(i.a));
                        let top = end_of_arguments!();
                        vm.thread.top.set_unchecked(top);
                        save_pc!();
                        if MODE != TRACING
                            && !i.k
                            && signals.pending() == 0
                            && vm.thread.top.get() > func
                            && let Some(closure) = callee.as_closure()
                            && vm.thread.try_replace_frame_unchecked(frame, closure, func)
                        {
                            r = Registers::of(vm.thread);
                            enter!(closure)
                        }
                        // The `Return` that follows passes the results on.
                        try_frameless!(callee, func, MULTI);
                        transfer!(calls::tail_call::<MODE>(vm, i))
                    }
                    Exec::Return => {
                        if MODE != TRACING && (!i.k || calls::try_close_frame(vm)) {
                            let reaching_top = vm.thread.top.get().addr().saturating_sub(r.at(i.a).addr());
                            let count = usize::from(i.b.get()).checked_sub(1);
                            try_return!(count.unwrap_or(reaching_top / size_of::<Value>()));
                        }
                        transfer!(calls::return_general(vm, i))
                    }
                    Exec::Return0 => return_quickly!(0, Value::NIL),
                    Exec::Return1 => return_quickly!(1, r.get(i.a)),
                    Exec::ForPrep => for_prepare!(NumericFor::PLAIN),
                    Exec::CompactForPrep => for_prepare!(NumericFor::COMPACT),
                    Exec::ForLoop => for_loop!(NumericFor::PLAIN),
                    Exec::CompactForLoop => for_loop!(NumericFor::COMPACT),
                    Exec::TForPrep => generic_for_prepare!(GenericFor::PLAIN),
                    Exec::CompactTForPrep => generic_for_prepare!(GenericFor::COMPACT),
                    Exec::TForCall => generic_for_call!(GenericFor::PLAIN),
                    Exec::CompactTForCall => generic_for_call!(GenericFor::COMPACT),
                    Exec::TForLoop => generic_for_loop!(GenericFor::PLAIN),
                    Exec::CompactTForLoop => generic_for_loop!(GenericFor::COMPACT),
                    Exec::SetList => slowly!(constructors::set_list(vm, i)),
                    Exec::Closure => slowly!(slow::closure(vm, i)),
                    Exec::Vararg => slowly!(varargs::spread(vm, i)),
                    Exec::VarargOfTable => slowly!(varargs::spread_table(vm, i)),
                    Exec::VarargPrep => slowly!(varargs::prepare(vm, i)),
                    Exec::GetVarg => varargs::look_up(vm, i),
                    Exec::ErrNNil => slowly!(slow::check_undefined(vm, i)),
                    Exec::MoveMove => fused!(Move, Move),
                    Exec::MoveCall => fused!(Move, Call),
                    Exec::LoadCall => fused!(Load, Call),
                    Exec::LoadLoad => fused!(Load, Load),
                    Exec::GetUpvalMove => fused!(GetUpval, Move),
                    Exec::GetUpvalGetField => fused!(GetUpval, GetField),
                    Exec::GetUpvalGetTable => fused!(GetUpval, GetTable),
                    Exec::GetTabUpGetField => fused!(GetTabUp, GetField),
                    Exec::GetFieldGetField => fused!(GetField, GetField),
                    Exec::GetFieldGetTable => fused!(GetField, GetTable),
                    Exec::GetFieldMove => fused!(GetField, Move),
                    Exec::GetFieldTest => fused!(GetField, Test),
                    Exec::GetFieldEqShort => fused!(GetField, EqShort),
                    Exec::GetTableTest => fused!(GetTable, Test),
                    Exec::MethodCall => fused!(Method, Call),
                    Exec::MethodMove => fused!(Method, Move),
                    Exec::SetFieldGetField => fused!(SetField, GetField),
                    Exec::AddISetTable => fused!(AddI, SetTable),
                    Exec::AddISetField => fused!(AddI, SetField),
                    Exec::AddSetField => fused!(Add, SetField),
                    Exec::AddLoop => fused!(Add, Loop),
                    Exec::MulAdd => fused!(Mul, Add),
                    Exec::MulMul => fused!(Mul, Mul),
                    Exec::Operand => unreachable!("the verifier lets no control reach an operand"),
                }
            }
            proceed!();
        }
    }
}
