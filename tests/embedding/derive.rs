//! The derive macros.

use crate::stressed;
use perilune::*;

#[derive(FromLua, IntoLua, Clone, PartialEq, Debug)]
#[lua(rename_all = "snake_case")]
enum Shape {
    NotDrawn,
    Circle(f64),
    Spare(Option<u8>),
    Line(Point, Point),
    #[lua(rename = "group", rename_all = "camelCase")]
    Many {
        first_part: Box<Shape>,
        rest: Vec<Shape>,
    },
}

#[derive(FromLua, IntoLua, Clone, PartialEq, Debug)]
struct Point(i32, i32);

#[derive(FromLua, IntoLua, Clone, PartialEq, Debug)]
struct Name(String);

#[derive(FromLua, IntoLua, Clone, PartialEq, Debug)]
struct Layer<T> {
    r#type: Name,
    content: T,
    #[lua(default)]
    depth: u8,
    #[lua(skip)]
    cache: Option<std::time::Instant>,
}

#[test]
fn every_form_of_struct_and_enum_has_its_table_and_comes_back() -> Result<()> {
    let mut lua = stressed();
    let rest = vec![
        Shape::NotDrawn,
        Shape::Spare(None),
        Shape::Spare(Some(1)),
        Shape::Line(Point(1, 2), Point(3, 4)),
    ];
    let content = Shape::Many { first_part: Box::new(Shape::Circle(0.5)), rest };
    let layer = Layer { r#type: Name("art".into()), content, depth: 0, cache: None };
    let written = "{type = 'art', content = {group = {firstPart = {circle = 0.5},
        rest = {'not_drawn', 'spare', {spare = 1}, {line = {{1, 2}, {3, 4}}}}}}}";
    assert_eq!(lua.load(written).eval::<Layer<Shape>>()?, layer);
    let check = "local l = ... local rest = l.content.group.rest
        assert(l.depth == 0 and rest[1] == 'not_drawn' and rest[4].line[2][1] == 3) return l";
    assert_eq!(lua.load(check).call::<Layer<Shape>>(layer.clone())?, layer);
    Ok(())
}

#[test]
fn a_derived_conversion_says_what_is_wrong_and_where() {
    let mut lua = stressed();
    let choices = "'not_drawn', 'circle', 'spare', 'line' or 'group' expected";
    let cases = [
        ("'square'", format!("{choices}, got 'square'")),
        ("7", format!("{choices}, got number")),
        ("{circle = 1, spare = 2}", "a variant's table must have exactly one key".into()),
        ("'circle'", "field 'circle': number expected, got nil".into()),
        (
            "{group = {firstPart = {line = {{1, 2}, {3}}}}}",
            "field 'group.firstPart.line[2][2]': number expected, got nil".into(),
        ),
    ];
    for (source, expected) in cases {
        assert_eq!(lua.load(source).eval::<Shape>().unwrap_err().to_string(), expected);
    }
    let cycle = Lua::new().unwrap().load("local t = {} t.group = {firstPart = t} return t").eval::<Shape>();
    let message = cycle.unwrap_err().to_string();
    assert!(message.ends_with("or in a cycle") && message.len() < 300, "{message}");
}

#[derive(UserData, FromLua, Clone, PartialEq, Debug)]
#[lua(userdata, rename = "Account", rename_all = "camelCase")]
struct BankAccount {
    #[lua(get)]
    owner_name: String,
    #[lua(get, set)]
    limit: i64,
    cents: i64,
}

#[methods]
impl BankAccount {
    const CURRENCY: &str = "EUR";

    fn new(owner: &str, cents: Option<i64>) -> Self {
        Self { owner_name: owner.into(), limit: 0, cents: cents.unwrap_or(0) }
    }

    fn parse(text: &str) -> Result<Self, std::num::ParseIntError> {
        text.parse().map(|cents| Self::new("", Some(cents)))
    }

    fn pay(&mut self, to: &mut Self, cents: i64) -> Result<()> {
        if cents > self.cents + self.limit {
            return Err(Error::runtime("not covered"));
        }
        self.cents -= cents;
        to.cents += cents;
        Ok(())
    }

    fn first_name(&self) -> Option<&str> {
        self.owner_name.split(' ').next()
    }

    fn statement(&self, lua: &mut State, notes: Variadic<String>) -> Result<Table> {
        lua.create_table_from([(self.cents, notes.concat())])
    }

    fn emptied(self) -> Self {
        Self { cents: 0, ..self }
    }

    #[lua(take, rename = "close")]
    fn into_cents(self) -> i64 {
        self.cents
    }

    #[lua(getter)]
    fn euros(&self) -> f64 {
        self.cents as f64 / 100.0
    }

    #[lua(setter)]
    fn set_euros(&mut self, euros: f64) {
        self.cents = (euros * 100.0) as i64;
    }

    fn __lt(left: Self, right: &Self) -> bool {
        left.cents < right.cents
    }

    #[lua(skip)]
    fn audit<T: From<i64>>(&self) -> T {
        self.cents.into()
    }

    #[cfg(feature = "async")]
    async fn deposit(&mut self, lua: AsyncLua, source: Function) -> Result<i64> {
        self.cents += lua.call::<i64>(&source, ()).await?;
        Ok(self.cents)
    }

    #[cfg(feature = "async")]
    async fn open(owner: String) -> std::io::Result<Self> {
        Ok(Self::new(&owner, None))
    }

    #[cfg(feature = "async")]
    async fn owner(&self) -> &str {
        &self.owner_name
    }

    #[cfg(feature = "async")]
    async fn copy(self) -> Self {
        self
    }

    #[cfg(feature = "async")]
    #[lua(take)]
    async fn settle(self) -> i64 {
        self.cents
    }
}

fn with_accounts() -> Result<Lua> {
    let mut lua = stressed();
    let class = lua.class::<BankAccount>()?;
    lua.set_global("Account", class)?;
    Ok(lua)
}

#[test]
fn the_items_of_a_block_are_members() -> Result<()> {
    let mut lua = with_accounts()?;
    let script = "local a, b = Account('Ada L', 250), Account.parse('50')
        assert(Account.CURRENCY == 'EUR' and tostring(a):find('^Account: ') and a.ownerName == 'Ada L')
        assert(a:first_name() == 'Ada' and a.cents == nil and a.audit == nil and not pcall(function() a.ownerName = '' end))
        assert(select(2, pcall(a.pay, a, b, 300)):find('not covered'))
        a.limit = 100 a:pay(b, 300)
        assert(a.euros == -0.5 and a < b and b:statement('x', 'y')[350] == 'xy')
        assert(b:emptied().euros == 0 and b:close() == 350 and not pcall(b.close, b))
        a.euros = 2
        return a";
    assert_eq!(lua.load(script).eval::<BankAccount>()?.audit::<i128>(), 200);
    let error = lua.load("Account.parse('x')").exec().unwrap_err();
    assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
    assert_eq!(
        lua.load("{}").eval::<BankAccount>().unwrap_err().to_string(),
        "BankAccount expected, got table"
    );
    Ok(())
}

#[cfg(feature = "async")]
#[test]
fn the_async_items_of_a_block_wait() -> Result<()> {
    let script = "local a = Account.open('Ada')
        assert(a:deposit(function() coroutine.yield() return 5 end) == 5 and a:owner() == 'Ada')
        return a:copy():settle() + a:settle(), (pcall(a.settle, a))";
    assert_eq!(crate::async_support::run::<(i64, bool)>(&mut with_accounts()?, script)?, (10, false));
    Ok(())
}
