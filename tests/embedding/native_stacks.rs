//! Compiled frames on native stacks, as each system has them.

use perilune::{JitMode, Lua};

/// A function whose frame takes several pages, since so many values are live across its call.
fn large_frames() -> String {
    let each =
        |text: &dyn Fn(i32) -> String, separator| (1..=150).map(text).collect::<Vec<_>>().join(separator);
    let block = format!(
        "do {} sum = sum + step(n) + {} end ",
        each(&|i| format!("local v{i} = n * {i} + sum % 2"), " "),
        each(&|i| format!("v{i}"), " + ")
    );
    format!(
        "local f
        local function step(...) return ... > 0 and 1 or 0 end
        function f(n) local sum = 0 if n == 0 then return 0 end {} return sum + f(n - 1) end
        local total = 0
        for turn = 1, 500 do total = total + f(1) end
        return total + f(60)",
        block.repeat(8)
    )
}

/// Windows grows a stack one page at a time, and a new thread's has not grown yet.
#[test]
fn large_compiled_frames_fit_a_new_thread_of_any_size() {
    let run = |jit, stack| {
        let script =
            move || Lua::builder().jit(jit).build().unwrap().load(large_frames()).eval::<i64>().unwrap();
        std::thread::Builder::new().stack_size(stack).spawn(script).unwrap().join().unwrap()
    };
    let expected = run(JitMode::Off, 4 << 20);
    for stack in [128 << 10, 4 << 20] {
        assert_eq!([JitMode::Sync, JitMode::Eager].map(|jit| run(jit, stack)), [expected; 2]);
    }
}

/// Windows' unwinder stops at a frame that it has not been told of.
#[cfg(windows)]
#[test]
fn a_backtrace_passes_compiled_frames_and_parked_ones() {
    use windows_sys::Win32::System::Diagnostics::Debug::RtlCaptureStackBackTrace;
    fn outermost_caller() -> usize {
        let mut callers = [std::ptr::null_mut(); 200];
        // SAFETY: it fills in at most that many.
        let count = unsafe { RtlCaptureStackBackTrace(0, 200, callers.as_mut_ptr(), std::ptr::null_mut()) };
        callers[usize::from(count) - 1].addr()
    }
    let script = "local function down(n) if n == 0 then coroutine.yield() return (check()) end return 1 + down(n - 1) end
        local turn = coroutine.wrap(function() while true do down(3) end end)
        for _ = 1, 2000 do turn() end";
    for jit in [JitMode::Sync, JitMode::Eager] {
        let mut lua = Lua::builder().jit(jit).jit_report(true).build().unwrap();
        let expected = outermost_caller();
        let check = lua.create_function(move |_, ()| {
            assert_eq!(outermost_caller(), expected);
            Ok(0)
        });
        lua.set_global("check", check.unwrap()).unwrap();
        lua.load(script).exec().unwrap();
        assert!(!cfg!(feature = "jit") || lua.jit_report().starts_with("Compiled "));
    }
}
