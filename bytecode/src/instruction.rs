//! The instruction set and its 32-bit encoding. They are Lua 5.4's, with two more operations for Lua 5.5.
//!
//! ```text
//! bit   31      24 23      16 15 14      7 6     0
//! Abc   |    C    |    B    | k |    A    |  op  |
//! ABx   |           Bx          |    A    |  op  |
//! Ax    |                Ax               |  op  |
//! ```
//!
//! The signed operands `sB`, `sC`, `sBx` and `sJ` are the same fields with a bias. Jump offsets
//! count from the following instruction.

use std::fmt;

/// How an instruction's bits are divided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// `A`, `B`, `C` and `k`.
    Abc,
    /// `A` and `Bx`.
    ABx,
    /// `A` and `sBx`.
    AsBx,
    /// `Ax` alone.
    Ax,
    /// `sJ` alone.
    Sj,
}

/// What one of the fields `A`, `B` and `C` means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// Nothing.
    Unused,
    /// A register, or the first of several.
    Register,
    /// An index into the constants.
    Constant,
    /// The index of a short string constant.
    Key,
    /// A constant if `k` is set, else a register: `RK`.
    Either,
    /// An index into the upvalues.
    Upvalue,
    /// A count or other unsigned number.
    Plain,
    /// A signed number.
    Signed,
}

struct Properties {
    name: &'static str,
    format: Format,
    operands: [Operand; 3],
    sets_a: bool,
}

macro_rules! opcodes {
    ($($(#[$doc:meta])* $op:ident $name:literal $format:ident [$($operand:ident)*] $sets_a:literal;)*) => {
        /// An operation. `R` are the registers, `K` the constants and `U` the upvalues.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Op {
            $($(#[$doc])* $op,)*
        }

        impl Op {
            /// Every operation, indexed by its opcode.
            pub const ALL: [Op; 85] = [$(Op::$op,)*];

            /// Written as comparisons, which the optimiser reduces to one, rather than as a look into `ALL`.
            #[inline]
            const fn from_opcode(opcode: u8) -> Op {
                $(if opcode == Op::$op as u8 { return Op::$op; })*
                Op::ExtraArg
            }
        }

        static PROPERTIES: [Properties; 85] = [$(Properties {
            name: $name,
            format: Format::$format,
            operands: [$(Operand::$operand,)*],
            sets_a: $sets_a,
        },)*];
    };
}

// Variant, name in listings, format, meaning of A, B and C, and whether it sets `R[A]`.
opcodes! {
    /// `R[A] = R[B]`
    Move "MOVE" Abc [Register Register Unused] true;
    /// `R[A] = sBx`
    LoadI "LOADI" AsBx [Register Unused Unused] true;
    /// `R[A] = sBx`, as a float
    LoadF "LOADF" AsBx [Register Unused Unused] true;
    /// `R[A] = K[Bx]`
    LoadK "LOADK" ABx [Register Unused Unused] true;
    /// `R[A] = K[Ax]`, with `Ax` from the next instruction
    LoadKX "LOADKX" ABx [Register Unused Unused] true;
    /// `R[A] = false`
    LoadFalse "LOADFALSE" Abc [Register Unused Unused] true;
    /// `R[A] = false`, and skip the next instruction
    LFalseSkip "LFALSESKIP" Abc [Register Unused Unused] true;
    /// `R[A] = true`
    LoadTrue "LOADTRUE" Abc [Register Unused Unused] true;
    /// `R[A..=A+B] = nil`
    LoadNil "LOADNIL" Abc [Register Plain Unused] true;
    /// `R[A] = U[B]`
    GetUpval "GETUPVAL" Abc [Register Upvalue Unused] true;
    /// `U[B] = R[A]`
    SetUpval "SETUPVAL" Abc [Register Upvalue Unused] false;
    /// `R[A] = U[B][K[C]]`
    GetTabUp "GETTABUP" Abc [Register Upvalue Key] true;
    /// `R[A] = R[B][R[C]]`
    GetTable "GETTABLE" Abc [Register Register Register] true;
    /// `R[A] = R[B][C]`
    GetI "GETI" Abc [Register Register Plain] true;
    /// `R[A] = R[B][K[C]]`
    GetField "GETFIELD" Abc [Register Register Key] true;
    /// `U[A][K[B]] = RK(C)`
    SetTabUp "SETTABUP" Abc [Upvalue Key Either] false;
    /// `R[A][R[B]] = RK(C)`
    SetTable "SETTABLE" Abc [Register Register Either] false;
    /// `R[A][B] = RK(C)`
    SetI "SETI" Abc [Register Plain Either] false;
    /// `R[A][K[B]] = RK(C)`
    SetField "SETFIELD" Abc [Register Key Either] false;
    /// `R[A] = {}`, with room for `2^(B-1)` fields and `C` items (plus `256 * Ax` if `k`)
    NewTable "NEWTABLE" Abc [Register Plain Plain] true;
    /// `R[A+1] = R[B]; R[A] = R[B][RK(C)]`
    Method "SELF" Abc [Register Register Either] true;
    /// `R[A] = R[B] + sC`
    AddI "ADDI" Abc [Register Register Signed] true;
    /// `R[A] = R[B] + K[C]`
    AddK "ADDK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] - K[C]`
    SubK "SUBK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] * K[C]`
    MulK "MULK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] % K[C]`
    ModK "MODK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] ^ K[C]`
    PowK "POWK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] / K[C]`
    DivK "DIVK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] // K[C]`
    IDivK "IDIVK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] & K[C]`
    BAndK "BANDK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] | K[C]`
    BOrK "BORK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] ~ K[C]`
    BXorK "BXORK" Abc [Register Register Constant] true;
    /// `R[A] = R[B] >> sC`
    ShrI "SHRI" Abc [Register Register Signed] true;
    /// `R[A] = sC << R[B]`
    ShlI "SHLI" Abc [Register Register Signed] true;
    /// `R[A] = R[B] + R[C]`
    Add "ADD" Abc [Register Register Register] true;
    /// `R[A] = R[B] - R[C]`
    Sub "SUB" Abc [Register Register Register] true;
    /// `R[A] = R[B] * R[C]`
    Mul "MUL" Abc [Register Register Register] true;
    /// `R[A] = R[B] % R[C]`
    Mod "MOD" Abc [Register Register Register] true;
    /// `R[A] = R[B] ^ R[C]`
    Pow "POW" Abc [Register Register Register] true;
    /// `R[A] = R[B] / R[C]`
    Div "DIV" Abc [Register Register Register] true;
    /// `R[A] = R[B] // R[C]`
    IDiv "IDIV" Abc [Register Register Register] true;
    /// `R[A] = R[B] & R[C]`
    BAnd "BAND" Abc [Register Register Register] true;
    /// `R[A] = R[B] | R[C]`
    BOr "BOR" Abc [Register Register Register] true;
    /// `R[A] = R[B] ~ R[C]`
    BXor "BXOR" Abc [Register Register Register] true;
    /// `R[A] = R[B] << R[C]`
    Shl "SHL" Abc [Register Register Register] true;
    /// `R[A] = R[B] >> R[C]`
    Shr "SHR" Abc [Register Register Register] true;
    /// The arithmetic just before failed: call event `C` on `R[A]` and `R[B]`
    MmBin "MMBIN" Abc [Register Register Plain] false;
    /// Likewise on `R[A]` and `sB`, swapped if `k`
    MmBinI "MMBINI" Abc [Register Signed Plain] false;
    /// Likewise on `R[A]` and `K[B]`, swapped if `k`
    MmBinK "MMBINK" Abc [Register Constant Plain] false;
    /// `R[A] = -R[B]`
    Unm "UNM" Abc [Register Register Unused] true;
    /// `R[A] = ~R[B]`
    BNot "BNOT" Abc [Register Register Unused] true;
    /// `R[A] = not R[B]`
    Not "NOT" Abc [Register Register Unused] true;
    /// `R[A] = #R[B]`
    Len "LEN" Abc [Register Register Unused] true;
    /// `R[A] = R[A] .. ... .. R[A+B-1]`
    Concat "CONCAT" Abc [Register Plain Unused] true;
    /// Close the upvalues and to-be-closed variables from `R[A]` up
    Close "CLOSE" Abc [Register Unused Unused] false;
    /// Mark `R[A]` as to be closed
    Tbc "TBC" Abc [Register Unused Unused] false;
    /// `pc += sJ`
    Jmp "JMP" Sj [Unused Unused Unused] false;
    /// Take the next jump if `(R[A] == R[B]) == k`
    Eq "EQ" Abc [Register Register Unused] false;
    /// Take the next jump if `(R[A] < R[B]) == k`
    Lt "LT" Abc [Register Register Unused] false;
    /// Take the next jump if `(R[A] <= R[B]) == k`
    Le "LE" Abc [Register Register Unused] false;
    /// Take the next jump if `(R[A] == K[B]) == k`
    EqK "EQK" Abc [Register Constant Unused] false;
    /// Take the next jump if `(R[A] == sB) == k`
    EqI "EQI" Abc [Register Signed Unused] false;
    /// Take the next jump if `(R[A] < sB) == k`; a non-zero `C` says that `sB` is a float
    LtI "LTI" Abc [Register Signed Unused] false;
    /// Likewise for `R[A] <= sB`
    LeI "LEI" Abc [Register Signed Unused] false;
    /// Likewise for `R[A] > sB`
    GtI "GTI" Abc [Register Signed Unused] false;
    /// Likewise for `R[A] >= sB`
    GeI "GEI" Abc [Register Signed Unused] false;
    /// Take the next jump if the truth of `R[A]` is `k`
    Test "TEST" Abc [Register Unused Unused] false;
    /// If the truth of `R[B]` is `k`, set `R[A] = R[B]` and take the next jump
    TestSet "TESTSET" Abc [Register Register Unused] true;
    /// Call `R[A]` with `B-1` arguments for `C-1` results; 0 means up to the stack top
    Call "CALL" Abc [Register Plain Plain] true;
    /// Return what `R[A]` returns for `B-1` arguments; `k` and `C` as in `Return`
    TailCall "TAILCALL" Abc [Register Plain Plain] true;
    /// Return `B-1` values from `R[A]`, closing first if `k`; `C` is the parameter count plus 1 in a vararg function, else 0
    Return "RETURN" Abc [Plain Plain Plain] false;
    /// Return nothing
    Return0 "RETURN0" Abc [Unused Unused Unused] false;
    /// Return `R[A]`
    Return1 "RETURN1" Abc [Register Unused Unused] false;
    /// Step the numeric loop at `R[A]`, laid out as the [dialect](crate::dialect::NumericFor) says; if it goes on, `pc -= Bx`
    ForLoop "FORLOOP" ABx [Register Unused Unused] true;
    /// Set up the numeric loop at `R[A]`; if it does not run, `pc += Bx + 1`
    ForPrep "FORPREP" ABx [Register Unused Unused] true;
    /// Set up the [generic loop](crate::dialect::GenericFor) at `R[A]`, with its value to be closed; `pc += Bx`
    TForPrep "TFORPREP" ABx [Register Unused Unused] false;
    /// Its `C` variables `= R[A](R[A+1], control)`
    TForCall "TFORCALL" Abc [Register Unused Plain] false;
    /// If its first variable is not nil, make that the control value and `pc -= Bx`
    TForLoop "TFORLOOP" ABx [Register Unused Unused] true;
    /// `R[A][C+i] = R[A+i]` for `i` in `1..=B`; `C` gains `256 * Ax` if `k`
    SetList "SETLIST" Abc [Register Plain Plain] false;
    /// `R[A] =` a closure of child `Bx`
    Closure "CLOSURE" ABx [Register Unused Unused] true;
    /// `R[A..A+C-1] = ...`; a zero `C` takes them all and sets the stack top
    Vararg "VARARG" Abc [Register Unused Plain] true;
    /// Set the extra arguments aside; `A` is the parameter count. A vararg register gets their table if `k`, else nil
    VarargPrep "VARARGPREP" Abc [Plain Unused Unused] true;
    /// An operand of the instruction before
    ExtraArg "EXTRAARG" Ax [Unused Unused Unused] false;
    /// `R[A] = R[B][R[C]]`, where `R[B]` stands for a table of the extra arguments that has not been made
    GetVarg "GETVARG" Abc [Register Register Register] true;
    /// Raise an error unless `R[A]` is nil: the global `K[Bx-1]` is defined already
    ErrNNil "ERRNNIL" ABx [Register Unused Unused] false;
}

impl Op {
    /// The name in listings, such as `GETFIELD`.
    pub fn name(self) -> &'static str {
        PROPERTIES[self as usize].name
    }

    /// How the operands are encoded.
    pub fn format(self) -> Format {
        PROPERTIES[self as usize].format
    }

    /// What `A`, `B` and `C` mean.
    #[inline]
    pub fn operands(self) -> [Operand; 3] {
        PROPERTIES[self as usize].operands
    }

    /// Whether the operation assigns to `R[A]`.
    pub fn sets_a(self) -> bool {
        PROPERTIES[self as usize].sets_a
    }

    /// Whether it decides if the `Jmp` after it is taken.
    #[inline]
    pub fn is_test(self) -> bool {
        (Op::Eq..=Op::TestSet).contains(&self)
    }

    /// Whether it is binary arithmetic, which an `MmBin*` follows.
    #[inline]
    pub fn is_arithmetic(self) -> bool {
        (Op::AddI..=Op::Shr).contains(&self)
    }

    /// Whether it is `MmBin`, `MmBinI` or `MmBinK`.
    #[inline]
    pub fn is_metamethod_call(self) -> bool {
        (Op::MmBin..=Op::MmBinK).contains(&self)
    }
}

macro_rules! events {
    ($($event:ident $name:literal;)*) => {
        /// A metamethod, numbered as in the `C` operand of `MmBin`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Event {
            $(#[doc = concat!("`", $name, "`")] $event,)*
        }

        impl Event {
            /// Every event, indexed by its number.
            pub const ALL: [Event; 25] = [$(Event::$event,)*];

            /// The metatable key, such as `__add`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Event::$event => $name,)*
                }
            }
        }
    };
}

events! {
    Index "__index";
    NewIndex "__newindex";
    Gc "__gc";
    Mode "__mode";
    Len "__len";
    Eq "__eq";
    Add "__add";
    Sub "__sub";
    Mul "__mul";
    Mod "__mod";
    Pow "__pow";
    Div "__div";
    IDiv "__idiv";
    BAnd "__band";
    BOr "__bor";
    BXor "__bxor";
    Shl "__shl";
    Shr "__shr";
    Unm "__unm";
    BNot "__bnot";
    Lt "__lt";
    Le "__le";
    Concat "__concat";
    Call "__call";
    Close "__close";
}

/// The largest `A`, `B` or `C`.
pub const MAX_BYTE: usize = 0xff;
/// The largest `Bx`.
pub const MAX_BX: usize = (1 << 17) - 1;
/// The largest `Ax`.
pub const MAX_AX: usize = (1 << 25) - 1;
/// What is added to `sB` and `sC` to store them.
pub const BIAS_BYTE: i32 = (MAX_BYTE >> 1) as i32;
/// What is added to `sBx` to store it.
pub const BIAS_BX: i32 = (MAX_BX >> 1) as i32;
/// What is added to `sJ` to store it.
pub const BIAS_J: i32 = (MAX_AX >> 1) as i32;

/// One encoded instruction.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Instruction(pub u32);

impl Instruction {
    /// Encodes the `Abc` format.
    #[inline]
    pub const fn abck(op: Op, a: usize, b: usize, c: usize, k: bool) -> Self {
        debug_assert!(a <= MAX_BYTE && b <= MAX_BYTE && c <= MAX_BYTE);
        Self(op as u32 | (a << 7 | (k as usize) << 15 | b << 16 | c << 24) as u32)
    }

    /// Encodes the `Abc` format with `k` clear.
    #[inline]
    pub const fn abc(op: Op, a: usize, b: usize, c: usize) -> Self {
        Self::abck(op, a, b, c, false)
    }

    /// Encodes the `ABx` format.
    #[inline]
    pub const fn abx(op: Op, a: usize, bx: usize) -> Self {
        debug_assert!(a <= MAX_BYTE && bx <= MAX_BX);
        Self(op as u32 | (a << 7 | bx << 15) as u32)
    }

    /// Encodes the `AsBx` format.
    #[inline]
    pub const fn asbx(op: Op, a: usize, sbx: i32) -> Self {
        Self::abx(op, a, (sbx + BIAS_BX) as usize)
    }

    /// Encodes an `ExtraArg`.
    #[inline]
    pub const fn extra_arg(ax: usize) -> Self {
        debug_assert!(ax <= MAX_AX);
        Self(Op::ExtraArg as u32 | (ax as u32) << 7)
    }

    /// Encodes a `Jmp`.
    #[inline]
    pub const fn jump(offset: i32) -> Self {
        Self(Op::Jmp as u32 | ((offset + BIAS_J) as u32) << 7)
    }

    /// Whether the opcode names an operation.
    #[inline]
    pub const fn is_valid(self) -> bool {
        ((self.0 & 0x7f) as usize) < Op::ALL.len()
    }

    /// The operation. An opcode that is not [valid](Self::is_valid) reads as `ExtraArg`.
    #[inline]
    pub const fn op(self) -> Op {
        Op::from_opcode((self.0 & 0x7f) as u8)
    }

    /// The operand `A`.
    #[inline]
    pub const fn a(self) -> usize {
        (self.0 >> 7 & 0xff) as usize
    }

    /// The operand `B`.
    #[inline]
    pub const fn b(self) -> usize {
        (self.0 >> 16 & 0xff) as usize
    }

    /// The operand `C`.
    #[inline]
    pub const fn c(self) -> usize {
        (self.0 >> 24) as usize
    }

    /// The operand `k`.
    #[inline]
    pub const fn k(self) -> bool {
        self.0 & 1 << 15 != 0
    }

    /// The operand `Bx`.
    #[inline]
    pub const fn bx(self) -> usize {
        (self.0 >> 15) as usize
    }

    /// The operand `Ax`.
    #[inline]
    pub const fn ax(self) -> usize {
        (self.0 >> 7) as usize
    }

    /// The operand `sB`.
    #[inline]
    pub const fn sb(self) -> i32 {
        self.b() as i32 - BIAS_BYTE
    }

    /// The operand `sC`.
    #[inline]
    pub const fn sc(self) -> i32 {
        self.c() as i32 - BIAS_BYTE
    }

    /// The operand `sBx`.
    #[inline]
    pub const fn sbx(self) -> i32 {
        self.bx() as i32 - BIAS_BX
    }

    /// The operand `sJ`.
    #[inline]
    pub const fn sj(self) -> i32 {
        self.ax() as i32 - BIAS_J
    }

    /// Where a `Jmp` or loop instruction at `pc` goes when it branches.
    ///
    /// In unverified code the result may lie anywhere; a negative one wraps around.
    #[inline]
    pub const fn target(self, pc: usize) -> Option<usize> {
        let offset = match self.op() {
            Op::Jmp => self.sj() as isize,
            Op::ForLoop | Op::TForLoop => -(self.bx() as isize),
            Op::ForPrep => self.bx() as isize + 1,
            Op::TForPrep => self.bx() as isize,
            _ => return None,
        };
        Some((pc + 1).wrapping_add_signed(offset))
    }

    /// Whether it leaves a variable number of values that end at the stack top.
    #[inline]
    pub const fn sets_top(self) -> bool {
        match self.op() {
            Op::Call | Op::Vararg => self.c() == 0,
            Op::TailCall => true,
            _ => false,
        }
    }

    /// Whether it takes the values up to the stack top.
    #[inline]
    pub const fn uses_top(self) -> bool {
        matches!(self.op(), Op::Call | Op::TailCall | Op::Return | Op::SetList) && self.b() == 0
    }

    /// Whether an `ExtraArg` follows it.
    #[inline]
    pub const fn has_extra_arg(self) -> bool {
        match self.op() {
            Op::LoadKX | Op::NewTable => true,
            Op::SetList => self.k(),
            _ => false,
        }
    }

    /// The fields `A`, `B` and `C` with their meanings.
    #[inline]
    pub(crate) fn fields(self) -> impl Iterator<Item = (Operand, usize)> {
        self.op().operands().into_iter().zip([self.a(), self.b(), self.c()])
    }

    /// Whether its operand of this kind is a register.
    #[inline]
    pub fn names_register(self, operand: Operand) -> bool {
        operand == Operand::Register || (operand == Operand::Either && !self.k())
    }

    /// The metamethod that it may call. Arithmetic leaves that to the instruction after it.
    pub fn event(self) -> Option<Event> {
        Some(match self.op() {
            Op::GetTabUp | Op::GetTable | Op::GetI | Op::GetField | Op::Method => Event::Index,
            Op::SetTabUp | Op::SetTable | Op::SetI | Op::SetField => Event::NewIndex,
            Op::MmBin | Op::MmBinI | Op::MmBinK => *Event::ALL.get(self.c())?,
            Op::Unm => Event::Unm,
            Op::BNot => Event::BNot,
            Op::Len => Event::Len,
            Op::Concat => Event::Concat,
            Op::Eq => Event::Eq,
            Op::Lt | Op::LtI | Op::GtI => Event::Lt,
            Op::Le | Op::LeI | Op::GeI => Event::Le,
            Op::Close | Op::Return => Event::Close,
            _ => return None,
        })
    }

    #[inline]
    fn set_field(&mut self, shift: u32, max: usize, value: usize) {
        debug_assert!(value <= max);
        self.0 = self.0 & !((max as u32) << shift) | (value as u32) << shift;
    }

    /// Replaces the operation.
    #[inline]
    pub fn set_op(&mut self, op: Op) {
        self.set_field(0, 0x7f, op as usize);
    }

    /// Replaces `A`.
    #[inline]
    pub fn set_a(&mut self, a: usize) {
        self.set_field(7, MAX_BYTE, a);
    }

    /// Replaces `B`.
    #[inline]
    pub fn set_b(&mut self, b: usize) {
        self.set_field(16, MAX_BYTE, b);
    }

    /// Replaces `C`.
    #[inline]
    pub fn set_c(&mut self, c: usize) {
        self.set_field(24, MAX_BYTE, c);
    }

    /// Replaces `k`.
    #[inline]
    pub fn set_k(&mut self, k: bool) {
        self.set_field(15, 1, usize::from(k));
    }

    /// Replaces `Bx`.
    #[inline]
    pub fn set_bx(&mut self, bx: usize) {
        self.set_field(15, MAX_BX, bx);
    }
}

impl fmt::Debug for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, a) = (self.op().name(), self.a());
        match self.op().format() {
            Format::Abc => {
                let k = if self.k() { "k" } else { "" };
                write!(f, "{name} {a} {} {}{k}", self.b(), self.c())
            }
            Format::ABx => write!(f, "{name} {a} {}", self.bx()),
            Format::AsBx => write!(f, "{name} {a} {}", self.sbx()),
            Format::Ax => write!(f, "{name} {}", self.ax()),
            Format::Sj => write!(f, "{name} {}", self.sj()),
        }
    }
}
