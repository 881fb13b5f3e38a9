//! `collectgarbage`.

use perilune_vm::gc::Mode;
use perilune_vm::{Collection, NativeFn, Result, Value, Vm};

use crate::collector::Parameter;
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
        let kilobytes = parameter(vm, 2, i32::MAX as usize)?;
        let finished = vm.collect_step(kilobytes);
        vm.ret(finished)
    }),
    ("setpause", |vm| {
        let pause = percentage(vm, 2)?;
        let previous = std::mem::replace(&mut vm.collector_tuning().pause, pause);
        vm.ret(previous as i64)
    }),
    ("setstepmul", |vm| {
        let multiplier = percentage(vm, 2)?;
        let previous = std::mem::replace(&mut vm.collector_tuning().step_multiplier, multiplier);
        vm.ret(previous as i64)
    }),
    ("incremental", |vm| {
        let given = [percentage(vm, 2)?, percentage(vm, 3)?, parameter(vm, 4, 40)?];
        let tuning = vm.collector_tuning();
        adjust([&mut tuning.pause, &mut tuning.step_multiplier, &mut tuning.step_size], given);
        set_mode(vm, Mode::Incremental)
    }),
    ("generational", |vm| {
        let given = [parameter(vm, 2, 100)?, percentage(vm, 3)?];
        let tuning = vm.collector_tuning();
        adjust([&mut tuning.minor_multiplier, &mut tuning.major_multiplier], given);
        set_mode(vm, Mode::Generational)
    }),
];

/// Those that set them by name, and measure a step in bytes.
const BY_NAME: &[(&str, NativeFn)] = &[
    ("step", |vm| {
        let bytes = parameter(vm, 2, isize::MAX as usize)?;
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

fn parameter(vm: &mut Vm, n: usize, most: usize) -> Result<usize> {
    Ok(vm.opt_integer(n, 0)?.clamp(0, most as i64) as usize)
}

/// Lua keeps these in steps of four, and gives them back that way.
fn percentage(vm: &mut Vm, n: usize) -> Result<usize> {
    Ok(parameter(vm, n, 1023)? / 4 * 4)
}

/// Zero leaves a parameter as it is.
fn adjust<const N: usize>(parameters: [&mut usize; N], given: [usize; N]) {
    for (parameter, new) in parameters.into_iter().zip(given) {
        if new != 0 {
            *parameter = new;
        }
    }
}

fn set_running(vm: &mut Vm, running: bool) -> Result<usize> {
    vm.set_collector_running(running);
    vm.ret(0)
}

fn set_mode(vm: &mut Vm, mode: Mode) -> Result<usize> {
    let previous = vm.set_collector_mode(mode);
    ret_text(vm, if previous == Mode::Incremental { "incremental" } else { "generational" })
}
