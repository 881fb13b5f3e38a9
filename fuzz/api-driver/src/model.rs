//! What the state should hold, and the comparison with what it does hold.

use perilune::{Result, State, UserData, UserDataMembers, Value};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex};

/// A value. Objects are known by number.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Item {
    Nil,
    Boolean(bool),
    Integer(i64),
    /// A float half way past this integer.
    Half(i32),
    Text(Vec<u8>),
    Table(usize),
    Token(usize),
    /// A Rust closure that owns the token of this number, and returns the number.
    Closure(usize),
    /// A coroutine that yields the item of this number for ever.
    Keeper(usize),
}

/// The key under which every table has its number.
pub const ID: &str = "its own number";

/// The numbers of the tokens that exist.
pub type Living = Arc<Mutex<BTreeSet<usize>>>;

/// A way to panic. Neither calls the panic hook, which a fuzzer takes for a crash.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Panic {
    Plain,
    /// With a payload that panics in turn when it is dropped.
    Repeating,
}

/// The payloads. They have no size, so leaking one is no leak to a sanitizer.
struct PlainPayload;
struct RepeatingPayload;

impl Drop for RepeatingPayload {
    fn drop(&mut self) {
        Panic::Plain.begin();
    }
}

impl Panic {
    pub const ALL: [Self; 2] = [Self::Plain, Self::Repeating];

    pub fn begin(self) -> ! {
        match self {
            Self::Plain => resume_unwind(Box::new(PlainPayload)),
            Self::Repeating => resume_unwind(Box::new(RepeatingPayload)),
        }
    }

    /// Runs `body`, and tells how it panicked if it did. Any other panic goes on.
    pub fn catch<T>(body: impl FnOnce() -> T) -> Result<T, Self> {
        catch_unwind(AssertUnwindSafe(body)).map_err(|payload| {
            if payload.is::<RepeatingPayload>() {
                std::mem::forget(payload);
                Self::Repeating
            } else if payload.is::<PlainPayload>() {
                Self::Plain
            } else {
                resume_unwind(payload)
            }
        })
    }
}

/// A Rust value whose drop is observed.
pub struct Token {
    pub number: usize,
    pub panic_on_drop: Option<Panic>,
    living: Living,
}

impl Drop for Token {
    fn drop(&mut self) {
        // The collector swallows panics.
        if !self.living.lock().unwrap().remove(&self.number) {
            eprintln!("token {} was dropped twice", self.number);
            std::process::abort();
        }
        if let Some(panic) = self.panic_on_drop {
            panic.begin();
        }
    }
}

impl UserData for Token {
    fn register(members: &mut UserDataMembers<Self>) {
        members.set_external_memory(|token| token.number % 4 * 1000);
        members.add_field_getter("number", |_, token| Ok(token.number));
        members.add_method_mut("during", |lua, token, body: perilune::Function| {
            body.call::<()>(lua, ())?;
            Ok(token.living.lock().unwrap().contains(&token.number))
        });
    }
}

#[derive(Default)]
pub struct Model {
    pub tables: Vec<BTreeMap<Item, Item>>,
    pub kept: Vec<Item>,
    /// The user value of each token.
    pub attached: Vec<Item>,
    pub living: Living,
    /// The types, by number, whose registration has succeeded.
    pub registered: BTreeSet<usize>,
}

impl Model {
    pub fn new_token(&mut self) -> Token {
        let number = self.attached.len();
        self.attached.push(Item::Nil);
        self.living.lock().unwrap().insert(number);
        Token { number, panic_on_drop: None, living: self.living.clone() }
    }

    /// The tokens that can be reached from `roots`.
    pub fn reachable<'a>(&'a self, roots: impl Iterator<Item = &'a Item>) -> BTreeSet<usize> {
        let mut pending = Vec::from_iter(roots);
        let mut seen = BTreeSet::new();
        let mut tokens = BTreeSet::new();
        while let Some(item) = pending.pop() {
            match *item {
                _ if !seen.insert(item) => {}
                Item::Table(table) => {
                    pending.extend(self.tables[table].iter().flat_map(|(key, value)| [key, value]))
                }
                Item::Keeper(keeper) => pending.push(&self.kept[keeper]),
                Item::Token(token) | Item::Closure(token) => {
                    tokens.insert(token);
                    pending.push(&self.attached[token]);
                }
                _ => {}
            }
        }
        tokens
    }
}

/// What a value is, going by the state alone.
pub fn identify(lua: &mut State, value: &Value) -> Result<Item> {
    Ok(match value {
        Value::Nil => Item::Nil,
        &Value::Boolean(value) => Item::Boolean(value),
        &Value::Integer(value) => Item::Integer(value),
        &Value::Number(value) => Item::Half((value - 0.5) as i32),
        Value::String(text) => Item::Text(text.as_bytes(lua)?.to_vec()),
        Value::Table(table) => Item::Table(table.raw_get(lua, ID)?),
        Value::UserData(token) => Item::Token(token.get(lua, "number")?),
        Value::Function(closure) => Item::Closure(closure.call(lua, ())?),
        Value::Thread(keeper) => Item::Keeper(keeper.resume(lua, ())?),
        other => panic!("no operation makes {other:?}"),
    })
}
