//! Turning compiled frames into interpreter frames.

use super::activation::{self, Activation, Live};
use super::area::SpillArea;
use super::{frames, parking};
use crate::Jit;
use crate::code::Code;
use crate::ir::{FrameKind, Snapshot, ValueIndices, VirtualLayout, convention};
use perilune_vm::gc::OutOfMemory;
use perilune_vm::thread::{Frame, MAY_BAR_YIELDS, flag};
use perilune_vm::{Closure, Gc, Proto, Table, Thread, Upvalue, Value, Vm, builtins};
use smallvec::SmallVec;
use std::rc::Rc;

/// Materialises the activations of one thread, or of all.
pub fn materialize(jit: &Jit, vm: &mut Vm, only: Option<Thread>) {
    // New frames move those above them, so it matters that a thread's innermost activation comes first.
    for Live { activation, area } in activation::live(jit, vm, only) {
        activation.release();
        if let Some(area) = area {
            rebuild_chain(jit, vm, activation.thread, activation.frame_index, area, |code| {
                activation.pin(code)
            });
        }
    }
    parking::materialize(jit, vm, only);
}

/// Builds the frames of the spill areas from `innermost` outwards, in place of frame `first` of `thread`.
/// `pin` is given the code of those areas.
pub(super) fn rebuild_chain(
    jit: &Jit,
    vm: &mut Vm,
    thread: Thread,
    first: usize,
    innermost: SpillArea,
    mut pin: impl FnMut(Rc<Code>),
) {
    let mut chain = SmallVec::<[SpillArea; 4]>::new();
    let mut count = 0;
    let mut next = Some(innermost);
    while let Some(area) = next {
        if chain.last().is_none_or(|inner| inner.code_index() != area.code_index()) {
            pin(jit.code(area.code_index()));
        }
        chain.push(area);
        count += area.map().frames.len();
        next = area.parent(jit);
    }
    let read_in_place = jit.config.verify.then(|| {
        let depths = |area: &SpillArea| 0..area.map().frames.len();
        let views = |area| depths(area).map(move |depth| frames::view(jit, thread, first, area, depth));
        chain.iter().rev().flat_map(views).collect::<Vec<_>>()
    });
    // SAFETY: the loop below fills them.
    vm.force_allocation(|vm| unsafe { vm.insert_frames(thread, first + 1, count - 1) }.map(drop));
    let mut index = first;
    let mut caller = None;
    for area in chain.iter().rev() {
        Rebuilder::new(area).rebuild(vm, thread, &thread.frames()[index..], caller);
        index += area.map().frames.len();
        caller = Some(area.map().callee);
    }
    vm.thread_was_written(thread);
    if let Some(read) = read_in_place {
        frames::assert_agreement(thread, first, &read);
    }
}

/// The compiled caller of a frame that has left, and the slot of that frame.
pub(super) struct Parent {
    pub area: *const u64,
    pub func: usize,
}

/// Pushes the frames of one compiled function that is leaving by an exit.
#[inline]
pub(super) fn rebuild_exit(jit: &Jit, vm: &mut Vm, activation: &Activation, area: &SpillArea) -> Parent {
    let thread = activation.thread;
    let map = area.map();
    let caller = area.parent(jit).map(|parent| {
        let (wanted, flags) = parent.map().callee;
        (wanted, flags | flag::TO_DRIVER)
    });
    let height = thread.frames().len();
    let reused = usize::from(caller.is_none());
    if map.frames.len() > reused {
        vm.force_allocation(|vm| {
            // SAFETY: `rebuild` fills them.
            unsafe { vm.insert_frames(thread, height, map.frames.len() - reused) }.map(drop)
        });
    }
    let mut rebuilder = Rebuilder::new(area);
    let origin = rebuilder.rebuild(vm, thread, &thread.frames()[height - reused..], caller);
    thread.set_height(map.top.map_or(thread.frame().end(), |top| origin + rebuilder.word(top) as usize));
    let func = thread.frames()[height - reused].func.get() as usize;
    Parent { area: area.fixed_word(Snapshot::PARENT) as *const u64, func }
}

/// Makes what one area's snapshot describes.
struct Rebuilder<'a> {
    area: &'a SpillArea,
    /// The addresses of the objects that have been rebuilt.
    objects: SmallVec<[u64; 4]>,
}

impl<'a> Rebuilder<'a> {
    fn new(area: &'a SpillArea) -> Self {
        Self { area, objects: SmallVec::new() }
    }

    #[inline(always)]
    fn word(&self, index: u32) -> u64 {
        self.area.word(index).unwrap_or_else(|object| self.objects[object])
    }

    #[inline(always)]
    fn value(&self, [tag, bits]: ValueIndices) -> Value {
        // SAFETY: the builder recorded the two halves of one value.
        unsafe { Value::from_parts(self.word(tag) as u32, self.word(bits)) }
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
        let map = self.area.map();
        if !map.objects.is_empty() {
            self.rebuild_objects(vm);
        }
        let origin = thread.index_of(self.area.fixed_word(Snapshot::BASE) as *mut Value) - 1;
        let func = thread.index_of(self.area.fixed_word(Snapshot::ENTRY) as *mut Value) - 1;
        for &(position, halves) in &map.slots {
            thread.put(origin + position as usize, self.value(halves));
        }
        for &(position, upvalue) in &map.upvalues {
            // SAFETY: the map says that this value is an upvalue.
            let upvalue: Upvalue = unsafe { Gc::from_address(self.word(upvalue)) };
            let slot = origin + position as usize;
            thread.put(slot, upvalue.get());
            vm.force_allocation(|_| Vm::open_upvalue(thread, upvalue, thread.slot(slot)));
        }
        let tail = if self.word(Snapshot::ARGUMENTS as u32) & convention::TAIL != 0 { flag::TAIL } else { 0 };
        for (index, (frame, own)) in frames.iter().zip(&map.frames).enumerate() {
            let (wanted, flags) = if index > 0 {
                (own.wanted, 0)
            } else {
                caller.unwrap_or((frame.wanted.get(), frame.flags.get()))
            };
            frame.func.set(if index > 0 { origin as u32 + own.func } else { func as u32 });
            // SAFETY: on entry the code made sure of room for all of its frames.
            unsafe { frame.base.set_unchecked(origin as u32 + own.base) };
            frame.wanted.set(wanted);
            frame.flags.set(flags | own.flags | if index == 0 { tail } else { 0 });
            self.fill_frame(frame, own.kind);
            if frame.has(flag::BARS_YIELDS) {
                thread.unyieldable.update(|count| count | MAY_BAR_YIELDS);
            }
        }
        origin
    }

    #[inline]
    fn fill_frame(&self, frame: &Frame, kind: FrameKind) {
        let base = frame.base.get();
        let (continuation, callee, handler): (perilune_vm::Continuation, _, _) = match kind {
            FrameKind::Lua { closure, proto, pc } => {
                // SAFETY: the map says what these are, and code keeps the functions that it has inlined.
                let (closure, proto): (Closure, Proto) =
                    unsafe { (Gc::from_address(self.word(closure)), Gc::from_address(proto)) };
                // SAFETY: a function that was compiled has run, and `pc` is one of its instructions.
                unsafe {
                    frame.closure.set_unchecked(Some(closure));
                    frame.pc.set_unchecked(proto.pc_at(pc as usize));
                }
                return frame.context.set([self.area.map().results as usize, 0]);
            }
            FrameKind::Pcall => (builtins::finish_pcall, base, 0),
            FrameKind::ToString => (builtins::finish_tostring, 0, 0),
            FrameKind::Xpcall => (builtins::finish_xpcall, base + 1, base),
        };
        frame.continuation.set(Some(continuation));
        frame.callee.set(callee);
        frame.handler.set(handler);
    }

    /// Objects may refer to each other, so all are made before any is filled. Closures come last,
    /// since they are made with their upvalues.
    fn rebuild_objects(&mut self, vm: &mut Vm) {
        let objects = &self.area.map().objects;
        self.objects.resize(objects.len(), 0);
        for closures in [false, true] {
            for (index, (_, layout, fields)) in objects
                .iter()
                .enumerate()
                .filter(|(_, object)| matches!(object.1, VirtualLayout::Closure { .. }) == closures)
            {
                self.objects[index] = vm.force_allocation(|vm| self.allocate(vm, *layout, fields));
            }
        }
        for (&address, (_, layout, fields)) in self.objects.iter().zip(objects) {
            match *layout {
                VirtualLayout::Table { shape, capacity, border, flags, .. } => {
                    let values: SmallVec<[Value; 8]> = fields.iter().map(|&pair| self.value(pair)).collect();
                    // SAFETY: it has just been allocated by this layout.
                    let table: Table = unsafe { Gc::from_address(address) };
                    vm.fill_slots(table, shape, &values[1 + usize::from(capacity)..]);
                    // SAFETY: the builder has kept the layout's shape in agreement with its metatable.
                    unsafe { table.meta.set_unchecked(values[0].as_table()) };
                    vm.force_allocation(|vm| vm.set_list(table, 0, &values[1..=border.into()]));
                    // SAFETY: and its flags with its elements.
                    unsafe { table.flags.set_unchecked(flags) };
                }
                VirtualLayout::Upvalue { .. } => {
                    // SAFETY: as for a table.
                    vm.assign_upvalue(unsafe { Gc::from_address(address) }, self.value(fields[0]))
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
            VirtualLayout::Closure { proto } => {
                // SAFETY: code keeps the functions that it makes closures of.
                let proto = unsafe { Gc::from_address(proto) };
                // SAFETY: the fields of a closure are upvalues, and virtual ones have been allocated.
                let upvalue = |index: usize| unsafe { Gc::from_address(self.word(fields[index][1])) };
                vm.new_closure(proto, |_, index| Ok(upvalue(index))).map(Closure::address)
            }
        }
    }
}
