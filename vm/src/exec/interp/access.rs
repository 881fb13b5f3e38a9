//! Table instructions: their inline caches, and what happens when those miss.

use super::PLAIN;
use super::registers::Registers;
use super::slow::{clear_frame, collect_above, store_result};
use crate::exec::fault::Fault;
use crate::object::code::Insn;
use crate::object::code::constructor::{Constructor, Room};
use crate::object::code::profile::{Case, Site, seen};
use crate::object::members::is_accessor;
use crate::object::shape::ShapeWord;
use crate::object::table::PINNED;
use crate::object::thread::Frame;
use crate::object::value::tag;
use crate::{Result, Str, Table, Value, Vm};
use perilune_bytecode::{Event, Op};

#[inline(always)]
pub(super) fn cached_field(object: Value, insn: &Insn) -> Option<Value> {
    let table = object.as_table().filter(|table| table.shape.get().0 == insn.extra.get())?;
    // SAFETY: the cache holds a slot of that shape.
    Some(unsafe { table.slot(insn.c.get().into()) }).filter(|value| !value.is_nil())
}

/// Finds a field without calling anything, once the instruction has a site.
#[inline(never)]
pub(super) fn look_up_field<const MODE: u8>(vm: &mut Vm, insn: &Insn, object: Value) -> Option<Value> {
    // SAFETY: field instructions have sites.
    let site = unsafe { insn.site_unchecked() }?;
    let key = site.key?;
    let Some(table) = object.as_table() else {
        if MODE != PLAIN {
            insn.note(if object.is(tag::STRING) { seen::STRINGS } else { seen::OTHER });
        }
        let handler = Some(vm.metamethod(object, Event::Index)).filter(|handler| !handler.is_nil())?;
        return match vm.member(handler, key) {
            Some(member) => Some(member).filter(|&member| !is_accessor(member)),
            None => vm.inherited(handler, key),
        };
    };
    let shape = table.shape.get();
    let own = match vm.shapes.slot_of(shape, key) {
        Some(slot) => {
            insn.extra.set(shape.0);
            insn.c.set(slot as u16);
            // SAFETY: the slot is the shape's.
            unsafe { table.slot(slot) }
        }
        None => table.get_open(key),
    };
    if !own.is_nil() {
        if MODE != PLAIN {
            vm.record_case(site, Case::hit(shape));
        }
        return Some(own);
    }
    let handler = table.metatable().map_or(Value::NIL, |meta| vm.meta_event(meta, Event::Index));
    if MODE != PLAIN {
        vm.record_case(site, Case::miss(shape, table.metatable(), handler));
    }
    vm.inherited(handler, key)
}

/// The accessor and key, if a field instruction that has a site means a userdata's accessor.
#[inline(always)]
fn accessor(vm: &Vm, insn: &Insn, object: Value, event: Event) -> Option<(Value, Str)> {
    let handler = vm.meta_event(object.as_userdata()?.metatable()?, event);
    // SAFETY: field instructions have sites.
    let key = unsafe { insn.site_unchecked() }?.key?;
    vm.member(handler, key).filter(|&member| is_accessor(member)).map(|accessor| (accessor, key))
}

/// The key of the running field instruction.
pub(super) fn field_key(vm: &Vm) -> Value {
    let frame = vm.thread.frame();
    let proto = frame.closure().proto;
    let source = proto.source.code[frame.current_pc()];
    match source.op() {
        Op::SetTabUp | Op::SetField => proto.constants[source.b()],
        Op::Method if !source.k() => Registers::of(vm.thread).nth(source.c()),
        _ => proto.constants[source.c()],
    }
}

/// The site of a field instruction. Code that runs once gets none, unless the JIT is that eager.
fn field_site<'a>(vm: &mut Vm, insn: &'a Insn, key: Value) -> Option<&'a Site> {
    let key = key.as_string().filter(|key| key.is_short())?;
    let is_first_run = insn.profile.get() & seen::RUN == 0 && vm.feedback.thresholds.calls > 8;
    insn.note(seen::RUN);
    if is_first_run { None } else { vm.site_of(insn, Some(key)) }
}

#[inline(never)]
pub(super) fn get_field(vm: &mut Vm, insn: &Insn, object: Value) -> Result<()> {
    if let Some((getter, key)) = accessor(vm, insn, object, Event::Index) {
        clear_frame(vm);
        let value = vm.call_accessor(getter, [object, key.into()])?;
        store_result(vm, insn, value);
        return Ok(());
    }
    let key = field_key(vm);
    let is_constant = insn.k || insn.op != crate::object::code::Exec::Method;
    if insn.data.get() == 0 && is_constant && field_site(vm, insn, key).is_some() {
        look_up_field::<{ super::PROFILING }>(vm, insn, object);
    }
    get_key(vm, insn, object, key)
}

/// The value that `SetField` or `SetTabUp` stores.
#[inline(always)]
pub(super) fn field_operand(frame: &Frame, registers: Registers, insn: &Insn) -> Value {
    let constants = || Registers(frame.closure().proto.constants.as_ptr().cast_mut());
    (if insn.k { constants() } else { registers }).get(insn.c.get())
}

/// Whether a store under an absent key is a raw one.
#[inline(always)]
fn has_no_newindex(table: Table) -> bool {
    table.metatable().is_none_or(|meta| !meta.shape.get().has(ShapeWord::NEWINDEX))
}

#[inline(always)]
pub(super) fn store_cached(vm: &mut Vm, insn: &Insn, object: Value, value: Value) -> bool {
    let Some(table) = object.as_table() else { return false };
    let slot = usize::from(insn.b.get());
    // SAFETY: the cache holds a slot of that shape.
    if table.shape.get().0 == insn.extra.get() && unsafe { !table.slot(slot).is_nil() } {
        // SAFETY: as above.
        unsafe { vm.store_slot(table, slot, value) };
        return true;
    }
    store_by_case(vm, insn, table, value)
}

/// Stores into a nil slot, a new one, or a table of another shape that the site has seen.
#[inline(never)]
fn store_by_case(vm: &mut Vm, insn: &Insn, table: Table, value: Value) -> bool {
    // SAFETY: field instructions have sites.
    let Some(site) = (unsafe { insn.site_unchecked() }) else { return false };
    let shape = table.shape.get();
    let cases = site.cases.borrow();
    let Some(case) = cases.iter().find(|case| case.shape == shape && case.hit) else { return false };
    let is_full = case.slot >= table.slot_capacity.get();
    if !has_no_newindex(table) || (is_full && vm.make_room_for_field(table, value).is_err()) {
        return false;
    }
    table.shape.set(case.next);
    // SAFETY: the case holds a slot of that shape, and there is room for it.
    unsafe { vm.store_slot(table, case.slot.into(), value) };
    true
}

#[inline(never)]
pub(super) fn set_field(vm: &mut Vm, insn: &Insn, object: Value, value: Value) -> Result<()> {
    if let Some((setter, key)) = accessor(vm, insn, object, Event::NewIndex) {
        insn.note(seen::OTHER);
        clear_frame(vm);
        return vm.call_accessor(setter, [object, key.into(), value]).map(drop);
    }
    let key = field_key(vm);
    let site = field_site(vm, insn, key);
    let key = key.as_string().expect("field keys are strings");
    clear_frame(vm);
    let Some(table) =
        object.as_table().filter(|&table| has_no_newindex(table) || !vm.get_str(table, key).is_nil())
    else {
        insn.note(seen::OTHER);
        return vm.set_index_constant(object, key, value);
    };
    let before = table.shape.get();
    vm.retrying(|vm| vm.set_constant_key(table, key, value))?;
    if let Some(site) = site {
        learn_store(vm, insn, site, (before, table), key);
    }
    Ok(())
}

/// A case that is not a hit is one that has no slot, or that must be seen by a watchpoint.
fn learn_store(vm: &mut Vm, insn: &Insn, site: &Site, (before, table): (ShapeWord, Table), key: Str) {
    let after = table.shape.get();
    let slot = vm.shapes.slot_of(after, key);
    if before.has(ShapeWord::WATCHED) && !key.is_volatile() {
        return insn.note(seen::OTHER_KEY);
    }
    let Some(slot) = slot else {
        return vm.record_case(site, Case { hit: false, ..Case::hit(before) });
    };
    vm.record_case(site, Case { next: after, slot: slot as u8, ..Case::hit(before) });
    if before == after {
        insn.extra.set(before.0);
        insn.b.set(slot as u16);
    }
    if !has_no_newindex(table) {
        insn.note(seen::METATABLE);
    }
}

#[inline(always)]
pub(super) fn element(object: Value, key: Value) -> Option<Value> {
    let table = object.as_table()?;
    Some(table.element(table.array_index(key.as_int()?)?)).filter(|value| !value.is_nil())
}

fn kind_of_key(key: Value) -> u32 {
    match key.tag() {
        tag::INT => seen::OTHER_INT,
        tag::STRING => seen::STRINGS,
        _ => seen::OTHER_KEY,
    }
}

/// Finds a key without a metamethod, and tells how for the profile.
#[inline(never)]
pub(super) fn look_up_key(vm: &Vm, object: Value, key: Value) -> Option<(Value, u32)> {
    let table = object.as_table()?;
    let value = vm.raw_get(table, key);
    let in_array = key.as_int().is_some_and(|key| table.array_index(key).is_some());
    let how = if in_array { seen::EDGE } else { kind_of_key(key) };
    match table.metatable() {
        Some(meta) if value.is_nil() => {
            let handler = vm.meta_event(meta, Event::Index);
            let short = key.as_string().filter(|key| key.is_short());
            let value = if handler.is_nil() { handler } else { vm.inherited(handler, short?)? };
            Some((value, how | seen::METATABLE))
        }
        _ => Some((value, how)),
    }
}

#[inline(never)]
pub(super) fn get_key(vm: &mut Vm, insn: &Insn, object: Value, key: Value) -> Result<()> {
    use crate::object::code::Exec::{GetI, GetTable};
    if matches!(insn.op, GetI | GetTable) {
        insn.note(if object.is(tag::TABLE) { kind_of_key(key) | seen::METATABLE } else { seen::OTHER });
    }
    clear_frame(vm);
    let value = vm.index(object, key)?;
    store_result(vm, insn, value);
    Ok(())
}

/// Overwrites or appends an array element, and tells which.
#[inline(always)]
pub(super) fn store_element(vm: &mut Vm, object: Value, key: Value, value: Value) -> Option<u32> {
    let table = object.as_table().filter(|&table| !value.is_nil() && has_no_newindex(table))?;
    let index = (key.as_int()? as u64).wrapping_sub(1);
    let how = if index < u64::from(table.border.get()) {
        seen::ARRAY
    } else if table.try_extend(index) {
        seen::EDGE
    } else {
        return None;
    };
    vm.store_element(table, index as usize, value);
    Some(if table.metatable().is_some() { how | seen::METATABLE } else { how })
}

#[inline(never)]
pub(super) fn set_key<const MODE: u8>(
    vm: &mut Vm,
    insn: &Insn,
    object: Value,
    key: Value,
    value: Value,
) -> Result<()> {
    clear_frame(vm);
    let is_valid = !key.is_nil() && !key.as_float().is_some_and(f64::is_nan);
    let Some(table) = object.as_table().filter(|&table| is_valid && has_no_newindex(table)) else {
        insn.note(seen::OTHER);
        return vm.set_index(object, key, value);
    };
    if MODE != PLAIN {
        let next = i64::from(table.border.get()) + 1;
        let how = match key.as_int() {
            Some(key) if key == next && !value.is_nil() && !table.has_flag(PINNED) => seen::EDGE,

            _ => kind_of_key(key),
        };
        insn.note(value.tag() | how | if table.metatable().is_some() { seen::METATABLE } else { 0 });
    }
    vm.retrying(|vm| vm.set_valid_key(table, key, value))
}

#[inline(never)]
pub(super) fn new_table_quickly(vm: &mut Vm, insn: &Insn) -> Option<Table> {
    let room = Constructor(insn).room().filter(|_| Constructor(insn).skip_run())?;
    let table = vm.new_table_with_room(room).ok();
    // A collection is better run here than at the next poll, which takes stale registers for live.
    table.filter(|_| vm.signals.pending() & crate::Signals::COLLECT == 0)
}

#[inline(never)]
pub(super) fn new_table(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let (frame, constructor) = (vm.thread.frame(), Constructor(insn));
    constructor.learn(vm);
    let from_source = || Room::of(&frame.closure().proto.source, frame.current_pc(), insn);
    let room = constructor.room().unwrap_or_else(from_source);
    clear_frame(vm);
    let table = vm.retrying(|vm| vm.new_table_with_room(room))?;
    constructor.watch(vm, table);
    Registers::of(vm.thread).set(insn.a, table);
    collect_above(vm, insn.a);
    super::slow::skip_operand(vm);
    Ok(())
}

#[inline(never)]
pub(super) fn set_list(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let (thread, frame) = (vm.thread, vm.thread.frame());
    let slot = thread.index_of(Registers::of(thread).at(insn.a));
    let count =
        if insn.b.get() == 0 { thread.height().saturating_sub(slot + 1) } else { insn.b.get().into() };
    let high = if insn.k { frame.closure().proto.source.code[frame.current_pc() + 1].ax() << 8 } else { 0 };
    thread.set_height((slot + 1 + count).max(frame.end()));
    let Some(table) = thread.get(slot).as_table() else {
        return Err(vm.fault(Fault::Index(thread.get(slot))));
    };
    vm.retrying(|vm| {
        vm.set_list(table, high + usize::from(insn.c.get()), thread.slots(slot + 1..slot + 1 + count))
    })?;
    if insn.k {
        super::slow::skip_operand(vm);
    }
    Ok(())
}
