//! Compiled frames are read where they are.

use perilune_jit::{Config, Jit, Mode};
use perilune_vm::{Builtin, Options, Result, Vm, builtins};

/// What each call of `probe` saw.
#[derive(Default)]
struct Sightings(Vec<Sighting>);

struct Sighting {
    /// The line of each level; none for a native function.
    lines: Vec<Option<u32>>,
    compiled: usize,
    unallocated: usize,
}

static PROBE: Builtin = Builtin::new("probe", |vm| {
    let sighting = Sighting {
        lines: vm.frame_views(vm.thread).filter(|view| view.has_level()).map(|view| view.line()).collect(),
        compiled: vm.compiled_frames(vm.thread).count(),
        unallocated: vm.frame_views(vm.thread).filter(|view| view.function.is_none()).count(),
    };
    vm.traceback(vm.thread, 0);
    vm.extension::<Sightings>().0.push(sighting);
    Ok(0)
});

const SOURCE: &str = "local probe, pcall = ...
    local function inner(depth) if depth > 0 then inner(depth - 1) else probe() end end
    for i = 1, 1000 do
      pcall(function()
        inner(3)
      end)
    end";

fn run(vm: &mut Vm) -> Result<()> {
    let main = vm.load(SOURCE.as_bytes(), b"=source", b"t")?;
    vm.push(main);
    vm.push(&PROBE);
    vm.push(&builtins::PCALL);
    vm.call(2, 0)
}

#[test]
fn reading_gives_the_interpreters_frames_and_leaves_the_code_running() {
    let Some(jit) =
        Jit::new(Config { mode: Mode::Sync, hot_runs: Some(20), verify: true, ..Config::default() })
    else {
        return;
    };
    let mut vm =
        perilune_stdlib::new_state(Options { tier: Some(jit.clone()), ..Options::default() }).unwrap();
    assert!(run(&mut vm).is_ok());
    let Sightings(sightings) = std::mem::take(vm.extension());
    assert_eq!(sightings.len(), 1000);
    let lines = [None, Some(2), Some(2), Some(2), Some(2), Some(5), None, Some(4)];
    assert!(sightings.iter().all(|sighting| sighting.lines == lines));
    assert_eq!(sightings[0].compiled, 0);
    assert_eq!((sightings[999].compiled, sightings[999].unallocated), (7, 1));
    // Materialising would have ended the loop's code, which would be entered anew at each turn.
    assert!(jit.statistics().entries < 100, "{} entries", jit.statistics().entries);
}
