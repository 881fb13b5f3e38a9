//! What a host can ask of the libraries.

use perilune_stdlib::{LinkError, open_all, settings};
use perilune_vm::{Builtin, Options, Status, Stop, Vm};

fn state(options: Options) -> Box<Vm> {
    let mut vm = perilune_stdlib::new_state(options).unwrap();
    open_all(&mut vm).unwrap();
    vm
}

/// The first result, or the error, as text.
fn run(vm: &mut Vm, code: &str) -> (Result<(), Status>, String) {
    let chunk = vm.load(code.as_bytes(), b"=test", b"t").unwrap();
    vm.push(chunk);
    let status = vm.pcall(0, 1, None);
    let value = vm.pop();
    (status, String::from_utf8_lossy(vm.to_display_string(value).unwrap().bytes()).into_owned())
}

#[test]
fn long_library_loops_spend_the_step_budget() {
    for code in [
        "('a'):rep(5000):find('.*.*.*.*.*%d')",
        "table.move({}, 1, 1 << 60, 2)",
        "table.sort(setmetatable({}, {__len = function() return 1 << 30 end, __index = type, __newindex = type}))",
        "table.concat(setmetatable({}, {__index = rawlen}), '', 1, 1 << 60)",
        "table.insert(setmetatable({}, {__len = function() return 1 << 60 end}), 1, 1)",
        "load(os.clock)",
        "coroutine.resume(coroutine.create(table.move), {}, 1, 1 << 60, 2)",
    ] {
        let mut vm = state(Options { count_steps: true, ..Options::default() });
        vm.steps_left = 10_000;
        assert_eq!(run(&mut vm, code).0, Err(Status::Stopped), "{code}");
        assert_eq!(vm.stopped(), Some(Stop::Steps));
    }
}

#[test]
fn strings_under_construction_respect_the_memory_limit() {
    let mut vm = state(Options::default());
    vm.heap.set_limit(4 << 20);
    vm.schedule_collection();
    for code in
        ["('x'):rep(1e5):gsub('.', ('y'):rep(1e5))", "string.pack('c2000000000', '')", "('x'):rep(1e9)"]
    {
        assert_eq!(run(&mut vm, code).0, Err(Status::Memory), "{code}");
    }
    assert_eq!(run(&mut vm, "return ('ab'):gsub('.', '%0%0')").1, "aabb");
}

#[test]
fn binary_chunks_can_be_refused() {
    let mut vm = state(Options::default());
    settings(&mut vm).refuse_binary_chunks = true;
    let (_, message) = run(&mut vm, "return select(2, load(string.dump(function() end), '', 'bt'))");
    assert_eq!(message, "attempt to load a binary chunk (mode is 't')");
}

#[test]
fn c_modules_come_from_the_hosts_loader() {
    static OPENER: Builtin = Builtin::new("opener", |vm| vm.ret(42));
    let mut vm = state(Options::default());
    assert_eq!(run(&mut vm, "return select(3, package.loadlib('a', 'b'))").1, "absent");
    settings(&mut vm).module_loader = Some(|_, _, symbol| {
        Ok(if symbol == b"luaopen_a_b" {
            Ok((&OPENER).into())
        } else {
            Err(LinkError::Symbol(symbol.to_vec()))
        })
    });
    assert_eq!(run(&mut vm, "package.cpath = 'Cargo.toml' return require 'a.b-2'").1, "42");
    assert_eq!(run(&mut vm, "return select(3, package.loadlib('a', 'b'))").1, "init");
}
