//! `debug.getinfo`.

use perilune_vm::thread::{FrameView, flag};
use perilune_vm::{Closure, Result, Table, Thread, Value, Vm, debug};

use super::subject;
use crate::c_text;
use crate::libs::{opt_bytes, set_text_field};

/// A frame, and the one that has called it.
type Call = (FrameView, FrameView);

/// The function at a level, and its call. Compiled code runs on, unless it has not allocated that closure.
fn call_at_level(vm: &mut Vm, thread: Thread, level: usize) -> Option<(Value, Call)> {
    let call = vm.call_at_level(thread, level)?;
    let Some(function) = call.0.function else {
        vm.materialize_frames(thread);
        return call_at_level(vm, thread, level);
    };
    Some((function, call))
}

pub fn getinfo(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    let options = c_text::until_nul(opt_bytes(vm, n + 1, b"flnSrtu")?);
    vm.arg_check(!options.starts_with(b">"), n + 1, "invalid option '>'")?;
    let (function, call) = if vm.arg(n).is_function() {
        (vm.arg(n), None)
    } else {
        let level = usize::try_from(vm.check_integer(n)?).unwrap_or(usize::MAX);
        let Some((function, call)) = call_at_level(vm, thread, level) else { return vm.ret(Value::NIL) };
        (function, Some(call))
    };
    vm.arg_check(options.iter().all(|option| b"SlnrutLf".contains(option)), n + 1, "invalid option")?;
    let chosen = || b"SlunrtLf".iter().filter(|option| options.iter().any(|own| own == *option));
    let info = vm.new_table_with(0, chosen().map(|&option| if option == b'S' { 5 } else { 2 }).sum())?;
    for &option in chosen() {
        match option {
            b'S' => describe_source(vm, info, function)?,
            b'u' => describe_parameters(vm, info, function)?,
            b'L' => function.as_closure().map_or(Ok(()), |closure| list_lines(vm, info, closure))?,
            b'f' => vm.set_named(info, "func", function)?,
            _ => describe_call(vm, info, option, thread, call)?,
        }
    }
    vm.ret(info)
}

fn describe_source(vm: &mut Vm, info: Table, function: Value) -> Result<()> {
    let proto = function.as_closure().map(|closure| closure.proto);
    let (source, first, last, what): (&[u8], i64, i64, _) = match proto.as_ref().map(|proto| &proto.source) {
        Some(code) => {
            let what = if code.line_defined == 0 { "main" } else { "Lua" };
            (
                code.source.as_deref().unwrap_or(b"=?"),
                code.line_defined.into(),
                code.last_line_defined.into(),
                what,
            )
        }
        None => (b"=[C]", -1, -1, "C"),
    };
    set_text_field(vm, info, "source", source)?;
    set_text_field(vm, info, "short_src", debug::short_source(function))?;
    vm.set_named(info, "linedefined", first)?;
    vm.set_named(info, "lastlinedefined", last)?;
    set_text_field(vm, info, "what", what)
}

fn describe_parameters(vm: &mut Vm, info: Table, function: Value) -> Result<()> {
    let (upvalues, parameters, is_vararg) = match function.as_closure() {
        Some(closure) => (closure.upvalues().len(), closure.proto.param_count, closure.proto.is_vararg),
        None => (function.as_native().map_or(0, |native| native.upvalue_count()), 0, true),
    };
    vm.set_named(info, "nups", upvalues as i64)?;
    vm.set_named(info, "nparams", i64::from(parameters))?;
    Ok(vm.set_named(info, "isvararg", is_vararg)?)
}

fn list_lines(vm: &mut Vm, info: Table, closure: Closure) -> Result<()> {
    let lines = vm.new_table()?;
    for line in closure.proto.source.active_lines() {
        vm.set_int(lines, line.into(), Value::TRUE)?;
    }
    Ok(vm.set_named(info, "activelines", lines)?)
}

/// The options that are about a frame, and have neutral values for a bare function.
fn describe_call(vm: &mut Vm, info: Table, option: u8, thread: Thread, call: Option<Call>) -> Result<()> {
    let has = |flag| call.is_some_and(|(frame, _)| frame.has(flag));
    match option {
        b'l' => {
            let line = call.and_then(|(frame, _)| frame.line());
            vm.set_named(info, "currentline", line.map_or(-1, i64::from))?;
        }
        b'n' => {
            let name = call.and_then(|(frame, caller)| debug::name_of_call(&caller, &frame));
            if let Some(name) = &name {
                set_text_field(vm, info, "name", &name.name)?;
            }
            set_text_field(vm, info, "namewhat", name.map_or("", |name| name.kind))?;
        }
        b'r' => {
            let (first, count) = Some(thread.transfer.get())
                .filter(|&(_, count)| count > 0 && has(flag::IN_HOOK))
                .unwrap_or((0, 0));
            vm.set_named(info, "ftransfer", i64::from(first))?;
            vm.set_named(info, "ntransfer", i64::from(count))?;
        }
        _ => {
            vm.set_named(info, "istailcall", has(flag::TAIL))?;
            if vm.dialect.runtime.counts_extra_arguments {
                let count = call.map_or(0, |(frame, _)| frame.flags / flag::EXTRA_ARGUMENT);
                vm.set_named(info, "extraargs", i64::from(count))?;
            }
        }
    }
    Ok(())
}
