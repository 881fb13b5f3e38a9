//! The profiles and the JIT's report, which are shown once, however the run ends.

use crate::options::Options;
use crate::{Failed, console, profile, termination};
use perilune::{Result, State};

/// While this lasts, signal handlers may read the state.
pub struct Watching {
    _sampling: Option<profile::Sampling>,
    _termination: termination::Watch,
}

/// Marks a state whose `--jit-report` is still to be shown.
struct WantsJitReport;

/// Starts to gather what the options ask for, if anything.
///
/// # Safety
/// The state is not freed before the result is dropped.
pub unsafe fn start(lua: &mut State, options: &Options) -> Result<Option<Watching>> {
    if !options.jit_report && options.profile.is_none() && options.profile_heap.is_none() {
        return Ok(None);
    }
    if options.jit_report {
        lua.set_app_data(WantsJitReport);
    }
    if let Some(request) = &options.profile_heap {
        profile::heap::start(lua, request)?;
    }
    lua.set_before_exit(|lua| _ = show(lua));
    // SAFETY: the caller's promise.
    unsafe {
        let sampling = profile::start(lua, options.profile.as_ref(), options.jit_report)?;
        Ok(Some(Watching { _sampling: sampling, _termination: termination::watch(lua, |lua| _ = show(lua)) }))
    }
}

/// Shows what has not been shown. If a signal has asked for the end of the process, that follows.
pub fn show(lua: &mut State) -> Result<(), Failed> {
    termination::let_go();
    let complain = |error: perilune::Error| console::complain(Some(b"perilune"), error.message());
    let sampled = profile::finish(lua).map_err(complain);
    let heap = profile::heap::finish(lua).map_err(complain);
    if lua.take_app_data::<WantsJitReport>().is_some() {
        console::show_on_errors(lua.jit_report().as_bytes());
    }
    termination::stop_deferring();
    sampled.and(heap)
}
