//! Building a loop of any kind: its entry, its header, its body and its back edge.

use super::Builder;
use super::numeric_for::Induction;
use crate::build::control::{LoopPlan, Path, Region};
use crate::build::heap::{Profile, writes_in};
use crate::build::state::Location;
use crate::ir::{End, Hoisting, Loop, Reason};
use perilune_vm::profile::seen;

impl Builder<'_> {
    /// Builds a loop from the path that is at its header.
    pub fn build_loop(&mut self, region: &Region) {
        let entry = self.suspend();
        // A loop has one entry, so any other way into it is left to the interpreter.
        self.abandon_waiting(region.span());
        self.follow(entry);
        let plan = self.control.plan_loop(&self.state, region, self.request.is_baseline);
        if plan.peels() {
            // The loops and objects in this copy of the body get hints of their own.
            let context = std::mem::replace(&mut self.frame_mut().context, plan.key());
            self.build_iteration(region);
            self.frame_mut().context = context;
        }
        if self.emit.is_reachable() {
            self.move_to(region.header);
            self.build_repetition(region, &plan);
        }
    }

    /// Builds the body once, and follows the join of its back edges.
    fn build_iteration(&mut self, region: &Region) {
        if std::mem::take(&mut self.state.is_as_entered) {
            self.state.forget_snapshot();
        }
        self.control.worklist(&self.state).open_loop(region);
        self.goto(region.header);
        for part in &region.parts {
            self.build_range(part.clone());
        }
        let back_edges = self.control.worklist(&self.state).close_loop();
        self.abandon_waiting(region.span());
        self.move_to(region.header);
        self.merge(back_edges);
    }

    fn build_repetition(&mut self, region: &Region, plan: &LoopPlan) {
        let proto = self.frame().proto;
        let hoisting = Profile::of(proto, region.counter).hoisting();
        let induction = self.induction(region);
        let derived = induction.map_or(Vec::new(), Induction::derived);
        let written = writes_in(proto, region.span());
        let mut varying = plan.prepare_entry(&mut self.emit, &mut self.heap, &mut self.state, written);
        varying.retain(|location| !derived.contains(location));
        let origin = self.at(region.counter, |builder| builder.emit.origin());
        if hoisting != Hoisting::None {
            self.guard_entering_types(plan, &varying, origin);
        }
        let bounds = induction.map(|induction| induction.bounds(&mut self.emit, &mut self.state));
        self.count_instructions();
        self.state.forget_snapshot();
        let snapshot = self.state.snapshot(&mut self.emit);
        let Some(preheader) = self.emit.block() else { return };

        self.state.is_as_entered = false;
        let header = plan.open_header(&mut self.emit, &mut self.state, &varying);
        let counter = induction
            .zip(bounds)
            .map(|(induction, bounds)| induction.derive(&mut self.emit, &mut self.state, bounds));
        let first_object = self.state.next_object();
        self.poll();
        self.count_heat(region.span().len());
        self.build_iteration(region);
        if !self.emit.is_reachable() {
            return;
        }

        let arguments = header.close(&mut self.emit, &mut self.heap, &mut self.state, self.control, &derived);
        self.count_elided(first_object);
        let Some(latch) = self.emit.block() else { return };
        let header = header.block();
        self.emit.end(End::Jump(header, arguments));
        let is_mixed = Profile::of(proto, region.counter).saw(seen::MIXED);
        self.emit.add_loop(Loop {
            preheader,
            header,
            latch,
            snapshot,
            origin,
            hoisting,
            counter,
            is_mixed,
            has_strips: false,
        });
    }

    /// Guards that each variable of unknown type starts with the one type that the loop gives it. A
    /// failure is blamed on `origin`.
    fn guard_entering_types(&mut self, plan: &LoopPlan, varying: &[Location], origin: u32) {
        for &location in varying {
            if let Some((value, types)) = plan.worth_guarding(&mut self.emit, &self.state, location) {
                let own = self.emit.replace_origin(origin);
                self.require_for(value, types, Reason::Hoisted);
                self.emit.replace_origin(own);
            }
        }
    }

    /// Ends the path by jumping back to `target`, in the innermost loop that `is_it` accepts.
    pub fn jump_back(&mut self, target: usize, is_it: impl Fn(&Region) -> bool) {
        self.at(target, |builder| {
            builder.count_step();
            match builder.control.worklist(&builder.state).back_edges(is_it) {
                Some(back_edges) => back_edges.extend(Path::suspend(&mut builder.emit, &mut builder.state)),
                None => builder.exit(Reason::Done),
            }
        });
    }
}
