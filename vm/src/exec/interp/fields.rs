//! Loads and stores under constant keys: their inline caches, and what happens when those miss.

use super::running::{nth_register, store_result};
use super::{PLAIN, PROFILING, elements};
use crate::object::code::profile::{Observation, Repeated, Site, seen};
use crate::object::code::{Exec, FieldLoad, FieldStore, SiteHolder};
use crate::object::members::is_accessor;
use crate::object::shape::ShapeWord;
use crate::object::table::{Field, Transition};
use crate::object::value::tag;
use crate::{Result, Str, Table, Value, Vm};
use perilune_bytecode::{Event, Op};
use std::hint::cold_path;

#[inline(always)]
pub(super) fn load_cached(load: FieldLoad<'_>, object: Value) -> Option<Value> {
    let table = object.as_table()?;
    let value = load.cached_field(table)?.get();
    if value.is_nil() {
        cold_path();
        return table.metatable().is_none().then_some(value);
    }
    Some(value)
}

/// The same for a method, which is more often one of a class.
#[inline(always)]
pub(super) fn load_method(load: FieldLoad<'_>, object: Value) -> Option<Value> {
    let table = object.as_table()?;
    match load.cached_field(table) {
        Some(field) => Some(field.get()).filter(|value| !value.is_nil()),
        None => load.holder().site()?.take_shortcut(table),
    }
}

/// Finds a field without calling anything, once the instruction has a site.
#[inline(never)]
pub(super) fn look_up<const MODE: u8>(vm: &mut Vm, load: FieldLoad<'_>, object: Value) -> Option<Value> {
    let site = load.holder().site()?;
    let key = site.key?;
    let Some(table) = object.as_table() else { return look_up_in_other::<MODE>(vm, load, object, key) };
    if site.megamorphic.get() {
        return vm.cached_field(table, key).or_else(|| inherited(vm, object, key));
    }
    match site.repeat_load(table, key) {
        Some(Repeated::Own(field)) => {
            load.cache(field);
            Some(field.get())
        }
        Some(Repeated::Value(value)) => Some(value),
        Some(Repeated::Handler(handler)) => inherited(vm, handler, key),
        None => look_up_and_record(vm, load, site, table, key),
    }
}

#[inline(never)]
fn inherited(vm: &Vm, handler: Value, key: Str) -> Option<Value> {
    vm.inherited(handler, key)
}

#[inline(never)]
fn look_up_in_other<const MODE: u8>(vm: &Vm, load: FieldLoad<'_>, object: Value, key: Str) -> Option<Value> {
    if MODE != PLAIN {
        load.note(if object.is(tag::STRING) { seen::STRINGS } else { seen::OTHER });
    }
    let handler = Some(vm.metamethod(object, Event::Index)).filter(|handler| !handler.is_nil())?;
    match vm.member(handler, key) {
        Some(member) => Some(member).filter(|&member| !is_accessor(member)),
        None => vm.inherited(handler, key),
    }
}

#[inline(never)]
fn look_up_and_record(
    vm: &mut Vm,
    load: FieldLoad<'_>,
    site: &Site,
    table: Table,
    key: Str,
) -> Option<Value> {
    let field = table.field(&vm.shapes, key);
    if let Some(field) = field {
        load.cache(field);
    }
    let own = field.map_or_else(|| table.get_open(key), Field::get);
    if !own.is_nil() {
        vm.record_case(site, Observation::own(table, field));
        return Some(own);
    }
    let handler = table.metatable().map_or(Value::NIL, |meta| vm.meta_event(meta, Event::Index));
    vm.record_case(site, Observation::inherited(&vm.shapes, table, key, handler));
    vm.inherited(handler, key)
}

/// The accessor and key, if a field instruction that has a site means a userdata's accessor.
#[inline(always)]
fn accessor(vm: &Vm, holder: SiteHolder<'_>, object: Value, event: Event) -> Option<(Value, Str)> {
    let handler = vm.meta_event(object.as_userdata()?.metatable()?, event);
    let key = holder.site()?.key?;
    vm.member(handler, key).filter(|&member| is_accessor(member)).map(|accessor| (accessor, key))
}

/// The key of the running field instruction.
pub(super) fn field_key(vm: &Vm) -> Value {
    let frame = vm.thread.frame();
    let proto = frame.closure().proto;
    let source = proto.source.code[frame.current_pc()];
    match source.op() {
        Op::SetTabUp | Op::SetField => proto.constants[source.b()],
        Op::Method if !source.k() => nth_register(vm, source.c()),
        _ => proto.constants[source.c()],
    }
}

/// The site of a field instruction. Code that runs once gets none, unless the JIT is that eager.
fn field_site<'a>(vm: &mut Vm, holder: SiteHolder<'a>, key: Value) -> Option<&'a Site> {
    let key = key.as_string().filter(|key| key.is_interned())?;
    let is_first_run = holder.profile.get() & seen::RUN == 0 && vm.feedback.thresholds.calls > 8;
    holder.note(seen::RUN);
    if is_first_run { None } else { vm.site_of(holder, Some(key)) }
}

#[inline(never)]
pub(super) fn load(vm: &mut Vm, load: FieldLoad<'_>, object: Value) -> Result<()> {
    if let Some((getter, key)) = accessor(vm, load.holder(), object, Event::Index) {
        vm.thread.set_top_to_frame_end();
        let value = vm.call_accessor(getter, [object, key.into()])?;
        store_result(vm, &load, value);
        return Ok(());
    }
    let key = field_key(vm);
    let is_constant = load.k || load.op() != Exec::Method;
    if load.holder().site().is_none() && is_constant && field_site(vm, load.holder(), key).is_some() {
        look_up::<PROFILING>(vm, load, object);
    }
    elements::get_key(vm, &load, object, key)
}

#[inline(always)]
pub(super) fn store_cached(vm: &mut Vm, store: FieldStore<'_>, object: Value, value: Value) -> bool {
    let Some(table) = object.as_table() else { return false };
    if let Some(field) = store.cached_field(table)
        && !field.get().is_nil()
    {
        vm.store_field(field, value);
        return true;
    }
    cold_path();
    store_by_case(vm, store, table, value)
}

/// Stores into a nil slot, a new one, or a table of another shape that the site has seen.
#[inline(never)]
fn store_by_case(vm: &mut Vm, store: FieldStore<'_>, table: Table, value: Value) -> bool {
    let Some(site) = store.holder().site() else { return false };
    match site.store_into(table.shape.get()) {
        Some(Some(transition)) => table.has_no_newindex() && vm.store_by_transition(table, transition, value),
        None if !site.megamorphic.get() => false,
        _ => site.key.is_some_and(|key| vm.overwrite_constant_key(table, key, value)),
    }
}

#[inline(never)]
pub(super) fn store(vm: &mut Vm, store: FieldStore<'_>, object: Value, value: Value) -> Result<()> {
    if let Some((setter, key)) = accessor(vm, store.holder(), object, Event::NewIndex) {
        store.note(seen::OTHER);
        vm.record_handler([object; 2], Event::NewIndex);
        vm.thread.set_top_to_frame_end();
        return vm.call_accessor(setter, [object, key.into(), value]).map(drop);
    }
    let key = field_key(vm);
    let site = field_site(vm, store.holder(), key);
    let key = key.as_string().expect("field keys are strings");
    vm.thread.set_top_to_frame_end();
    let Some(table) =
        object.as_table().filter(|&table| table.has_no_newindex() || !vm.get_str(table, key).is_nil())
    else {
        store.note(seen::OTHER);
        vm.record_handler([object; 2], Event::NewIndex);
        return vm.set_index_constant(object, key, value);
    };
    let before = table.shape.get();
    vm.retrying(|vm| vm.set_constant_key(table, key, value))?;
    if let Some(site) = site {
        learn_store(vm, store, site, before, table, key);
    }
    Ok(())
}

/// Records a store into `table`, which had the shape `before`, unless a watchpoint must see the next.
fn learn_store(vm: &mut Vm, store: FieldStore<'_>, site: &Site, before: ShapeWord, table: Table, key: Str) {
    if before.has(ShapeWord::WATCHED) && !vm.is_volatile(key) {
        return store.note(seen::OTHER_KEY);
    }
    let Some(field) = table.field(&vm.shapes, key) else {
        return vm.record_case(site, Observation::hashed_store(before));
    };
    vm.record_case(site, Observation::store(Transition::new(&vm.shapes, before, field)));
    if field.shape() == before {
        store.cache(field);
    }
    if !table.has_no_newindex() {
        store.note(seen::METATABLE);
    }
}
