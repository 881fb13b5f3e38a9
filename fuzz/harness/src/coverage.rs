//! How much of the JIT a set of programs reached.

use crate::Setup;
use perilune_jit::Statistics;
use perilune_vm::bytecode::Op;
use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

/// Totals over programs. The shares are those of [`Setup::Sync`], which has both tiers and
/// no forced exits; what was reached counts every setup.
#[derive(Default)]
pub struct Coverage {
    /// The programs that were added.
    pub programs: u32,
    /// Those that executed compiled code.
    pub compiled: u32,
    /// Those in which a guard failed.
    pub exited: u32,
    ran_sync: bool,
    ran_jit: bool,
    bytecodes: BTreeSet<u8>,
    operations: BTreeSet<String>,
}

impl Coverage {
    /// Adds the runs of one program.
    pub fn add(&mut self, runs: Vec<(Setup, Statistics)>) {
        self.programs += 1;
        for (setup, statistics) in runs {
            self.ran_sync |= setup == Setup::Sync;
            self.ran_jit |= setup != Setup::Interpreter;
            self.compiled += u32::from(setup == Setup::Sync && statistics.entries > 0);
            self.exited += u32::from(setup == Setup::Sync && statistics.failed_guards > 0);
            self.bytecodes.extend(statistics.bytecodes.iter().map(|&op| op as u8));
            self.operations.extend(statistics.operations);
        }
    }

    /// Whether every bytecode has been compiled, and every IR operation made.
    pub fn is_complete(&self) -> bool {
        self.missed_bytecodes().is_empty() && self.missed_operations().is_empty()
    }

    fn missed_bytecodes(&self) -> Vec<Op> {
        // These are compiled with the instruction before them.
        let is_part = |op: Op| op.is_metamethod_call() || op == Op::ExtraArg;
        Op::ALL.into_iter().filter(|&op| !is_part(op) && !self.bytecodes.contains(&(op as u8))).collect()
    }

    fn missed_operations(&self) -> Vec<String> {
        Statistics::all_operations().filter(|name| !self.operations.contains(name)).collect()
    }

    /// Operations that were made and are missing from the JIT's own list, which would hide a gap.
    pub fn unlisted_operations(&self) -> Vec<&String> {
        let listed: BTreeSet<_> = Statistics::all_operations().collect();
        self.operations.iter().filter(|name| !listed.contains(*name)).collect()
    }
}

impl Display for Coverage {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let share = |count: u32| 100.0 * f64::from(count) / f64::from(self.programs.max(1));
        writeln!(f, "programs: {}", self.programs)?;
        if self.ran_sync {
            writeln!(f, "executed compiled code: {:.1}%", share(self.compiled))?;
            writeln!(f, "took a guard exit: {:.1}%", share(self.exited))?;
        }
        if self.ran_jit {
            writeln!(f, "bytecodes never compiled: {:?}", self.missed_bytecodes())?;
            writeln!(f, "IR operations never made: {:?}", self.missed_operations())?;
        }
        Ok(())
    }
}
