//! The `debug` library.

use perilune_vm::thread::{FrameView, flag};
use perilune_vm::value::tag;
use perilune_vm::{
    Builtin, Closure, Hook, HookEvent, MAX_NESTING, Result, Table, Thread, Type, Value, Vm, debug,
};

use super::{check_bytes, opt_bytes, ret_pair, ret_text, set_text_field};
use crate::c_text;
use crate::loading::load_chunk;
use crate::system::{self, Stream};

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("debug.debug", prompt),
    Builtin::new("debug.gethook", gethook),
    Builtin::new("debug.getinfo", getinfo).restartable(),
    Builtin::new("debug.getlocal", getlocal),
    Builtin::new("debug.getmetatable", |vm| {
        vm.check_any(1).and_then(|value| vm.ret(vm.visible_metatable(value)))
    }),
    Builtin::new("debug.getregistry", |vm| vm.ret(vm.registry)),
    Builtin::new("debug.getupvalue", getupvalue),
    Builtin::new("debug.getuservalue", getuservalue),
    Builtin::new("debug.setcstacklimit", |vm| {
        vm.check_integer(1).and_then(|_| vm.ret(i64::from(MAX_NESTING)))
    }),
    Builtin::new("debug.sethook", sethook),
    Builtin::new("debug.setlocal", setlocal),
    Builtin::new("debug.setmetatable", setmetatable),
    Builtin::new("debug.setupvalue", setupvalue),
    Builtin::new("debug.setuservalue", setuservalue),
    Builtin::new("debug.traceback", traceback),
    Builtin::new("debug.upvalueid", upvalueid),
    Builtin::new("debug.upvaluejoin", upvaluejoin),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = super::new_library(vm, FUNCTIONS, 0)?;
    vm.ret(library)
}

/// The thread that the call is about, and the number of the first argument after it.
fn subject(vm: &Vm) -> (Thread, usize) {
    vm.arg(1).as_thread().map_or((vm.thread, 1), |thread| (thread, 2))
}

/// The frame at the level that argument `n` gives.
fn opt_frame(vm: &mut Vm, thread: Thread, n: usize) -> Result<Option<usize>> {
    let level = usize::try_from(vm.check_integer(n)?).ok();
    Ok(level.and_then(|level| vm.frame_at_level(thread, level)))
}

fn check_frame(vm: &mut Vm, thread: Thread, n: usize) -> Result<usize> {
    opt_frame(vm, thread, n)?.ok_or_else(|| vm.arg_error(n, "level out of range"))
}

/// Argument `n` as an index from 1; zero for one that is out of every range.
fn check_index(vm: &mut Vm, n: usize) -> Result<usize> {
    Ok(usize::try_from(vm.check_integer(n)?).unwrap_or(0))
}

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

fn getinfo(vm: &mut Vm) -> Result<usize> {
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

fn getlocal(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    let number = vm.check_integer(n + 1)?;
    if vm.arg(n).is_function() {
        let proto = vm.arg(n).as_closure().map(|closure| closure.proto).filter(|_| number > 0);
        let name = proto.as_ref().and_then(|proto| proto.source.local_name(number as usize, 0));
        let name = name.map(|name| vm.new_string(name)).transpose()?;
        return vm.ret(name);
    }
    let frame = check_frame(vm, thread, n)?;
    let Some((name, slot)) = debug::find_local(thread, frame, number) else { return vm.ret(Value::NIL) };
    let name = vm.new_string(name)?;
    ret_pair(vm, name, thread.get(slot))
}

/// A native function's slots are what keeps its objects alive, so they are not for Lua to change.
fn setlocal(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    vm.check_integer(n)?;
    let number = vm.check_integer(n + 1)?;
    let (frame, value) = (check_frame(vm, thread, n)?, vm.check_any(n + 2)?);
    let found = debug::find_local(thread, frame, number).filter(|_| thread.frames()[frame].is_lua());
    let Some((name, slot)) = found else { return vm.ret(Value::NIL) };
    vm.set_local(thread, slot, value);
    ret_text(vm, name)
}

fn setmetatable(vm: &mut Vm) -> Result<usize> {
    let metatable = super::base::check_metatable(vm, 2)?;
    vm.check_unfrozen(vm.arg(1))?;
    vm.set_metatable(vm.arg(1), metatable)?;
    vm.ret(vm.arg(1))
}

/// The function in argument `n` and the index after it.
fn check_upvalue(vm: &mut Vm, n: usize) -> Result<(Value, usize)> {
    let index = check_index(vm, n + 1)?;
    Ok((vm.check_type(n, Type::Function)?, index))
}

fn getupvalue(vm: &mut Vm) -> Result<usize> {
    let (function, index) = check_upvalue(vm, 1)?;
    let Some((name, value)) = debug::upvalue(function, index) else { return Ok(0) };
    let name = vm.new_string(name)?;
    ret_pair(vm, name, value)
}

fn setupvalue(vm: &mut Vm) -> Result<usize> {
    vm.check_any(3)?;
    let (function, index) = check_upvalue(vm, 1)?;
    let Some((name, _)) = debug::upvalue(function, index) else { return Ok(0) };
    vm.set_upvalue(function, index, vm.arg(vm.arg_count()));
    ret_text(vm, name)
}

fn upvalueid(vm: &mut Vm) -> Result<usize> {
    let (function, index) = check_upvalue(vm, 1)?;
    vm.ret(debug::upvalue_id(function, index).map(|id| Value::pointer(std::ptr::without_provenance_mut(id))))
}

fn upvaluejoin(vm: &mut Vm) -> Result<usize> {
    let mut existing = |n| {
        let (function, index) = check_upvalue(vm, n)?;
        vm.arg_check(debug::upvalue_id(function, index).is_some(), n + 1, "invalid upvalue index")?;
        Ok::<_, perilune_vm::Throw>((function.as_closure(), index))
    };
    let ((own, own_index), (other, other_index)) = (existing(1)?, existing(3)?);
    let own = own.ok_or_else(|| vm.arg_error(1, "Lua function expected"))?;
    let other = other.ok_or_else(|| vm.arg_error(3, "Lua function expected"))?;
    vm.join_upvalues(own, own_index, other, other_index);
    Ok(0)
}

fn getuservalue(vm: &mut Vm) -> Result<usize> {
    let index = vm.opt_integer(2, 1)?.wrapping_sub(1) as usize;
    match vm.arg(1).as_userdata().and_then(|userdata| userdata.user_value(index)) {
        Some(value) => ret_pair(vm, value, true),
        None => vm.ret(Value::NIL),
    }
}

fn setuservalue(vm: &mut Vm) -> Result<usize> {
    let index = vm.opt_integer(3, 1)?.wrapping_sub(1) as usize;
    let userdata = vm.arg(1).as_userdata().ok_or_else(|| vm.type_error(1, "userdata"))?;
    let value = vm.check_any(2)?;
    let is_set = vm.set_user_value(userdata, index, value);
    vm.ret(is_set.then_some(userdata))
}

/// The registry's name for a weak table from threads to their Lua hooks.
const HOOKS: &str = "_HOOKKEY";
const HOOK_LETTERS: [(u8, u8); 3] = [(b'c', Hook::CALL), (b'r', Hook::RETURN), (b'l', Hook::LINE)];
/// The data word of a hook set by this library, which is no address that a host could use.
const OWN_HOOK: usize = usize::MAX;

fn sethook(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    let mut hook = Hook::default();
    if !vm.arg(n).is_nil() {
        let letters = check_bytes(vm, n + 1)?;
        vm.check_type(n, Type::Function)?;
        let count = vm.opt_integer(n + 2, 0)?.clamp(0, i32::MAX.into()) as u32;
        let events = HOOK_LETTERS.iter().filter(|(letter, _)| letters.contains(letter));
        let mask = events.fold(if count > 0 { Hook::COUNT } else { 0 }, |mask, (_, bit)| mask | bit);
        hook = Hook { mask, count, function: Some(call_hook), data: OWN_HOOK };
    }
    let hooks = super::registry_table(vm, HOOKS)?;
    if hooks.metatable().is_none() {
        set_text_field(vm, hooks, "__mode", "k")?;
        vm.set_table_metatable(hooks, Some(hooks))?;
    }
    vm.raw_set(hooks, thread.into(), vm.arg(n))?;
    vm.materialize_frames(thread);
    thread.set_hook(&vm.signals, hook);
    Ok(0)
}

#[inline(always)]
fn lua_hook(vm: &mut Vm, thread: Thread) -> Result<Value> {
    let hooks = vm.get_named(vm.registry, HOOKS)?.as_table();
    Ok(hooks.map_or(Value::NIL, |hooks| vm.raw_get(hooks, thread.into())))
}

fn call_hook(vm: &mut Vm, event: HookEvent) -> Result<()> {
    let function = lua_hook(vm, vm.thread)?;
    if !function.is_function() {
        return Ok(());
    }
    let (name, line) = match event {
        HookEvent::Call => ("call", None),
        HookEvent::Return => ("return", None),
        HookEvent::Line(line) => ("line", line),
        HookEvent::Count => ("count", None),
        HookEvent::TailCall => ("tail call", None),
    };
    let name = vm.literal(name)?;
    [function, name.into(), line.map(i64::from).into()].into_iter().for_each(|value| vm.push(value));
    vm.call(2, 0)
}

fn gethook(vm: &mut Vm) -> Result<usize> {
    let (thread, _) = subject(vm);
    let hook = thread.hook();
    if hook.function.is_none() {
        return vm.ret(Value::NIL);
    }
    let function =
        if hook.data == OWN_HOOK { lua_hook(vm, thread)? } else { vm.new_string("external hook")?.into() };
    let letters: Vec<u8> =
        HOOK_LETTERS.iter().filter(|(_, bit)| hook.mask & bit != 0).map(|&(letter, _)| letter).collect();
    let letters = vm.new_string(letters)?;
    vm.push(function);
    Ok(1 + ret_pair(vm, letters, i64::from(hook.count))?)
}

fn traceback(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    if !vm.arg(n).is(tag::NIL | tag::STRING | tag::NUMBER) {
        return vm.ret(vm.arg(n));
    }
    let message = vm.opt_string(n)?;
    let level = vm.opt_integer(n + 1, (thread == vm.thread).into())?;
    let frames = vm.traceback(thread, usize::try_from(level).unwrap_or(usize::MAX));
    let text = match message {
        Some(message) => vm.retrying(|vm| vm.join_strings(&[message.bytes(), b"\n", &frames]))?,
        None => vm.new_string(frames)?,
    };
    vm.ret(text)
}

/// `debug.debug`.
fn prompt(vm: &mut Vm) -> Result<usize> {
    let mut room = [0; _];
    loop {
        system::report(&[b"lua_debug> "]);
        let line = Stream::input().read_line_piece(&mut room);
        if matches!(line, b"" | b"cont\n") {
            return Ok(0);
        }
        let outcome = vm.protected(vm.thread.height(), None, |vm| {
            let command = load_chunk(vm, line.into(), b"=(debug command)", b"bt")?;
            vm.push(command);
            vm.call(0, 0)
        });
        vm.check_stop()?;
        if outcome.is_err() {
            let error = vm.pop();
            system::report(&[vm.to_display_string(error)?.bytes(), b"\n"]);
        }
    }
}
