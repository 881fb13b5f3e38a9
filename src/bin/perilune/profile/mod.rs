//! The sampling profiler.
//!
//! A signal, from a timer or from the allocator, notes where the processor was ([`ticks`]). That is
//! not a moment at which the stack can be read, so the state is asked for a sample at its next
//! poll, and [`stacks`] winds what it finds there back to the tick. [`output`] presents the totals.

mod functions;
mod output;
mod stacks;
mod ticks;

pub use ticks::Sampling;

use crate::{chunks, console};
use functions::Functions;
use perilune::{Error, Result, State};
use perilune_vm::{Activity, Vm};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};

/// What the arguments ask of the profiler.
#[derive(Clone, Default)]
pub struct Request {
    /// Sample bytes allocated instead of time.
    pub allocations: bool,
    pub file: Option<(PathBuf, Format)>,
}

#[derive(Clone, Copy)]
pub enum Format {
    FlameGraph,
    Folded,
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "svg" => Some(Self::FlameGraph),
            "folded" => Some(Self::Folded),
            _ => None,
        }
    }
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

fn cannot_write(path: &Path, why: impl std::fmt::Display) -> Error {
    Error::runtime(format_args!("cannot write {}: {why}", path.display()))
}

/// Starts sampling the process's one state, which [`finish`] must see before it is closed.
///
/// # Safety
/// The state is not freed before the result is dropped.
pub unsafe fn start(lua: &mut State, mut request: Request) -> Result<Sampling> {
    // A mistake in the path must not cost a long run, and the script may change directory.
    if let Some((path, _)) = &mut request.file {
        let whole = std::path::absolute(&path).map_err(|error| cannot_write(path, error))?;
        if !whole.exists() {
            tempfile::tempfile_in(whole.parent().unwrap_or(&whole))
                .map_err(|error| cannot_write(path, error.kind()))?;
        }
        *path = whole;
    }
    // SAFETY: the profiler only reads the stacks, and keeps no object.
    let vm = unsafe { lua.as_vm() };
    vm.sampler = Some(take_sample);
    vm.extension::<Profile>().request = request.clone();
    // SAFETY: the caller's promise.
    unsafe { ticks::start(vm, request.allocations) }
        .map_err(|error| Error::runtime(format_args!("cannot start the profiler: {error}")))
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
    if vm.sampler.is_none() {
        return Ok(());
    }
    let time = ticks::stop(vm);
    vm.take_sample(Activity::Library);
    vm.sampler = None;
    let profile = std::mem::take(vm.extension::<Profile>());
    let labels = profile.functions.labels();
    console::show_on_errors(output::summary(&profile, &labels, time).as_bytes());
    let Some((path, format)) = &profile.request.file else { return Ok(()) };
    let contents = match format {
        Format::Folded => Ok(output::folded(&profile, &labels).into_bytes()),
        Format::FlameGraph => output::flame_graph(&profile, &labels),
    };
    contents
        .and_then(|contents| chunks::replace_file(path, &contents))
        .map_err(|error| cannot_write(path, error))
}
