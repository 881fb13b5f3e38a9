//! The sampling profiler, and in [`heap`] the profile of what is alive.
//!
//! A signal, from a timer or from the allocator, notes where the processor was ([`ticks`]). That is
//! not a moment at which the stack can be read, so the state is asked for a sample at its next
//! poll, and [`stacks`] winds what it finds there back to the tick. [`output`] presents the totals.

mod file;
mod functions;
pub mod heap;
mod output;
mod stacks;
mod ticks;

pub use file::ProfileFile;
pub use ticks::Sampling;

use crate::console;
use functions::Functions;
use perilune::{Error, Result, State};
use perilune_vm::{Activity, Vm};
use rustc_hash::FxHashMap;
use ticks::Measure;

/// What the arguments ask of the profiler.
#[derive(Clone, Default)]
pub struct Request {
    /// Sample bytes allocated instead of time.
    pub allocations: bool,
    pub file: Option<ProfileFile>,
}

/// The samples that had one stack, which is from the outermost function in.
#[derive(PartialEq, Eq, Hash)]
struct Stack {
    functions: Vec<functions::Id>,
    /// The innermost Lua function, and its line.
    line: Option<(functions::Id, u32)>,
    activity: Activity,
}

#[derive(Default)]
struct Profile {
    request: Request,
    functions: Functions,
    counts: FxHashMap<Stack, u64>,
}

/// Starts sampling the process's one state, which [`finish`] must see before it is closed. Without a `request` it
/// takes no stacks. If it `wants_compiled_share`, it tells the JIT's report how much of the run was in compiled code.
///
/// # Safety
/// The state is not freed before the result is dropped.
pub unsafe fn start(
    lua: &mut State,
    request: Option<&Request>,
    wants_compiled_share: bool,
) -> Result<Option<Sampling>> {
    // SAFETY: the profiler only reads the stacks, and keeps no object.
    let vm = unsafe { lua.as_vm() };
    let Some(Request { allocations, file }) = request else {
        if !wants_compiled_share {
            return Ok(None);
        }
        // SAFETY: the caller's promise.
        let sampling = unsafe { ticks::start(vm, None, true) };
        // On a system without ticks, the report does without the share.
        return Ok(sampling.ok());
    };
    let file = file.as_ref().map(ProfileFile::checked).transpose()?;
    vm.sampler = Some(take_sample);
    vm.extension::<Profile>().request = Request { allocations: *allocations, file };
    let measure = if *allocations { Measure::Bytes } else { Measure::Time };
    // SAFETY: the caller's promise.
    let sampling = unsafe { ticks::start(vm, Some(measure), wants_compiled_share) };
    sampling.map(Some).map_err(|error| Error::runtime(format_args!("cannot start the profiler: {error}")))
}

fn take_sample(vm: &mut Vm, polled_in: Activity) {
    let mut profile = std::mem::take(vm.extension::<Profile>());
    ticks::drain(|tick| {
        let stack = stacks::at_tick(vm, tick, polled_in, &mut profile.functions);
        *profile.counts.entry(stack).or_default() += tick.count;
    });
    *vm.extension() = profile;
}

/// Stops sampling, if it has been started, and gives out the profile.
pub fn finish(lua: &mut State) -> Result<()> {
    // SAFETY: as in `start`.
    let vm = unsafe { lua.as_vm() };
    let Some(run) = ticks::stop(vm) else { return Ok(()) };
    stacks::jit::note_run(vm, &run);
    if vm.sampler.is_none() {
        return Ok(());
    }
    vm.take_sample(Activity::Library);
    vm.sampler = None;
    let profile = std::mem::take(vm.extension::<Profile>());
    let labels = profile.functions.labels();
    console::show_on_errors(output::summary(&profile, &labels, run.time).as_bytes());
    let Some(file) = &profile.request.file else { return Ok(()) };
    let (title, unit) =
        if profile.request.allocations { ("Allocation", "bytes") } else { ("Time", "samples") };
    file.write(&output::folded(&profile, &labels), title, unit)
}
