//! Hooks, and looking at the calls in progress.

use crate::state::callback;
use crate::{Result, State};
use perilune_vm::{self as vm, Hook, Vm, debug};
use std::rc::Rc;

/// When a hook runs. The default is never.
///
/// ```
/// let triggers = perilune::HookTriggers::default().on_calls().on_returns();
/// assert_ne!(triggers, perilune::HookTriggers::default());
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct HookTriggers {
    mask: u8,
    count: u32,
}

impl HookTriggers {
    /// Also when a function is called.
    ///
    /// ```
    /// let triggers = perilune::HookTriggers::default().on_calls();
    /// ```
    #[must_use]
    pub const fn on_calls(self) -> Self {
        Self { mask: self.mask | Hook::CALL, ..self }
    }

    /// Also when a function returns.
    ///
    /// ```
    /// let triggers = perilune::HookTriggers::default().on_returns();
    /// ```
    #[must_use]
    pub const fn on_returns(self) -> Self {
        Self { mask: self.mask | Hook::RETURN, ..self }
    }

    /// Also before each new line, and each jump back.
    ///
    /// ```
    /// let triggers = perilune::HookTriggers::default().every_line();
    /// ```
    #[must_use]
    pub const fn every_line(self) -> Self {
        Self { mask: self.mask | Hook::LINE, ..self }
    }

    /// Also after every `count` instructions; never if that is zero.
    ///
    /// ```
    /// let triggers = perilune::HookTriggers::default().every_nth_instruction(1000);
    /// ```
    #[must_use]
    pub const fn every_nth_instruction(self, count: u32) -> Self {
        Self { mask: if count > 0 { self.mask | Hook::COUNT } else { self.mask & !Hook::COUNT }, count }
    }
}

/// Why a hook is running.
///
/// ```
/// use perilune::{Error, HookEvent, HookTriggers};
///
/// # let mut lua = perilune::Lua::new()?;
/// lua.set_hook(HookTriggers::default().on_calls(), |_, event| match event {
///     HookEvent::TailCall => Err(Error::runtime("no tail calls")),
///     _ => Ok(()),
/// });
/// assert!(lua.load("local function f() end return f()").exec().is_err());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[non_exhaustive]
pub enum HookEvent {
    /// A function has been called.
    Call,
    /// A function has replaced its caller. One return will end both.
    TailCall,
    /// A function is about to return.
    Return,
    /// A line is about to run.
    Line,
    /// The given number of instructions have run.
    Count,
}

impl HookEvent {
    fn of(event: vm::HookEvent) -> Self {
        match event {
            vm::HookEvent::Call => HookEvent::Call,
            vm::HookEvent::TailCall => HookEvent::TailCall,
            vm::HookEvent::Return => HookEvent::Return,
            vm::HookEvent::Line(_) => HookEvent::Line,
            vm::HookEvent::Count => HookEvent::Count,
        }
    }
}

/// A call in progress; see [`State::stack_frame`].
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let own_name = lua.create_function(|lua, ()| Ok(lua.stack_frame(0).and_then(|frame| frame.name)))?;
/// assert_eq!(lua.load("local alias = ...; return (alias())").call::<String>(own_name)?, "alias");
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Debug)]
#[non_exhaustive]
pub struct StackFrame {
    /// The chunk's name as messages show it; `[C]` for a function that is not written in Lua.
    pub source: String,
    /// The line that is running, if that is known.
    pub line: Option<u32>,
    /// The name by which the caller knows the function, if any.
    pub name: Option<String>,
}

fn run_hook(vm: &mut Vm, event: vm::HookEvent) -> vm::Result<()> {
    let Some(hook) = State::of(vm).host().hook.clone() else {
        vm.thread.set_hook(&vm.signals, Hook::default());
        return Ok(());
    };
    callback(vm, move |lua| hook(lua, event).map(|()| 0)).map(drop)
}

impl State {
    /// Sets the state's hook. It applies to the main thread, the running coroutine and those made
    /// later, which are then interpreted. Its error is an ordinary one that scripts can catch: to
    /// bound a script, use [limits](crate::Builder::step_limit).
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let (sender, lines) = std::sync::mpsc::channel();
    /// lua.set_hook(perilune::HookTriggers::default().every_line(), move |lua, _| {
    ///     sender.send(lua.stack_frame(0).unwrap().line.unwrap()).map_err(perilune::Error::external)
    /// });
    /// lua.load("local x = 1\n\nx = 2").exec()?;
    /// assert_eq!(lines.try_iter().collect::<Vec<_>>(), [1, 3]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_hook(
        &mut self,
        triggers: HookTriggers,
        hook: impl Fn(&mut State, HookEvent) -> Result<()> + Send + 'static,
    ) {
        self.install_hook(Hook {
            mask: triggers.mask,
            count: triggers.count,
            function: Some(run_hook),
            data: 0,
        });
        self.host_mut().hook = Some(Rc::new(move |lua, event| hook(lua, HookEvent::of(event))));
    }

    /// Removes the hook from every thread.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_hook(perilune::HookTriggers::default().every_line(), |_, _| panic!());
    /// lua.remove_hook();
    /// lua.load("x = 1").exec()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn remove_hook(&mut self) {
        self.install_hook(Hook::default());
        self.host_mut().hook = None;
    }

    fn install_hook(&mut self, hook: Hook) {
        for thread in [self.vm.main_thread, self.vm.thread] {
            self.vm.materialize_frames(thread);
            thread.set_hook(&self.vm.signals, hook);
        }
    }

    /// The call `level` steps below the running one. In a callback, 0 is the callback and 1 its
    /// caller; in a hook, 0 is the function that the event concerns.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let here = lua.create_function(|lua, ()| Ok(lua.stack_frame(1).and_then(|frame| frame.line)))?;
    /// assert_eq!(lua.load("local here = ...\nreturn (here())").call::<u32>(here)?, 2);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn stack_frame(&mut self, level: usize) -> Option<StackFrame> {
        let thread = self.vm.thread;
        let index = self.vm.frame_at_level(thread, level)?;
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Some(StackFrame {
            source: text(debug::short_source(debug::function_of_frame(thread, index))),
            line: debug::current_line(thread, index),
            name: debug::name_of_frame(thread, index).map(|name| text(name.name)),
        })
    }
}
