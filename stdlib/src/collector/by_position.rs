//! Setting the collector's parameters as Lua 5.4 does. Each value is capped, since the pacing computes with it.

use perilune_vm::Vm;
use std::mem::replace;

const MAX_PERCENTAGE: usize = 1023;
const MAX_MINOR_MULTIPLIER: usize = 100;
/// The log2 of a number of bytes.
const MAX_STEP_SIZE: usize = 40;

/// Sets the pause, and gives the previous one.
pub fn set_pause(vm: &mut Vm, pause: i64) -> usize {
    replace(&mut vm.collector_tuning().pause, percentage(pause))
}

/// Sets the step multiplier, and gives the previous one.
pub fn set_step_multiplier(vm: &mut Vm, multiplier: i64) -> usize {
    replace(&mut vm.collector_tuning().step_multiplier, percentage(multiplier))
}

/// Sets the parameters of the incremental mode. Zero leaves one as it is.
pub fn tune_incremental(vm: &mut Vm, pause: i64, step_multiplier: i64, step_size: i64) {
    let tuning = vm.collector_tuning();
    set_unless_zero(&mut tuning.pause, percentage(pause));
    set_unless_zero(&mut tuning.step_multiplier, percentage(step_multiplier));
    set_unless_zero(&mut tuning.step_size, capped(step_size, MAX_STEP_SIZE));
}

/// Sets the parameters of the generational mode. Zero leaves one as it is.
pub fn tune_generational(vm: &mut Vm, minor_multiplier: i64, major_multiplier: i64) {
    let tuning = vm.collector_tuning();
    set_unless_zero(&mut tuning.minor_multiplier, capped(minor_multiplier, MAX_MINOR_MULTIPLIER));
    set_unless_zero(&mut tuning.major_multiplier, percentage(major_multiplier));
}

fn capped(value: i64, most: usize) -> usize {
    value.clamp(0, most as i64) as usize
}

/// Lua keeps these in steps of four, and gives them back that way.
fn percentage(value: i64) -> usize {
    capped(value, MAX_PERCENTAGE) / 4 * 4
}

fn set_unless_zero(parameter: &mut usize, new: usize) {
    if new != 0 {
        *parameter = new;
    }
}
