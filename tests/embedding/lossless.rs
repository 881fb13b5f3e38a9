//! serde with options, and Lua values as input to other serializers.

use crate::stressed;
use perilune::*;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::fmt::Debug;

fn any_json() -> impl Strategy<Value = Json> {
    let leaves = prop_oneof![
        Just(Json::Null),
        any::<bool>().prop_map(Json::from),
        any::<i64>().prop_map(Json::from),
        any::<u64>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        (-3..3).prop_map(|whole| Json::from(f64::from(whole))),
        any::<String>().prop_map(Json::from),
    ];
    leaves.prop_recursive(5, 40, 6, |inner| {
        let keys = prop_oneof!["[0-2n]", any::<String>()];
        prop_oneof![
            vec(inner.clone(), 0..6).prop_map(Json::from),
            btree_map(keys, inner, 0..6).prop_map(Json::from_iter),
        ]
    })
}

/// What a variant can hold that Lua would not tell apart by itself.
#[derive(Serialize, Deserialize, Clone, PartialEq, Debug)]
struct Payload {
    list: Vec<Option<i8>>,
    numbered: BTreeMap<u8, Option<()>>,
    nested: Option<Option<Option<bool>>>,
    bytes: ByteString,
    id: u64,
    unit: (),
}

macro_rules! representations {
    ($($name:ident [$($attribute:tt)*] $($tuple:ident)?;)*) => {$(
        #[derive(Serialize, Deserialize, Clone, PartialEq, Debug)]
        $($attribute)*
        enum $name {
            Unit,
            Newtype(Payload),
            Struct { inner: Vec<$name>, maybe: Option<char> },
            $($tuple(Option<u8>, Vec<u8>),)?
            Empty {},
        }

        impl $name {
            fn any() -> impl Strategy<Value = Self> {
                let mut leaves =
                    vec![Just(Self::Unit).boxed(), Just(Self::Empty {}).boxed(), any_payload().prop_map(Self::Newtype).boxed()];
                leaves.extend([$(any::<(Option<u8>, Vec<u8>)>().prop_map(|(a, b)| Self::$tuple(a, b)).boxed())?]
                    as [BoxedStrategy<Self>; _]);
                proptest::strategy::Union::new(leaves).prop_recursive(3, 12, 3, |inner| {
                    (vec(inner, 0..3), any::<Option<char>>()).prop_map(|(inner, maybe)| Self::Struct { inner, maybe })
                })
            }
        }
    )*};
}

representations! {
    External [] Tuple;
    Internal [#[serde(tag = "type")]];
    Adjacent [#[serde(tag = "t", content = "c")]] Tuple;
    Untagged [#[serde(untagged)]] Tuple;
}

fn any_payload() -> impl Strategy<Value = Payload> {
    let bytes = prop_oneof![vec(any::<u8>(), 0..5), "[a-z]{0,3}".prop_map(String::into_bytes)];
    (
        vec(any::<Option<i8>>(), 0..3),
        btree_map(1..4u8, any::<Option<()>>(), 0..4),
        any::<Option<Option<Option<bool>>>>(),
        bytes,
        any::<u64>(),
    )
        .prop_map(|(list, numbered, nested, bytes, id)| Payload {
            list,
            numbered,
            nested,
            bytes: bytes.into(),
            id,
            unit: (),
        })
}

/// Through a script's hands, and through a collection.
fn there_and_back<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: &T) -> (Lua, Value) {
    let mut lua = Lua::builder().libraries([]).gc_stress().build().unwrap();
    let there = lua.to_value_with(value, SerdeOptions::lossless()).unwrap();
    let there: Value = lua.load("return ...").call(there).unwrap();
    assert_eq!(&lua.from_value::<T>(there.clone()).unwrap(), value);
    (lua, there)
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_json_value_comes_back_equal_and_serializes_alike(json in any_json()) {
        let (lua, value) = there_and_back(&json);
        let sorted = lua.serializable_with(&value, SerdeOptions::new().sort_keys(true));
        prop_assert_eq!(serde_json::to_string(&sorted).unwrap(), json.to_string());
    }

    #[test]
    fn enums_come_back_equal_in_every_representation(
        all in (External::any(), Internal::any(), Adjacent::any(), Untagged::any()),
    ) {
        there_and_back(&all);
    }

    #[test]
    fn the_widest_integers_come_back_equal(all in any::<(i128, u128, BTreeMap<u64, i8>)>()) {
        there_and_back(&all);
    }
}

#[test]
fn json_that_is_deeper_than_the_default_allows_comes_back_with_the_same_options() -> Result<()> {
    let mut lua = Lua::new()?;
    let deep = (0..160).fold(Json::Null, |inner, _| Json::Array(vec![inner]));
    assert!(lua.to_value(&deep).is_err());
    let value = lua.to_value_with(&deep, SerdeOptions::lossless())?;
    assert_eq!(lua.from_value_with::<Json>(value, SerdeOptions::lossless())?, deep);
    let cycle = lua.load("local t = {} t[1] = t return t").eval()?;
    assert!(
        lua.from_value_with::<Json>(cycle, SerdeOptions::lossless())
            .unwrap_err()
            .to_string()
            .ends_with("in a cycle")
    );
    Ok(())
}

#[test]
fn a_script_can_edit_lossless_data() -> Result<()> {
    let mut lua = stressed();
    let data =
        lua.to_value_with(&json!([[1], [], [], {"a": null}, u64::MAX, u64::MAX]), SerdeOptions::lossless())?;
    let script = "local data, null = ...
        assert(data[4].a == null and data[5] == table.remove(data) and data[5] ~= io.stdout and not getmetatable(data))
        table.remove(data[1]) data[2][2] = null data[3].key = 1";
    lua.load(script).call::<()>((&data, LightUserData::NULL))?;
    assert_eq!(lua.from_value::<Json>(data)?, json!([[], [null, null], {"key": 1}, {"a": null}, u64::MAX]));
    Ok(())
}

/// The JSON of a script's value, which must be the same by both ways of reading.
fn to_json(script: &str, options: SerdeOptions) -> Result<String, String> {
    let mut lua = stressed();
    let value: Value = lua.load(script).eval().unwrap();
    let written =
        serde_json::to_string(&lua.serializable_with(&value, options)).map_err(|error| error.to_string());
    let read = lua.from_value_with::<Json>(value, options).ok();
    assert_eq!(written.as_ref().ok().map(|text| serde_json::from_str(text).unwrap()), read);
    written
}

#[test]
fn unsupported_values_and_cycles_are_refused_left_out_or_null() {
    let odd = "{list = {1, print, 2}, [print] = 1, file = io.stdout}";
    let by_unsupported = |fallback| to_json(odd, SerdeOptions::new().unsupported(fallback));
    assert_eq!(by_unsupported(Fallback::Error).unwrap_err(), "list[2]: a function cannot be serialized");
    assert_eq!(by_unsupported(Fallback::Skip).unwrap(), r#"{"list":[1,2]}"#);
    assert_eq!(by_unsupported(Fallback::Null).unwrap(), r#"{"list":[1,null,2],"file":null}"#);
    assert_eq!(to_json("print", SerdeOptions::new().unsupported(Fallback::Skip)).unwrap(), "null");

    let knot =
        "local shared, top = {1}, {} top[1] = {shared, top, shared} top[2] = shared top[3] = top return top";
    let by_cycles = |fallback| to_json(knot, SerdeOptions::new().cycles(fallback));
    assert!(by_cycles(Fallback::Error).unwrap_err().ends_with("or in a cycle"));
    assert_eq!(by_cycles(Fallback::Skip).unwrap(), "[[[1],[1]],[1]]");
    assert_eq!(by_cycles(Fallback::Null).unwrap(), "[[[1],null,[1]],[1],null]");
}

#[test]
fn keys_of_every_type_are_sorted() -> Result<()> {
    let mut lua = stressed();
    let table: Table = lua
        .load("{b = 0, [10] = 0, [true] = 0, ['1'] = 0, [9.5] = 0, [-1] = 0, [false] = 0, B = 0}")
        .eval()?;
    let json = serde_json::to_string(&lua.serializable_with(&table, SerdeOptions::new().sort_keys(true)));
    assert_eq!(json.unwrap(), r#"{"false":0,"true":0,"-1":0,"9.5":0,"10":0,"1":0,"B":0,"b":0}"#);
    Ok(())
}

#[test]
fn a_handle_is_serialized_only_with_its_own_state() -> Result<()> {
    let mut lua = stressed();
    let mut other = stressed();
    let (table, print): (Table, Value) = lua.load("{1, {x = 'a'}}, print").eval()?;
    assert!(
        serde_json::to_string(&table).unwrap_err().to_string().contains("only through `State::serializable`")
    );
    assert!(
        serde_json::to_string(&other.serializable(&table))
            .unwrap_err()
            .to_string()
            .contains("another Lua state")
    );
    assert_eq!(other.to_value(&table).unwrap_err().kind(), ErrorKind::WrongState);
    let scalars = [Value::Nil, Value::Number(0.5), Value::LightUserData(LightUserData::NULL)];
    assert_eq!(serde_json::to_string(&scalars).unwrap(), "[null,0.5,null]");

    let pair = lua.to_value(&(&table, &print))?;
    assert_eq!(lua.repack::<Vec<Value>>(pair)?, [Value::Table(table.clone()), print]);
    let copy = other.to_value(&lua.serializable(&table))?;
    assert_eq!(other.from_value::<Json>(copy)?, json!([1, {"x": "a"}]));
    Ok(())
}

#[test]
fn serializing_is_held_to_the_limits() -> Result<()> {
    let explosion = "local t = {print} for i = 1, 60 do t = {t, t} end return t";
    let sparse = "local t = ... t[1 << 60] = 1 return t";
    let options = SerdeOptions::new().unsupported(Fallback::Skip).cycles(Fallback::Skip).sort_keys(true);
    for (builder, expected) in
        [(Lua::builder(), "repeat too often"), (Lua::builder().step_limit(1000), "step limit exceeded")]
    {
        let mut lua = builder.build()?;
        for script in [explosion, sparse] {
            let marked = lua.create_table()?;
            marked.mark_as_sequence(&mut lua)?;
            let value: Value = lua.load(script).call(marked)?;
            let error =
                serde_json::to_writer(std::io::sink(), &lua.serializable_with(&value, options)).unwrap_err();
            assert!(error.to_string().ends_with(expected), "{error}");
        }
    }
    Ok(())
}
