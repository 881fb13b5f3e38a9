use crate::engine_with;
use perilune_bytecode::Dialect;
use perilune_bytecode::Prototype;
use perilune_engine::{PrototypeCache, SourceKey};
use std::sync::Arc;

const KEY: SourceKey =
    SourceKey { dialect: Dialect::Lua54, name: b"=chunk", text: &[b' '; 1000], nesting: 3 };

fn load(state: &PrototypeCache, key: SourceKey) -> Arc<Prototype> {
    state.get_or_compile(key, || Ok::<_, ()>(Arc::default())).unwrap()
}

fn states<const N: usize>() -> [PrototypeCache; N] {
    let engine = engine_with(0);
    [0; N].map(|_| engine.prototype_cache())
}

#[test]
fn a_source_is_shared_from_the_second_state_on() {
    let [first, second, third] = states().map(|state: PrototypeCache| load(&state, KEY));
    assert!(Arc::ptr_eq(&second, &third));
    assert_eq!(Arc::strong_count(&first), 1);
}

#[test]
fn one_state_cannot_fill_the_cache() {
    let [state, _other] = states();
    assert!((0..3).all(|_| Arc::strong_count(&load(&state, KEY)) == 1));
}

#[test]
fn another_name_or_text_or_deeper_nesting_is_compiled_anew() {
    let [first, second, third] = states();
    load(&first, KEY);
    let shared = load(&second, KEY);
    assert!(Arc::ptr_eq(&load(&third, SourceKey { nesting: 2, ..KEY }), &shared));
    for key in [
        SourceKey { name: b"=other", ..KEY },
        SourceKey { text: &[b'\n'; 1000], ..KEY },
        SourceKey { dialect: Dialect::Lua55, ..KEY },
        SourceKey { nesting: 4, ..KEY },
    ] {
        assert!(!Arc::ptr_eq(&load(&third, key), &shared));
    }
}

#[test]
fn an_error_is_not_kept() {
    let [first, second] = states();
    for state in [&first, &second, &first] {
        assert_eq!(state.get_or_compile(KEY, || Err("syntax")), Err("syntax"));
    }
}

#[test]
fn the_cache_is_bounded_in_entries_and_in_bytes() {
    for (size, count, most) in [(300, 400, 256), (400 << 10, 40, 20)] {
        let [first, second] = states();
        let prototypes: Vec<_> = (0..count)
            .map(|number| {
                let text = format!("{number}{}", " ".repeat(size));
                let key = SourceKey { text: text.as_bytes(), ..KEY };
                load(&first, key);
                load(&second, key)
            })
            .collect();
        let kept: Vec<_> = (0..count).filter(|&index| Arc::strong_count(&prototypes[index]) > 1).collect();
        assert_eq!(kept, Vec::from_iter(count - most..count));
    }
}
