//! Hooks written in Lua.

use perilune_vm::{Hook, HookEvent, Result, Thread, Type, Value, Vm};

use super::subject;
use crate::libs::{check_bytes, registry_table, ret_pair, set_text_field};

/// The registry's name for a weak table from threads to their Lua hooks.
const HOOKS: &str = "_HOOKKEY";
const HOOK_LETTERS: [(u8, u8); 3] = [(b'c', Hook::CALL), (b'r', Hook::RETURN), (b'l', Hook::LINE)];
/// The data word of a hook set by this library, which is no address that a host could use.
const OWN_HOOK: usize = usize::MAX;

pub fn sethook(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    let mut hook = Hook::default();
    if !vm.arg(n).is_nil() {
        let letters = check_bytes(vm, n + 1)?;
        vm.check_type(n, Type::Function)?;
        let count = vm.opt_integer(n + 2, 0)?.clamp(0, i32::MAX.into()) as u32;
        let events = HOOK_LETTERS.iter().filter(|(letter, _)| letters.contains(letter));
        let mask = events.fold(if count > 0 { Hook::COUNT } else { 0 }, |mask, (_, bit)| mask | bit);
        hook = Hook { mask, count, function: Some(call_hook), data: OWN_HOOK };
    }
    let hooks = registry_table(vm, HOOKS)?;
    if hooks.metatable().is_none() {
        set_text_field(vm, hooks, "__mode", "k")?;
        vm.set_table_metatable(hooks, Some(hooks))?;
    }
    vm.raw_set(hooks, thread.into(), vm.arg(n))?;
    vm.materialize_frames(thread);
    thread.set_hook(&vm.signals, hook);
    Ok(0)
}

#[inline(always)]
fn lua_hook(vm: &mut Vm, thread: Thread) -> Result<Value> {
    let hooks = vm.get_named(vm.registry, HOOKS)?.as_table();
    Ok(hooks.map_or(Value::NIL, |hooks| vm.raw_get(hooks, thread.into())))
}

fn call_hook(vm: &mut Vm, event: HookEvent) -> Result<()> {
    let function = lua_hook(vm, vm.thread)?;
    if !function.is_function() {
        return Ok(());
    }
    let (name, line) = match event {
        HookEvent::Call => ("call", None),
        HookEvent::Return => ("return", None),
        HookEvent::Line(line) => ("line", line),
        HookEvent::Count => ("count", None),
        HookEvent::TailCall => ("tail call", None),
    };
    let name = vm.literal(name)?;
    for value in [function, name.into(), line.map(i64::from).into()] {
        vm.push(value);
    }
    vm.call(2, 0)
}

pub fn gethook(vm: &mut Vm) -> Result<usize> {
    let (thread, _) = subject(vm);
    let hook = thread.hook();
    if hook.function.is_none() {
        return vm.ret(Value::NIL);
    }
    let function =
        if hook.data == OWN_HOOK { lua_hook(vm, thread)? } else { vm.new_string("external hook")?.into() };
    let letters: Vec<u8> =
        HOOK_LETTERS.iter().filter(|(_, bit)| hook.mask & bit != 0).map(|&(letter, _)| letter).collect();
    let letters = vm.new_string(letters)?;
    vm.push(function);
    Ok(1 + ret_pair(vm, letters, i64::from(hook.count))?)
}
