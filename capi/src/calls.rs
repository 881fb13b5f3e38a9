//! Calls, errors and coroutines.

use crate::abi::{ContinuationAddress, Out, State, status_code};
use crate::functions::run_continuation;
use crate::hooks;
use perilune_vm::{Resumed, Vm};
use std::ffi::c_int;

/// Notes a `lua_KFunction` and its argument; false if there is none, or nothing can yield.
#[inline(always)]
fn prepare_continuation(vm: &Vm, continuation: ContinuationAddress, context: usize) -> bool {
    let applies = continuation.get() != 0 && vm.is_yieldable() && !vm.thread.frame().is_lua();
    if applies {
        vm.thread.frame().context.set([continuation.get(), context]);
    }
    applies
}

pub extern "C-unwind" fn lua_callk(
    l: State,
    arguments: c_int,
    wanted: c_int,
    context: usize,
    continuation: ContinuationAddress,
) {
    let arguments = arguments as usize;
    if continuation.get() != 0 {
        return call_with_continuation(l, arguments, wanted, context, continuation);
    }
    l.run_consuming(arguments + 1, move |vm| vm.call(arguments, wanted));
}

#[inline(never)]
fn call_with_continuation(
    l: State,
    arguments: usize,
    wanted: c_int,
    context: usize,
    continuation: ContinuationAddress,
) {
    l.run_consuming(arguments + 1, move |vm| {
        if prepare_continuation(vm, continuation, context) {
            vm.call_then(arguments, wanted, run_continuation)
        } else {
            vm.call(arguments, wanted)
        }
    });
}

pub extern "C-unwind" fn lua_pcallk(
    l: State,
    arguments: c_int,
    wanted: c_int,
    handler: c_int,
    context: usize,
    continuation: ContinuationAddress,
) -> c_int {
    let handler = (handler != 0).then(|| l.thread().index_of(l.slot(handler)));
    l.run(move |vm| {
        if prepare_continuation(vm, continuation, context) {
            vm.pcall_then(arguments as usize, wanted, handler, run_continuation).map(|()| 0)
        } else {
            let outcome = vm.pcall(arguments as usize, wanted, handler);
            let status = vm.unless_closing(outcome)?.map_or_else(status_code, |()| 0);
            vm.rest_after_call();
            Ok(status)
        }
    })
}

pub extern "C-unwind" fn lua_error(l: State) -> c_int {
    let error = l.get(-1);
    l.fail(|vm| vm.throw(error))
}

pub extern "C-unwind" fn lua_newthread(l: State) -> State {
    l.make_room(1);
    let thread = l.run(|vm| vm.retrying(Vm::new_thread));
    l.push(thread);
    l.collect_if_due();
    State::of(thread)
}

pub extern "C-unwind" fn lua_closethread(l: State, from: Option<State>) -> c_int {
    if from == Some(l) && l.vm().dialect.runtime.closes_running_coroutine {
        l.fail(Vm::close_running);
    }
    l.vm().in_new_context(l.thread(), |vm| vm.close_thread(l.thread())).map_or_else(status_code, |()| 0)
}

pub extern "C-unwind" fn lua_resetthread(l: State) -> c_int {
    lua_closethread(l, None)
}

pub extern "C-unwind" fn lua_resume(
    l: State,
    _from: Option<State>,
    arguments: c_int,
    results: Out<c_int>,
) -> c_int {
    let resumed = l.vm().in_new_context(l.thread(), |vm| vm.resume(l.thread(), arguments as usize));
    let (status, count) = match resumed {
        Resumed::Returned(count) => (0, count as c_int),
        Resumed::Yielded(count) => (1, count as c_int),
        Resumed::Failed(status) => (status_code(status), crate::stack::lua_gettop(l)),
    };
    results.set(count);
    status
}

pub extern "C-unwind" fn lua_yieldk(
    l: State,
    results: c_int,
    context: usize,
    continuation: ContinuationAddress,
) -> c_int {
    if l.thread().frame().is_lua()
        && l.vm().claim_context()
        && l.vm().thread == l.thread()
        && l.vm().is_yieldable()
    {
        hooks::yield_on_return(l.vm());
        return 0;
    }
    l.run(|vm| {
        let goes_on = prepare_continuation(vm, continuation, context);
        Err(vm.yield_values(results as usize, goes_on.then_some(run_continuation)))
    })
}

pub extern "C-unwind" fn lua_status(l: State) -> c_int {
    status_code(l.thread().status.get())
}

pub extern "C-unwind" fn lua_isyieldable(l: State) -> c_int {
    l.vm().can_yield(l.thread()).into()
}
