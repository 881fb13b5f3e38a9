//! Many states on one engine. These tests count the process's threads, so they run one at a time.
#![cfg(target_os = "linux")]

use perilune::{Builder, Engine, ErrorKind, JitMode, Lua, Stop};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const HOT_LOOP: &str = "local sum = 0 for i = 1, 10000 do sum = sum + i % 7 end return sum";
const HOT_SUM: i64 = 29998;
const PATIENCE: Duration = Duration::from_secs(120);

fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    // The kernel lists a thread for a moment after it has been joined.
    wait_until(|| own_threads() == 0);
    turn
}

fn own_threads() -> usize {
    let tasks = std::fs::read_dir("/proc/self/task").unwrap();
    let names = tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("comm")).ok());
    names.filter(|name| name.starts_with("perilune-")).count()
}

fn wait_until(mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn builder() -> Builder {
    Lua::builder().jit(JitMode::On).jit_report(true).time_limit(PATIENCE)
}

fn run_hot_loop(lua: &mut Lua) {
    assert_eq!(lua.load(HOT_LOOP).eval::<i64>().unwrap(), HOT_SUM);
}

/// Runs a new function, under this name, until the state has installed code for it.
fn compile_something(lua: &mut Lua, name: &str) {
    let function = lua.load(HOT_LOOP).set_name(format!("={name}")).into_function().unwrap();
    wait_until(|| {
        assert_eq!(function.call::<i64>(lua, ()).unwrap(), HOT_SUM);
        let report = lua.jit_report();
        report.contains(name) || report == "the JIT is off\n"
    });
}

fn run_out_of_time(lua: &mut Lua) {
    lua.set_time_limit(Some(Duration::from_millis(2)));
    assert_eq!(lua.load("while true do end").exec().unwrap_err().kind(), ErrorKind::Stopped(Stop::Time));
    lua.set_time_limit(Some(PATIENCE));
}

#[test]
fn a_thousand_states_with_time_limits_add_at_most_three_threads() {
    let _alone = alone();
    let mut states: Vec<_> = (0..1000).map(|_| builder().build().unwrap()).collect();
    let mut most = 0;
    for (index, lua) in states.iter_mut().enumerate() {
        run_hot_loop(lua);
        if index % 50 == 0 {
            compile_something(lua, "mine");
            run_out_of_time(lua);
        }
        most = most.max(own_threads());
    }
    assert!((1..=3).contains(&most), "{most} threads");
}

#[test]
fn threads_start_on_need_and_end_when_idle() {
    let _alone = alone();
    let mut lua = builder().engine(&Engine::new()).build().unwrap();
    for name in ["first", "second"] {
        compile_something(&mut lua, name);
        run_out_of_time(&mut lua);
        assert!(own_threads() > 0);
        wait_until(|| own_threads() == 0);
    }
}

#[test]
fn an_engine_without_compiler_threads_starts_none_and_still_compiles() {
    let _alone = alone();
    let engine = Engine::with_compiler_threads(0);
    let mut lua = Lua::builder().jit(JitMode::On).jit_report(true).engine(&engine).build().unwrap();
    compile_something(&mut lua, "here");
    assert_eq!(own_threads(), 0);
}

#[test]
fn states_are_dropped_while_their_code_is_being_compiled() {
    let _alone = alone();
    let mut survivor = builder().build().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..50).for_each(|_| run_hot_loop(&mut builder().build().unwrap())));
        }
    });
    compile_something(&mut survivor, "survivor");
}

#[test]
fn states_that_share_a_source_share_no_values() {
    let _alone = alone();
    let source = format!(
        "local count, log = 0, {{ '{}' }} \
         return function(step) for i = 1, 5000 do count = count + step end log[#log + 1] = step return count, #log end",
        "a long constant ".repeat(30)
    );
    let builder = builder().engine(&Engine::new());
    let mut states: Vec<_> = (0..6).map(|_| builder.build().unwrap()).collect();
    let load = |lua: &mut Lua| lua.load(&source).eval::<perilune::Function>().unwrap();
    let functions: Vec<_> = states.iter_mut().map(load).collect();
    std::thread::scope(|scope| {
        for (number, (mut lua, function)) in (1..).zip(states.into_iter().zip(functions)) {
            // Each profile sees another type or value, and the states end at different times.
            let step = f64::from(number) / 2.0;
            scope.spawn(move || {
                for turn in 1..=number * 20 {
                    let results: (f64, i32) = function.call(&mut lua, step).unwrap();
                    assert_eq!(results, (f64::from(turn) * 5000.0 * step, turn + 1));
                }
            });
        }
    });
}

#[test]
fn a_forked_child_compiles_and_keeps_time_whatever_its_parent_was_doing() {
    let _alone = alone();
    let is_done = AtomicBool::new(false);
    let mut lua = builder().build().unwrap();
    compile_something(&mut lua, "before");
    let statuses: Vec<_> = std::thread::scope(|scope| {
        // This keeps the engine's threads and locks busy.
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                let mut other = builder().build().unwrap();
                run_hot_loop(&mut other);
                run_out_of_time(&mut other);
            }
        });
        let mut state = Some(lua);
        let statuses = (0..20).map(|_| fork_and_go_on(&mut state)).collect();
        is_done.store(true, Relaxed);
        statuses
    });
    assert_eq!(statuses, [0; 20]);
}

/// Gives the status of a child that goes on with the state, makes another, and drops both.
fn fork_and_go_on(state: &mut Option<Lua>) -> i32 {
    run_hot_loop(state.as_mut().unwrap());
    // SAFETY: the child uses only Lua and `malloc`, which the C library keeps usable there.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(PATIENCE.as_secs() as u32);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                for mut lua in [state.take().unwrap(), builder().build().unwrap()] {
                    compile_something(&mut lua, "child");
                    run_out_of_time(&mut lua);
                }
            }));
            libc::_exit(outcome.is_err().into());
        }
        let mut status = -1;
        libc::waitpid(child, &raw mut status, 0);
        status
    }
}

const _: () = {
    const fn goes_anywhere<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    goes_anywhere::<Engine>();
    goes_anywhere::<Builder>();
};
