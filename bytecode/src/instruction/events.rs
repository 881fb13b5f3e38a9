//! The metamethods that the virtual machine calls.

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
