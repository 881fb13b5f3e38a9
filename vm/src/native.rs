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
//! | use tables raw | [`Vm::raw_get`], [`Vm::raw_set`], [`crate::Table::get_int`], [`Vm::set_int`], [`Vm::set_field`], [`Vm::set_list`], [`Vm::shift_elements`], [`Vm::next`] |
//! | apply operators | [`Vm::index`], [`Vm::set_index`], [`Vm::arith`], [`Vm::length`], [`Vm::equals`], [`Vm::less_than`], [`Vm::concat`] |
//! | call | [`Vm::call`], [`Vm::pcall`], [`Vm::protected`]; so that it may yield, [`Vm::call_then`] |
//! | run coroutines | [`Vm::resume_from_here`], [`Vm::yield_values`], [`Vm::close_thread`] |
//! | load code | [`Vm::load`] |
//! | keep data | [`Vm::extension`], [`Vm::registry`], [`Vm::root`] |
//! | loop for long | [`Vm::poll_limits`] |
//! | inspect | [`crate::debug`], [`crate::Thread::set_hook`] |
//!
//! [`crate::builtins`] has the library functions that the VM itself relies on.

use crate::thread::{MAX_STACK, MIN_STACK, flag};
use crate::value::tag;
use crate::{MessageParts, Native, Result, Str, Table, Throw, Type, Value, View, Vm};
use perilune_bytecode::Number;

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
        let slot = self.thread.slot(self.base() + n - 1);
        // SAFETY: a slot below the top is valid.
        (slot < self.thread.top.get() && n < MAX_STACK * 2).then(|| unsafe { Value::read(slot) })
    }

    /// Value `n` of the frame, counted from 1; nil if absent.
    #[inline(always)]
    pub fn arg(&self, n: usize) -> Value {
        self.try_arg(n).unwrap_or(Value::NIL)
    }

    /// The frame's values. The slice must not be kept across a call or [`Vm::reserve`].
    #[inline]
    pub fn args<'a>(&self) -> &'a [Value] {
        self.thread.slots(self.base()..self.thread.height())
    }

    /// Replaces value `n` of the frame.
    #[inline]
    pub fn set_arg(&mut self, n: usize, value: impl Into<Value>) {
        self.thread.put(self.base() + n - 1, value.into());
    }

    /// Cuts the frame to `count` values, or pads it with nil.
    #[inline]
    pub fn set_arg_count(&mut self, count: usize) {
        (self.arg_count()..count).for_each(|_| self.push(Value::NIL));
        self.thread.set_height(self.base() + count);
    }

    /// Inserts a value so that it becomes value `n` of the frame.
    pub fn insert_arg(&mut self, n: usize, value: impl Into<Value>) {
        self.insert_at(self.base() + n - 1, value.into());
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

    /// Raises a message, prefixed with the position of the native function's caller.
    #[cold]
    pub fn error(&mut self, message: impl AsRef<[u8]>) -> Throw {
        let position = self.position(1);
        self.throw_joined(&position, message.as_ref())
    }

    /// "bad argument #n to 'f' (message)".
    #[cold]
    pub fn arg_error(&mut self, n: usize, message: impl AsRef<[u8]>) -> Throw {
        self.index_error(n as i64, message.as_ref())
    }

    /// As [`Vm::arg_error`], for any index of the C API.
    #[cold]
    pub fn index_error(&mut self, mut n: i64, message: &[u8]) -> Throw {
        let thread = self.thread;
        let Some(index) = self.frame_at_level(thread, 0) else {
            return self.error([format!("bad argument #{n} (").as_bytes(), message, b")"].to_message());
        };
        let name = crate::debug::name_of_frame(thread, index);
        if let Some(name) = name.as_ref().filter(|name| name.kind == "method") {
            n -= 1;
            if n == 0 {
                return self
                    .error([b"calling '", &*name.name, b"' on bad self (", message, b")"].to_message());
            }
        }
        let function = crate::debug::function_of_frame(thread, index);
        let name = name.map(|name| name.name).or_else(|| self.global_name(function)).unwrap_or(b"?".to_vec());
        self.error([format!("bad argument #{n} to '").as_bytes(), &name, b"' (", message, b")"].to_message())
    }

    /// "bad argument #n to 'f' (`expected` expected, got ...)".
    #[cold]
    pub fn type_error(&mut self, n: usize, expected: impl AsRef<[u8]>) -> Throw {
        let name = self.try_arg(n).map(|value| (value, self.metafield(value, self.names.name).as_string()));
        let actual: &[u8] = match name {
            None => b"no value",
            Some((_, Some(name))) => name.bytes(),
            Some((value, _)) if value.is(tag::POINTER) => b"light userdata",
            Some((value, _)) => value.type_of().name().as_bytes(),
        };
        self.arg_error(n, [expected.as_ref(), b" expected, got ", actual].to_message())
    }

    /// Raises [`Vm::arg_error`] unless `condition` holds.
    #[inline(always)]
    pub fn arg_check(&mut self, condition: bool, n: usize, message: &str) -> Result<()> {
        if condition { Ok(()) } else { Err(self.arg_error(n, message)) }
    }

    /// Argument `n`, which must be present.
    #[inline(always)]
    pub fn check_any(&mut self, n: usize) -> Result<Value> {
        self.try_arg(n).ok_or_else(|| self.arg_error(n, "value expected"))
    }

    /// Argument `n`, which must be of this type.
    #[inline]
    pub fn check_type(&mut self, n: usize, expected: Type) -> Result<Value> {
        self.try_arg(n)
            .filter(|value| value.type_of() == expected)
            .ok_or_else(|| self.type_error(n, expected.name()))
    }

    /// Argument `n`, which must be a table.
    #[inline(always)]
    pub fn check_table(&mut self, n: usize) -> Result<Table> {
        self.arg(n).as_table().ok_or_else(|| self.type_error(n, "table"))
    }

    /// Argument `n` as an integer.
    #[inline(always)]
    pub fn check_integer(&mut self, n: usize) -> Result<i64> {
        self.arg(n).as_int().map_or_else(|| self.convert_integer(n), Ok)
    }

    #[inline(never)]
    fn convert_integer(&mut self, n: usize) -> Result<i64> {
        let number = self.check_number(n)?;
        number.to_int().ok_or_else(|| self.arg_error(n, "number has no integer representation"))
    }

    /// Argument `n` as an integer, or `default` if it is nil or absent.
    #[inline(always)]
    pub fn opt_integer(&mut self, n: usize, default: i64) -> Result<i64> {
        if self.arg(n).is_nil() { Ok(default) } else { self.check_integer(n) }
    }

    /// Argument `n` as a number.
    #[inline(always)]
    pub fn check_number(&mut self, n: usize) -> Result<Number> {
        self.arg(n).as_number().map_or_else(|| self.convert_number(n), Ok)
    }

    #[inline(never)]
    fn convert_number(&mut self, n: usize) -> Result<Number> {
        // One call can have a great many arguments, each a huge string.
        self.check_stop()?;
        self.arg(n).to_number().ok_or_else(|| self.type_error(n, "number"))
    }

    /// Argument `n` as a float.
    #[inline(always)]
    pub fn check_float(&mut self, n: usize) -> Result<f64> {
        self.check_number(n).map(Number::to_float)
    }

    /// Argument `n` as a string. A number is converted in place, so the result stays rooted.
    #[inline(always)]
    pub fn check_string(&mut self, n: usize) -> Result<Str> {
        self.arg(n).as_string().map_or_else(|| self.convert_string(n), Ok)
    }

    #[inline(never)]
    fn convert_string(&mut self, n: usize) -> Result<Str> {
        let number = self.arg(n).as_number().ok_or_else(|| self.type_error(n, "string"))?;
        let string = self.number_to_string(number)?;
        self.set_arg(n, string);
        Ok(string)
    }

    /// As [`Vm::check_string`]; `None` if the argument is nil or absent.
    #[inline]
    pub fn opt_string(&mut self, n: usize) -> Result<Option<Str>> {
        if self.arg(n).is_nil() { Ok(None) } else { self.check_string(n).map(Some) }
    }

    /// A raw field of a value's metatable; nil if absent.
    #[inline]
    pub fn metafield(&self, value: Value, key: Str) -> Value {
        self.metatable_of(value).map_or(Value::NIL, |meta| self.get_str(meta, key))
    }

    /// What `tostring` gives. It may call `__tostring`, and the result is not rooted.
    pub fn to_display_string(&mut self, value: Value) -> Result<Str> {
        let handler = self.metafield(value, self.names.tostring);
        let mut shown = value;
        if !handler.is_nil() {
            self.ensure_slots(self.thread.height() + 2)?;
            self.push(handler);
            self.push(value);
            self.call(1, 1)?;
            shown = self.pop();
            if !shown.is(tag::STRING | tag::NUMBER) {
                return Err(self.error("'__tostring' must return a string"));
            }
        }
        Ok(match shown.view() {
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
}
