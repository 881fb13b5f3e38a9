//! An editor's API from ordinary Rust, and its definitions file: `cargo run --example bindings --features derive`.

use perilune::{FromLua, Lua, Result, State, UserData};

/// Where to put a line.
#[derive(FromLua)]
#[lua(rename_all = "lowercase")]
enum Position {
    Top,
    Bottom,
}

/// The lines of one file.
#[derive(UserData)]
struct Buffer {
    /// What its tab shows.
    #[lua(get, set)]
    title: String,
    lines: Vec<String>,
}

#[perilune::methods]
impl Buffer {
    /// Makes an empty buffer.
    fn new(title: &str) -> Self {
        Self { title: title.into(), lines: Vec::new() }
    }

    /// Adds a line, by default at the bottom.
    fn add(&mut self, line: &str, position: Option<Position>) {
        match position {
            Some(Position::Top) => self.lines.insert(0, line.into()),
            Some(Position::Bottom) | None => self.lines.push(line.into()),
        }
    }

    fn __len(&self) -> usize {
        self.lines.len()
    }
}

/// The host's own data, which it lends to the state while a plugin runs.
#[derive(Default)]
struct Screen(Vec<String>);

fn show(lua: &mut State, buffer: &Buffer) -> Result<()> {
    lua.with_app_data(|_, screen: &mut Screen| {
        screen.0.push(format!("{}: {}", buffer.title, buffer.lines.join(" / ")));
        Ok(())
    })
}

const PLUGIN: &str = r#"
local notes = Buffer("notes")
notes:add("land")
notes:add("launch", "top")
notes.title = #notes .. " notes"
show(notes)
notes:add("return", "middle")
"#;

fn main() -> Result<()> {
    let mut lua = Lua::builder().record_definitions().build()?;
    let class = lua.class::<Buffer>()?;
    lua.set_global("Buffer", class)?;
    let show = lua.bind(show)?;
    show.describe(&mut lua, "Puts a buffer on the screen.", &["buffer"])?;
    lua.set_global("show", show)?;

    let mut screen = Screen::default();
    let error =
        lua.lend_app_data(&mut screen, |lua| lua.load(PLUGIN).set_name("=plugin").exec()).unwrap_err();
    println!("{}\n{error}\n\n{}", screen.0.join("\n"), lua.definitions()?);
    Ok(())
}
