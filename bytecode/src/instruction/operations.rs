//! Each operation and what its operands mean, in one table.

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
            pub(super) const fn from_opcode(opcode: u8) -> Op {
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
