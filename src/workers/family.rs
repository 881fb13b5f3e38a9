//! A state, its workers and theirs, and the limits that they share.
//!
//! They form a tree. Each state knows only its own workers, and cancels them when it is stopped or closed, so
//! a stop runs down the tree. Memory and steps are counted for the whole family at once.

use super::channel::Channel;
use super::wait::lock;
use super::worker::Worker;
use crate::{Lua, State};
use perilune_vm::gc::Group;
use perilune_vm::{Stop, Vm};
use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::thread::JoinHandle;

/// Makes a state that is set up as the host's own was, but for its limits.
pub(crate) type Recipe = Arc<dyn Fn() -> crate::Result<Lua> + Send + Sync>;

/// Where workers leave a limit that has stopped one of them, and has yet to stop the host's state.
pub type ReachedLimit = Arc<Mutex<Option<Stop>>>;

/// What all the states of a tree share.
#[derive(Default)]
pub struct Family {
    /// Their heaps, and the values on the way between them.
    pub memory: Group,
    /// What the workers may still spend, under a step limit.
    steps: Arc<AtomicI64>,
    /// The workers that have not finished.
    pub running: AtomicUsize,
    channels: Mutex<Vec<Weak<Channel>>>,
}

impl Family {
    pub fn add_channel(&self, channel: &Arc<Channel>) {
        let mut channels = lock(&self.channels);
        if channels.len() == channels.capacity() {
            channels.retain(|channel| channel.strong_count() > 0);
            let living = channels.len();
            channels.reserve(living);
        }
        channels.push(Arc::downgrade(channel));
    }

    /// Where a new worker of `vm` takes its steps from, if they are limited. The host's state evens out what
    /// it has left with what the workers have.
    pub fn share_steps(&self, vm: &mut Vm) -> Option<Arc<AtomicI64>> {
        if vm.contexts.slice.pool.is_none() {
            // Without a limit the count starts at the largest number.
            let own = Some(vm.steps_remaining()).filter(|&own| vm.counts_steps() && own < i64::MAX / 2)?;
            let given = ((own - self.steps.load(SeqCst)) / 2).max(0);
            self.steps.fetch_add(given, SeqCst);
            vm.set_steps_remaining(own - given);
        }
        Some(self.steps.clone())
    }
}

impl Drop for Family {
    /// Channels that wait in one another would keep each other alive.
    fn drop(&mut self) {
        for channel in lock(&self.channels).iter().filter_map(Weak::upgrade) {
            channel.discard_contents();
        }
    }
}

/// A worker, as the state that started it knows it.
pub struct Child {
    pub worker: Arc<Worker>,
    pub thread: JoinHandle<()>,
    /// A forked child has none of its parent's threads.
    pub process: u32,
}

impl Child {
    fn interrupt(&self, interrupt: impl FnOnce(&Worker)) {
        interrupt(&self.worker);
        self.thread.thread().unpark();
    }

    /// Waits for the thread, and warns of an error that no script can see any more.
    fn bury(self, vm: &mut Vm) {
        if self.process != std::process::id() {
            return std::mem::forget(self);
        }
        // The thread catches its own panics.
        let _ = self.thread.join();
        if let Some(text) = self.worker.unheard_error() {
            vm.warn(b"error in a worker that was not joined: ", true);
            vm.warn(&text, false);
        }
    }
}

/// One state's place in its family.
pub struct Member {
    pub recipe: Recipe,
    family: OnceCell<Arc<Family>>,
    pub is_worker: Cell<bool>,
    /// A worker has its starter's.
    pub reached_limit: RefCell<ReachedLimit>,
    children: RefCell<Vec<Child>>,
    /// The calls of `select` so far.
    pub selections: Cell<usize>,
}

impl Member {
    fn find(lua: &State) -> Option<Rc<Self>> {
        lua.host().workers.clone()?.downcast().ok()
    }

    /// That of a state in which one of the module's functions runs.
    pub fn of(vm: &mut Vm) -> Rc<Self> {
        Self::find(State::of(vm)).expect("only a state that has the module gets its functions")
    }

    /// The family, which a host's state founds on first need.
    pub fn family(&self, vm: &mut Vm) -> Arc<Family> {
        if self.family.get().is_none() {
            self.join_family(vm, Arc::default());
        }
        self.family.get().expect("it has just been set").clone()
    }

    pub fn join_family(&self, vm: &mut Vm, family: Arc<Family>) {
        vm.heap.join_group(&family.memory);
        vm.on_keyboard_interrupt = Some(|vm| {
            for child in Member::of(vm).children.borrow().iter() {
                child.interrupt(Worker::press_ctrl_c);
            }
        });
        self.family.get_or_init(|| family);
    }

    /// For the host's state: a limit that has stopped a worker, and of which it has yet to hear.
    pub fn take_reached_limit(&self) -> Option<Stop> {
        if self.is_worker.get() { None } else { lock(&self.reached_limit.borrow()).take() }
    }

    pub fn adopt(&self, child: Child) {
        self.children.borrow_mut().push(child);
    }

    /// Has one of its workers stop, and wants no error of it.
    pub fn dismiss(&self, worker: &Arc<Worker>) {
        if let Some(child) = self.children.borrow().iter().find(|child| Arc::ptr_eq(&child.worker, worker)) {
            child.interrupt(Worker::dismiss);
        }
    }

    /// Frees the threads of the workers that have finished, unless a script may yet ask for their error.
    pub fn bury_finished(&self, vm: &mut Vm) {
        let is_done = |child: &mut Child| {
            let has_handle = Arc::strong_count(&child.worker) > 1;
            child.worker.is_finished() && !(has_handle && child.worker.unheard_error().is_some())
        };
        let done: Vec<_> = self.children.borrow_mut().extract_if(.., is_done).collect();
        for child in done {
            child.bury(vm);
        }
    }
}

impl State {
    /// Lets `require` find the module.
    pub(crate) fn allow_workers(&mut self, recipe: Recipe) {
        let member = Member {
            recipe,
            family: OnceCell::new(),
            is_worker: Cell::new(false),
            reached_limit: RefCell::default(),
            children: RefCell::default(),
            selections: Cell::new(0),
        };
        self.host_mut().workers = Some(Rc::new(member) as Rc<dyn Any>);
        perilune_stdlib::settings(&mut self.vm).own_modules = Some(super::find_loader);
    }

    /// Has all its workers stop, and does not wait for them.
    pub(crate) fn cancel_workers(&self) {
        let Some(member) = Member::find(self) else { return };
        for child in member.children.borrow().iter() {
            child.interrupt(Worker::cancel);
        }
        // They and their own workers may still reach a limit as they end, which must not stop a later call.
        if !member.is_worker.get() {
            member.reached_limit.take();
        }
    }

    /// Cancels its workers and waits for them. A process that `is_exiting` waits for none that is still running,
    /// since that may be blocked in a read.
    pub(crate) fn end_workers(&mut self, is_exiting: bool) {
        self.cancel_workers();
        let Some(member) = Member::find(self) else { return };
        for child in member.children.take() {
            if !is_exiting || child.worker.is_finished() {
                child.bury(&mut self.vm);
            }
        }
    }
}
