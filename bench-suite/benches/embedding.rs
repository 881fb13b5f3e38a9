//! The Rust API beside mlua's, on PUC Lua 5.4.
//!
//! ```text
//! cargo bench -p bench-suite --bench embedding                           time, by criterion
//! cargo bench -p bench-suite --bench embedding -- --memory               resident bytes per state
//! cargo bench -p bench-suite --bench embedding -- --repeat CASE/SIDE N   N runs, to count instructions
//! ```

use criterion::{Criterion, Throughput};
use std::hint::black_box;

/// The operations in one run of a case.
const BATCH: i64 = 1000;
const STATES: usize = 10_000;

type Run = Box<dyn FnMut()>;
/// Sets up the case of a given name.
type Side = fn(&str) -> Run;

const SIDES: [(&str, Side); 2] =
    [("perilune", |case| ours(case).unwrap()), ("mlua", |case| theirs(case).unwrap())];

/// What Lua does in a loop, with the host's function or userdata in `x`.
const LUA_CASES: [(&str, &str); 7] = [
    ("lua-calls-rust", "sum = x(sum, 1)"),
    ("lua-calls-rust-closure", "sum = x(sum, 0)"),
    ("lua-calls-rust-borrowing", "sum = x(sum, 'a')"),
    ("userdata-method", "sum = x:plus(sum)"),
    ("userdata-method-beside-fields", "sum = x:plus(sum)"),
    ("userdata-field", "sum = sum + x.step"),
    ("userdata-field-store", "x.step = i; sum = i"),
];
const RUST_CASES: [&str; 7] = [
    "rust-calls-lua",
    "table-get-field",
    "table-set-field",
    "table-get-index",
    "table-set-index",
    "table-get-table",
    "new-state",
];

const ADD: &str = "return function(a, b) return a + b end";
const TABLE: &str = "local t = {x = 1, y = 2, inner = {}} for i = 1, 1000 do t[i] = i end return t";

fn lua_loop(case: &str) -> Option<String> {
    let (_, body) = LUA_CASES.iter().find(|(name, _)| *name == case)?;
    Some(format!("local x, sum = ..., 0 for i = 1, {BATCH} do {body} end return sum"))
}

/// A userdata with a method, and with a field too if `FIELDS` is set.
struct Counter<const FIELDS: bool>(i64);

impl<const FIELDS: bool> perilune::UserData for Counter<FIELDS> {
    fn register(members: &mut perilune::UserDataMembers<Self>) {
        members.add_method("plus", |_, this, n: i64| Ok(this.0 + n));
        if FIELDS {
            members.add_field_getter("step", |_, this| Ok(this.0));
            members.add_field_setter("step", |_, this, step| {
                this.0 = step;
                Ok(())
            });
        }
    }
}

impl<const FIELDS: bool> mlua::UserData for Counter<FIELDS> {
    fn add_methods<M: mlua::UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method("plus", |_, this, n: i64| Ok(this.0 + n));
    }

    fn add_fields<F: mlua::UserDataFields<Self>>(fields: &mut F) {
        if FIELDS {
            fields.add_field_method_get("step", |_, this| Ok(this.0));
            fields.add_field_method_set("step", |_, this, step| {
                this.0 = step;
                Ok(())
            });
        }
    }
}

fn batch<T, E: std::fmt::Debug>(mut operation: impl FnMut(i64) -> Result<T, E> + 'static) -> Run {
    Box::new(move || (1..=BATCH).for_each(|i| drop(black_box(operation(black_box(i)).unwrap()))))
}

fn ours(case: &str) -> perilune::Result<Run> {
    use perilune::{Function, Lua, Table, Value};
    let mut lua = Lua::new()?;
    let step = black_box(1);
    if let Some(source) = lua_loop(case) {
        let x = match case {
            "lua-calls-rust" => Value::Function(lua.create_function(|_, (a, b): (i64, i64)| Ok(a + b))?),
            "lua-calls-rust-closure" => {
                Value::Function(lua.create_function(move |_, (a, b): (i64, i64)| Ok(a + b + step))?)
            }
            "lua-calls-rust-borrowing" => Value::Function(lua.bind(|a: i64, b: &str| a + b.len() as i64)?),
            "userdata-method" => Value::UserData(lua.create_userdata(Counter::<false>(1))?),
            _ => Value::UserData(lua.create_userdata(Counter::<true>(1))?),
        };
        let function = lua.load(source).into_function()?;
        return Ok(Box::new(move || assert_eq!(function.call::<i64>(&mut lua, &x).unwrap(), BATCH)));
    }
    let add: Function = lua.load(ADD).call(())?;
    let table: Table = lua.load(TABLE).call(())?;
    Ok(match case {
        "rust-calls-lua" => batch(move |i| add.call::<i64>(&mut lua, (i, 1))),
        "table-get-field" => batch(move |_| table.get::<i64>(&mut lua, black_box("y"))),
        "table-set-field" => batch(move |i| table.set(&mut lua, black_box("y"), i)),
        "table-get-index" => batch(move |i| table.get::<i64>(&mut lua, i)),
        "table-set-index" => batch(move |i| table.set(&mut lua, i, i)),
        "table-get-table" => batch(move |_| table.get::<Table>(&mut lua, black_box("inner"))),
        "new-state" => Box::new(|| drop(black_box(Lua::new().unwrap()))),
        _ => panic!("there is no case '{case}'"),
    })
}

fn theirs(case: &str) -> mlua::Result<Run> {
    use mlua::{Function, Lua, Table, Value};
    let lua = Lua::new();
    let step = black_box(1);
    // A handle does not keep its state alive.
    let keep = |mut run: Run, lua: Lua| -> Run {
        Box::new(move || {
            black_box(&lua);
            run();
        })
    };
    if let Some(source) = lua_loop(case) {
        let x = match case {
            "lua-calls-rust" => Value::Function(lua.create_function(|_, (a, b): (i64, i64)| Ok(a + b))?),
            "lua-calls-rust-closure" => {
                Value::Function(lua.create_function(move |_, (a, b): (i64, i64)| Ok(a + b + step))?)
            }
            "lua-calls-rust-borrowing" => Value::Function(
                lua.create_function(|_, (a, b): (i64, mlua::BorrowedStr)| Ok(a + b.len() as i64))?,
            ),
            "userdata-method" => Value::UserData(lua.create_userdata(Counter::<false>(1))?),
            _ => Value::UserData(lua.create_userdata(Counter::<true>(1))?),
        };
        let function = lua.load(source).into_function()?;
        return Ok(keep(Box::new(move || assert_eq!(function.call::<i64>(&x).unwrap(), BATCH)), lua));
    }
    let add: Function = lua.load(ADD).call(())?;
    let table: Table = lua.load(TABLE).call(())?;
    let run = match case {
        "rust-calls-lua" => batch(move |i| add.call::<i64>((i, 1))),
        "table-get-field" => batch(move |_| table.get::<i64>(black_box("y"))),
        "table-set-field" => batch(move |i| table.set(black_box("y"), i)),
        "table-get-index" => batch(move |i| table.get::<i64>(i)),
        "table-set-index" => batch(move |i| table.set(i, i)),
        "table-get-table" => batch(move |_| table.get::<Table>(black_box("inner"))),
        "new-state" => Box::new(|| drop(black_box(Lua::new()))),
        _ => panic!("there is no case '{case}'"),
    };
    Ok(keep(run, lua))
}

fn resident_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").expect("--memory needs Linux");
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

/// The states are returned, so that the next measurement cannot reuse their memory.
fn measure_states<T>(side: &str, make: impl Fn() -> T) -> Vec<T> {
    let before = resident_bytes();
    let states: Vec<T> = (0..STATES).map(|_| make()).collect();
    println!("{side}: {} bytes resident per state, among {STATES}", (resident_bytes() - before) / STATES);
    states
}

fn time_all() {
    let mut criterion = Criterion::default().configure_from_args();
    for case in LUA_CASES.map(|(name, _)| name).into_iter().chain(RUST_CASES) {
        let mut group = criterion.benchmark_group(case);
        group.throughput(Throughput::Elements(if case == "new-state" { 1 } else { BATCH as u64 }));
        for (side, set_up) in SIDES {
            let mut run = set_up(case);
            group.bench_function(side, |bencher| bencher.iter(&mut run));
        }
        group.finish();
    }
    criterion.final_summary();
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--memory"] => {
            let _ours = measure_states("perilune", || perilune::Lua::new().unwrap());
            let _theirs = measure_states("mlua", mlua::Lua::new);
        }
        ["--repeat", name, count] => {
            let (case, side) = name.split_once('/').expect("a name is CASE/SIDE");
            let (_, set_up) = SIDES.iter().find(|(own, _)| *own == side).expect("a side is perilune or mlua");
            let mut run = set_up(case);
            (0..count.parse::<u64>().expect("a count")).for_each(|_| run());
        }
        _ => time_all(),
    }
}
