//! The interface for native functions.
//!
//! A [`crate::NativeFn`] finds its arguments with [`Vm::arg`] and the `check_*` methods, numbered
//! from 1. It pushes its results and returns their number, or ends with [`Vm::ret`]. It may push
//! [`MIN_STACK`] values; for more, it calls [`Vm::reserve`] first. Its arguments and whatever it has
//! pushed are roots, and the crate's rooting rule says when that matters. Errors are values:
//! `return Err(vm.error("..."))`.
//!
//! | To | Use |
//! |---|---|
//! | make things | [`Vm::new_string`], [`Vm::build_string`], [`Vm::join_strings`], [`Vm::new_table_with`], [`Vm::new_native`], [`Vm::new_userdata`], [`Vm::new_host_value`], [`Vm::new_thread`] |
//! | use tables raw | [`Vm::raw_get`], [`Vm::raw_set`], [`crate::Table::get_int`], [`Vm::set_int`], [`Vm::set_field`], [`Vm::set_list`], [`Vm::set_list_from_slots`], [`Vm::shift_elements`], [`Vm::next`] |
//! | apply operators | [`Vm::index`], [`Vm::set_index`], [`Vm::arith`], [`Vm::length`], [`Vm::equals`], [`Vm::less_than`], [`Vm::concat`] |
//! | call | [`Vm::call`], [`Vm::pcall`], [`Vm::protected`]; so that it may yield, [`Vm::call_then`] |
//! | run coroutines | [`Vm::resume_from_here`], [`Vm::yield_values`], [`Vm::close_thread`] |
//! | load code | [`Vm::load`] |
//! | keep data | [`Vm::extension`], [`Vm::registry`], [`Vm::root`] |
//! | loop for long | [`Vm::poll_limits`] |
//! | inspect | [`crate::debug`], [`crate::Thread::set_hook`] |
//!
//! [`crate::builtins`] has the library functions that the VM itself relies on.

pub mod builtins;
mod checks;
pub mod frameless;
mod internal;
pub mod leaf;
mod load;
mod rest;
mod resuming;

use crate::base::extensions::Extensions;
use crate::object::thread::{MAX_STACK, MIN_STACK, flag};
use crate::{Native, Result, Str, Type, Value, View, Vm};
use perilune_bytecode::Number;
use perilune_engine::{Engine, PrototypeCache};
use std::ops::Range;

/// This room's part of a state.
pub(crate) struct NativeSupport {
    /// The source compiler, whose buffers serve one chunk after another.
    compiler: perilune_bytecode::Compiler,
    prototypes: PrototypeCache,
    extensions: Extensions,
    companion: crate::base::extensions::Companion,
}

impl NativeSupport {
    pub fn new(engine: &Engine) -> Self {
        Self {
            companion: Default::default(),
            compiler: Default::default(),
            prototypes: engine.prototype_cache(),
            extensions: Extensions::default(),
        }
    }
}

impl Vm {
    /// The absolute slot of argument 1.
    #[inline(always)]
    pub fn base(&self) -> usize {
        self.thread.frame().base.get() as usize
    }

    /// The number of values in the frame: the arguments, and what has been pushed since.
    #[inline(always)]
    pub fn arg_count(&self) -> usize {
        self.thread.height() - self.base()
    }

    /// Value `n` of the frame, counted from 1, if there is one.
    #[inline(always)]
    pub fn try_arg(&self, n: usize) -> Option<Value> {
        if n < MAX_STACK * 2 { self.thread.try_get((self.base() + n - 1) as u32) } else { None }
    }

    /// Value `n` of the frame, counted from 1; nil if absent.
    #[inline(always)]
    pub fn arg(&self, n: usize) -> Value {
        self.try_arg(n).unwrap_or(Value::NIL)
    }

    /// The slots of the frame's values, for [`Vm::set_list_from_slots`] and its kin.
    #[inline]
    pub fn arg_slots(&self) -> Range<usize> {
        self.base()..self.thread.height()
    }

    /// Replaces value `n` of the frame.
    #[inline]
    pub fn set_arg(&mut self, n: usize, value: impl Into<Value>) {
        self.thread.put(self.base() + n - 1, value.into());
    }

    /// Cuts the frame to `count` values, or pads it with nil.
    #[inline]
    pub fn set_arg_count(&mut self, count: usize) {
        for _ in self.arg_count()..count {
            self.push(Value::NIL);
        }
        self.thread.set_height(self.base() + count);
    }

    /// Inserts a value so that it becomes value `n` of the frame.
    pub fn insert_arg(&mut self, n: usize, value: impl Into<Value>) {
        self.thread.insert(self.base() + n - 1, value.into());
    }

    /// Pushes a value.
    #[inline(always)]
    pub fn push(&mut self, value: impl Into<Value>) {
        self.thread.push(value.into());
    }

    /// Removes the top value.
    #[inline(always)]
    pub fn pop(&mut self) -> Value {
        self.thread.pop()
    }

    /// Returns one value from a native function.
    #[inline(always)]
    pub fn ret(&mut self, value: impl Into<Value>) -> Result<usize> {
        self.push(value);
        Ok(1)
    }

    /// A safe point: makes room to push `count` values; false if the stack cannot grow that far.
    #[inline]
    pub fn try_reserve(&mut self, count: usize) -> bool {
        let thread = self.thread;
        if count > MIN_STACK {
            thread.frame().set(flag::RESERVED);
        }
        let slots = thread.height() + count.min(MAX_STACK * 2);
        thread.slot(slots) <= thread.limit.get() || self.try_grow_stack(thread, slots)
    }

    /// A safe point: makes room to push `count` values, or raises "stack overflow (`why`)".
    #[inline]
    pub fn reserve(&mut self, count: usize, why: &str) -> Result<()> {
        if self.try_reserve(count) { Ok(()) } else { Err(self.error(format!("stack overflow ({why})"))) }
    }

    /// The running native function as a value.
    #[inline(always)]
    pub fn current_function(&self) -> Value {
        self.thread.get_or_nil(self.thread.frame().func.get())
    }

    /// The running native closure, for its upvalues. Only the code of one may ask.
    #[inline]
    pub fn current_native(&self) -> Native {
        self.current_function().as_native().expect("a native closure is running")
    }

    /// What `tostring` makes of the result of `__tostring`.
    pub fn check_display(&mut self, shown: Value) -> Result<Str> {
        match (shown.as_string(), shown.as_number()) {
            (Some(string), _) => Ok(string),
            (_, Some(number)) => Ok(self.number_to_string(number)?),
            _ => Err(self.error("'__tostring' must return a string")),
        }
    }

    /// What `tostring` gives. It may call `__tostring`, and the result is not rooted.
    pub fn to_display_string(&mut self, value: Value) -> Result<Str> {
        let handler = self.metafield(value, self.names.tostring);
        if !handler.is_nil() {
            self.ensure_slots(self.thread.height() + 2)?;
            self.push(handler);
            self.push(value);
            self.call(1, 1)?;
            let shown = self.pop();
            return self.check_display(shown);
        }
        Ok(match value.view() {
            View::String(string) => string,
            View::Int(int) => self.number_to_string(Number::Int(int))?,
            View::Float(float) => self.number_to_string(Number::Float(float))?,
            View::Nil => self.names.types[Type::Nil as usize],
            View::Bool(value) => self.new_string(if value { "true" } else { "false" })?,
            _ => {
                let name = self.metafield(value, self.names.name).as_string();
                let name = name.unwrap_or(self.names.types[value.type_of() as usize]);
                let address = if value.to_pointer() == 0 {
                    "(nil)".into()
                } else {
                    format!("{:#x}", value.to_pointer())
                };
                self.retrying_with([name.into()], |vm| {
                    vm.join_strings(&[name.bytes(), b": ", address.as_bytes()])
                })?
            }
        })
    }

    /// The state's own `T`, made on first use. Layers above the VM keep their data this way; it
    /// must hold no unrooted handles.
    #[inline(always)]
    pub fn extension<T: Default + 'static>(&mut self) -> &mut T {
        self.native.extensions.get()
    }

    /// The standard libraries' working memory, made on first use. It is quicker to reach than an extension.
    #[inline(always)]
    pub fn companion<T: Default + 'static>(&mut self) -> std::rc::Rc<T> {
        self.native.companion.share()
    }

    /// Changes whenever an object may have been freed.
    #[inline(always)]
    pub fn collections(&self) -> u32 {
        self.objects.collections
    }
}
