//! The operations, each on both the state and the model.

mod bindings;
mod data;
mod panics;
mod suspension;
mod tasks;

use crate::model::{ID, Item, Model, Panic, Token, identify};
use arbitrary::{Arbitrary, Unstructured};
use perilune::{
    AnyUserData, ErrorKind, Function, HookTriggers, JitMode, Lua, MultiValue, Result, Stop, Table, Value,
    Variadic,
};
use std::collections::{BTreeMap, HashSet};

/// The most handles that are held at once.
const MAX_HELD: usize = 24;
const STEP_LIMIT: u64 = 2000;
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

    fn create_table(&mut self) -> Result<()> {
        let table = self.lua.create_table_from([(ID, self.model.tables.len())])?;
        if self.choose() {
            let metatable = self.lua.create_table()?;
            table.set_metatable(&mut self.lua, Some(&metatable))?;
        }
        self.model.tables.push(BTreeMap::new());
        self.hold(Value::Table(table), Item::Table(self.model.tables.len() - 1))
    }

    fn create_token(&mut self) -> Result<()> {
        let token = self.any_token();
        let (item, token) = (Item::Token(token.number), self.lua.create_userdata(token)?);
        self.hold(Value::UserData(token), item)
    }

    fn create_closure(&mut self) -> Result<()> {
        let token = Box::new(self.any_token());
        let item = Item::Closure(token.number);
        let closure = self.lua.create_function(move |_, ()| Ok(token.number))?;
        self.hold(Value::Function(closure), item)
    }

    fn create_keeper(&mut self) -> Result<()> {
        let (body, (value, item)) = (self.helper("keep")?, self.any_value()?);
        let (keeper, number) = (self.lua.create_thread(&body)?, self.model.kept.len());
        keeper.resume::<()>(&mut self.lua, (number, value))?;
        self.model.kept.push(item);
        self.hold(Value::Thread(keeper), Item::Keeper(number))
    }

    fn store(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let ((key, key_item), (value, item)) = (self.any_value()?, self.any_value()?);
        let result = match (self.below(4), &key_item) {
            (0, Item::Text(name)) => table.set(&mut self.lua, str::from_utf8(name).unwrap(), value),
            (1, _) => table.raw_set(&mut self.lua, key, value),
            (2, _) => self.helper("set")?.call(&mut self.lua, (table, key, value)),
            _ => table.set(&mut self.lua, key, value),
        };
        assert_eq!(result.is_err(), key_item == Item::Nil, "{result:?}");
        let entries = &mut self.model.tables[number];
        if item == Item::Nil {
            entries.remove(&key_item);
        } else if result.is_ok() {
            entries.insert(key_item, item);
        }
        Ok(())
    }

    fn fetch(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let (key, key_item) = self.any_value()?;
        let value = match self.below(3) {
            0 => table.get(&mut self.lua, key)?,
            1 => table.raw_get(&mut self.lua, key)?,
            _ => self.helper("get")?.call(&mut self.lua, (table, key))?,
        };
        self.hold(value, self.model.tables[number].get(&key_item).cloned().unwrap_or(Item::Nil))
    }

    fn traverse(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let (mut found, clears) = (BTreeMap::new(), self.below(4) == 0);
        table.for_each(&mut self.lua, |lua, key: Value, value: Value| {
            let key_item = identify(lua, &key)?;
            if key_item == Item::Text(ID.into()) {
                return Ok(());
            }
            assert_eq!(found.insert(key_item, identify(lua, &value)?), None);
            if clears { table.set(lua, key, Value::Nil) } else { Ok(()) }
        })?;
        assert_eq!(found, self.model.tables[number]);
        self.model.tables[number].retain(|_, _| !clears);
        assert_eq!(
            table.pairs::<Value, Value>(&mut self.lua).flatten().count(),
            self.model.tables[number].len() + 1
        );
        Ok(())
    }

    /// Compares two values, of which the second may be a copy of the first that Lua has made.
    fn compare(&mut self) -> Result<()> {
        let (left, left_item) = self.any_value()?;
        let (right, right_item) = match left_item {
            Item::Text(_) if self.choose() => {
                (self.helper("rejoin")?.call(&mut self.lua, &left)?, left_item.clone())
            }
            _ => self.any_value()?,
        };
        assert_eq!(left == right, left_item == right_item, "{left_item:?} and {right_item:?}");
        if let (Value::String(left), Value::String(right)) = (&left, &right) {
            assert_eq!(HashSet::from([left, right]).len() == 1, left_item == right_item);
        }
        self.hold(right, right_item)
    }

    /// Takes hold of what a coroutine keeps.
    fn open(&mut self) -> Result<()> {
        let keeper =
            self.pick(|value, _| if let Value::Thread(keeper) = value { Some(keeper.clone()) } else { None });
        let Some(keeper) = keeper else { return Ok(()) };
        let (number, value): (usize, Value) = keeper.resume(&mut self.lua, ())?;
        self.hold(value, self.model.kept[number].clone())
    }

    fn attach(&mut self) -> Result<()> {
        let Some((token, number)) = self.pick_token() else { return Ok(()) };
        let (old, (new, item)) = (token.user_value(&mut self.lua)?, self.any_value()?);
        token.set_user_value(&mut self.lua, new)?;
        let old_item = std::mem::replace(&mut self.model.attached[number], item);
        self.hold(old, old_item)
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

    fn relay(&mut self) -> Result<()> {
        let values = (0..self.below(40)).map(|_| self.any_value()).collect::<Result<Vec<_>>>()?;
        let (mut values, mut items): (Vec<Value>, Vec<Item>) = values.into_iter().unzip();
        values.push(Value::Boolean(true));
        items.push(Item::Boolean(true));
        let identity = self.lua.create_function(|_, values: MultiValue| Ok(values))?;
        let results = self.routed(identity, values).0?;
        assert_eq!(
            results.iter().map(|value| identify(&mut self.lua, value)).collect::<Result<Vec<_>>>()?,
            items
        );
        Ok(())
    }

    fn raise(&mut self) -> Result<()> {
        let (raise, (value, item)) = (self.helper("raise")?, self.any_value()?);
        let (result, wraps) = self.routed(raise, vec![value]);
        let value = result.unwrap_err().value().unwrap().clone();
        if wraps && matches!(item, Item::Text(_)) { Ok(()) } else { self.hold(value, item) }
    }

    fn lend(&mut self) -> Result<()> {
        let (token, mut calls) = (self.model.new_token(), Box::new(0));
        let (userdata, function) = self.lua.scope(|lua, scope| {
            let userdata = scope.create_userdata_ref(lua, &token)?;
            let function = scope.create_function_mut(lua, |lua, lent: AnyUserData| {
                *calls += 1;
                lent.get::<usize>(lua, "number")
            })?;
            assert_eq!(function.call::<usize>(lua, &userdata)?, token.number);
            Ok((userdata, function))
        })?;
        assert_eq!(*calls, 1);
        drop((token, calls));
        assert_eq!(userdata.borrow::<Token>(&self.lua).err().unwrap().kind(), ErrorKind::Borrow);
        assert!(self.routed(function, vec![Value::UserData(userdata)]).0.is_err());
        Ok(())
    }

    /// Erases the stack slot of a token whose method is running.
    fn tamper(&mut self) -> Result<()> {
        let (erase, token) = (self.helper("erase")?, self.any_token());
        assert!(erase.call::<bool>(&mut self.lua, token)?);
        Ok(())
    }

    fn hit_limit(&mut self) -> Result<()> {
        let (spin, steps) = (self.helper("spin")?, u64::from(self.choose::<u16>()) % STEP_LIMIT);
        self.lua.collect_garbage()?;
        self.lua.set_step_limit(Some(steps))?;
        assert_eq!(self.routed(spin, Vec::new()).0.unwrap_err().kind(), ErrorKind::Stopped(Stop::Steps));
        self.lua.set_step_limit(None)
    }

    fn switch_hook(&mut self) -> Result<()> {
        let triggers =
            HookTriggers::default().on_calls().on_returns().every_nth_instruction(self.below(50) as u32);
        match self.below(3) {
            0 => self.lua.set_hook(triggers, |lua, _| lua.create_table().map(drop)),
            _ => self.lua.remove_hook(),
        }
        Ok(())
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
