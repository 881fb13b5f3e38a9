//! serde with the default options.

use crate::stressed;
use perilune::*;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Serialize, Deserialize, PartialEq, Debug)]
enum Part {
    Hull,
    Tank(u32),
    Spare(Option<u8>),
    Strut(f64, Option<f64>),
    Engine { name: String, parts: Vec<Part> },
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
struct Ship {
    parts: Vec<Part>,
    crew: BTreeMap<u8, char>,
    pilot: Option<String>,
    log: Vec<Option<i64>>,
    empty: (Vec<u8>, BTreeMap<String, ()>),
}

#[derive(Deserialize, PartialEq, Debug)]
#[serde(untagged)]
enum Tree {
    Leaf(i64),
    List(Vec<Tree>),
    Map(BTreeMap<String, Tree>),
}

fn read<T: serde::de::DeserializeOwned>(code: &str) -> Result<T> {
    let mut lua = Lua::new()?;
    let value = lua.load(code).eval()?;
    lua.from_value(value)
}

#[test]
fn every_shape_of_data_survives_a_round_trip() -> Result<()> {
    let engine =
        Part::Engine { name: "ion ☄".into(), parts: vec![Part::Spare(None), Part::Spare(Some(1))] };
    let ship = Ship {
        parts: vec![Part::Hull, Part::Tank(7), Part::Strut(0.5, None), engine],
        crew: [(1, 'a'), (2, 'é')].into(),
        pilot: None,
        log: vec![Some(i64::MIN), None, None, Some(4)],
        empty: Default::default(),
    };
    let mut lua = stressed();
    let value = lua.to_value(&ship)?;
    assert_eq!(lua.load("return (...).parts[2].Tank").call::<u32>(&value)?, 7);
    assert_eq!(lua.from_value::<Ship>(value)?, ship);
    Ok(())
}

#[test]
fn a_table_is_a_list_or_a_map_by_its_keys() -> Result<()> {
    let map = Tree::Map([("x".into(), Tree::Leaf(2))].into());
    assert_eq!(read::<Tree>("{1, {x = 2}}")?, Tree::List(vec![Tree::Leaf(1), map]));
    assert_eq!(read::<u16>("2^10")?, 1024);
    Ok(())
}

#[test]
fn data_that_would_be_lost_is_an_error() {
    assert!(read::<Vec<i64>>("{1, 2, extra = 3}").is_err());
    assert!(read::<(i64, i64)>("{1, 2, 3}").is_err());
    assert!(read::<u8>("1.5").is_err());
    let error = read::<Vec<Part>>("{'Hull', {Engine = {name = print, parts = {}}}}").unwrap_err();
    assert_eq!(error.to_string(), "[2].Engine.name: invalid type: function, expected a string");
}

#[test]
fn cycles_and_explosions_are_errors() {
    let message = |code| read::<Tree>(code).unwrap_err().to_string();
    assert!(message("local t = {} t[1] = t return t").ends_with("or in a cycle"));
    assert!(message("local t = 1 for i = 1, 100 do t = {t, t} end return t").ends_with("repeat too often"));
    assert!(read::<Vec<Option<u8>>>("{[1 << 60] = 1}").is_err());
}
