//! What is known at a point of the program: its variables, what is legal, how often it runs.

use crate::dice::Dice;
use crate::grammar::{HOT_TRIPS, Wanted, Word};

/// The kinds of variable whose values are worth printing.
const DATA: [Word; 9] = ["int", "float", "num", "str", "bool", "any", "seq", "obj", "map"];

pub struct Variable {
    pub name: String,
    pub kind: Word,
    pub assignable: bool,
    /// The work of one call, for a function that has its own.
    pub cost: u64,
    /// Whether the program mentions it. The prelude defines no others.
    pub mentioned: bool,
}

/// The part of a scope that the end of a block restores.
#[derive(Clone)]
pub struct Context {
    pub flags: Vec<Word>,
    /// About how many times this point runs.
    pub repeats: u64,
    /// Labels before this variable are out of reach.
    first_label: usize,
}

pub struct Scope {
    pub variables: Vec<Variable>,
    pub context: Context,
}

pub struct Mark(usize, Context);

impl Scope {
    pub fn new(flags: &[Word]) -> Scope {
        let context = Context { flags: flags.into(), repeats: 1, first_label: 0 };
        Scope { variables: Vec::new(), context }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.variables.len(), self.context.clone())
    }

    pub fn restore(&mut self, Mark(variables, context): Mark) {
        self.variables.truncate(variables);
        self.context = context;
    }

    /// A function may be called from anywhere, so of its surroundings' flags only `leaf` and the version hold.
    pub fn enter_function(&mut self) {
        self.context.flags.retain(|&flag| matches!(flag, "leaf" | "lua55"));
        self.context.first_label = self.variables.len();
    }

    /// Forbids the jumps that would leave the loop before it is hot.
    pub fn enter_hot_loop(&mut self) {
        self.context.flags.retain(|&flag| !matches!(flag, "loop" | "returns"));
        self.context.first_label = self.variables.len();
        self.context.repeats *= HOT_TRIPS;
    }

    /// The places of the fitting variables that cost no more than `spare`, innermost first.
    pub fn candidates(&self, wanted: Wanted, spare: u64) -> impl Iterator<Item = usize> {
        let first = if wanted.kind == "label" { self.context.first_label } else { 0 };
        (first..self.variables.len()).rev().filter(move |&place| {
            let variable = &self.variables[place];
            variable.kind == wanted.kind
                && (variable.assignable || !wanted.assignable)
                && variable.cost * self.context.repeats <= spare
        })
    }

    /// Favours inner variables, so that values flow from one statement to the next.
    pub fn pick(&mut self, wanted: Wanted, spare: u64, dice: &mut Dice) -> &Variable {
        let mut places: Vec<usize> = self.candidates(wanted, spare).collect();
        if places.is_empty() {
            // The work was spent after the form that wants this was chosen.
            places.extend(self.candidates(wanted, u64::MAX));
        }
        let roll = if wanted.kind == "clock" { 0 } else { dice.below(64) };
        let variable = &mut self.variables[places[roll * roll * places.len() / (64 * 64)]];
        variable.mentioned = true;
        variable
    }

    /// The innermost variables that hold data, each after a comma.
    pub fn listing(&self) -> String {
        let shown = |variable: &&Variable| variable.mentioned && DATA.contains(&variable.kind);
        let variables = self.variables.iter().rev().filter(shown).take(16);
        variables.flat_map(|variable| [", ", &variable.name]).collect()
    }
}
