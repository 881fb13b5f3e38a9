//! What one of many states gives back between the calls of its host.
//!
//! A state shrinks when it collects, but most actors start, and then wait for long with what starting has needed. So a
//! call that has run functions for the first time is followed by giving that back. Each function counts as new only
//! once, which bounds the cost of making it all again.

use crate::Vm;

impl Vm {
    /// Says that a call from the host has ended. The stacks of threads that are in no call may move.
    #[inline(always)]
    pub fn rest_after_call(&mut self) {
        if self.collector.awaits_rest() && self.nesting() == 0 {
            self.give_back_start_up();
        }
    }

    #[cold]
    fn give_back_start_up(&mut self) {
        if !self.drop_new_code() {
            return;
        }
        self.objects.strings.compact();
        self.native.companion = Default::default();
        self.native.compiler = Default::default();
        for thread in self.objects.owners.threads() {
            thread.shrink_if_unused(&mut self.heap);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Closure, Options, Vm};
    use perilune_engine::{Engine, Settings};

    /// Calls a function that gives 42, rests, and tells whether the function is still ready to run.
    fn stays_ready(vm: &mut Vm, function: Closure) -> bool {
        vm.push(function);
        vm.pcall(0, 1, None).unwrap();
        vm.rest_after_call();
        assert_eq!(vm.pop().as_int(), Some(42));
        function.proto.code().is_some()
    }

    #[test]
    fn only_among_many_states_is_new_code_dropped_and_only_once() {
        for (others, expected) in [(3, [true, true]), (100, [false, true])] {
            let engine = Engine::new(Settings::default());
            let new = || Vm::new(Options { engine: Some(engine.clone()), ..Options::default() }).unwrap();
            let _others: Vec<_> = (0..others).map(|_| new()).collect();
            let mut vm = new();
            let function = vm.load(b"local t = {name = 40} return t.name + 2", b"=test", b"t").unwrap();
            vm.push(function);
            assert_eq!([(); 2].map(|()| stays_ready(&mut vm, function)), expected);
        }
    }
}
