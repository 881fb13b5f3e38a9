//! One worker: a state on a thread of its own, how it ended, and the handle that its starter has.

use super::family::{Child, Family, Member, ReachedLimit};
use super::pack::pack;
use super::parcel::Parcel;
use super::unpack::{require, unpack};
use super::wait::{Waiters, lock, opt_deadline, wait_for};
use super::{Class, weak_table};
use crate::state::until;
use crate::{Error, ErrorKind, Lua, State};
use perilune_vm::gc::{OutOfMemory, Share};
use perilune_vm::value::tag;
use perilune_vm::{Builtin, MULTI, MessageParts, Result, Signals, Stop, Table, Throw, Value, Vm};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// The workers of one family that may run at once.
const MAX_RUNNING: usize = 1024;
const STACK_SIZE: usize = 4 << 20;
/// What a worker counts for against a memory limit beside its heap: its state and the used part of its stack.
const WEIGHT: usize = 128 << 10;
/// The time that a cancelled worker's finalizers have.
const GRACE: Duration = Duration::from_secs(1);

static CLASS: Class = Class {
    name: "worker",
    methods: &[
        Builtin::new("worker.join", join),
        Builtin::new("worker.wait", wait),
        Builtin::new("worker.cancel", cancel),
    ],
    metamethods: &[Builtin::new("worker.__close", close)],
};

pub struct Worker {
    /// Those of its state.
    signals: Arc<Signals>,
    is_cancelled: AtomicBool,
    /// Its starter has been given its error, or has said that it wants none.
    is_heard: AtomicBool,
    /// Set once its state has closed.
    outcome: OnceLock<Outcome>,
    /// They wait for that.
    pub joiners: Waiters,
}

enum Outcome {
    Returned(Parcel),
    Failed(Failure),
    Cancelled,
    /// By a limit.
    Stopped(Stop),
}

struct Failure {
    message: Vec<u8>,
    traceback: String,
    /// The error, unless it is a string or cannot be sent.
    value: Option<Parcel>,
}

impl Failure {
    fn without_traceback(message: &[u8]) -> Self {
        Self { message: message.into(), traceback: String::new(), value: None }
    }

    fn text(&self) -> Vec<u8> {
        let separator: &[u8] = if self.traceback.is_empty() { b"" } else { b"\nworker's " };
        [&self.message, separator, self.traceback.as_bytes()].concat()
    }

    /// A safe point.
    fn raise(&self, vm: &mut Vm) -> Result<Throw> {
        let Some(value) = &self.value else {
            let text = vm.retrying(|vm| vm.new_string(self.text()))?;
            return Ok(vm.throw(text.into()));
        };
        unpack(vm, &value.contents)?;
        let error = vm.pop();
        if error.is(tag::TABLE) {
            let tracebacks = tracebacks(vm)?;
            let traceback = vm.new_string(&self.traceback)?;
            vm.raw_set(tracebacks, error, traceback.into())?;
        }
        Ok(vm.throw(error))
    }
}

/// The tables that workers have raised, each with its traceback.
fn tracebacks(vm: &mut Vm) -> Result<Table> {
    weak_table(vm, "worker tracebacks", "k")
}

impl Worker {
    pub fn cancel(&self) {
        self.is_cancelled.store(true, SeqCst);
        self.signals.stop(Stop::Interrupt);
    }

    /// As [`Worker::cancel`], and nobody is warned of its error.
    pub fn dismiss(&self) {
        self.is_heard.store(true, SeqCst);
        self.cancel();
    }

    pub fn press_ctrl_c(&self) {
        self.signals.raise(Signals::KEYBOARD);
    }

    pub fn is_finished(&self) -> bool {
        self.outcome.get().is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.outcome.get().is_some_and(|outcome| !matches!(outcome, Outcome::Returned(_)))
    }

    /// The text of its error, unless its starter has heard of that.
    pub fn unheard_error(&self) -> Option<Vec<u8>> {
        match self.outcome.get() {
            Some(Outcome::Failed(failure)) if !self.is_heard.load(SeqCst) => Some(failure.text()),
            _ => None,
        }
    }

    /// A safe point: pushes what a finished worker returned, or raises what ended it.
    pub fn push_results(&self, vm: &mut Vm) -> Result<usize> {
        self.is_heard.store(true, SeqCst);
        match self.outcome.get().expect("the worker has finished") {
            Outcome::Returned(results) => unpack(vm, &results.contents),
            Outcome::Failed(failure) => Err(failure.raise(vm)?),
            Outcome::Cancelled => Err(vm.error("the worker was cancelled")),
            Outcome::Stopped(stop) => {
                Member::of(vm).take_reached_limit();
                vm.signals.stop(*stop);
                vm.check_stop().map(|()| 0)
            }
        }
    }
}

/// One of the places of [`MAX_RUNNING`], and its share of the memory limit.
struct Seat {
    family: Arc<Family>,
    _weight: Share,
}

impl Seat {
    /// A safe point.
    fn take(vm: &mut Vm, family: Arc<Family>) -> Result<Self> {
        vm.retrying(|vm| vm.heap.admit(WEIGHT))?;
        let taken = family.running.fetch_add(1, SeqCst);
        let seat = Self { _weight: family.memory.share(WEIGHT), family };
        if taken < MAX_RUNNING {
            Ok(seat)
        } else {
            Err(vm.error(format!("too many workers (limit is {MAX_RUNNING})")))
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.family.running.fetch_sub(1, SeqCst);
    }
}

/// A safe point: starts a worker. Its results are what `task` leaves on its stack.
pub fn start(vm: &mut Vm, task: impl FnOnce(&mut Vm) -> Result<()> + Send + 'static) -> Result<Arc<Worker>> {
    let member = Member::of(vm);
    member.bury_finished(vm);
    let family = member.family(vm);
    let seat = Seat::take(vm, family)?;
    let cannot_start = |vm: &mut Vm, why: &[u8]| vm.error([b"cannot start a worker: ", why].to_message());
    let lua = new_state(vm, &member, &seat.family).map_err(|error| cannot_start(vm, error.message()))?;
    let worker = Arc::new(Worker {
        signals: lua.vm.signals.clone(),
        is_cancelled: AtomicBool::new(false),
        is_heard: AtomicBool::new(false),
        outcome: OnceLock::new(),
        joiners: Waiters::default(),
    });
    let reached_limit = member.reached_limit.borrow().clone();
    let life = Life { worker: worker.clone(), seat, reached_limit, deadline: State::of(vm).deadline() };
    let builder = std::thread::Builder::new().name("perilune-worker".into()).stack_size(STACK_SIZE);
    let thread = builder.spawn(move || life.live(lua, task));
    let thread = thread.map_err(|error| cannot_start(vm, error.to_string().as_bytes()))?;
    member.adopt(Child { worker: worker.clone(), thread, process: std::process::id() });
    Ok(worker)
}

/// A state for a worker of `vm`, with its search paths and under its limits on memory and steps.
fn new_state(vm: &mut Vm, member: &Member, family: &Arc<Family>) -> crate::Result<Lua> {
    let mut lua = (member.recipe)()?;
    if let (Some(from), Some(to)) = (package_of(vm)?, package_of(&mut lua.vm)?) {
        for name in ["path", "cpath"] {
            if let Some(path) = vm.get_named(from, name)?.as_string() {
                let path = lua.vm.new_string(path.bytes())?;
                lua.vm.set_named(to, name, path)?;
            }
        }
    }
    let own = Member::of(&mut lua.vm);
    own.is_worker.set(true);
    own.reached_limit.replace(member.reached_limit.borrow().clone());
    own.join_family(&mut lua.vm, family.clone());
    lua.set_memory_limit(vm.heap.bound());
    if let Some(pool) = family.share_steps(vm) {
        lua.vm.contexts.slice.pool = Some(pool);
        lua.set_step_limit(Some(0))?;
    }
    Ok(lua)
}

fn package_of(vm: &mut Vm) -> Result<Option<Table>, OutOfMemory> {
    let loaded = vm.get_named(vm.registry, perilune_stdlib::LOADED)?.as_table();
    Ok(loaded.map(|loaded| vm.get_named(loaded, "package")).transpose()?.and_then(Value::as_table))
}

/// What a worker's own thread has.
struct Life {
    worker: Arc<Worker>,
    seat: Seat,
    reached_limit: ReachedLimit,
    /// That of the call which started it.
    deadline: Option<Instant>,
}

impl Life {
    fn live(self, lua: Lua, task: impl FnOnce(&mut Vm) -> Result<()>) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.run_and_close(lua, task)))
            .unwrap_or_else(|_| Outcome::Failed(Failure::without_traceback(b"the worker panicked")));
        // Whoever starts a worker has the same deadline, or else is in a later call.
        if let Outcome::Stopped(stop @ (Stop::Steps | Stop::Memory)) = outcome {
            *lock(&self.reached_limit) = Some(stop);
        }
        drop(self.seat);
        self.worker.outcome.get_or_init(|| outcome);
        self.worker.joiners.wake_all();
    }

    fn time_left(&self) -> Option<Duration> {
        self.deadline.map(until)
    }

    fn run_and_close(&self, mut lua: Lua, task: impl FnOnce(&mut Vm) -> Result<()>) -> Outcome {
        lua.set_time_limit(self.time_left());
        let results = pack_results(&mut lua, [], task);
        lua.set_time_limit(self.time_left());
        let mut outcome = results.map_or_else(|error| outcome_of(&mut lua, &error), Outcome::Returned);
        if self.worker.is_cancelled.load(SeqCst) {
            // Its starter may be waiting to close, and a finalizer need not end.
            lua.set_time_limit(Some(self.time_left().map_or(GRACE, |left| left.min(GRACE))));
            if matches!(outcome, Outcome::Stopped(_)) {
                outcome = Outcome::Cancelled;
            }
        }
        lua.vm.return_steps();
        outcome
    }
}

/// Runs `body` as a call from the host, and packs what it leaves on the stack.
fn pack_results<const N: usize>(
    lua: &mut State,
    kept: [Value; N],
    body: impl FnOnce(&mut Vm) -> Result<()>,
) -> crate::Result<Parcel> {
    let mut results = None;
    lua.operate(kept, |vm| {
        let height = vm.thread.height();
        body(vm)?;
        results = Some(pack(vm, height..vm.thread.height(), &|index| format!("result #{}", index + 1))?);
        vm.thread.set_height(height);
        Ok(Value::NIL)
    })?;
    Ok(results.expect("the operation has succeeded"))
}

fn outcome_of(lua: &mut State, error: &Error) -> Outcome {
    match error.kind() {
        ErrorKind::Stopped(crate::Stop::Steps) => return Outcome::Stopped(Stop::Steps),
        ErrorKind::Stopped(crate::Stop::Time) => return Outcome::Stopped(Stop::Time),
        ErrorKind::Stopped(crate::Stop::Memory) => return Outcome::Stopped(Stop::Memory),
        ErrorKind::Stopped(_) => return Outcome::Cancelled,
        _ => {}
    }
    let raw = error.value().and_then(|value| value.to_raw(lua).ok()).filter(|raw| !raw.is(tag::STRING));
    let value = raw.and_then(|raw| pack_results(lua, [raw], |vm| vm.ret(raw).map(drop)).ok());
    let traceback = error.traceback().unwrap_or_default().into();
    Outcome::Failed(Failure { message: error.message().into(), traceback, value })
}

/// Checks that argument 1 says what a worker is to run.
pub fn check_entry(vm: &mut Vm) -> Result<()> {
    if vm.arg(1).is(tag::FUNCTION | tag::STRING) {
        Ok(())
    } else {
        Err(vm.type_error(1, "function or module name"))
    }
}

/// A safe point: if `slot` holds a module's name, replaces that by the module. Tells whether it then holds a function,
/// and unless it does, raises an error if one `is_needed`.
pub fn resolve_entry(vm: &mut Vm, slot: usize, is_needed: bool) -> Result<bool> {
    let Some(name) = vm.thread.get(slot).as_string() else { return Ok(true) };
    let module = require(vm, name.bytes())?;
    if is_needed && !module.is_function() {
        return Err(vm.error([b"module '", name.bytes(), b"' does not return a function"].to_message()));
    }
    vm.thread.put(slot, module);
    Ok(module.is_function())
}

pub fn spawn(vm: &mut Vm) -> Result<usize> {
    check_entry(vm)?;
    let call = pack(vm, vm.arg_slots(), &|index| format!("argument #{}", index + 1))?;
    let worker = start(vm, move |vm| {
        let slot = vm.thread.height();
        let arguments = unpack(vm, &call.contents)? - 1;
        drop(call);
        if resolve_entry(vm, slot, arguments > 0)? {
            return vm.call(arguments, MULTI);
        }
        vm.pop();
        Ok(())
    })?;
    let handle = vm.retrying(|vm| CLASS.instance(vm, worker.clone()))?;
    vm.ret(handle)
}

/// Waits for the worker in argument 1. None at the deadline.
fn wait_until(vm: &mut Vm, deadline: Option<Instant>) -> Result<Option<Arc<Worker>>> {
    let worker: Arc<Worker> = CLASS.check_self(vm)?;
    let finished = wait_for(vm, &[&worker.joiners], deadline, || worker.is_finished().then_some(()))?;
    Ok(finished.map(|()| worker))
}

fn join(vm: &mut Vm) -> Result<usize> {
    wait_until(vm, None)?.expect("there was no deadline").push_results(vm)
}

fn wait(vm: &mut Vm) -> Result<usize> {
    let deadline = opt_deadline(vm, 2)?;
    let is_finished = wait_until(vm, deadline)?.is_some();
    vm.ret(is_finished)
}

fn cancel(vm: &mut Vm) -> Result<usize> {
    let worker = CLASS.check_self(vm)?;
    Member::of(vm).dismiss(&worker);
    Ok(0)
}

fn close(vm: &mut Vm) -> Result<usize> {
    cancel(vm)?;
    wait_until(vm, None).map(|_| 0)
}

pub fn traceback(vm: &mut Vm) -> Result<usize> {
    let error = vm.check_any(1)?;
    let tracebacks = tracebacks(vm)?;
    vm.ret(vm.raw_get(tracebacks, error))
}
