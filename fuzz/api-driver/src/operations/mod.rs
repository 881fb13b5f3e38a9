//! The driver, which chooses operations and the values for them. Each operation acts on both the state and the model.

mod bindings;
mod calls;
mod data;
mod objects;
mod panics;
mod suspension;
mod tasks;

use crate::model::{Item, Model, Panic, Token, identify};
use arbitrary::{Arbitrary, Unstructured};
use perilune::{AnyUserData, Function, JitMode, Lua, MultiValue, Result, Table, Value, Variadic};

/// The most handles that are held at once.
const MAX_HELD: usize = 24;
/// Strings of up to 40 bytes are interned, and those of some kilobytes are large objects.
const TEXT_LENGTHS: [usize; 12] = [0, 1, 4, 9, 16, 39, 40, 41, 42, 100, 300, 5000];

const HELPERS: &str = "
local through = ...
local function churn() for i = 1, 20 do local _ = {('x'):rep(3 * i)} end end
return {
  get = function(t, k) return t[k] end,
  set = function(t, k, v) t[k] = v end,
  keep = function(number, value) while true do coroutine.yield(number, value) end end,
  raise = function(value) error(value, 0) end,
  rejoin = function(text) return text:sub(1, 1) .. text:sub(2) end,
  -- Notes each variable as it closes, and ends by calling `finish`.
  guarded = function(count, note, pause, finish, value)
    local function nest(n)
      if n > count then pause() return finish(value) end
      local _ <close> = setmetatable({}, {__close = function(_, error)
        churn()
        if error ~= nil and n % 2 == 0 then pause() end
        note(n, value)
      end})
      return (nest(n + 1))
    end
    return (nest(1))
  end,
  spin = function() while true do pcall(churn) end end,
  hoard = function() local list while true do pcall(function() list = {list, ('x'):rep(900)} end) end end,
  emit = function(echo, ...) for i = 1, select('#', ...) do coroutine.yield((echo((select(i, ...))))) end end,
  erase = function(token)
    return token:during(function() debug.setlocal(2, 1, nil) collectgarbage('step') churn() end)
  end,
  -- Each route calls f(...), and passes on its results or its error.
  function(f, ...) churn() return f(...) end,
  function(...) return through(...) end,
  function(f, ...) return coroutine.wrap(function(...) return table.unpack(table.pack(f(...))) end)(...) end,
  function(...)
    local results = table.pack(pcall(...))
    churn()
    if not results[1] then error(results[2], 0) end
    return table.unpack(results, 2, results.n)
  end,
  function(f, ...)
    local _ <close> = setmetatable({}, {__close = churn})
    setmetatable({}, {__gc = function() through(churn) end})
    return f(...)
  end,
}";
const ROUTES: usize = 5;

/// Its route goes through `coroutine.wrap`, which adds a position to string errors.
const WRAP_ROUTE: usize = 3;

pub struct Driver<'a> {
    input: Unstructured<'a>,
    lua: Lua,
    helpers: Table,
    /// The chunk of [`suspension::PLACES`].
    places: Function,
    model: Model,
    held: Vec<(Value, Item)>,
    suspended: Vec<suspension::Suspended>,
}

impl<'a> Driver<'a> {
    pub fn new(mut input: Unstructured<'a>) -> Self {
        let setup: u8 = input.arbitrary().unwrap_or(0);
        let mode = if setup & 1 != 0 { JitMode::Eager } else { JitMode::Off };
        let builder = Lua::builder().jit(mode).hash_seed(1).gc_stress().step_limit(u64::MAX);
        let mut lua = if setup & 2 != 0 { builder.record_definitions() } else { builder }.build().unwrap();
        let places = lua.load(suspension::PLACES).into_function().unwrap();
        let through =
            lua.create_function(|lua, (f, rest): (Function, MultiValue)| f.call::<MultiValue>(lua, rest));
        let helpers = lua.load(HELPERS).call(through.unwrap()).unwrap();
        Self { input, lua, helpers, places, model: Model::default(), held: Vec::new(), suspended: Vec::new() }
    }

    /// Does one operation; false if the input is used up.
    pub fn step(&mut self) -> bool {
        if self.input.is_empty() {
            return false;
        }
        let operation = match self.below(58) {
            0..=2 => Self::create_table,
            3..=4 => Self::create_token,
            5 => Self::create_closure,
            6 => Self::create_keeper,
            7..=13 => Self::store,
            14..=16 => Self::fetch,
            17 => Self::traverse,
            18 => Self::open,
            19 => Self::attach,
            20..=21 => Self::relay,
            22 => Self::raise,
            23 => Self::fail_in_rust,
            24 => Self::lend,
            25 => Self::tamper,
            26 => Self::hit_limit,
            27 => Self::switch_hook,
            28 => Self::collect,
            29..=30 => Self::compare,
            31 => Self::meet_type,
            32 => Self::panic_in_conversion,
            33..=35 => Self::run_task,
            36..=39 => Self::suspend_task,
            40..=44 => Self::poll_task,
            45 => Self::cancel_task,
            46 => Self::resume_as_task,
            47 => Self::borrow_arguments,
            48 => Self::guard_token,
            49 => Self::hit_own_limit,
            50 => Self::share_table,
            51 => Self::round_trip,
            52 => Self::serialize_table,
            _ => Self::release,
        };
        operation(self).unwrap();
        true
    }

    pub fn finish(mut self) {
        self.collect().unwrap();
        drop(self.lua);
        assert!(self.model.living.lock().unwrap().is_empty(), "closing the state leaked");
    }

    fn choose<T: Arbitrary<'a> + Default>(&mut self) -> T {
        self.input.arbitrary().unwrap_or_default()
    }

    fn below(&mut self, count: usize) -> usize {
        usize::from(self.choose::<u8>()) % count
    }

    fn helper(&mut self, name: &str) -> Result<Function> {
        self.helpers.get(&mut self.lua, name)
    }

    fn hold(&mut self, value: Value, item: Item) -> Result<()> {
        assert_eq!(identify(&mut self.lua, &value)?, item);
        if self.held.len() == MAX_HELD {
            self.release()?;
        }
        self.held.push((value, item));
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        if !self.held.is_empty() {
            let index = self.below(self.held.len());
            self.held.swap_remove(index);
        }
        Ok(())
    }

    /// A held value of the kind that `select` accepts.
    fn pick<T>(&mut self, select: impl Fn(&Value, &Item) -> Option<T>) -> Option<T> {
        let mut found: Vec<T> = self.held.iter().filter_map(|(value, item)| select(value, item)).collect();
        (!found.is_empty()).then(|| found.swap_remove(self.below(found.len())))
    }

    fn pick_table(&mut self) -> Option<(Table, usize)> {
        self.pick(|value, item| match (value, item) {
            (Value::Table(table), &Item::Table(number)) => Some((table.clone(), number)),
            _ => None,
        })
    }

    fn pick_token(&mut self) -> Option<(AnyUserData, usize)> {
        self.pick(|value, item| match (value, item) {
            (Value::UserData(token), &Item::Token(number)) => Some((token.clone(), number)),
            _ => None,
        })
    }

    fn any_value(&mut self) -> Result<(Value, Item)> {
        let small = self.below(12);
        Ok(match self.below(8) {
            0 if small < 2 => (Value::Boolean(small == 0), Item::Boolean(small == 0)),
            0 => (Value::Nil, Item::Nil),
            1 | 2 => (Value::Integer(small as i64), Item::Integer(small as i64)),
            3 => (Value::Number(small as f64 + 0.5), Item::Half(small as i32)),
            4 => {
                let text = vec![b'a' + small as u8; TEXT_LENGTHS[small]];
                (Value::String(self.lua.create_string(&text)?), Item::Text(text))
            }
            _ => self
                .pick(|value, item| Some((value.clone(), item.clone())))
                .unwrap_or((Value::Nil, Item::Nil)),
        })
    }

    /// A token for the state to own. Its `Drop` may panic.
    fn any_token(&mut self) -> Token {
        let mut token = self.model.new_token();
        token.panic_on_drop = Panic::ALL.get(self.below(8)).copied();
        token
    }

    /// Calls `function` by way of a few routes, and tells whether one of them wraps.
    fn routed(&mut self, function: Function, arguments: Vec<Value>) -> (Result<MultiValue>, bool) {
        let routes: Vec<usize> = (0..=self.below(4)).map(|_| 1 + self.below(ROUTES)).collect();
        let mut chain: Vec<Value> =
            routes.iter().map(|&route| self.helpers.get(&mut self.lua, route).unwrap()).collect();
        chain.extend([Value::Function(function)].into_iter().chain(arguments));
        let Value::Function(first) = chain.remove(0) else { unreachable!() };
        (first.call(&mut self.lua, Variadic(chain)), routes.contains(&WRAP_ROUTE))
    }

    fn collect(&mut self) -> Result<()> {
        // What a finalizer has used dies in the collection after it.
        self.lua.collect_garbage()?;
        self.lua.collect_garbage()?;
        let in_tasks = self.suspended.iter().map(|task| &task.item);
        let reachable = self.model.reachable(self.held.iter().map(|(_, item)| item).chain(in_tasks));
        assert_eq!(self.model.living.lock().unwrap().clone(), reachable);
        Ok(())
    }
}
