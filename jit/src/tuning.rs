//! Every threshold of the JIT.

use std::time::Duration;

/// Calls before a function gets baseline code, and iterations before a loop does. Making that code holds
/// the script up about as long as interpreting this many.
pub const HOT_RUNS: u32 = 400;
/// The same in eager mode.
pub const EAGER_RUNS: u32 = 2;
/// The share of an old state's age that may go into baseline code, and the age at which it has half of that.
pub const BASELINE_SHARE: f64 = 0.3;
pub const BASELINE_RAMP: Duration = Duration::from_millis(130);
/// What baseline code is expected to take to make, for each instruction of its function.
pub const BASELINE_TIME_PER_INSTRUCTION: Duration = Duration::from_micros(3);
/// A unit that has waited this many runs for that budget has earned its code, and gets it anyway.
pub const MAX_WAITED_RUNS: u32 = 10_000;
/// The instructions that baseline code runs before it asks to be optimised: a fixed part, and a part for
/// each unit of its graph's weight.
pub const OPTIMISING_HEAT: i64 = 200_000;
pub const HEAT_PER_WEIGHT: i64 = 100;
/// The same for all the units together, before the first is optimised. That one also starts a thread, and
/// brings Cranelift's code into memory.
pub const FIRST_OPTIMISING_HEAT: i64 = 2_000_000;
/// From then on, what each instruction that baseline code has run adds to the budget of each tier.
pub const CREDIT_PER_INSTRUCTION: Duration = Duration::from_nanos(4);
/// Code whose instructions come further apart than this is too small a part of the run to optimise.
pub const MAX_TIME_PER_INSTRUCTION: Duration = Duration::from_nanos(20);
/// The share of a state's age that may go into optimising, and the time that it may from the start.
pub const OPTIMISING_SHARE: f64 = 0.25;
pub const OPTIMISING_ALLOWANCE: Duration = Duration::from_millis(5);
/// What optimising is expected to save, and to take: for any graph, and for each unit of the baseline graph's weight.
pub const SAVING_PER_INSTRUCTION: Duration = Duration::from_nanos(4);
pub const OPTIMISING_OVERHEAD: Duration = Duration::from_micros(600);
pub const OPTIMISING_TIME_PER_WEIGHT: Duration = Duration::from_micros(1);
/// The graphs of one state that may await a compiler thread.
pub const MAX_IN_FLIGHT: usize = 2;
/// Calls or iterations between looks at whether a queued compilation has finished.
pub const POLL_INTERVAL: u32 = 200;
/// An exit costs about as much as interpreting this many runs. That sets the failed guards before
/// a recompilation, which are as many again for each [`WEIGHT_OF_SMALL_GRAPH`].
pub const RUNS_PER_EXIT: u32 = 8;
pub const WEIGHT_OF_SMALL_GRAPH: u64 = 400;
/// Code that is refused by another closure of its function loses the whole call, and will lose the next too.
pub const CLOSURE_FAILURE_WEIGHT: u32 = 16;
/// A call or an iteration counts for its instructions up to this many, since a run passes most of a long body by.
pub const MAX_HEAT_PER_RUN: usize = 64;
/// A program that keeps loading code and dropping it waits twice as long to compile for each this
/// many compiled functions that have died, up to a limit.
pub const DEATHS_PER_DOUBLING: u32 = 8;
pub const MAX_DOUBLINGS: u32 = 5;
/// A unit is compiled at most this many times, and then left to the interpreter if it is invalid.
pub const MAX_VERSIONS: u32 = 24;

/// Nodes after which nothing more is inlined, and after which the graph ends in exits.
pub const INLINING_BUDGET: usize = 2500;
pub const MAX_NODES: usize = 12_000;
/// A graph's weight counts the values in its snapshots, and each node as this many.
pub const NODE_WEIGHT: usize = 4;
pub const MAX_WEIGHT: usize = 64_000;
/// The memory that building and compiling take for each unit of weight, and whatever the weight.
pub const BYTES_PER_WEIGHT: usize = 900;
pub const BYTES_PER_GRAPH: usize = 1 << 20;
/// The memory that the analysis of a function keeps for each instruction.
pub const BYTES_PER_ANALYSED: usize = 56;
/// The share of a memory limit that compiling may take beyond it, and the bytes that it always may.
pub const COMPILING_SHARE: usize = 8;
pub const COMPILING_ALLOWANCE: usize = 4 << 20;
/// The new objects on one path, and the loops around it in one function.
pub const MAX_OBJECTS: usize = 128;
pub const MAX_LOOP_DEPTH: usize = 16;
/// The operations in a row, each as slow as its operands are large, that need no poll.
pub const MAX_UNPOLLED: u8 = 8;
/// A function with more instructions is not analysed.
pub const MAX_FUNCTION: usize = perilune_vm::code::LARGE_FUNCTION;
/// Instructions in a function that is always worth inlining, and in one that may be in optimised code.
pub const TINY_FUNCTION: usize = 24;
pub const MAX_INLINED_FUNCTION: usize = 160;
/// The same for a function with loops, whose call costs little beside them.
pub const MAX_INLINED_LOOP: usize = 50;
/// The instructions before and after the test of a base case that is inlined alone.
pub const MAX_BASE_CASE: usize = 12;
pub const MAX_INLINING_DEPTH: usize = 8;
/// Functions that one call site inlines.
pub const MAX_INLINED_TARGETS: usize = 4;
/// The shapes that one read of a field tests for. From the second number on, it expects others too.
pub const MAX_TESTED_SHAPES: usize = 8;
pub const MIN_OPEN_SHAPES: usize = 3;
/// A call made less often than once in this many runs of its function is cold.
pub const COLD_CALL_RATIO: u32 = 20;
/// The instructions in a loop whose first iteration may be compiled apart.
pub const MAX_PEELED_LOOP: usize = 100;
/// The nodes at the start of a join that may be copied into the two paths before it, and the loads
/// that one of them must be spared for that.
pub const MAX_SPLIT_NODES: usize = 80;
pub const MIN_SPARED_LOADS: usize = 3;
/// The tables that a loop writes and that one it reads is told apart from, before the loop.
pub const MAX_RIVALS: usize = 4;
/// The nodes on either side of a branch that may run on both, and the values that may differ between the sides.
pub const MAX_SPECULATED_NODES: usize = 3;
pub const MAX_SELECTIONS: usize = 2;
/// The nodes and the turns in an unrolled strip, and the nodes that unrolling may add to a graph.
pub const MAX_UNROLLED_NODES: usize = 100;
pub const MAX_UNROLLED_TURNS: usize = 4;
pub const UNROLLING_BUDGET: usize = 800;
/// The nodes in a body that may be vectorised, and in one that gets the longer strips.
pub const MAX_VECTORISED_NODES: usize = 64;
pub const SMALL_VECTOR_BODY: usize = 12;
/// A value that this many calls must leave in the spill area is stored where it is made.
pub const MIN_CALLS_FOR_EARLY_SPILL: u32 = 2;
/// Attempts at finding the types of loop variables, before giving them any type.
pub const MAX_ROUNDS: u32 = 8;

/// The most elements and slots in a table that is kept in registers.
pub const MAX_VIRTUAL_ELEMENTS: usize = 16;
pub const MAX_VIRTUAL_SLOTS: usize = 24;
/// Iterations of a loop whose allocations were removed that count as [`ELIDED_BYTES`].
pub const ELIDED_ITERATIONS: i64 = 1 << 16;
pub const ELIDED_BYTES: usize = 2 << 20;

/// The instructions in a function that is cheaper to interpret than to enter.
pub const MAX_UNENTERED: usize = 10;
/// The native stack that one coroutine parks, in words, and the bytes that all parked frames may take.
/// Beyond either, a yield materialises its frames.
pub const MAX_PARKED_WORDS: usize = 16 << 10;
pub const MAX_PARKED_TOTAL: usize = 2 << 20;
/// The largest native frame of compiled code, for which the VM's reserve of stack allows.
pub const MAX_FRAME: u32 = 24 << 10;
/// The native stack that building a graph and compiling it may take.
pub const COMPILING_STACK: usize = 768 << 10;
/// Memory that must be left under the limit for anything to be compiled.
pub const COMPILING_HEADROOM: usize = 256 << 10;
