//! Reading `#[lua(...)]` and doc comments.

use heck::{ToKebabCase, ToLowerCamelCase, ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use syn::ext::IdentExt;
use syn::{Attribute, Error, Expr, ExprLit, Ident, Lit, LitStr, Meta, Result};

/// The settings that each kind of item can have. The derives share them, since a type may have several.
pub const OF_TYPE: &[&str] = &["rename", "rename_all", "userdata"];
pub const OF_VARIANT: &[&str] = &["rename", "rename_all"];
pub const OF_FIELD: &[&str] = &["rename", "default", "skip", "get", "set"];
pub const OF_FUNCTION: &[&str] = &["rename", "skip", "getter", "setter", "take"];
pub const OF_CONSTANT: &[&str] = &["rename", "skip"];

pub type Case = fn(&str) -> String;

const CASES: [(&str, Case); 7] = [
    ("lowercase", str::to_lowercase),
    ("UPPERCASE", str::to_uppercase),
    ("snake_case", str::to_snake_case),
    ("kebab-case", str::to_kebab_case),
    ("camelCase", str::to_lower_camel_case),
    ("PascalCase", str::to_upper_camel_case),
    ("SCREAMING_SNAKE_CASE", str::to_shouty_snake_case),
];

/// What the attributes of one item say.
#[derive(Default)]
pub struct Settings {
    pub rename: Option<String>,
    pub rename_all: Option<Case>,
    /// All that are set.
    keys: Vec<String>,
    /// Its doc comment.
    pub text: String,
}

impl Settings {
    pub fn read(attributes: &[Attribute], allowed: &[&str]) -> Result<Self> {
        let mut settings = Self { text: doc_comment(attributes), ..Self::default() };
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("lua")) {
            attribute.parse_nested_meta(|meta| {
                let Some(&key) = allowed.iter().find(|key| meta.path.is_ident(key)) else {
                    return Err(
                        meta.error(format!("unknown setting; here there can be {}", allowed.join(", ")))
                    );
                };
                if settings.has(key) {
                    return Err(meta.error(format!("`{key}` is set twice")));
                }
                settings.keys.push(key.into());
                match key {
                    "rename" => settings.rename = Some(meta.value()?.parse::<LitStr>()?.value()),
                    "rename_all" => settings.rename_all = Some(case_named(&meta.value()?.parse()?)?),
                    _ => {}
                }
                Ok(())
            })?;
        }
        Ok(settings)
    }

    pub fn has(&self, key: &str) -> bool {
        self.keys.iter().any(|own| own == key)
    }

    /// The name that Lua knows the item by, within one that has `case`.
    pub fn name(&self, ident: &Ident, case: Option<Case>) -> String {
        let own = ident.unraw().to_string();
        self.rename.clone().unwrap_or_else(|| case.map_or(own.clone(), |case| case(&own)))
    }
}

fn case_named(name: &LitStr) -> Result<Case> {
    let known = CASES.iter().find(|(known, _)| *known == name.value()).map(|&(_, case)| case);
    let names = || CASES.map(|(name, _)| name).join(", ");
    known.ok_or_else(|| Error::new(name.span(), format!("unknown case; there are {}", names())))
}

fn doc_comment(attributes: &[Attribute]) -> String {
    let mut text = String::new();
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("doc")) {
        if let Meta::NameValue(pair) = &attribute.meta
            && let Expr::Lit(ExprLit { lit: Lit::Str(line), .. }) = &pair.value
        {
            let line = line.value();
            text += line.strip_prefix(' ').unwrap_or(&line);
            text.push('\n');
        }
    }
    text
}

/// Fails if two items have one name in Lua, since only one of them could be reached.
pub fn check_distinct<'a>(items: impl IntoIterator<Item = (&'a str, proc_macro2::Span)>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    match items.into_iter().find(|(name, _)| !seen.insert(*name)) {
        Some((name, span)) => Err(Error::new(span, format!("the name `{name}` is used twice"))),
        None => Ok(()),
    }
}
