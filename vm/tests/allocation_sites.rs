//! Tracking the lines that allocate.

use perilune_vm::{Options, Vm};

/// Each call of `set` gets a frame that has never had a `pc`, which the tracking used to take for its own.
#[test]
fn a_cached_store_may_grow_a_table_before_its_frame_has_a_place() {
    let script = b"
        local function set(t) t.a = 1 end
        local function deep(n, t) if n == 0 then set(t) else deep(n - 1, t) end end
        deep(1, {}) deep(2, {}) deep(3, {}) deep(4, {}) deep(5, {}) deep(6, {}) deep(7, {}) deep(8, {})";
    let mut vm = Vm::new(Options::default()).unwrap();
    vm.track_allocations();
    let chunk = vm.load(script, b"=script", b"t").unwrap();
    vm.push(chunk);
    vm.pcall(0, 0, None).unwrap();
}
