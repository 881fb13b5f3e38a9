//! Expands the grammar into Lua, within a budget of work for the program to do.

use crate::Version;
use crate::dice::Dice;
use crate::grammar::{Family, Form, Grammar, HOT_TRIPS, Line, Piece, Rule, Word};
use crate::scope::{Mark, Scope, Variable};

/// The estimated work after which a unit takes only fallbacks, in bytecode instructions.
const UNIT_BUDGET: u64 = 250_000;
/// About how much source text makes one instruction.
const TEXT_PER_INSTRUCTION: u64 = 5;
/// The least work that a loop's body is expected to do.
const LOOP_BODY: u64 = 25;

/// The chance in 16 of leaving the fallback, by depth of nesting.
fn boldness(family: Family) -> &'static [usize] {
    match family {
        Family::Expression => &[14, 9, 5, 3],
        Family::Statement => &[16, 13, 9, 4],
    }
}

/// A program of at least one unit, and of more while the input lasts.
pub fn program(grammar: &'static Grammar, version: Version, max_units: usize, dice: &mut Dice) -> String {
    write(grammar, version, max_units, dice, &mut |_| {})
}

/// `observer` hears of each form that is used.
fn write(
    grammar: &'static Grammar,
    version: Version,
    max_units: usize,
    dice: &mut Dice,
    observer: &mut dyn FnMut(&'static Form),
) -> String {
    let scope = Scope::new(if version == Version::Lua55 { &["lua55"] } else { &[] });
    let mut writer =
        Writer { grammar, dice, observer, scope, text: String::new(), depth: [0; 2], work: 0, names: 0 };
    writer.rule("start", true);
    let start = std::mem::take(&mut writer.text);
    for _ in 0..max_units {
        writer.work = 0;
        writer.text += "\n";
        writer.rule("unit", true);
        writer.text += "\n";
        if writer.dice.remaining() == 0 {
            break;
        }
    }
    writer.text += "\n";
    writer.rule("finish", true);
    let body = writer.text;
    format!("{start}\n{}{body}\n", grammar.prelude.needed_by(&body))
}

struct Writer<'a, 'input> {
    grammar: &'static Grammar,
    dice: &'a mut Dice<'input>,
    observer: &'a mut dyn FnMut(&'static Form),
    scope: Scope,
    text: String,
    /// By family.
    depth: [usize; 2],
    /// What the current unit is estimated to execute.
    work: u64,
    /// How many forms have taken fresh names.
    names: usize,
}

/// The state of one form while it is being expanded.
struct Expansion {
    /// The suffix of its fresh names, once it has one.
    suffix: Option<usize>,
    bindings: Vec<(Word, String)>,
    work_before: u64,
}

impl Writer<'_, '_> {
    fn spare(&self) -> u64 {
        UNIT_BUDGET.saturating_sub(self.work)
    }

    fn charge(&mut self, cost: u64) {
        self.work += cost * self.scope.context.repeats;
    }

    /// `delimited` says that an operator needs no parentheses here.
    fn rule(&mut self, name: Word, delimited: bool) {
        let rule = &self.grammar.rules[name];
        let outer_depth = self.depth;
        let bold = rule.family.is_none_or(|family| {
            let chance = boldness(family).get(self.depth[family as usize]);
            self.depth[family as usize] += 1;
            chance.is_some_and(|&chance| chance == 16 || self.dice.below(16) >= 16 - chance)
        });
        let form = if bold { self.choose(rule) } else { &rule.forms[0] };
        if form.operator && !delimited {
            self.text.push('(');
            self.form(form, true);
            self.text.push(')');
        } else {
            self.form(form, delimited);
        }
        self.depth = outer_depth;
    }

    fn allows(&self, form: &Form) -> bool {
        let context = &self.scope.context;
        let work = (form.cost + form.trips * LOOP_BODY) * context.repeats;
        work <= self.spare()
            && form.flags.iter().all(|(flag, set)| context.flags.contains(flag) == *set)
            && form.wants.iter().all(|&it| self.scope.candidates(it, self.spare()).next().is_some())
    }

    fn choose(&mut self, rule: &'static Rule) -> &'static Form {
        if rule.family.is_some() && self.spare() == 0 {
            return &rule.forms[0];
        }
        let allowed: Vec<&Form> = rule.forms.iter().filter(|form| self.allows(form)).collect();
        let roll = self.dice.below(allowed.iter().map(|form| form.weight).sum());
        let mut total = 0;
        let chosen = allowed.into_iter().find(|form| {
            total += form.weight;
            roll < total
        });
        chosen.unwrap_or(&rule.forms[0])
    }

    /// A directive holds until the indentation falls below its own. One that is not indented
    /// outlives the form, which is how a statement declares a variable for those after it.
    fn form(&mut self, form: &'static Form, delimited: bool) {
        let mut expansion = Expansion { suffix: None, bindings: Vec::new(), work_before: self.work };
        let current_line = self.text.rsplit('\n').next().unwrap_or_default();
        let margin = current_line.len() - current_line.trim_start().len();
        let mut blocks: Vec<(usize, Mark)> = Vec::new();
        let mut started = false;
        (self.observer)(form);
        self.charge(form.cost);
        for (indent, line) in &form.lines {
            while let Some((_, mark)) = blocks.pop_if(|(inner, _)| *inner > *indent) {
                self.scope.restore(mark);
            }
            if *indent > blocks.last().map_or(0, |(outer, _)| *outer) {
                blocks.push((*indent, self.scope.mark()));
            }
            if matches!(line, Line::Text(_)) && std::mem::replace(&mut started, true) {
                self.text += "\n";
                self.text += &" ".repeat(margin + indent);
            }
            self.line(line, &mut expansion, delimited || form.lines.len() > 1);
        }
        if let Some((_, mark)) = blocks.into_iter().next() {
            self.scope.restore(mark);
        }
    }

    fn line(&mut self, line: &'static Line, expansion: &mut Expansion, delimited: bool) {
        match line {
            Line::Text(pieces) => self.pieces(pieces, expansion, (delimited, delimited)),
            Line::Bind(name, pieces) => {
                let start = self.text.len();
                self.pieces(pieces, expansion, (false, false));
                expansion.bindings.push((name, self.text.split_off(start)));
            }
            Line::Declare { kind, assignable, names } => {
                for name in names {
                    self.declare(name, kind, *assignable, expansion);
                }
            }
            Line::Set(flag) => self.scope.context.flags.push(flag),
            Line::Function => self.scope.enter_function(),
            Line::Callee(clock) => {
                self.scope.enter_function();
                self.scope.context.repeats = self.scope.context.repeats.max(HOT_TRIPS);
                self.declare_clock(clock, expansion);
            }
            Line::Hot(clock) => {
                self.scope.enter_hot_loop();
                self.declare_clock(clock, expansion);
            }
            Line::Repeat(trips) => self.scope.context.repeats *= trips,
            Line::Rarely => self.scope.context.repeats = self.scope.context.repeats.div_ceil(100),
        }
    }

    fn declare_clock(&mut self, name: Word, expansion: &mut Expansion) {
        self.declare(name, "clock", false, expansion);
        self.declare(name, "int", false, expansion);
    }

    fn declare(&mut self, name: Word, kind: Word, assignable: bool, expansion: &mut Expansion) {
        let mut cost = 0;
        if matches!(kind, "proc" | "calc") {
            // The body was charged as if hot. From here on each call pays instead.
            cost = (self.work - expansion.work_before) / self.scope.context.repeats.max(HOT_TRIPS);
            self.work = expansion.work_before;
        }
        let mentioned = name.starts_with('@');
        let name = if mentioned { self.name(name, expansion) } else { name.into() };
        self.scope.variables.push(Variable { name, kind, assignable, cost, mentioned });
    }

    fn name(&mut self, name: Word, expansion: &mut Expansion) -> String {
        if let Some((_, text)) = expansion.bindings.iter().find(|(bound, _)| *bound == name) {
            return text.clone();
        }
        let suffix = expansion.suffix.get_or_insert_with(|| {
            self.names += 1;
            self.names
        });
        format!("{}{suffix}", &name[1..])
    }

    /// `ends` says whether the text before and after all the pieces delimits an expression.
    fn pieces(&mut self, pieces: &'static [Piece], expansion: &mut Expansion, ends: (bool, bool)) {
        for (place, piece) in pieces.iter().enumerate() {
            let before = pieces[..place].last().map_or(ends.0, opens_expression);
            let after = pieces.get(place + 1).map_or(ends.1, closes_expression);
            let text = match piece {
                Piece::Rule(name) => {
                    self.rule(name, before && after);
                    continue;
                }
                Piece::Choice(options) => {
                    let option = &options[self.dice.below(options.len())];
                    self.pieces(option, expansion, (before, after));
                    continue;
                }
                Piece::Text(text) => {
                    self.charge((text.len() as u64).div_ceil(TEXT_PER_INSTRUCTION));
                    (*text).to_owned()
                }
                Piece::Variable(wanted) => {
                    let variable = self.scope.pick(*wanted, self.spare(), self.dice);
                    let name = variable.name.clone();
                    let cost = variable.cost;
                    self.charge(cost);
                    name
                }
                Piece::Name(name) => self.name(name, expansion),
                Piece::AllVariables => self.scope.listing(),
                Piece::Range(low, high) => (low + self.dice.below(high - low + 1)).to_string(),
            };
            self.text += &text;
        }
    }
}

fn opens_expression(piece: &Piece) -> bool {
    let openers = ["(", "[", "{ ", ", ", " = ", "return ", "if "];
    matches!(piece, Piece::Text(text) if openers.iter().any(|opener| text.ends_with(opener)))
}

fn closes_expression(piece: &Piece) -> bool {
    let closers = [")", "]", " }", ",", " then", " end", " do"];
    matches!(piece, Piece::Text(text) if closers.iter().any(|closer| text.starts_with(closer)))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::ptr;

    use super::*;
    use crate::dice::bytes_from_seed;
    use crate::grammar::{DIFFERENTIAL, HOSTILE};

    #[test]
    fn every_form_is_reachable() {
        for grammar in [&*DIFFERENTIAL, &*HOSTILE] {
            let mut used = HashSet::new();
            for seed in 0..6000 {
                write(
                    grammar,
                    [Version::Lua54, Version::Lua55][seed as usize % 2],
                    4,
                    &mut Dice::new(&bytes_from_seed(seed)),
                    &mut |form| {
                        used.insert(ptr::from_ref(form));
                    },
                );
            }
            for (name, rule) in &grammar.rules {
                let unused = rule.forms.iter().position(|form| !used.contains(&ptr::from_ref(form)));
                assert_eq!(unused, None, "a form of {name} is never chosen");
            }
        }
    }
}
