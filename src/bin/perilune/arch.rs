//! What the profiler needs to know of the processor.

/// The general registers, without the stack pointer.
pub const REGISTER_COUNT: usize = if cfg!(target_arch = "aarch64") { 30 } else { 15 };

/// Whether a word could be the address of compiled code, which is mapped above 4 GB and within the
/// 48 bits that a process has at most.
pub fn may_be_code(word: usize) -> bool {
    (1 << 32..1 << 48).contains(&(word as u64))
}

/// Where a signal has interrupted a thread.
pub struct Registers {
    /// The instruction's address, or zero if it is not known.
    pub address: usize,
    /// Where a function that has made no call returns to, if that is in a register; else zero.
    pub link: usize,
    /// The highest address if it is not known, so that no stack lies above it.
    pub stack_pointer: usize,
    /// Those that calls preserve come first.
    pub general: [usize; REGISTER_COUNT],
}

#[cfg(unix)]
impl Registers {
    /// What a signal's context says.
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    pub fn of(context: &libc::ucontext_t) -> Self {
        use libc::*;
        let get = |register: c_int| context.uc_mcontext.gregs[register as usize] as usize;
        let preserved = [REG_RBX, REG_RBP, REG_R12, REG_R13, REG_R14, REG_R15];
        let others = [REG_RAX, REG_RCX, REG_RDX, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10, REG_R11];
        let mut all = preserved.into_iter().chain(others);
        let general = std::array::from_fn(|_| all.next().map_or(0, get));
        Self { address: get(REG_RIP), link: 0, stack_pointer: get(REG_RSP), general }
    }

    /// What a signal's context says.
    #[cfg(all(target_os = "linux", target_arch = "aarch64"))]
    pub fn of(context: &libc::ucontext_t) -> Self {
        const FIRST_PRESERVED: usize = 19;
        let own = &context.uc_mcontext;
        let general =
            std::array::from_fn(|index| own.regs[(FIRST_PRESERVED + index) % REGISTER_COUNT] as usize);
        Self {
            address: own.pc as usize,
            link: own.regs[30] as usize,
            stack_pointer: own.sp as usize,
            general,
        }
    }

    /// Nothing is known, so a sample is placed only by what the state's frames say.
    #[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
    pub fn of(_: &libc::ucontext_t) -> Self {
        Self { address: 0, link: 0, stack_pointer: usize::MAX, general: [0; REGISTER_COUNT] }
    }
}
