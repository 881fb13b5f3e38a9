//! The `coroutine` library.

use perilune_vm::{Builtin, CoroutineStatus, Result, Resumed, Status, Thread, Throw, Type, Vm, builtins};

use super::ret_pair;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("coroutine.close", close),
    Builtin::new("coroutine.create", |vm| new_coroutine(vm).and_then(|thread| vm.ret(thread))).restartable(),
    Builtin::new("coroutine.isyieldable", isyieldable),
    Builtin::new("coroutine.resume", resume),
    Builtin::new("coroutine.running", |vm| ret_pair(vm, vm.thread, vm.thread == vm.main_thread)),
    Builtin::new("coroutine.status", status),
    Builtin::new("coroutine.wrap", wrap).restartable(),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = super::new_library(vm, FUNCTIONS, 1)?;
    super::register(vm, library, [&builtins::YIELD])?;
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

fn resume(vm: &mut Vm) -> Result<usize> {
    let thread = check_thread(vm)?;
    let succeeded = !matches!(vm.resume_from_here(thread, vm.arg_count() - 1)?, Resumed::Failed(_));
    if !succeeded {
        vm.check_stop()?;
    }
    vm.set_arg(1, succeeded);
    Ok(vm.arg_count())
}

fn wrap(vm: &mut Vm) -> Result<usize> {
    let thread = new_coroutine(vm)?;
    let function = vm.new_native(resume_wrapped, 0, &[thread.into()])?;
    vm.ret(function)
}

fn resume_wrapped(vm: &mut Vm) -> Result<usize> {
    let thread = vm.current_native().upvalue(0).as_thread();
    let thread = thread.ok_or_else(|| vm.error("cannot resume non-suspended coroutine"))?;
    // The debug library can replace the upvalue meanwhile, so the frame keeps the thread alive.
    vm.insert_arg(1, thread);
    match vm.resume_from_here(thread, vm.arg_count() - 1)? {
        Resumed::Yielded(count) | Resumed::Returned(count) => Ok(count),
        Resumed::Failed(status) => Err(propagate(vm, thread, status)),
    }
}

/// Raises the error on top, after closing the coroutine if it died of it.
#[cold]
fn propagate(vm: &mut Vm, thread: Thread, mut status: Status) -> Throw {
    let mut error = vm.arg(vm.arg_count());
    if !matches!(thread.status.get(), Status::Ok | Status::Yield)
        && let Err(last) = vm.close_thread(thread)
    {
        (status, error) = (last, thread.pop());
    }
    match vm.check_stop() {
        Ok(()) => super::base::throw_at(vm, error, usize::from(status != Status::Memory)),
        Err(stop) => stop,
    }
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
    vm.ret(thread.unyieldable.get() == 0)
}

fn close(vm: &mut Vm) -> Result<usize> {
    let thread = check_thread(vm)?;
    let status = vm.coroutine_status(thread);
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
