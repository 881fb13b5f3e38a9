//! Heap profiles: what is alive, which lines allocated it, and what keeps it alive.
//!
//! `walk` visits each live object once, by its shortest path from a root. `paths` folds those paths together,
//! so that a million objects come to a few rows.

mod paths;
mod walk;

use crate::state::DESCRIBE;
use crate::{Error, Function, IntoLuaMulti, Result, State};
use paths::{Count, Group};
use perilune_vm::Vm;
use perilune_vm::bytecode::chunk_id;
use perilune_vm::bytecode::text::printable;
use perilune_vm::debug::{Site, SiteId};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;

/// The objects that were alive in a state at one moment; see [`State::heap_profile`].
///
/// ```
/// let mut lua = perilune::Lua::builder().track_allocations().build()?;
/// lua.load("cache = {} for i = 1, 1000 do\n cache[i] = {text = ('x'):rep(500) .. i} end").set_name("@app.lua").exec()?;
/// let profile = lua.heap_profile()?;
/// assert_eq!(profile.by_line()[0].place, "app.lua:2");
/// assert_eq!(profile.by_path()[0].path, "cache[*].text");
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct HeapProfile {
    lines: Vec<HeapLine>,
    paths: Vec<HeapPath>,
    folded: String,
}

/// The live objects that one line allocated.
///
/// ```
/// # let mut lua = perilune::Lua::builder().track_allocations().build()?;
/// for line in lua.heap_profile()?.by_line() {
///     println!("{} bytes in {} objects from {}", line.bytes, line.objects, line.place);
/// }
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeapLine {
    /// The line as messages show it, such as `app.lua:12`. It is `[no line]` for what the host allocated outside
    /// any Lua function, and for everything unless the state [tracks allocations](crate::Builder::track_allocations).
    pub place: String,
    /// The name of the line's chunk, such as `@app.lua`; empty if there is no line.
    pub chunk_name: Vec<u8>,
    /// The line's number, or zero.
    pub line: u32,
    /// Their size. A table counts with all that it has grown to.
    pub bytes: usize,
    /// How many they are.
    pub objects: usize,
}

/// The live objects at the end of one path from a root.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// for path in lua.heap_profile()?.by_path() {
///     println!("{} bytes at {}, {} with what that holds", path.bytes, path.path, path.total_bytes);
/// }
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeapPath {
    /// The path, for people to read, such as `listeners[*].payload`.
    pub path: String,
    /// Their size.
    pub bytes: usize,
    /// Their size, with that of the objects on all the paths that go on from this one.
    pub total_bytes: usize,
    /// How many they are.
    pub objects: usize,
}

impl HeapProfile {
    /// The size of all live objects.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let _text = lua.create_string(vec![b'x'; 1 << 20])?;
    /// assert!(lua.heap_profile()?.bytes() > 1 << 20);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn bytes(&self) -> usize {
        self.lines.iter().map(|line| line.bytes).sum()
    }

    /// The objects by the line that allocated them, the most bytes first. [`HeapLine`] has an example.
    pub fn by_line(&self) -> &[HeapLine] {
        &self.lines
    }

    /// The objects by their shortest path from a root, the most bytes first. [`HeapPath`] has an example.
    pub fn by_path(&self) -> &[HeapPath] {
        &self.paths
    }

    /// The profile as folded stacks, from which tools draw flame graphs. Each line has the steps of a path and then
    /// the allocating line, with semicolons between them, and last the bytes.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::builder().track_allocations().build()?;
    /// lua.load("settings = {theme = {}}").set_name("@app.lua").exec()?;
    /// assert!(lua.heap_profile()?.folded().contains("settings;.theme;app.lua:1 "));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn folded(&self) -> &str {
        &self.folded
    }

    fn of(vm: &mut Vm) -> Result<Self> {
        let groups = walk::groups(vm).map_err(|_| Error::out_of_memory())?;
        let site = |id: SiteId| vm.allocation_sites.as_ref()?.site(id);
        Ok(Self { lines: by_line(&groups, site), paths: by_path(&groups), folded: folded(&groups, site) })
    }
}

fn place_of(site: Option<&Site>) -> String {
    site.map_or("[no line]".into(), |site| {
        format!("{}:{}", printable(&chunk_id(&site.chunk_name)), site.line)
    })
}

fn by_line<'a>(groups: &[Group], site_of: impl Fn(SiteId) -> Option<&'a Site>) -> Vec<HeapLine> {
    let mut counts: BTreeMap<SiteId, Count> = BTreeMap::new();
    for (&id, &count) in groups.iter().flat_map(|group| &group.counts) {
        *counts.entry(id).or_default() += count;
    }
    let line = |(id, Count { bytes, objects })| {
        let site = site_of(id);
        let chunk_name = site.map_or(Vec::new(), |site| site.chunk_name.to_vec());
        HeapLine { place: place_of(site), chunk_name, line: site.map_or(0, |site| site.line), bytes, objects }
    };
    let mut lines: Vec<_> = counts.into_iter().map(line).collect();
    lines.sort_by_key(|line| Reverse(line.bytes));
    lines
}

fn by_path(groups: &[Group]) -> Vec<HeapPath> {
    let mut paths: Vec<HeapPath> = Vec::new();
    for group in groups {
        let start = group.parent.map_or("", |parent| &paths[parent].path);
        let bytes = group.counts.values().map(|count| count.bytes).sum();
        let objects = group.counts.values().map(|count| count.objects).sum();
        paths.push(HeapPath { path: format!("{start}{}", group.step), bytes, total_bytes: bytes, objects });
    }
    for (index, group) in groups.iter().enumerate().rev() {
        if let Some(parent) = group.parent {
            paths[parent].total_bytes += paths[index].total_bytes;
        }
    }
    paths.sort_by_key(|path| Reverse(path.bytes));
    paths
}

fn folded<'a>(groups: &[Group], site_of: impl Fn(SiteId) -> Option<&'a Site>) -> String {
    let mut stacks: Vec<String> = Vec::new();
    let mut text = String::new();
    for group in groups {
        let start = group.parent.map_or("", |parent| &stacks[parent]);
        let stack = format!("{start}{};", group.step.replace(';', ","));
        for (&id, count) in &group.counts {
            let _ = writeln!(text, "{stack}{} {}", place_of(site_of(id)).replace(';', ","), count.bytes);
        }
        stacks.push(stack);
    }
    text
}

/// What [`Function::call_and_profile_heap`] has found.
#[derive(Default)]
struct LastProfile(Option<Result<HeapProfile>>);

impl State {
    /// Finds what is alive, and what keeps it alive. It runs no Lua code and no collection, and takes time in
    /// proportion to the live objects. A host function may call it, to see the variables of its callers too.
    ///
    /// It fails only if the process has no memory for the walk, which no limit of the state's counts.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.load("log = {('x'):rep(1e6)}").exec()?;
    /// assert_eq!(lua.heap_profile()?.by_path()[0].path, "log[*]");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn heap_profile(&mut self) -> Result<HeapProfile> {
        HeapProfile::of(&mut self.vm)
    }
}

impl Function {
    /// Calls a script, and profiles the heap as that returns or fails, while its local variables are alive.
    #[doc(hidden)]
    pub fn call_and_profile_heap(
        &self,
        lua: &mut State,
        arguments: impl IntoLuaMulti,
    ) -> (Result<()>, Option<Result<HeapProfile>>) {
        let look = |vm: &mut Vm| vm.extension::<LastProfile>().0 = Some(HeapProfile::of(vm));
        let outcome = lua.running_code(|lua| {
            lua.balanced(|lua, handler| {
                lua.push_raw((&DESCRIBE).into())?;
                lua.push_raw(self.0.get(lua)?)?;
                arguments.push_all(lua, crate::convert::INTERNAL)?;
                let count = lua.vm.thread.height() - handler - 2;
                lua.enter(handler, |vm| vm.call_with_last_look(count, look))
            })
        });
        (outcome, lua.vm.extension::<LastProfile>().0.take())
    }
}
