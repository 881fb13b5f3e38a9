//! `--profile-heap`.
//!
//! Most of what a script keeps hangs from the locals of its main chunk, which are gone by the time of the exit. So the
//! profile is taken as that chunk ends, and kept until the exit.

use super::file::ProfileFile;
use super::functions::SourceFile;
use super::output::ROWS;
use crate::console;
use perilune::{Function, HeapLine, HeapPath, HeapProfile, IntoLuaMulti, Result, State};

/// What the arguments ask for.
#[derive(Clone, Default)]
pub struct Request {
    pub file: Option<ProfileFile>,
}

/// The application data of a state whose heap profile is still to be shown.
struct Wanted {
    file: Option<ProfileFile>,
    /// That of the chunk which has ended last, unless other code has run since.
    latest: Option<Result<HeapProfile>>,
}

/// The state must track its allocations.
pub fn start(lua: &mut State, request: &Request) -> Result<()> {
    let file = request.file.as_ref().map(ProfileFile::checked).transpose()?;
    lua.set_app_data(Wanted { file, latest: None });
    Ok(())
}

/// More code is about to run, so a profile that has been taken will be out of date.
pub fn expire(lua: &mut State) {
    if let Some(wanted) = lua.app_data::<Wanted>() {
        wanted.latest = None;
    }
}

/// Runs a main chunk, and takes a profile at its end if one is wanted.
pub fn run_chunk(lua: &mut State, chunk: &Function, arguments: impl IntoLuaMulti) -> Result<()> {
    if lua.app_data::<Wanted>().is_none() {
        return chunk.call(lua, arguments);
    }
    let (outcome, profile) = chunk.call_and_profile_heap(lua, arguments);
    if let Some(wanted) = lua.app_data::<Wanted>() {
        wanted.latest = profile;
    }
    outcome
}

/// Gives out the profile, if one is wanted.
pub fn finish(lua: &mut State) -> Result<()> {
    let Some(Wanted { file, latest }) = lua.take_app_data() else { return Ok(()) };
    let profile = latest.unwrap_or_else(|| lua.heap_profile())?;
    console::show_on_errors(summary(&profile).as_bytes());
    file.map_or(Ok(()), |file| file.write(profile.folded(), "Live memory", "bytes"))
}

fn summary(profile: &HeapProfile) -> String {
    let all = profile.bytes();
    let objects: usize = profile.by_line().iter().map(|line| line.objects).sum();
    let mut rows = vec![format!("heap profile: {} alive in {objects} objects", size(all))];
    rows.push("\n  share       size   objects  line".into());
    let lines = &profile.by_line()[..profile.by_line().len().min(ROWS)];
    let width = lines.iter().map(|line| line.place.chars().count()).max().unwrap_or(0);
    for HeapLine { place, chunk_name, line, bytes, objects, .. } in lines {
        let share = 100.0 * *bytes as f64 / all as f64;
        let text = SourceFile::of_chunk(chunk_name).line(*line);
        let row = format!("{share:6.1}% {:>10} {objects:9}  {place:width$}  {text}", size(*bytes));
        rows.push(row.trim_end().into());
    }
    rows.push("\n     self      total   objects  path".into());
    for HeapPath { path, bytes, total_bytes, objects, .. } in profile.by_path().iter().take(ROWS) {
        rows.push(format!("{:>9} {:>10} {objects:9}  {path}", size(*bytes), size(*total_bytes)));
    }
    rows.join("\n") + "\n"
}

fn size(bytes: usize) -> String {
    let units = [("GB", 1 << 30), ("MB", 1 << 20), ("KB", 1 << 10)];
    match units.into_iter().find(|&(_, unit)| bytes >= unit) {
        Some((name, unit)) => format!("{:.1} {name}", bytes as f64 / unit as f64),
        None => format!("{bytes} B"),
    }
}
