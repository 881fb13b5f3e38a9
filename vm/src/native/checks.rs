//! Checking a native function's arguments, and the errors for bad ones.

use crate::object::value::tag;
use crate::{MessageParts, Result, Str, Table, Throw, Type, Value, Vm};
use perilune_bytecode::number::Number;

impl Vm {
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
        // The caller has not written the arguments that `__call` metamethods added, nor the `self` of a method.
        let extra = i64::from(thread.frames()[index].extra_arguments());
        let is_extra = self.dialect.runtime.counts_extra_arguments && n <= extra;
        if !is_extra {
            n -= extra;
            if let Some(method) = name.as_ref().filter(|name| name.kind == "method") {
                n -= 1;
                if n == 0 {
                    let parts = [b"calling '", &*method.name, b"' on bad self (", message, b")"];
                    return self.error(parts.to_message());
                }
            }
        }
        let what = if is_extra { "extra argument" } else { "argument" };
        let function = crate::debug::function_of_frame(thread, index);
        let name = name.map(|name| name.name).or_else(|| self.global_name(function)).unwrap_or(b"?".to_vec());
        self.error([format!("bad {what} #{n} to '").as_bytes(), &name, b"' (", message, b")"].to_message())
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
}
