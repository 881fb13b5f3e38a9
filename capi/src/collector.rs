//! `lua_gc`.

use crate::abi::State;
use perilune_stdlib::{Parameter, by_position};
use perilune_vm::bytecode::Dialect;
use perilune_vm::gc::Mode;
use perilune_vm::{Collection, Vm};
use std::ffi::c_int;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Request {
    Stop,
    Restart,
    Collect,
    Count,
    CountBytes,
    Step,
    SetPause,
    SetStepMultiplier,
    IsRunning,
    Switch(Mode),
    Parameter,
    Unused,
}

/// The requests by their numbers.
fn requests(dialect: Dialect) -> &'static [Request] {
    use Request::*;
    const GENERATIONAL: Request = Switch(Mode::Generational);
    const INCREMENTAL: Request = Switch(Mode::Incremental);
    match dialect {
        Dialect::Lua54 => &[
            Stop,
            Restart,
            Collect,
            Count,
            CountBytes,
            Step,
            SetPause,
            SetStepMultiplier,
            Unused,
            IsRunning,
            GENERATIONAL,
            INCREMENTAL,
        ],
        Dialect::Lua55 => &[
            Stop,
            Restart,
            Collect,
            Count,
            CountBytes,
            Step,
            IsRunning,
            GENERATIONAL,
            INCREMENTAL,
            Parameter,
        ],
    }
}

/// It is variadic, but `arch` promises that its integers arrive where fixed arguments would. `first` is a `size_t` for a
/// step in bytes, and otherwise an `int`.
pub extern "C-unwind" fn lua_gc(l: State, what: c_int, first: usize, second: c_int, third: c_int) -> c_int {
    match requests(l.vm().dialect).get(what as usize) {
        Some(&request) if l.vm().can_collect() => l.run(|vm| Ok(serve(vm, request, first, [second, third]))),
        _ => -1,
    }
}

fn serve(vm: &mut Vm, request: Request, first: usize, [second, third]: [c_int; 2]) -> c_int {
    // Where the parameters are set by name, a step is measured in bytes and a mode takes no arguments.
    let by_name = vm.dialect.libraries.names_collector_parameters;
    let first_int = first as c_int;
    match request {
        Request::Stop | Request::Restart => vm.set_collector_running(request == Request::Restart),
        Request::Collect => vm.collect(Collection::Full),
        Request::Count => return (vm.heap.total() >> 10) as c_int,
        Request::CountBytes => return (vm.heap.total() % 1024) as c_int,
        Request::Step if by_name => return vm.collect_step_of_major(first).into(),
        Request::Step => return vm.collect_step(first_int.max(0) as usize).into(),
        Request::SetPause => return by_position::set_pause(vm, first_int.into()) as c_int,
        Request::SetStepMultiplier => return by_position::set_step_multiplier(vm, first_int.into()) as c_int,
        Request::IsRunning => return vm.is_collector_running().into(),
        Request::Switch(mode) => {
            match mode {
                _ if by_name => {}
                Mode::Generational => by_position::tune_generational(vm, first_int.into(), second.into()),
                Mode::Incremental => {
                    by_position::tune_incremental(vm, first_int.into(), second.into(), third.into())
                }
            }
            // The result is the number of the request for the mode that it was in.
            let previous = Request::Switch(vm.set_collector_mode(mode));
            return requests(vm.dialect).iter().take_while(|&&other| other != previous).count() as c_int;
        }
        Request::Parameter => {
            return Parameter::ALL
                .get(first_int as usize)
                .map_or(-1, |(_, parameter)| parameter.exchange(vm, second));
        }
        Request::Unused => return -1,
    }
    0
}
