//! Deferring SIGTERM, and a Ctrl-C that would end the process, until the reports have been shown.
//!
//! The handler only stops the script. The session then shows the reports, and the process ends by the same signal.
//!
//! But a server is mostly waiting, in a C function such as `accept` that goes on waiting after a signal, and never sees
//! the stop. So an alarm looks in on the script's thread. If that is in a native function and uses no processor time, it
//! is blocked in the system. It is then in the middle of nothing, neither in the state nor in the allocator, and the
//! alarm's handler shows the reports itself.

use crate::system;
use perilune::{InterruptHandle, State};
use perilune_engine::thread_time;
use std::cell::Cell;
use std::ffi::c_int;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// The time between two looks.
const INTERVAL: Duration = Duration::from_millis(50);
/// A thread is idle if it has had less processor time than this since the last look, which itself takes a little.
const IDLE_TIME: Duration = Duration::from_millis(1);
/// One idle interval may only mean that the thread had no core. After the look that ends it, such a thread runs on.
const IDLE_LOOKS: u32 = 3;
/// A signal that comes this long after the first ends the process at once. An earlier one is the same request: `timeout`
/// signals both the process and its group.
const PATIENCE: Duration = Duration::from_secs(1);

static SCRIPT: OnceLock<InterruptHandle> = OnceLock::new();
static STARTED: OnceLock<Instant> = OnceLock::new();
static IS_DEFERRING: AtomicBool = AtomicBool::new(false);
/// The signal that has come, or zero.
static SIGNAL: AtomicI32 = AtomicI32::new(0);
/// The milliseconds from [`STARTED`] to the first signal.
static SIGNALLED_AT: AtomicU64 = AtomicU64::new(u64::MAX);

#[derive(Clone, Copy)]
struct Watched {
    lua: NonNull<State>,
    show_reports: fn(&mut State),
    time_at_last_look: Duration,
    idle_looks: u32,
}

impl Watched {
    /// Takes a look at the processor time of this thread, and tells whether it has been idle for long enough.
    fn look(&mut self) -> bool {
        let now = thread_time();
        let is_idle = now.saturating_sub(self.time_at_last_look) < IDLE_TIME;
        self.time_at_last_look = now;
        self.idle_looks = if is_idle { self.idle_looks + 1 } else { 0 };
        self.idle_looks >= IDLE_LOOKS
    }
}

thread_local! {
    /// Only the script's thread has one, and it writes it only before a signal or to remove it.
    static WATCHED: Cell<Option<Watched>> = const { Cell::new(None) };
}

/// While this lasts the alarm may use the state. It stays on the script's thread.
pub struct Watch(PhantomData<*const State>);

impl Drop for Watch {
    fn drop(&mut self) {
        let_go();
    }
}

/// Starts to defer the signals. `show_reports` must call [`let_go`] first, and [`stop_deferring`] last.
///
/// # Safety
/// The state is not freed before the result is dropped.
pub unsafe fn watch(lua: &mut State, show_reports: fn(&mut State)) -> Watch {
    SCRIPT.get_or_init(|| lua.interrupt_handle());
    STARTED.get_or_init(Instant::now);
    WATCHED.set(Some(Watched {
        lua: lua.into(),
        show_reports,
        time_at_last_look: Duration::ZERO,
        idle_looks: 0,
    }));
    IS_DEFERRING.store(true, SeqCst);
    // SAFETY: the handler only touches atomics and makes system calls.
    unsafe { system::set_termination_handler(Some(on_termination)) };
    restore_interrupt();
    Watch(PhantomData)
}

/// Has the next Ctrl-C end the process: after the reports, if there are any. A signal handler may call it.
pub fn restore_interrupt() {
    let handler = IS_DEFERRING.load(SeqCst).then_some(on_termination as system::Handler);
    // SAFETY: as in `watch`.
    unsafe { system::set_last_interrupt_handler(handler) };
}

/// Whether a signal has asked for the end of the process.
pub fn is_due() -> bool {
    SIGNAL.load(SeqCst) != 0
}

/// Keeps the alarm away from the state.
pub fn let_go() {
    WATCHED.set(None);
    std::sync::atomic::compiler_fence(SeqCst);
}

/// Gives the signals their usual effect again, starting with any that has come.
pub fn stop_deferring() {
    if !IS_DEFERRING.swap(false, SeqCst) {
        return;
    }
    // SAFETY: there is no handler.
    unsafe { system::set_termination_handler(None) };
    restore_interrupt();
    if is_due() {
        system::end_by(SIGNAL.load(SeqCst));
    }
}

extern "C" fn on_termination(signal: c_int) {
    let now = STARTED.get().map_or(0, |started| started.elapsed().as_millis() as u64);
    let first = SIGNALLED_AT.fetch_min(now, SeqCst);
    if Duration::from_millis(now.saturating_sub(first)) >= PATIENCE {
        system::end_by(signal);
    }
    SIGNAL.store(signal, SeqCst);
    stop_script_and_look_later();
}

fn stop_script_and_look_later() {
    if let Some(script) = SCRIPT.get() {
        script.interrupt();
    }
    // SAFETY: the handler neither locks nor allocates, unless it has found the thread blocked.
    unsafe { system::set_alarm(INTERVAL, look_in) };
}

extern "C" fn look_in(_: c_int) {
    if let Some(mut watched) = WATCHED.get() {
        let is_blocked = watched.look();
        WATCHED.set(Some(watched));
        if is_blocked {
            // SAFETY: the state lives, and its thread is blocked. What was interrupted never goes on if the reports
            // are shown, since the process ends after them.
            let lua = unsafe { watched.lua.as_mut() };
            // SAFETY: this only reads the top frame.
            let is_native = !unsafe { lua.as_vm() }.thread.frame().is_lua();
            if is_native {
                (watched.show_reports)(lua);
            }
        }
    }
    // The stop is withdrawn at the end of each call, so it is raised again.
    stop_script_and_look_later();
}
