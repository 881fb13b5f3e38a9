//! Functions: prototypes, closures and their upvalues, and native functions.

use crate::code::{Code, Insn};
use crate::leaf::Leaf;
use crate::load::Constants;
use crate::{Gc, Kind, Result, Value, Vm};
use perilune_bytecode::Prototype;
use perilune_gc::{Charge, Header, OutOfMemory, rounded};
use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

/// The first closures of a function are compared, to learn which upvalues they share.
const PROFILED_CLOSURES: u8 = 32;

/// A function written in Rust; see [`crate::native`]. It returns how many results it left on top
/// of the stack.
pub type NativeFn = fn(&mut Vm) -> Result<usize>;

/// Library functions whose behaviour the interpreter or the JIT may reproduce without calling them.
/// Each must do exactly what the manual says of the function of that name.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum Intrinsic {
    None,
    /// All that is known is in [`Builtin::leaf`].
    Leaf,
    Assert,
    GetMetatable,
    Ipairs,
    IpairsStep,
    Next,
    Pairs,
    Pcall,
    RawEqual,
    RawGet,
    RawLen,
    RawSet,
    Select,
    SetMetatable,
    ToNumber,
    ToString,
    Type,
    Xpcall,
    MathAbs,
    MathCeil,
    MathFloor,
    MathFmod,
    MathMax,
    MathMin,
    MathSqrt,
    MathToInteger,
    MathType,
    StringByte,
    StringChar,
    StringLen,
    StringSub,
    TableInsert,
    TableRemove,
    TableUnpack,
    Yield,
}

/// A library function. It is a static, so opening a library allocates no functions.
pub struct Builtin {
    /// The code.
    pub function: NativeFn,
    /// The name in dumps and profiles, such as `string.find`.
    pub name: &'static str,
    /// What the function is known to do.
    pub intrinsic: Intrinsic,
    /// Its declaration, if it has one.
    pub leaf: Option<&'static Leaf>,
    /// It has no effect before it has all its memory, and leaves its arguments equivalent, so it
    /// is run again after an emergency collection.
    pub restartable: bool,
}

impl Builtin {
    /// A function of which nothing is known.
    pub const fn new(name: &'static str, function: NativeFn) -> Self {
        Self { function, name, intrinsic: Intrinsic::None, leaf: None, restartable: false }
    }

    /// What [`leaf!`](crate::leaf!) makes.
    pub const fn declared(
        name: &'static str,
        function: NativeFn,
        leaf: &'static Leaf,
        restartable: bool,
    ) -> Self {
        Self { function, name, intrinsic: Intrinsic::Leaf, leaf: Some(leaf), restartable }
    }

    /// Sets [`Builtin::intrinsic`].
    pub const fn intrinsic(self, intrinsic: Intrinsic) -> Self {
        Self { intrinsic, ..self }
    }

    /// Sets [`Builtin::restartable`].
    pub const fn restartable(self) -> Self {
        Self { restartable: true, ..self }
    }
}

/// A native function with upvalues, which follow it.
#[repr(C)]
pub struct NativeObject {
    header: Header,
    upvalue_count: u8,
    /// What is known of it.
    pub role: Cell<crate::members::Role>,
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
    pub place: Cell<*mut Value>,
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

/// A function's code and constants in one state, with what has been learned by running it.
#[repr(C)]
pub struct ProtoObject {
    pub(crate) header: Header,
    /// As in the source.
    pub param_count: u8,
    /// As in the source.
    pub max_stack: u8,
    /// As in the source.
    pub is_vararg: bool,
    /// It was loaded by itself, and is inside no other.
    pub(crate) is_main: bool,
    /// It is on the collector's list of protos with new weak pointers.
    pub(crate) has_new_pointers: Cell<bool>,
    /// Scripts cannot see its frames; see [`Vm::new_internal_caller`].
    pub(crate) is_internal: Cell<bool>,
    /// How many closures have been made, counting only the first few.
    pub closure_count: Cell<u8>,
    /// Calls that the interpreter has seen.
    pub calls: Cell<u32>,
    /// From this many calls on, the JIT is asked to run the function.
    pub hot_at: Cell<u32>,
    /// The first instruction; null before the first call.
    pub(crate) start: Cell<*const Insn>,
    /// The address that compiled code calls.
    pub entry: Cell<usize>,
    /// The state, for that entry.
    pub vm: *mut Vm,
    /// The JIT's index of this function; zero for none.
    pub tier_index: Cell<u32>,
    /// The only closure made so far. Weak.
    pub sole_closure: Cell<Option<Closure>>,
    /// The copy of `table.sort`'s loop that calls only this function.
    pub internal_caller: Cell<Option<Closure>>,
    /// For each upvalue, the one object that the first few closures all had there. Weak.
    pub shared_upvalues: OnceCell<Box<[Cell<Option<Upvalue>>]>>,
    /// The constants, from the first call on.
    pub constants: Constants,
    /// The nested functions.
    pub children: Box<[Proto]>,
    /// The stored form.
    pub source: Arc<Prototype>,
    pub(crate) code: OnceCell<Code>,
    /// What it holds beside its counted size: names, the executed form, profiles and analyses.
    pub charge: RefCell<Charge>,
}

/// A handle to a prototype.
pub type Proto = Gc<ProtoObject>;

impl Proto {
    pub(crate) const SIZE: usize = rounded(size_of::<ProtoObject>());

    /// The executed form, if the function has been called.
    pub fn code<'a>(self) -> Option<&'a Code> {
        // SAFETY: the rooting rule; the cell is set once.
        unsafe { self.raw().as_ref() }.code.get()
    }

    /// The index of the instruction at `pc`.
    #[inline]
    pub fn index_of(self, pc: *const Insn) -> usize {
        (pc.addr() - self.start.get().addr()) / size_of::<Insn>()
    }

    /// The address of instruction `index`. The function must have been called.
    #[inline]
    pub fn pc_at(self, index: usize) -> *const Insn {
        self.start.get().wrapping_add(index)
    }

    pub(crate) fn external_size(self) -> usize {
        crate::load::counted_size(&self.source)
    }

    /// Roughly the addresses of its parts, which were allocated at about one time.
    pub(crate) fn span(self) -> std::ops::Range<usize> {
        let start = Arc::as_ptr(&self.source).addr();
        start..start + self.external_size() + self.charge.borrow().bytes()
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
        let native = self.new_object(rounded(size_of::<NativeObject>() + size_of_val(upvalues)), fixed)?;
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
            place: Cell::new(std::ptr::null_mut()),
            closed: Cell::new(value),
        };
        let upvalue = self.new_object(size_of::<UpvalueObject>(), fixed)?;
        upvalue.place.set(upvalue.closed.as_ptr());
        Ok(upvalue)
    }

    /// A closure whose upvalues `upvalue` gives by index.
    #[inline]
    pub fn new_closure(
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
        let closure = self.new_object(Closure::size_for(count), fixed)?;
        for index in 0..count {
            let upvalue = upvalue(self, index)?;
            // SAFETY: the object has room for them.
            unsafe { closure.tail::<Upvalue>().add(index).write(upvalue) };
        }
        if proto.closure_count.get() < PROFILED_CLOSURES && self.tier.is_some() {
            self.profile_closure(closure);
        }
        Ok(closure)
    }

    fn profile_closure(&mut self, closure: Closure) {
        let (proto, upvalues) = (closure.proto, closure.upvalues());
        proto.closure_count.set(proto.closure_count.get() + 1);
        proto.sole_closure.set((proto.closure_count.get() == 1).then_some(closure));
        self.note_weak_pointer(proto);
        // A chunk's main function never gets a second closure to compare with.
        if proto.is_main {
            return;
        }
        let shared = proto.shared_upvalues.get_or_init(|| {
            proto.charge.borrow_mut().add(size_of_val(upvalues));
            upvalues.iter().map(|own| Cell::new(Some(own.get()))).collect()
        });
        for (shared, own) in shared.iter().zip(upvalues) {
            shared.set(shared.get().filter(|&shared| shared == own.get()));
        }
    }
}

const _: () = assert!(size_of::<UpvalueObject>() == 32 && size_of::<ClosureObject>() == 16);
