//! The signal, and what its handler can note without trusting the state to be in order.

use crate::arch::{REGISTER_COUNT, Registers};
use crate::system;
use perilune_engine::thread_time;
use perilune_vm::{Signals, Thread, TopFrame, Vm};
use std::cell::{Cell, UnsafeCell};
use std::io;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
use std::time::Duration;

/// The processor time between ticks. The kernel rounds it up to its own tick.
const INTERVAL: Duration = Duration::from_millis(1);
/// The bytes allocated between ticks.
pub const BYTES_PER_TICK: usize = 32 << 10;
/// Enough of the native stack to reach from a runtime function to the compiled code that called it.
const STACK_WORDS: usize = 384;
/// Ticks that can wait for one poll. More are added to the last.
const WAITING: usize = 8;
/// Fewer ticks than this say too little about the share of compiled code.
const FEW_TICKS: u32 = 10;

/// What stacks are sampled by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Time,
    Bytes,
}

/// How the script's thread has spent its processor time.
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub struct Run {
    pub time: Duration,
    /// From 0 to 1; none if there were too few ticks to tell.
    pub compiled_share: Option<f64>,
}

/// The thread's processor time, as the timer's ticks have divided it. This needs no poll, so it changes nothing
/// in what the JIT does.
#[derive(Clone, Copy)]
struct Times {
    started: Duration,
    at_last_tick: Duration,
    in_compiled_code: Duration,
    ticks: u32,
}

impl Times {
    const fn since(started: Duration) -> Self {
        Self { started, at_last_tick: started, in_compiled_code: Duration::ZERO, ticks: 0 }
    }

    /// The timer counts the compiler's threads too, so a tick weighs what this thread has had since the last.
    fn after_tick(self, is_compiled: bool) -> Self {
        let now = thread_time();
        let weight = if is_compiled { now.saturating_sub(self.at_last_tick) } else { Duration::ZERO };
        Self {
            at_last_tick: now,
            in_compiled_code: self.in_compiled_code + weight,
            ticks: self.ticks + 1,
            ..self
        }
    }

    fn run(self) -> Run {
        let sampled = self.at_last_tick.saturating_sub(self.started);
        Run {
            time: thread_time().saturating_sub(self.started),
            compiled_share: (self.ticks >= FEW_TICKS)
                .then(|| self.in_compiled_code.div_duration_f64(sampled)),
        }
    }
}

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
    /// Where the interrupted function may return to, or zero.
    pub link: usize,
    /// The registers, those that calls preserve first.
    pub registers: [usize; REGISTER_COUNT],
    /// The top of the native stack, if `is_compiled`.
    pub stack: [usize; STACK_WORDS],
}

/// Shared by the script's thread and its signal handler. On other threads `vm` is null.
struct Shared {
    vm: Cell<*const Vm>,
    /// While it is set the handler leaves `ticks` alone, and at other times only the handler has it.
    is_draining: Cell<bool>,
    ticks: UnsafeCell<[Option<Tick>; WAITING]>,
    /// Bytes allocated that no tick stands for yet.
    bytes: Cell<usize>,
    /// None if no stacks are wanted.
    measure: Cell<Option<Measure>>,
    times: Cell<Times>,
}

thread_local! {
    static SHARED: Shared = const {
        Shared {
            vm: Cell::new(std::ptr::null()),
            is_draining: Cell::new(false),
            ticks: UnsafeCell::new([const { None }; WAITING]),
            bytes: Cell::new(0),
            measure: Cell::new(None),
            times: Cell::new(Times::since(Duration::ZERO)),
        }
    };
}

/// # Safety
/// `interrupted` describes this thread, at the signal that is being handled.
unsafe fn on_tick(interrupted: Registers) {
    SHARED.with(|shared| {
        // SAFETY: the state outlives sampling, and the thread that uses it is interrupted.
        let Some(vm) = unsafe { shared.vm.get().as_ref() }.filter(|_| !shared.is_draining.get()) else {
            return;
        };
        let thread = vm.thread;
        let is_compiled = vm.tier().is_some_and(|tier| tier.is_running(thread));
        let bytes = shared.bytes.get();
        let cause = if bytes >= BYTES_PER_TICK { Measure::Bytes } else { Measure::Time };
        if cause == Measure::Time {
            shared.times.update(|times| times.after_tick(is_compiled));
        }
        if shared.measure.get() != Some(cause) {
            return;
        }
        // SAFETY: see `is_draining`.
        let ticks = unsafe { &mut *shared.ticks.get() };
        let Registers { address, link, stack_pointer, general: registers } = interrupted;
        shared.bytes.set(bytes % BYTES_PER_TICK);
        let place = &mut ticks[ticks.iter().position(Option::is_none).unwrap_or(WAITING - 1)];
        let count = (bytes / BYTES_PER_TICK).max(1) as u64 + place.as_ref().map_or(0, |last| last.count);
        let mut stack = [0; STACK_WORDS];
        let words = if is_compiled { vm.stack.bytes_above(stack_pointer) / size_of::<usize>() } else { 0 };
        for (index, word) in stack.iter_mut().enumerate().take(words) {
            // SAFETY: the stack that the thread is on is mapped from its pointer up to its end.
            *word = unsafe { (stack_pointer as *const usize).add(index).read_volatile() };
        }
        // The allocator has interrupted itself, so its registers say nothing about the script.
        let registers = if bytes > 0 { [0; REGISTER_COUNT] } else { registers };
        let frame = thread.sample_on_return();
        *place = Some(Tick { count, thread, frame, is_compiled, address, link, registers, stack });
        vm.signals.raise(Signals::SAMPLE);
    });
}

fn on_allocation(bytes: usize) {
    let is_due = SHARED.with(|shared| {
        shared.bytes.set(shared.bytes.get() + bytes);
        shared.bytes.get() >= BYTES_PER_TICK
    });
    if is_due {
        system::raise_tick();
    }
}

/// Passes on the ticks that are waiting.
pub fn drain(mut visit: impl FnMut(&Tick)) {
    SHARED.with(|shared| {
        shared.is_draining.set(true);
        compiler_fence(SeqCst);
        // SAFETY: see `is_draining`.
        for place in unsafe { &mut *shared.ticks.get() } {
            if let Some(tick) = place {
                visit(tick);
            }
            *place = None;
        }
        compiler_fence(SeqCst);
        shared.is_draining.set(false);
    });
}

/// While this lasts the handler may read the state. It stays on the thread that is sampled.
pub struct Sampling(std::marker::PhantomData<*const Vm>);

impl Drop for Sampling {
    fn drop(&mut self) {
        SHARED.with(|shared| shared.vm.set(std::ptr::null()));
    }
}

/// Starts ticks for a state that this thread runs. They take stacks by `measure`, if there is one.
///
/// # Safety
/// The state is not freed before the result is dropped.
pub unsafe fn start(
    vm: &mut Vm,
    measure: Option<Measure>,
    wants_compiled_share: bool,
) -> io::Result<Sampling> {
    // SAFETY: the handler neither locks nor allocates.
    unsafe { system::set_tick_handler(on_tick) }?;
    if measure == Some(Measure::Time) || wants_compiled_share {
        system::set_tick_interval(INTERVAL)?;
    }
    if measure == Some(Measure::Bytes) {
        vm.heap.observe(Some(on_allocation));
    }
    SHARED.with(|shared| {
        shared.measure.set(measure);
        shared.times.set(Times::since(thread_time()));
        compiler_fence(SeqCst);
        shared.vm.set(vm);
    });
    Ok(Sampling(std::marker::PhantomData))
}

/// Ends the ticks; none if they were not running.
pub fn stop(vm: &mut Vm) -> Option<Run> {
    if SHARED.with(|shared| shared.vm.replace(std::ptr::null())).is_null() {
        return None;
    }
    compiler_fence(SeqCst);
    vm.heap.observe(None);
    // A timer that runs on does no harm, since its handler stays.
    let _ = system::set_tick_interval(Duration::ZERO);
    Some(SHARED.with(|shared| shared.times.get().run()))
}
