//! The `coroutine` library.

use perilune_vm::frameless::Frameless;
use perilune_vm::{Builtin, CoroutineStatus, Result, Thread, Type, Vm, builtins, frameless};

use super::catalogue::{Fields, Template, fields_of};
use super::ret_pair;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("coroutine.close", close),
    Builtin::new("coroutine.create", |vm| new_coroutine(vm).and_then(|thread| vm.ret(thread)))
        .restartable()
        .frameless(CREATE),
    Builtin::new("coroutine.isyieldable", isyieldable),
    Builtin::new("coroutine.running", |vm| ret_pair(vm, vm.thread, vm.thread == vm.main_thread)),
    Builtin::new("coroutine.status", status).frameless(STATUS),
    Builtin::new("coroutine.wrap", wrap).restartable(),
];

const CREATE: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let body = arguments.any(1).filter(|body| body.is_function())?;
    let thread = vm.new_thread().ok()?;
    thread.push(body);
    results.push(thread)
});

const STATUS: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let status = vm.coroutine_status(arguments.any(1)?.as_thread()?);
    results.push(vm.literal(status_name(status)).ok()?)
});

pub(super) fn fields() -> Fields {
    fields_of(FUNCTIONS.iter().chain([&builtins::RESUME, &builtins::YIELD]), &[])
}

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Coroutine.new_table(vm)?;
    vm.ret(library)
}

#[inline]
fn check_thread(vm: &mut Vm) -> Result<Thread> {
    vm.arg(1).as_thread().ok_or_else(|| vm.type_error(1, "thread"))
}

fn new_coroutine(vm: &mut Vm) -> Result<Thread> {
    let body = vm.check_type(1, Type::Function)?;
    let thread = vm.new_thread()?;
    thread.push(body);
    Ok(thread)
}

fn wrap(vm: &mut Vm) -> Result<usize> {
    let thread = new_coroutine(vm)?;
    let function = vm.wrap_coroutine(thread)?;
    vm.ret(function)
}

fn status_name(status: CoroutineStatus) -> &'static str {
    match status {
        CoroutineStatus::Running => "running",
        CoroutineStatus::Suspended => "suspended",
        CoroutineStatus::Normal => "normal",
        CoroutineStatus::Dead => "dead",
    }
}

fn status(vm: &mut Vm) -> Result<usize> {
    let thread = check_thread(vm)?;
    let name = vm.literal(status_name(vm.coroutine_status(thread)))?;
    vm.ret(name)
}

fn isyieldable(vm: &mut Vm) -> Result<usize> {
    let thread = if vm.arg_count() == 0 { vm.thread } else { check_thread(vm)? };
    vm.ret(vm.can_yield(thread))
}

fn close(vm: &mut Vm) -> Result<usize> {
    let may_be_running = vm.dialect.runtime.closes_running_coroutine;
    let thread = if may_be_running && vm.arg_count() == 0 { vm.thread } else { check_thread(vm)? };
    let status = vm.coroutine_status(thread);
    if may_be_running && status == CoroutineStatus::Running {
        return Err(if thread == vm.main_thread {
            vm.error("cannot close main thread")
        } else {
            vm.close_running()
        });
    }
    if matches!(status, CoroutineStatus::Running | CoroutineStatus::Normal) {
        return Err(vm.error(format!("cannot close a {} coroutine", status_name(status))));
    }
    let error = vm.close_thread(thread).err().map(|_| thread.pop());
    vm.check_stop()?;
    match error {
        Some(error) => ret_pair(vm, false, error),
        None => vm.ret(true),
    }
}
