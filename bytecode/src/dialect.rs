//! The versions of Lua, as data.
//!
//! Both compile to one instruction set. What differs is in [`Rules`], which the compiler, the libraries and a few
//! slow paths read. Only the binary interfaces, of chunks and of C, ask which version it is.

use std::ops::Deref;

/// A version of Lua. It dereferences to its [`Rules`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Dialect {
    /// Lua 5.4.
    #[default]
    Lua54,
    /// Lua 5.5.
    Lua55,
}

impl Dialect {
    /// Every dialect, oldest first.
    pub const ALL: [Dialect; 2] = [Dialect::Lua54, Dialect::Lua55];

    /// The dialect with this [`name`](Rules::name). The error lists those that there are.
    pub fn named(name: &str) -> Result<Dialect, String> {
        Self::ALL.into_iter().find(|dialect| dialect.name == name).ok_or_else(|| {
            format!("unknown Lua version '{name}' (use {})", Self::ALL.map(|known| known.name).join(" or "))
        })
    }

    /// The dialect that `PERILUNE_LUA` names; the default if it is unset or empty.
    pub fn from_environment() -> Result<Dialect, String> {
        match std::env::var_os("PERILUNE_LUA").filter(|name| !name.is_empty()) {
            Some(name) => Self::named(&name.to_string_lossy()).map_err(|why| format!("PERILUNE_LUA: {why}")),
            None => Ok(Self::default()),
        }
    }

    /// What it dereferences to.
    #[inline]
    pub const fn rules(self) -> &'static Rules {
        match self {
            Dialect::Lua54 => &LUA_54,
            Dialect::Lua55 => &LUA_55,
        }
    }
}

impl Deref for Dialect {
    type Target = Rules;

    #[inline]
    fn deref(&self) -> &Rules {
        self.rules()
    }
}

/// All that differs between the versions.
#[derive(Debug)]
pub struct Rules {
    /// As in `--lua=5.4`, and in the default paths of modules.
    pub name: &'static str,
    /// The major and the minor version in a hexadecimal digit each, as a binary chunk has them.
    pub number: u8,
    /// What the names of its own environment variables end in.
    pub variable_suffix: &'static str,
    /// What the source compiler reads.
    pub syntax: Syntax,
    /// The registers of a numeric `for`.
    pub numeric_for: NumericFor,
    /// The registers of a generic `for`.
    pub generic_for: GenericFor,
    /// A vararg function has a register after its parameters, for a table of its extra arguments.
    pub has_vararg_tables: bool,
    /// What the virtual machine reads.
    pub runtime: Runtime,
    /// What the standard libraries and the C API read.
    pub libraries: Libraries,
}

/// The rules of the source compiler.
#[derive(Debug)]
pub struct Syntax {
    /// There are `global` declarations, and an attribute may stand before a list of names.
    pub declares_globals: bool,
    /// The first variable of a `for` is `<const>`.
    pub has_constant_loop_variables: bool,
    /// A `goto` or `break` closes variables before it jumps, on its own line, and not where it lands. A wrong
    /// `goto` is reported at the end of its label's block, and a stray `break` at once.
    pub closes_before_jumping: bool,
    /// Only variables that have a register count towards the limit on locals, once they are in scope.
    pub limits_active_locals: bool,
    /// An error in the meaning of a construct is on the line of its last token, not of the next.
    pub blames_last_token: bool,
    /// The test of an `if` is on the last line of its condition, not on that of `then`, and is never a `break`.
    pub tests_before_then: bool,
    /// A function statement is refused for a constant name before its body is read.
    pub checks_name_before_body: bool,
    /// The most registers of one function.
    pub max_registers: usize,
    /// The instruction for a method takes only a short constant as its name.
    pub has_short_methods: bool,
    /// A constructor stores its items sooner when few registers are free.
    pub adapts_batches: bool,
}

/// Where a running numeric `for` keeps its state, as offsets from its first register. It starts from the initial
/// value, the limit and the step, in that order.
#[derive(Clone, Copy, Debug)]
pub struct NumericFor {
    /// The current value.
    pub index: usize,
    /// The limit of a loop over floats, or the turns that are left of one over integers.
    pub limit: usize,
    /// The step.
    pub step: usize,
    /// The variable that the body sees, which is last. It may be the index itself.
    pub variable: usize,
}

impl NumericFor {
    /// The layout with an index of its own, so that the body may assign the variable.
    pub const PLAIN: Self = Self { index: 0, limit: 1, step: 2, variable: 3 };
    /// The one without.
    pub const COMPACT: Self = Self { limit: 0, step: 1, index: 2, variable: 2 };

    /// Which of the two it is.
    pub const fn is_compact(self) -> bool {
        self.index == self.variable
    }
}

/// Likewise for a generic `for`. The iterator and its state come first. It starts with the control value and the
/// closing value after them, in that order.
#[derive(Clone, Copy, Debug)]
pub struct GenericFor {
    /// The control value. It may be the first variable itself.
    pub control: usize,
    /// The closing value.
    pub closing: usize,
    /// The first variable, which is also where the iterator is called.
    pub variables: usize,
}

impl GenericFor {
    /// The layout with a control value of its own.
    pub const PLAIN: Self = Self { control: 2, closing: 3, variables: 4 };
    /// The one without. The control value and the closing value change places when such a loop starts.
    pub const COMPACT: Self = Self { closing: 2, control: 3, variables: 3 };

    /// Which of the two it is.
    pub const fn is_compact(self) -> bool {
        self.control == self.variables
    }
}

/// The rules of the virtual machine.
#[derive(Debug)]
pub struct Runtime {
    /// The significant digits of a float as text: the first of these counts with which it reads back, or else the last.
    pub float_digits: &'static [u32],
    /// Without `__le`, `a <= b` is `not (b < a)`.
    pub derives_le_from_lt: bool,
    /// The longest chain of `__call` metamethods, and the complaint about a longer one.
    pub call_chain: (usize, &'static str),
    /// A frame knows how many arguments such a chain has added.
    pub counts_extra_arguments: bool,
    /// What `nil` becomes as an error, unless it stays.
    pub nil_error: Option<&'static str>,
    /// `__close` gets `nil` as a second argument when there is no error.
    pub closes_with_nil: bool,
    /// The running coroutine can be closed.
    pub closes_running_coroutine: bool,
    /// `#` is at most the number of keys, so that a few sparse ones cannot make a loop over it endless.
    pub bounds_length: bool,
    /// How many values `pairs` gives.
    pub pairs_results: usize,
    /// What an error in stripped code has for its line.
    pub unknown_line: &'static str,
    /// A traceback names a function as its caller does, even if a module has it.
    pub prefers_callers_names: bool,
    /// The registry's key for the main thread.
    pub registry_main_thread: i64,
    /// The key under which `luaL_ref` keeps the first free reference.
    pub free_references: i64,
}

/// The rules of the standard libraries and of the C API.
#[derive(Debug)]
pub struct Libraries {
    /// `math` has the functions that Lua 5.3 deprecated.
    pub has_old_math: bool,
    /// There is a `table.create`.
    pub has_table_create: bool,
    /// `utf8.offset` also gives where the character ends.
    pub offset_gives_end: bool,
    /// `write` shows floats as `tostring` does, and after a failure says how much it wrote.
    pub counts_written: bool,
    /// The collector's parameters are set by name, and a step is measured in bytes.
    pub names_collector_parameters: bool,
    /// The longest result of `string.rep` and `string.pack`.
    pub max_string_size: usize,
    /// C may ask for mode `B`, and Lua may not.
    pub has_fixed_buffers: bool,
    /// `string.dump` calls anything but a Lua function a bad argument.
    pub dump_checks_argument: bool,
    /// `lua_pushfstring` copies a conversion that it does not know, and raises no error.
    pub keeps_unknown_formats: bool,
    /// The error for a chunk's file that opens but cannot be read ends with the system's reason.
    pub explains_failed_reads: bool,
}

const LUA_54: Rules = Rules {
    name: "5.4",
    number: 0x54,
    variable_suffix: "_5_4",
    syntax: Syntax {
        declares_globals: false,
        has_constant_loop_variables: false,
        closes_before_jumping: false,
        limits_active_locals: false,
        blames_last_token: false,
        tests_before_then: false,
        checks_name_before_body: false,
        max_registers: 254,
        has_short_methods: false,
        adapts_batches: false,
    },
    numeric_for: NumericFor::PLAIN,
    generic_for: GenericFor::PLAIN,
    has_vararg_tables: false,
    runtime: Runtime {
        float_digits: &[14],
        derives_le_from_lt: true,
        call_chain: (20_000, "stack overflow"),
        counts_extra_arguments: false,
        nil_error: None,
        closes_with_nil: true,
        closes_running_coroutine: false,
        bounds_length: false,
        pairs_results: 3,
        unknown_line: "-1",
        prefers_callers_names: false,
        registry_main_thread: 1,
        free_references: 3,
    },
    libraries: Libraries {
        has_old_math: true,
        has_table_create: false,
        offset_gives_end: false,
        counts_written: false,
        names_collector_parameters: false,
        max_string_size: i32::MAX as usize,
        has_fixed_buffers: false,
        dump_checks_argument: false,
        keeps_unknown_formats: false,
        explains_failed_reads: true,
    },
};

const LUA_55: Rules = Rules {
    name: "5.5",
    number: 0x55,
    variable_suffix: "_5_5",
    syntax: Syntax {
        declares_globals: true,
        has_constant_loop_variables: true,
        closes_before_jumping: true,
        limits_active_locals: true,
        blames_last_token: true,
        tests_before_then: true,
        checks_name_before_body: true,
        max_registers: 255,
        has_short_methods: true,
        adapts_batches: true,
    },
    numeric_for: NumericFor::COMPACT,
    generic_for: GenericFor::COMPACT,
    has_vararg_tables: true,
    runtime: Runtime {
        float_digits: &[15, 17],
        derives_le_from_lt: false,
        call_chain: (15, "'__call' chain too long"),
        counts_extra_arguments: true,
        nil_error: Some("<no error object>"),
        closes_with_nil: false,
        closes_running_coroutine: true,
        bounds_length: true,
        pairs_results: 4,
        unknown_line: "?",
        prefers_callers_names: true,
        registry_main_thread: 3,
        free_references: 1,
    },
    libraries: Libraries {
        has_old_math: false,
        has_table_create: true,
        offset_gives_end: true,
        counts_written: true,
        names_collector_parameters: true,
        max_string_size: isize::MAX as usize,
        has_fixed_buffers: true,
        dump_checks_argument: true,
        keeps_unknown_formats: true,
        explains_failed_reads: false,
    },
};
