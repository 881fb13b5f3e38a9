//! `collectgarbage`.

use perilune_vm::gc::Mode;
use perilune_vm::{Collection, NativeFn, Result, Value, Vm};

use crate::collector::{Parameter, by_position};
use crate::libs::{check_option, ret_text};

/// The options of every version.
const COMMON: &[(&str, NativeFn)] = &[
    ("collect", |vm| {
        vm.collect(Collection::Full);
        vm.ret(0)
    }),
    ("count", |vm| vm.ret(vm.heap.total() as f64 / 1024.0)),
    ("stop", |vm| set_running(vm, false)),
    ("restart", |vm| set_running(vm, true)),
    ("isrunning", |vm| vm.ret(vm.is_collector_running())),
];

/// Those that set the parameters along with a mode, and measure a step in kilobytes.
const BY_POSITION: &[(&str, NativeFn)] = &[
    ("step", |vm| {
        let kilobytes = step_size(vm, i32::MAX as usize)?;
        let finished = vm.collect_step(kilobytes);
        vm.ret(finished)
    }),
    ("setpause", |vm| {
        let pause = vm.opt_integer(2, 0)?;
        let previous = by_position::set_pause(vm, pause);
        vm.ret(previous as i64)
    }),
    ("setstepmul", |vm| {
        let multiplier = vm.opt_integer(2, 0)?;
        let previous = by_position::set_step_multiplier(vm, multiplier);
        vm.ret(previous as i64)
    }),
    ("incremental", |vm| {
        let pause = vm.opt_integer(2, 0)?;
        let step_multiplier = vm.opt_integer(3, 0)?;
        let step_size = vm.opt_integer(4, 0)?;
        by_position::tune_incremental(vm, pause, step_multiplier, step_size);
        set_mode(vm, Mode::Incremental)
    }),
    ("generational", |vm| {
        let minor_multiplier = vm.opt_integer(2, 0)?;
        let major_multiplier = vm.opt_integer(3, 0)?;
        by_position::tune_generational(vm, minor_multiplier, major_multiplier);
        set_mode(vm, Mode::Generational)
    }),
];

/// Those that set them by name, and measure a step in bytes.
const BY_NAME: &[(&str, NativeFn)] = &[
    ("step", |vm| {
        let bytes = step_size(vm, isize::MAX as usize)?;
        let finished = vm.collect_step_of_major(bytes);
        vm.ret(finished)
    }),
    ("incremental", |vm| set_mode(vm, Mode::Incremental)),
    ("generational", |vm| set_mode(vm, Mode::Generational)),
    ("param", |vm| {
        let parameter = check_option(vm, 2, None, &Parameter::ALL)?;
        let new = vm.opt_integer(3, -1)? as i32;
        let previous = parameter.exchange(vm, new);
        vm.ret(i64::from(previous))
    }),
];

pub fn collectgarbage(vm: &mut Vm) -> Result<usize> {
    let own = if vm.dialect.libraries.names_collector_parameters { BY_NAME } else { BY_POSITION };
    let action = check_option(vm, 1, Some("collect"), COMMON.iter().chain(own))?;
    let results = if vm.can_collect() { action(vm) } else { vm.ret(Value::NIL) };
    vm.check_stop().and(results)
}

/// The size that a step is asked to have.
fn step_size(vm: &mut Vm, most: usize) -> Result<usize> {
    Ok(vm.opt_integer(2, 0)?.clamp(0, most as i64) as usize)
}

fn set_running(vm: &mut Vm, running: bool) -> Result<usize> {
    vm.set_collector_running(running);
    vm.ret(0)
}

fn set_mode(vm: &mut Vm, mode: Mode) -> Result<usize> {
    let previous = vm.set_collector_mode(mode);
    ret_text(vm, if previous == Mode::Incremental { "incremental" } else { "generational" })
}
