//! Running out of memory leaves a state that works.

use perilune_vm::Options;

#[test]
fn what_a_failed_call_allocated_is_free_at_once() {
    let mut vm = perilune_stdlib::new_state(Options::default()).unwrap();
    perilune_stdlib::open_all(&mut vm).unwrap();
    vm.heap.set_limit(2 << 20);
    vm.schedule_collection();
    let code = "
        local ok = pcall(function() local list while true do list = {list} end end)
        local used = collectgarbage 'count'
        return not ok and used < 500, 1, 2, 3, 4, 5, 6";
    let chunk = vm.load(code.as_bytes(), b"=test", b"t").unwrap();
    vm.push(chunk);
    vm.pcall(0, 1, None).unwrap();
    assert!(vm.pop().is_truthy());
}
