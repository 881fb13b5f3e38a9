//! The collector's parameters, for `collectgarbage` and `lua_gc`.
//!
//! Lua 5.4's are those of our collector, and are [set by position](by_position).
//!
//! Lua 5.5 names each [`Parameter`], in the units of PUC Lua's collector. So each is kept as it was set, and scales the
//! parameter of ours that does the same job: PUC's default stands for our default.

pub mod by_position;

use perilune_vm::Vm;
use perilune_vm::gc::Tuning;

/// A parameter, numbered as in the C API.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum Parameter {
    MinorMultiplier,
    MajorToMinor,
    MinorToMajor,
    Pause,
    StepMultiplier,
    StepSize,
}

impl Parameter {
    /// Every parameter, with its name in `collectgarbage`.
    pub const ALL: [(&str, Parameter); 6] = [
        ("minormul", Self::MinorMultiplier),
        ("majorminor", Self::MajorToMinor),
        ("minormajor", Self::MinorToMajor),
        ("pause", Self::Pause),
        ("stepmul", Self::StepMultiplier),
        ("stepsize", Self::StepSize),
    ];

    /// Gives its value, and changes that to `new` unless that is negative.
    pub fn exchange(self, vm: &mut Vm, new: i32) -> i32 {
        let values = vm.extension::<Values>();
        let previous = values.0[self as usize];
        if let Ok(new) = usize::try_from(new) {
            values.0[self as usize] = as_kept(new);
            *vm.collector_tuning() = values.tuning();
            vm.schedule_collection();
        }
        previous as i32
    }
}

const DEFAULTS: [usize; Parameter::ALL.len()] = [20, 50, 68, 250, 200, 9600];
const LARGEST: usize = 396_800;
/// A percentage that is as good as no bound.
const UNBOUNDED: usize = 1 << 24;

struct Values([usize; Parameter::ALL.len()]);

impl Default for Values {
    fn default() -> Self {
        Self(DEFAULTS)
    }
}

impl Values {
    /// Our collector has minor collections between its major ones in any case, so `MajorToMinor` has no part.
    fn tuning(&self) -> Tuning {
        let ours = Tuning::default();
        let is_zero = |parameter: Parameter| self.0[parameter as usize] == 0;
        let scaled = |parameter: Parameter, own: usize| {
            own * self.0[parameter as usize] / DEFAULTS[parameter as usize]
        };
        let stops_the_world = is_zero(Parameter::StepMultiplier) || is_zero(Parameter::StepSize);
        Tuning {
            pause: scaled(Parameter::Pause, ours.pause),
            step_multiplier: if stops_the_world {
                UNBOUNDED
            } else {
                scaled(Parameter::StepMultiplier, ours.step_multiplier)
            },
            step_size: scaled(Parameter::StepSize, 1 << ours.step_size).max(1024).ilog2() as usize,
            minor_multiplier: scaled(Parameter::MinorMultiplier, ours.minor_multiplier),
            major_multiplier: if is_zero(Parameter::MinorToMajor) {
                UNBOUNDED
            } else {
                scaled(Parameter::MinorToMajor, ours.major_multiplier)
            },
        }
    }
}

/// Lua keeps five significant bits of a percentage, in units of 1/128, and gives it back that way.
fn as_kept(percentage: usize) -> usize {
    let units = (percentage.min(LARGEST) * 128).div_ceil(100);
    let dropped = (usize::BITS - units.leading_zeros()).saturating_sub(5);
    (units >> dropped << dropped) * 100 / 128
}
