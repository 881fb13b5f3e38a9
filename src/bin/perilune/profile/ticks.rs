//! The signal, and what its handler can note without trusting the state to be in order.

use perilune_vm::{Signals, Thread, TopFrame, Vm};
use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_int, c_void};
use std::io;
use std::ptr::null_mut;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
use std::time::Duration;

/// The processor time between ticks. The kernel rounds it up to its own tick.
const INTERVAL: libc::timeval = libc::timeval { tv_sec: 0, tv_usec: 1000 };
/// The bytes allocated between ticks.
pub const BYTES_PER_TICK: usize = 32 << 10;
/// Enough of the native stack to reach from a runtime function to the compiled code that called it.
const STACK_WORDS: usize = 384;
/// Ticks that can wait for one poll. More are added to the last.
const WAITING: usize = 8;

/// One interruption.
pub struct Tick {
    /// How many ticks it stands for.
    pub count: u64,
    /// It lives until the next collection, before which samples are taken.
    pub thread: Thread,
    pub frame: TopFrame,
    /// That frame stood for compiled code.
    pub is_compiled: bool,
    /// The interrupted instruction's address, or zero.
    pub address: usize,
    /// The registers, those that calls preserve first.
    pub registers: [usize; 15],
    /// The top of the native stack, if `is_compiled`.
    pub stack: [usize; STACK_WORDS],
}

/// Shared by the script's thread and its signal handler. On other threads `vm` is null.
struct Shared {
    vm: Cell<*const Vm>,
    /// The native stack is mapped up to here.
    stack_end: Cell<usize>,
    /// While it is set the handler leaves `ticks` alone, and at other times only the handler has it.
    is_draining: Cell<bool>,
    ticks: UnsafeCell<[Option<Tick>; WAITING]>,
    /// Bytes allocated that no tick stands for yet.
    bytes: Cell<usize>,
    started: Cell<Duration>,
}

thread_local! {
    static SHARED: Shared = const {
        Shared {
            vm: Cell::new(std::ptr::null()),
            stack_end: Cell::new(0),
            is_draining: Cell::new(false),
            ticks: UnsafeCell::new([const { None }; WAITING]),
            bytes: Cell::new(0),
            started: Cell::new(Duration::ZERO),
        }
    };
}

/// The instruction pointer, the stack pointer and the other registers.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn machine_state(context: &libc::ucontext_t) -> (usize, usize, [usize; 15]) {
    use libc::*;
    let get = |register: c_int| context.uc_mcontext.gregs[register as usize] as usize;
    let preserved = [REG_RBX, REG_RBP, REG_R12, REG_R13, REG_R14, REG_R15];
    let others = [REG_RAX, REG_RCX, REG_RDX, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10, REG_R11];
    let mut all = preserved.into_iter().chain(others);
    (get(REG_RIP), get(REG_RSP), std::array::from_fn(|_| all.next().map_or(0, get)))
}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
fn machine_state(_: &libc::ucontext_t) -> (usize, usize, [usize; 15]) {
    (0, usize::MAX, [0; 15])
}

extern "C" fn on_tick(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    SHARED.with(|shared| {
        // SAFETY: the state outlives sampling, and the thread that uses it is interrupted.
        let Some(vm) = unsafe { shared.vm.get().as_ref() }.filter(|_| !shared.is_draining.get()) else {
            return;
        };
        // SAFETY: the system passes a context; for the ticks, see `is_draining`.
        let (context, ticks) = unsafe { (&*context.cast(), &mut *shared.ticks.get()) };
        let (address, stack_pointer, registers) = machine_state(context);
        let (bytes, thread) = (shared.bytes.get(), vm.thread);
        shared.bytes.set(bytes % BYTES_PER_TICK);
        let place = &mut ticks[ticks.iter().position(Option::is_none).unwrap_or(WAITING - 1)];
        let count = (bytes / BYTES_PER_TICK).max(1) as u64 + place.as_ref().map_or(0, |last| last.count);
        let (is_compiled, mut stack) = (super::stacks::jit::is_running(vm, thread), [0; STACK_WORDS]);
        let words = if is_compiled { shared.stack_end.get().saturating_sub(stack_pointer) / 8 } else { 0 };
        for (index, word) in stack.iter_mut().enumerate().take(words) {
            // SAFETY: compiled code runs on this thread's stack, which is mapped up to its end.
            *word = unsafe { (stack_pointer as *const usize).add(index).read_volatile() };
        }
        // The allocator has interrupted itself, so its registers say nothing about the script.
        let registers = if bytes > 0 { [0; 15] } else { registers };
        let frame = thread.sample_on_return();
        *place = Some(Tick { count, thread, frame, is_compiled, address, registers, stack });
        vm.signals.raise(Signals::SAMPLE);
    });
}

fn on_allocation(bytes: usize) {
    let is_due = SHARED.with(|shared| {
        shared.bytes.set(shared.bytes.get() + bytes);
        shared.bytes.get() >= BYTES_PER_TICK
    });
    if is_due {
        // SAFETY: the handler is installed.
        unsafe { libc::raise(libc::SIGPROF) };
    }
}

/// Passes on the ticks that are waiting.
pub fn drain(mut visit: impl FnMut(&Tick)) {
    SHARED.with(|shared| {
        shared.is_draining.set(true);
        compiler_fence(SeqCst);
        // SAFETY: see `is_draining`.
        for place in unsafe { &mut *shared.ticks.get() } {
            place.iter().for_each(&mut visit);
            *place = None;
        }
        compiler_fence(SeqCst);
        shared.is_draining.set(false);
    });
}

fn checked(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn set_timer(interval: libc::timeval) -> io::Result<()> {
    let timer = libc::itimerval { it_interval: interval, it_value: interval };
    // SAFETY: the call only reads `timer`.
    checked(unsafe { libc::setitimer(libc::ITIMER_PROF, &timer, null_mut()) })
}

fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Starts ticks for a state that this thread runs, by bytes allocated or else by time.
pub fn start(vm: &mut Vm, by_allocation: bool) -> io::Result<()> {
    // SAFETY: zeros are an action with an empty mask, and the handler neither locks nor allocates.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_tick as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        checked(libc::sigaction(libc::SIGPROF, &action, null_mut()))?;
    }
    if by_allocation {
        vm.heap.observe(Some(on_allocation));
    } else {
        set_timer(INTERVAL)?;
    }
    SHARED.with(|shared| {
        shared.stack_end.set((&raw const by_allocation).addr());
        shared.started.set(thread_time());
        shared.vm.set(vm);
    });
    Ok(())
}

/// Ends the ticks, and gives the processor time that this thread has had since they started.
pub fn stop(vm: &mut Vm) -> Duration {
    vm.heap.observe(None);
    SHARED.with(|shared| shared.vm.set(std::ptr::null()));
    // A timer that runs on does no harm, since its handler stays.
    let _ = set_timer(libc::timeval { tv_sec: 0, tv_usec: 0 });
    thread_time().saturating_sub(SHARED.with(|shared| shared.started.get()))
}
