//! Turning compiled frames into interpreter frames.

use super::{Runtime, parking};
use crate::Jit;
use crate::code::Code;
use crate::ir::{FrameKind, Snapshot, ValueIndices, VirtualLayout, convention};
use crate::lower::{Operand, Site};
use perilune_vm::gc::OutOfMemory;
use perilune_vm::thread::{Frame, flag};
use perilune_vm::tier::{Activations, Step};
use perilune_vm::{Closure, Gc, Proto, Result, Table, Thread, Upvalue, Value, Vm, builtins};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell, RefMut};
use std::cmp::Reverse;
use std::rc::Rc;

/// A run of compiled frames that call each other directly. The outermost one stands in the thread's
/// frames, as the interpreter pushed it; the rest are in no list until they are materialised.
pub struct Activation {
    previous: *const Activation,
    /// The innermost spill area of the previous activation.
    previous_area: *const u64,
    thread: Thread,
    frame_index: usize,
    abandoned: Cell<bool>,
    /// Its frames had been parked, so they return to a caller that needs no register preserved.
    pub(super) is_resumed: Cell<bool>,
    /// What the interpreter does once an abandoned activation has returned.
    pub(super) outcome: Cell<Result<Step>>,
    /// The code that abandoned frames have yet to return through.
    pinned: RefCell<Option<SmallVec<[Rc<Code>; 2]>>>,
}

impl Activation {
    #[inline]
    pub(super) fn new(runtime: &Runtime, thread: Thread) -> Self {
        Self {
            previous: runtime.activation.get(),
            previous_area: runtime.top_area.get(),
            thread,
            frame_index: thread.frames().len() - 1,
            abandoned: Cell::new(false),
            is_resumed: Cell::new(false),
            outcome: Cell::new(Ok(Step::Continue)),
            pinned: RefCell::default(),
        }
    }

    #[inline]
    pub(super) fn is_abandoned(&self) -> bool {
        self.abandoned.get()
    }

    /// Notes that it no longer has frames outside the thread's.
    #[inline]
    pub(super) fn release(&self) {
        if !self.abandoned.replace(true) {
            self.thread.activations.set(self.thread.activations.get() - 1);
        }
    }

    /// Has it end with `outcome`, while the thread goes on counting its frames, which are parked.
    #[inline]
    pub(super) fn end_parked(&self, outcome: Result<Step>) {
        self.abandoned.set(true);
        self.outcome.set(outcome);
    }

    fn pin(&self, code: Rc<Code>) {
        let mut pinned = RefMut::map(self.pinned.borrow_mut(), Option::get_or_insert_default);
        if pinned.last().is_none_or(|last| !Rc::ptr_eq(last, &code)) {
            pinned.push(code);
        }
    }

    #[inline]
    pub(super) fn leave(&self, runtime: &Runtime) {
        self.release();
        runtime.activation.set(self.previous);
        runtime.top_area.set(self.previous_area);
    }
}

/// The code that a spill area belongs to, and the site that it is at.
pub(super) fn site_of(jit: &Jit, area: *const u64) -> (Rc<Code>, usize) {
    // SAFETY: compiled code heads an area before it hands it out.
    let header = unsafe { area.read() };
    (jit.code((header >> 32) as usize), header as u32 as usize)
}

/// What the frame with this area wants of its callee; none if the area is null.
pub(super) fn callee_of(jit: &Jit, area: *const u64) -> Option<(i32, u32)> {
    let (code, site) = (!area.is_null()).then(|| site_of(jit, area))?;
    Some(code.sites[site].map.callee)
}

/// The activations of a context that still have compiled frames, from `innermost` outwards, each with
/// its innermost spill area.
fn live_activations<'a>(
    innermost: *const Activation,
    area: *const u64,
) -> impl Iterator<Item = (&'a Activation, *const u64)> {
    // SAFETY: activations are locals of calls in progress, and unlink themselves.
    let link = |activation: *const Activation, area| Some((unsafe { activation.as_ref() }?, area));
    std::iter::successors(link(innermost, area), move |(inner, _)| link(inner.previous, inner.previous_area))
        .filter(|(activation, _)| !activation.is_abandoned())
}

/// Materialises the activations of one thread, or of all.
pub fn materialize(jit: &Jit, vm: &mut Vm, only: Option<Thread>) {
    let running = |thread: Thread| thread.activations.get() - u32::from(thread.parked.get() != 0);
    let current = live_activations(jit.runtime.activation.get(), jit.runtime.top_area.get());
    let suspended = vm.contexts.suspended_activations().flat_map(|Activations([activation, area])| {
        live_activations(activation as *const Activation, area as *const u64)
    });
    let mut chosen: SmallVec<[_; 4]> = current
        .chain(suspended)
        .filter(|(activation, _)| only.is_none_or(|thread| thread == activation.thread))
        .take(only.map_or(usize::MAX, |thread| running(thread) as usize))
        .collect();
    // New frames move those above them, so a thread's innermost activation comes first.
    chosen.sort_unstable_by_key(|(activation, _)| Reverse(activation.frame_index));
    for (activation, area) in chosen {
        activation.release();
        rebuild_chain(jit, vm, activation.thread, activation.frame_index, area, |code| activation.pin(code));
    }
    parking::materialize(jit, vm, only);
}

/// Builds the frames of the spill areas from `area` outwards, in place of frame `index` of `thread`.
/// `pin` is given the code of each area.
pub(super) fn rebuild_chain(
    jit: &Jit,
    vm: &mut Vm,
    thread: Thread,
    mut index: usize,
    mut area: *const u64,
    mut pin: impl FnMut(Rc<Code>),
) {
    let mut chain: SmallVec<[(Rc<Code>, usize, *const u64); 4]> = SmallVec::new();
    while !area.is_null() {
        let (code, site) = site_of(jit, area);
        let parent = Reader::new(&code.sites[site], area).word(Snapshot::PARENT as u32) as *const u64;
        chain.push((code, site, std::mem::replace(&mut area, parent)));
    }
    let Some(count) =
        chain.iter().map(|(code, site, _)| code.sites[*site].map.frames.len()).sum::<usize>().checked_sub(1)
    else {
        return;
    };
    let mut caller = None;
    vm.insisting(|vm| vm.insert_frames(thread, index + 1, count).map(drop));
    for (code, site, area) in chain.into_iter().rev() {
        let site = &code.sites[site];
        Reader::new(site, area).rebuild(vm, thread, &thread.frames()[index..], caller);
        (index, caller) = (index + site.map.frames.len(), Some(site.map.callee));
        pin(code);
    }
    vm.thread_was_written(thread);
}

/// The compiled caller of a frame that has left, and the slot of that frame.
pub(super) struct Parent {
    pub area: *const u64,
    pub func: usize,
}

/// Pushes the frames of one compiled function that is leaving by an exit.
#[inline]
pub(super) fn rebuild_exit(
    jit: &Jit,
    vm: &mut Vm,
    activation: &Activation,
    site: &Site,
    area: *const u64,
) -> Parent {
    let (mut reader, thread) = (Reader::new(site, area), activation.thread);
    let parent = reader.word(Snapshot::PARENT as u32) as *const u64;
    let caller = callee_of(jit, parent).map(|(wanted, flags)| (wanted, flags | flag::TO_DRIVER));
    let (height, reused) = (thread.frames().len(), usize::from(caller.is_none()));
    if site.map.frames.len() > reused {
        vm.insisting(|vm| vm.insert_frames(thread, height, site.map.frames.len() - reused).map(drop));
    }
    let origin = reader.rebuild(vm, thread, &thread.frames()[height - reused..], caller);
    thread.set_height(site.map.top.map_or(thread.frame().end(), |top| origin + reader.word(top) as usize));
    Parent { area: parent, func: thread.frames()[height - reused].func.get() as usize }
}

/// Reads one site's values.
struct Reader<'a> {
    site: &'a Site,
    area: *const u64,
    /// The addresses of the objects that have been rebuilt.
    objects: SmallVec<[u64; 4]>,
}

impl<'a> Reader<'a> {
    fn new(site: &'a Site, area: *const u64) -> Self {
        Self { site, area, objects: SmallVec::new() }
    }

    #[inline]
    fn word(&self, index: u32) -> u64 {
        match self.site.operands[index as usize] {
            Operand::Constant(bits) => bits,
            // SAFETY: compiled code has stored this word of its area.
            Operand::Spilled(slot) => unsafe { self.area.add(slot as usize).read() },
            Operand::Object(index) => self.objects[index as usize],
        }
    }

    #[inline]
    fn value(&self, [tag, bits]: ValueIndices) -> Value {
        // SAFETY: the builder recorded the two halves of one value.
        unsafe { Value::from_parts(self.word(tag) as u32, self.word(bits)) }
    }

    fn object<T>(address: u64) -> Gc<T> {
        // SAFETY: callers know from the map what the address is that of.
        unsafe { Gc::from_address(address) }
    }

    /// Writes the slots and fills `frames`. Without a `caller` the first keeps what the interpreter
    /// gave it. Returns the slot of position zero.
    #[inline]
    fn rebuild(
        &mut self,
        vm: &mut Vm,
        thread: Thread,
        frames: &[Frame],
        caller: Option<(i32, u32)>,
    ) -> usize {
        let map = &*self.site.map;
        if !map.objects.is_empty() {
            self.rebuild_objects(vm);
        }
        let [origin, func] = [Snapshot::BASE, Snapshot::ENTRY]
            .map(|index| thread.index_of(self.word(index as u32) as *mut Value) - 1);
        map.slots
            .iter()
            .for_each(|&(position, pair)| thread.put(origin + position as usize, self.value(pair)));
        for &(position, upvalue) in &map.upvalues {
            let (upvalue, slot): (Upvalue, _) =
                (Self::object(self.word(upvalue)), origin + position as usize);
            thread.put(slot, upvalue.get());
            vm.insisting(|_| Vm::open_upvalue(thread, upvalue, thread.slot(slot)));
        }
        let tail = if self.word(Snapshot::ARGUMENTS as u32) & convention::TAIL != 0 { flag::TAIL } else { 0 };
        for (index, (frame, own)) in frames.iter().zip(&map.frames).enumerate() {
            let (wanted, flags) = if index > 0 {
                (own.wanted, 0)
            } else {
                caller.unwrap_or((frame.wanted.get(), frame.flags.get()))
            };
            frame.func.set(if index > 0 { origin as u32 + own.func } else { func as u32 });
            frame.base.set(origin as u32 + own.base);
            frame.wanted.set(wanted);
            frame.flags.set(flags | own.flags | if index == 0 { tail } else { 0 });
            self.fill_frame(frame, own.kind);
        }
        origin
    }

    #[inline]
    fn fill_frame(&self, frame: &Frame, kind: FrameKind) {
        let base = frame.base.get();
        let (continuation, callee, handler): (perilune_vm::Continuation, _, _) = match kind {
            FrameKind::Lua { closure, proto, pc } => {
                frame.closure.set(Some(Self::object(self.word(closure))));
                frame.context.set([self.site.map.results as usize, 0]);
                return frame.pc.set(Proto::pc_at(Self::object(proto), pc as usize));
            }
            FrameKind::Pcall => (builtins::finish_pcall, base, 0),
            FrameKind::Xpcall => (builtins::finish_xpcall, base + 1, base),
        };
        frame.continuation.set(Some(continuation));
        frame.callee.set(callee);
        frame.handler.set(handler);
    }

    /// Objects may refer to each other, so all are made before any is filled. Closures come last,
    /// since they are made with their upvalues.
    fn rebuild_objects(&mut self, vm: &mut Vm) {
        let objects = &self.site.map.objects;
        self.objects.resize(objects.len(), 0);
        for closures in [false, true] {
            for (index, (_, layout, fields)) in objects
                .iter()
                .enumerate()
                .filter(|(_, object)| matches!(object.1, VirtualLayout::Closure { .. }) == closures)
            {
                self.objects[index] = vm.insisting(|vm| self.allocate(vm, *layout, fields));
            }
        }
        for (&address, (_, layout, fields)) in self.objects.iter().zip(objects) {
            match *layout {
                VirtualLayout::Table { shape, capacity, border, flags, .. } => {
                    let values: SmallVec<[Value; 8]> = fields.iter().map(|&pair| self.value(pair)).collect();
                    let table: Table = Self::object(address);
                    vm.fill_slots(table, shape, &values[1 + usize::from(capacity)..]);
                    table.meta.set(values[0].as_table());
                    vm.insisting(|vm| vm.set_list(table, 0, &values[1..=border.into()]));
                    table.flags.set(flags);
                }
                VirtualLayout::Upvalue { .. } => {
                    vm.assign_upvalue(Self::object(address), self.value(fields[0]))
                }
                VirtualLayout::Closure { .. } => {}
            }
        }
    }

    fn allocate(
        &self,
        vm: &mut Vm,
        layout: VirtualLayout,
        fields: &[ValueIndices],
    ) -> Result<u64, OutOfMemory> {
        match layout {
            VirtualLayout::Table { slot_capacity, capacity, .. } => {
                vm.new_table_with(capacity.into(), slot_capacity.into()).map(Table::address)
            }
            VirtualLayout::Upvalue { flags } => vm.new_upvalue(Value::NIL, flags).map(Upvalue::address),
            VirtualLayout::Closure { proto } => vm
                .new_closure(Self::object(proto), |_, index| Ok(Self::object(self.word(fields[index][1]))))
                .map(Closure::address),
        }
    }
}

/// See [`Jit::is_running`].
pub fn is_on_top(jit: &Jit, thread: Thread) -> bool {
    // SAFETY: as in `live_activations`.
    unsafe { jit.runtime.activation.get().as_ref() }.is_some_and(|activation| {
        !activation.is_abandoned() && activation.thread == thread && activation.frame_index == thread.depth()
    })
}

/// See [`Jit::hidden_frames`].
pub fn hidden_frames(jit: &Jit, thread: Thread, most: usize) -> Vec<(usize, crate::Position)> {
    let mut found = Vec::new();
    for (activation, mut area) in live_activations(jit.runtime.activation.get(), jit.runtime.top_area.get()) {
        while !area.is_null() && activation.thread == thread && found.len() < most {
            let (code, site) = site_of(jit, area);
            for frame in code.sites[site].map.frames.iter().rev() {
                if let FrameKind::Lua { proto, pc, .. } = frame.kind {
                    let proto: Proto = Reader::object(proto);
                    found.push((
                        activation.frame_index,
                        (proto.source.clone(), pc.saturating_sub(1) as usize),
                    ));
                }
            }
            area = Reader::new(&code.sites[site], area).word(Snapshot::PARENT as u32) as *const u64;
        }
    }
    found
}
