//! What the interpreter dispatches on.

macro_rules! operations {
    ({ $($single:tt)* } compact { $($compact:ident: $plain:ident,)* } fused { $($pair:ident: $first:ident $second:ident,)* }) => {
        /// Most are an [`Op`](perilune_bytecode::Op), or one specialised by its constant.
        ///
        /// A *fused pair* is its first instruction, which on its fast path goes on to the next without a
        /// dispatch. That one stays as it is, so it can still be jumped to, and is what hooks, errors and
        /// profiles see.
        ///
        /// A *compact* loop instruction is the plain one for a loop whose first variable is also its control.
        #[derive(Clone, Copy, PartialEq, Eq, Debug)]
        #[repr(u8)]
        pub(crate) enum Exec {
            $($single)*
            $($compact,)*
            $($pair,)*
        }

        impl Exec {
            /// What this becomes when `next` runs after it.
            #[inline(always)]
            pub(super) fn fused_with(self, next: Exec) -> Exec {
                match (self, next) {
                    $((Exec::$first, Exec::$second) => Exec::$pair,)*
                    _ => self,
                }
            }

            /// What this is by itself.
            #[inline(always)]
            pub(super) fn unfused(self) -> Exec {
                match self {
                    $(Exec::$compact => Exec::$plain,)*
                    $(Exec::$pair => Exec::$first,)*
                    _ => self,
                }
            }

            /// Its compact form, if that `is_wanted`.
            #[inline(always)]
            pub(super) fn compact_if(self, is_wanted: bool) -> Exec {
                match self {
                    $(Exec::$plain if is_wanted => Exec::$compact,)*
                    _ => self,
                }
            }
        }
    };
}

operations! {
    {
        /// An instruction that was not widened; see `is_data`.
        #[expect(dead_code, reason = "it is what zeroed memory holds")]
        Data = 0,
        Move, Load, LoadAndSkip, LoadNil, GetUpval, SetUpval,
        GetTabUp, GetTable, GetI, GetField, Method, SetTabUp, SetTable, SetI, SetField, NewTable,
        AddI, AddK, SubK, MulK, ModK, PowK, DivK, IDivK, BAndK, BOrK, BXorK, ShrK, ShlOfK,
        Add, Sub, Mul, Mod, Pow, Div, IDiv, BAnd, BOr, BXor, Shl, Shr,
        Unm, BNot, Not, Len, Concat, Close, Tbc, Jmp, Loop,
        Eq, Lt, Le, EqTag, EqShort, EqK, LtI, LeI, GtI, GeI, Test, TestSet,
        Call, TailCall, Return, Return0, Return1, ForLoop, ForPrep, TForPrep, TForCall, TForLoop,
        SetList, Closure, Vararg, VarargPrep, VarargOfTable, GetVarg, ErrNNil,
        /// An argument of the instruction before; verified never to be reached.
        Operand,
    }
    compact {
        CompactForLoop: ForLoop,
        CompactForPrep: ForPrep,
        CompactTForPrep: TForPrep,
        CompactTForCall: TForCall,
        CompactTForLoop: TForLoop,
    }
    fused {
        MoveMove: Move Move,
        MoveCall: Move Call,
        LoadCall: Load Call,
        LoadLoad: Load Load,
        GetUpvalMove: GetUpval Move,
        GetUpvalGetField: GetUpval GetField,
        GetUpvalGetTable: GetUpval GetTable,
        GetTabUpGetField: GetTabUp GetField,
        GetFieldGetField: GetField GetField,
        GetFieldGetTable: GetField GetTable,
        GetFieldMove: GetField Move,
        GetFieldTest: GetField Test,
        GetFieldEqShort: GetField EqShort,
        GetTableTest: GetTable Test,
        MethodCall: Method Call,
        MethodMove: Method Move,
        SetFieldGetField: SetField GetField,
        AddISetTable: AddI SetTable,
        AddISetField: AddI SetField,
        AddSetField: Add SetField,
        AddLoop: Add Loop,
        MulAdd: Mul Add,
        MulMul: Mul Mul,
    }
}
