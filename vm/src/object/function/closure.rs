//! Closures, of Lua and of native code, and their upvalues.

use crate::{Gc, Kind, NativeFn, Proto, Result, Sealed, Value, Vm};
use perilune_gc::{Header, OutOfMemory, rounded};
use std::cell::Cell;

/// A native function with upvalues, which follow it.
#[repr(C)]
pub struct NativeObject {
    header: Header,
    upvalue_count: u8,
    /// What is known of it.
    pub role: Cell<crate::object::members::Role>,
    /// The code.
    pub function: NativeFn,
    /// A word for the code's own use, such as the address of a C function.
    pub data: Cell<usize>,
}

/// A handle to a native closure.
pub type Native = Gc<NativeObject>;

impl Native {
    /// The upvalues. A store needs [`Vm::barrier`].
    #[inline]
    pub fn upvalues<'a>(self) -> &'a [Cell<Value>] {
        // SAFETY: they follow the object and are initialised.
        unsafe { std::slice::from_raw_parts(self.tail(), self.upvalue_count.into()) }
    }

    /// The number of upvalues.
    pub fn upvalue_count(self) -> usize {
        self.upvalue_count.into()
    }

    /// Upvalue `index`, counted from zero; nil if there is none.
    #[inline]
    pub fn upvalue(self, index: usize) -> Value {
        // SAFETY: a cell's pointer is valid.
        self.upvalues().get(index).map_or(Value::NIL, |cell| unsafe { Value::read(cell.as_ptr()) })
    }

    pub(crate) fn size(self) -> usize {
        rounded(size_of::<NativeObject>() + size_of_val(self.upvalues()))
    }
}

/// A variable that closures share. While open it lives in a stack slot.
#[repr(C)]
pub struct UpvalueObject {
    header: Header,
    /// [`Upvalue::ASSIGNED`] and its kin.
    pub flags: Cell<u8>,
    /// A stack slot, or `closed`.
    pub place: Sealed<*mut Value>,
    /// The value once closed.
    pub closed: Cell<Value>,
}

/// A handle to an upvalue.
pub type Upvalue = Gc<UpvalueObject>;

impl Upvalue {
    /// Flag: some closure may assign to it.
    pub const ASSIGNED: u8 = 1;
    /// Flag: the function that declares it may assign to it while it is open.
    pub const ASSIGNED_WHILE_OPEN: u8 = 2;
    /// Flag: compiled code takes its value for a constant.
    pub const WATCHED: u8 = 4;
    /// Flag: the debug library has changed it under compiled code, and may do so again. Unlike
    /// [`Upvalue::ASSIGNED`], this says nothing of how the function that declares it was compiled.
    pub const VOLATILE: u8 = 8;

    /// The value.
    #[inline(always)]
    pub fn get(self) -> Value {
        // SAFETY: stacks keep their open upvalues pointing at valid slots.
        unsafe { Value::read(self.place.get()) }
    }

    /// Whether it lives in a stack slot.
    pub fn is_open(self) -> bool {
        self.place.get() != self.closed.as_ptr()
    }

    /// Whether only the debug library can change it from now on.
    pub fn is_constant(self) -> bool {
        let while_open = if self.is_open() { Self::ASSIGNED_WHILE_OPEN } else { 0 };
        self.flags.get() & (Self::ASSIGNED | Self::VOLATILE | while_open) == 0
    }

    pub(crate) fn close(self) {
        // SAFETY: a cell's pointer is valid.
        unsafe { self.get().write(self.closed.as_ptr()) };
        self.place.set(self.closed.as_ptr());
    }
}

/// A Lua function. Its upvalues follow it.
#[repr(C)]
pub struct ClosureObject {
    header: Header,
    /// The number of upvalues.
    pub upvalue_count: u8,
    /// Compiled code depends on which upvalues it has.
    pub watched: Cell<bool>,
    /// The code.
    pub proto: Proto,
}

/// A handle to a Lua function.
pub type Closure = Gc<ClosureObject>;

impl Closure {
    /// The size of a closure with this many upvalues.
    pub const fn size_for(upvalues: usize) -> usize {
        rounded(size_of::<ClosureObject>() + upvalues * size_of::<Upvalue>())
    }

    /// The upvalues.
    #[inline(always)]
    pub fn upvalues<'a>(self) -> &'a [Cell<Upvalue>] {
        // SAFETY: they follow the object, and are set before the closure is stored anywhere.
        unsafe { std::slice::from_raw_parts(self.tail(), self.upvalue_count.into()) }
    }
}

impl Vm {
    /// A native closure with up to 255 upvalues.
    pub fn new_native(
        &mut self,
        function: NativeFn,
        data: usize,
        upvalues: &[Value],
    ) -> Result<Native, OutOfMemory> {
        let upvalue_count = u8::try_from(upvalues.len()).map_err(|_| OutOfMemory)?;
        let fixed = NativeObject {
            header: Kind::Native.header(),
            upvalue_count,
            role: Cell::default(),
            function,
            data: Cell::new(data),
        };
        // SAFETY: the size has room for the upvalues, which are set before the handle is given out.
        let native =
            unsafe { self.new_object(rounded(size_of::<NativeObject>() + size_of_val(upvalues)), fixed) }?;
        // SAFETY: the object has room for them.
        unsafe { native.tail::<Value>().copy_from_nonoverlapping(upvalues.as_ptr(), upvalues.len()) };
        Ok(native)
    }

    /// Sets upvalue `index`, counted from zero, if there is one.
    #[inline]
    pub fn set_native_upvalue(&mut self, native: Native, index: usize, value: Value) {
        if let Some(cell) = native.upvalues().get(index) {
            cell.set(value);
            self.barrier(native);
        }
    }

    /// A closed upvalue.
    #[inline]
    pub fn new_upvalue(&mut self, value: Value, flags: u8) -> Result<Upvalue, OutOfMemory> {
        let fixed = UpvalueObject {
            header: Kind::Upvalue.header(),
            flags: Cell::new(flags),
            place: Sealed::new(std::ptr::null_mut()),
            closed: Cell::new(value),
        };
        // SAFETY: it is all in its fixed part.
        let upvalue = unsafe { self.new_object(size_of::<UpvalueObject>(), fixed) }?;
        upvalue.place.set(upvalue.closed.as_ptr());
        Ok(upvalue)
    }

    /// A closure whose upvalues `upvalue` gives by index.
    #[inline]
    pub(crate) fn allocate_closure(
        &mut self,
        proto: Proto,
        mut upvalue: impl FnMut(&mut Vm, usize) -> Result<Upvalue, OutOfMemory>,
    ) -> Result<Closure, OutOfMemory> {
        let count = proto.source.upvalues.len();
        let fixed = ClosureObject {
            header: Kind::Closure.header(),
            upvalue_count: count as u8,
            watched: Cell::new(false),
            proto,
        };
        // SAFETY: the size has room for the upvalues, which are set before the handle is given out.
        let closure = unsafe { self.new_object(Closure::size_for(count), fixed) }?;
        for index in 0..count {
            let upvalue = upvalue(self, index)?;
            // SAFETY: the object has room for them.
            unsafe { closure.tail::<Upvalue>().add(index).write(upvalue) };
        }

        Ok(closure)
    }

    /// An assignment by the code of a closure.
    #[inline(always)]
    pub fn assign_upvalue(&mut self, upvalue: Upvalue, value: Value) {
        // SAFETY: stacks keep their open upvalues pointing at valid slots.
        unsafe { value.write(upvalue.place.get()) };
        if value.as_object().is_some() {
            self.barrier(upvalue);
        }
    }
}

const _: () = assert!(size_of::<UpvalueObject>() == 32 && size_of::<ClosureObject>() == 16);
