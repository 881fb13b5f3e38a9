//! The `debug` library.

mod hooks;
mod info;
mod variables;

use perilune_vm::value::tag;
use perilune_vm::{Builtin, MAX_NESTING, Result, Thread, Value, Vm};

use super::catalogue::Template;
use super::ret_pair;
use crate::loading::load_chunk;
use crate::system::{self, Stream};

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::new("debug.debug", prompt),
    Builtin::new("debug.gethook", hooks::gethook),
    Builtin::new("debug.getinfo", info::getinfo).restartable(),
    Builtin::new("debug.getlocal", variables::getlocal),
    Builtin::new("debug.getmetatable", |vm| {
        vm.check_any(1).and_then(|value| vm.ret(vm.visible_metatable(value)))
    }),
    Builtin::new("debug.getregistry", |vm| vm.ret(vm.registry)),
    Builtin::new("debug.getupvalue", variables::getupvalue),
    Builtin::new("debug.getuservalue", getuservalue),
    Builtin::new("debug.setcstacklimit", |vm| {
        vm.check_integer(1).and_then(|_| vm.ret(i64::from(MAX_NESTING)))
    }),
    Builtin::new("debug.sethook", hooks::sethook),
    Builtin::new("debug.setlocal", variables::setlocal),
    Builtin::new("debug.setmetatable", setmetatable),
    Builtin::new("debug.setupvalue", variables::setupvalue),
    Builtin::new("debug.setuservalue", setuservalue),
    Builtin::new("debug.traceback", traceback),
    Builtin::new("debug.upvalueid", variables::upvalueid),
    Builtin::new("debug.upvaluejoin", variables::upvaluejoin),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Debug.new_table(vm)?;
    vm.ret(library)
}

/// The thread that the call is about, and the number of the first argument after it.
fn subject(vm: &Vm) -> (Thread, usize) {
    vm.arg(1).as_thread().map_or((vm.thread, 1), |thread| (thread, 2))
}

fn setmetatable(vm: &mut Vm) -> Result<usize> {
    let metatable = super::base::check_metatable(vm, 2)?;
    vm.check_unfrozen(vm.arg(1))?;
    vm.set_metatable(vm.arg(1), metatable)?;
    vm.ret(vm.arg(1))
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
