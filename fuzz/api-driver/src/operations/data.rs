//! Conversions of whole structures: by serde, and by the derive macros.

use super::Driver;
use crate::model::ID;
use perilune::{ByteString, Fallback, FromLua, IntoLua, Limits, Result, SerdeOptions};
use serde_json::Value as Json;
use std::collections::{BTreeSet, VecDeque};

#[derive(FromLua, IntoLua, Clone, PartialEq, Debug)]
enum Tree {
    Leaf,
    Bytes(ByteString),
    Pair(Box<Tree>, Option<u8>),
    Branch { children: VecDeque<Tree>, tags: BTreeSet<i8> },
}

impl Driver<'_> {
    fn any_json(&mut self, depth: usize) -> Json {
        match self.below(if depth == 0 { 6 } else { 9 }) {
            0 => Json::Null,
            1 => self.choose::<bool>().into(),
            2 => self.choose::<i64>().into(),
            3 => self.choose::<u64>().into(),
            4 => self.choose::<f64>().into(),
            5 => self.choose::<char>().to_string().into(),
            6 => (0..self.below(4)).map(|key| (key.to_string(), self.any_json(depth - 1))).collect(),
            _ => (0..self.below(4)).map(|_| self.any_json(depth - 1)).collect(),
        }
    }

    fn any_tree(&mut self, depth: usize) -> Tree {
        match self.below(if depth == 0 { 2 } else { 4 }) {
            0 => Tree::Leaf,
            1 => Tree::Bytes(self.choose::<[u8; 2]>().into()),
            2 => Tree::Pair(Box::new(self.any_tree(depth - 1)), self.choose()),
            _ => Tree::Branch {
                children: (0..self.below(3)).map(|_| self.any_tree(depth - 1)).collect(),
                tags: self.choose::<[i8; 2]>().into(),
            },
        }
    }

    pub(super) fn round_trip(&mut self) -> Result<()> {
        let json = self.any_json(3);
        let tree = self.any_tree(3);
        let lua = &mut self.lua;
        let value = lua.to_value_with(&json, SerdeOptions::lossless())?;
        assert_eq!(serde_json::to_value(lua.serializable(&value)).unwrap(), json);
        assert_eq!(lua.from_value::<Json>(value)?, json);
        assert_eq!(lua.repack::<Tree>(tree.clone())?, tree);
        Ok(())
    }

    /// Reads one of the model's tables, which may have cycles and values of any type.
    pub(super) fn serialize_table(&mut self) -> Result<()> {
        let Some((table, number)) = self.pick_table() else { return Ok(()) };
        let mut fallback = || [Fallback::Error, Fallback::Skip, Fallback::Null][self.below(3)];
        let options = SerdeOptions::new().unsupported(fallback()).cycles(fallback()).sort_keys(self.choose());
        let (json, _) = self.lua.with_limits(Limits::new().steps(50), |lua| {
            assert!(Tree::from_lua(table.clone().into_lua(lua)?, lua).is_err());
            Ok(serde_json::to_value(lua.serializable_with(&table, options)))
        });
        if let Ok(Ok(json)) = json {
            assert_eq!(json[ID], number);
            assert!(json.as_object().unwrap().len() <= self.model.tables[number].len() + 1);
        }
        Ok(())
    }
}
