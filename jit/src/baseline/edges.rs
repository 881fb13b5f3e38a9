//! Going from one block to another, with the values where that expects them.

use super::Emitter;
use super::registers::{Assignment, class_of, each};
use crate::arch::assembler::{Address, SPARE, Source, Width};
use crate::ir::Id;
use smallvec::SmallVec;

/// Copies that happen at once, each as its target and its source.
pub type Moves = SmallVec<[(Source, Source); 12]>;

impl Emitter<'_> {
    /// Ends the current block, and gives the one that it falls into, if any.
    pub fn jump(&mut self, target: usize, args: &[Id]) -> Option<usize> {
        if self.entries[target].is_none() {
            let assignment = self.first_assignment(target, args);
            self.add_entry(target, assignment);
        }
        let entry = self.entries[target].clone().expect("it has an entry");
        self.conform(target, args, &entry.assignment);
        if self.first_waiting() == Some(target) {
            return Some(target);
        }
        self.code.jump(entry.label);
        None
    }

    /// The same. It falls into the side for true, unless only that one is cold.
    pub fn branch(&mut self, flag: Id, [yes, no]: [usize; 2]) -> Option<usize> {
        if let Some(holds) = self.graph.value_of(flag) {
            return self.jump(if holds != 0 { yes } else { no }, &[]);
        }
        let falls_if = self.graph.blocks[no].cold || !self.graph.blocks[yes].cold;
        let [next, other] = if falls_if { [yes, no] } else { [no, yes] };
        self.add_entry(next, self.registers.assignment());
        let label = self.add_entry(other, self.registers.assignment());
        self.jump_on(flag, !falls_if, label);
        Some(next)
    }

    /// Leaves values where they are. A parameter takes its argument's register, or else a free one.
    fn first_assignment(&mut self, target: usize, args: &[Id]) -> Assignment {
        let mut assignment = self.registers.assignment();
        let is_header = self.graph.loops.iter().any(|found| found.header == target);
        assignment.keep_only(|id| !is_header && self.liveness.is_live_at_start(target, id));
        let mut homeless = SmallVec::<[Id; 8]>::new();
        for (&param, &arg) in self.graph.blocks[target].params.iter().zip(args) {
            match self.registers.register_of(arg).filter(|own| assignment.occupied & own.bit() == 0) {
                Some(own) => assignment.hold(param, own),
                None => homeless.push(param),
            }
        }
        for param in homeless {
            if let Some(free) = each(class_of(self.graph[param].ty) & !assignment.occupied).next() {
                assignment.hold(param, free);
            }
        }
        assignment
    }

    /// Puts the arguments of a jump, and all else that its target needs, where the target expects them.
    fn conform(&mut self, target: usize, args: &[Id], expected: &Assignment) {
        let params = &self.graph.blocks[target].params;
        for register in each(self.registers.current().occupied) {
            let id = self.registers.current().holder(register);
            let stays_unsaved = expected.register_of(id).is_some_and(|own| expected.saved & own.bit() == 0);
            if !stays_unsaved && self.liveness.is_live_at_start(target, id) && !params.contains(&id) {
                self.save(register);
            }
        }
        let mut moves = Moves::new();
        for register in each(expected.occupied) {
            let id = expected.holder(register);
            if !params.contains(&id) {
                moves.push((Source::Register(register), self.source(id)));
            }
        }
        for (&param, &arg) in params.iter().zip(args) {
            let home = match expected.register_of(param) {
                Some(register) => Source::Register(register),
                None => Source::Word(self.registers.word_of(param)),
            };
            moves.push((home, self.source(arg)));
        }
        self.move_at_once(moves);
    }

    pub fn move_at_once(&mut self, mut moves: Moves) {
        moves.retain(|(target, source)| target != source);
        while !moves.is_empty() {
            let before = moves.len();
            for index in (0..before).rev() {
                if moves.iter().all(|&(_, source)| source != moves[index].0) {
                    match moves.swap_remove(index) {
                        (Source::Register(target), source) => self.code.copy(target, source),
                        (Source::Word(word), source) => {
                            self.code.store(Width::Wide, Address::of_word(word), source)
                        }
                        (Source::Constant(_), _) => unreachable!("a constant is no target"),
                    }
                }
            }
            // Only cycles are left. The one that this opens is finished before another needs opening.
            if moves.len() == before {
                self.code.copy(SPARE, moves[0].1);
                moves[0].1 = Source::Register(SPARE);
            }
        }
    }
}
