//! Running one program in a fresh state, of perilune or of PUC Lua.

use perilune_jit::{Config, Jit, Mode, Statistics, Tiers};
use perilune_stdlib::Library;
use perilune_vm::bytecode::Dialect;
use perilune_vm::tier::Tier;
use perilune_vm::{Options, Vm};
use std::rc::Rc;

const DRIVER: &str = include_str!("driver.lua");
/// What a program that need not end may spend.
const STEPS: i64 = 20_000;
const MEMORY: usize = 16 << 20;

/// A way for perilune to run a program.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Setup {
    /// No JIT.
    Interpreter,
    /// Both tiers in turn, with optimised code installed after a seeded delay.
    Sync,
    /// Everything is optimised after two runs.
    Eager,
    /// Everything gets baseline code after two runs, and keeps it. Odd seeds make guards fail as
    /// [`Setup::Failing`] does, and one in four collects as [`Setup::Stress`] does.
    Baseline,
    /// Eager, collecting every few allocations and verifying the heap each time.
    Stress,
    /// Eager, with guards that fail at seeded points although they hold.
    Failing,
}

/// Generated programs are short, so the `sync` setup compiles sooner than a real state does.
const SYNC_RUNS: u32 = 80;

impl Setup {
    /// Every setup, the interpreter first.
    pub const ALL: [Setup; 6] =
        [Self::Interpreter, Self::Sync, Self::Eager, Self::Baseline, Self::Stress, Self::Failing];

    fn options(self, seed: u64, jit: &Config) -> Options {
        // Stress compiles what Eager does, and Cranelift's verifier is a third of the cost.
        let trusts_lowering = jit.trusts_lowering || self == Self::Stress;
        let eager = Config { mode: Mode::Eager, trusts_lowering, ..jit.clone() };
        let config = match self {
            Self::Interpreter => None,
            Self::Sync => {
                Some(Config { mode: Mode::Sync, delay_seed: Some(seed), hot_runs: Some(SYNC_RUNS), ..eager })
            }
            Self::Eager | Self::Stress => Some(eager),
            Self::Baseline => Some(Config {
                tiers: Some(Tiers::Baseline),
                failure_seed: (seed % 2 == 1).then_some(seed),
                ..eager
            }),
            Self::Failing => Some(Config { failure_seed: Some(seed), ..eager }),
        };
        let is_stressed = self == Self::Stress || (self == Self::Baseline && seed % 4 == 2);
        Options {
            seed: Some(seed.wrapping_add(self as u64)),
            tier: config.and_then(Jit::new).map(|jit| jit as Rc<dyn Tier>),
            gc_stress: is_stressed,
            gc_verify: is_stressed,
            ..Options::default()
        }
    }
}

/// What a run showed.
#[derive(Default)]
pub struct Outcome {
    /// The lines given to `print`, then the program's results or error.
    pub public: Vec<u8>,
    /// The lines given to `private`.
    pub private: Vec<u8>,
    /// What the JIT did.
    pub statistics: Statistics,
}

/// What a program gives to `print` on PUC Lua, and then its results or error.
pub fn on_puc(source: &[u8]) -> Vec<u8> {
    crate::puc::drive(crate::dialect_of(source), DRIVER, source)
}

/// Runs a program on perilune. `jit` gives the settings that the setup leaves open.
pub fn on_perilune(source: &[u8], setup: Setup, seed: u64, jit: &Config) -> Outcome {
    drive(&mut state(crate::dialect_of(source), setup.options(seed, jit)), source)
}

/// Runs a program that need not end, under a step budget and a memory limit.
pub fn within_limits(source: &[u8], setup: Setup, jit: &Config) -> Outcome {
    let mut vm = state(
        crate::dialect_of(source),
        Options { count_steps: true, gc_verify: true, ..setup.options(0, jit) },
    );
    vm.steps_left = STEPS;
    vm.heap.set_limit(MEMORY);
    vm.schedule_collection();
    drive(&mut vm, source)
}

/// A state whose libraries, once the driver has run, reach nothing outside it.
fn state(dialect: Dialect, options: Options) -> Box<Vm> {
    use Library::{Base, Coroutine, Debug, Math, String, Table, Utf8};
    let mut vm = perilune_stdlib::new_state(Options { dialect, ..options }).expect("memory for a state");
    for library in [Base, Coroutine, Debug, Math, String, Table, Utf8] {
        perilune_stdlib::open(&mut vm, library).expect("memory for a library");
    }
    vm
}

fn drive(vm: &mut Vm, source: &[u8]) -> Outcome {
    let driver = vm.load(DRIVER.as_bytes(), b"=driver", b"t").expect("the driver compiles");
    vm.push(driver);
    let source = vm.new_string(source).expect("memory for the program");
    vm.push(source);
    let status = vm.pcall(1, 2, None);
    let mut pop = || vm.pop().as_string().map_or(Vec::new(), |text| text.bytes().to_vec());
    let private = if status.is_ok() { pop() } else { Vec::new() };
    let public = match status {
        Ok(()) => pop(),
        Err(status) => [format!("{status:?}: ").into_bytes(), pop()].concat(),
    };
    Outcome { public, private, statistics: Jit::find(vm).map(Jit::statistics).unwrap_or_default() }
}
