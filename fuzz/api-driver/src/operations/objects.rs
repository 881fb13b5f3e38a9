//! Making objects, and reading and changing what they hold.

use super::Driver;
use crate::model::{ID, Item, identify};
use perilune::{Result, Value};
use std::collections::{BTreeMap, HashSet};

impl Driver<'_> {
    pub(super) fn create_table(&mut self) -> Result<()> {
        let table = self.lua.create_table_from([(ID, self.model.tables.len())])?;
        if self.choose() {
            let metatable = self.lua.create_table()?;
            table.set_metatable(&mut self.lua, Some(&metatable))?;
        }
        self.model.tables.push(BTreeMap::new());
        self.hold(Value::Table(table), Item::Table(self.model.tables.len() - 1))
    }

    pub(super) fn create_token(&mut self) -> Result<()> {
        let token = self.any_token();
        let item = Item::Token(token.number);
        let token = self.lua.create_userdata(token)?;
        self.hold(Value::UserData(token), item)
    }

    pub(super) fn create_closure(&mut self) -> Result<()> {
        let token = Box::new(self.any_token());
        let item = Item::Closure(token.number);
        let closure = self.lua.create_function(move |_, ()| Ok(token.number))?;
        self.hold(Value::Function(closure), item)
    }

    pub(super) fn create_keeper(&mut self) -> Result<()> {
        let body = self.helper("keep")?;
        let (value, item) = self.any_value()?;
        let keeper = self.lua.create_thread(&body)?;
        let number = self.model.kept.len();
        keeper.resume::<()>(&mut self.lua, (number, value))?;
        self.model.kept.push(item);
        self.hold(Value::Thread(keeper), Item::Keeper(number))
    }

    pub(super) fn store(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let (key, key_item) = self.any_value()?;
        let (value, item) = self.any_value()?;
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

    pub(super) fn fetch(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let (key, key_item) = self.any_value()?;
        let value = match self.below(3) {
            0 => table.get(&mut self.lua, key)?,
            1 => table.raw_get(&mut self.lua, key)?,
            _ => self.helper("get")?.call(&mut self.lua, (table, key))?,
        };
        self.hold(value, self.model.tables[number].get(&key_item).cloned().unwrap_or(Item::Nil))
    }

    pub(super) fn traverse(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let mut found = BTreeMap::new();
        let clears = self.below(4) == 0;
        table.for_each(&mut self.lua, |lua, key: Value, value: Value| {
            let key_item = identify(lua, &key)?;
            if key_item == Item::Text(ID.into()) {
                return Ok(());
            }
            assert_eq!(found.insert(key_item, identify(lua, &value)?), None);
            if clears { table.set(lua, key, Value::Nil) } else { Ok(()) }
        })?;
        assert_eq!(found, self.model.tables[number]);
        if clears {
            self.model.tables[number].clear();
        }
        assert_eq!(
            table.pairs::<Value, Value>(&mut self.lua).flatten().count(),
            self.model.tables[number].len() + 1
        );
        Ok(())
    }

    /// Compares two values, of which the second may be a copy of the first that Lua has made.
    pub(super) fn compare(&mut self) -> Result<()> {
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
    pub(super) fn open(&mut self) -> Result<()> {
        let keeper =
            self.pick(|value, _| if let Value::Thread(keeper) = value { Some(keeper.clone()) } else { None });
        let Some(keeper) = keeper else { return Ok(()) };
        let (number, value): (usize, Value) = keeper.resume(&mut self.lua, ())?;
        self.hold(value, self.model.kept[number].clone())
    }

    pub(super) fn attach(&mut self) -> Result<()> {
        let Some((token, number)) = self.pick_token() else { return Ok(()) };
        let old = token.user_value(&mut self.lua)?;
        let (new, item) = self.any_value()?;
        token.set_user_value(&mut self.lua, new)?;
        let old_item = std::mem::replace(&mut self.model.attached[number], item);
        self.hold(old, old_item)
    }
}
