//! A struct or an enum as both conversions see it, and its type in a definitions file.

use crate::attributes::{self, Case, Settings, check_distinct};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Generics, Ident, Member, Result, Type, parse_quote};

pub struct Field {
    pub member: Member,
    /// A variable for its value.
    pub binding: Ident,
    pub name: String,
    pub rust_type: Type,
    pub settings: Settings,
    pub span: Span,
}

/// How the fields of a struct or a variant stand in Lua.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Unit,
    /// As the one field does.
    Newtype,
    Sequence,
    Record,
}

pub struct Fields {
    pub layout: Layout,
    pub all: Vec<Field>,
}

pub struct Variant {
    pub ident: Ident,
    pub name: String,
    pub fields: Fields,
}

pub enum Data {
    Struct(Fields),
    Enum(Vec<Variant>),
}

/// The trait that is being derived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    FromLua,
    IntoLua,
}

impl Field {
    /// Its key in a table, which for a sequence is at `index` among the fields that are not skipped.
    pub fn key(&self, layout: Layout, index: usize) -> TokenStream {
        let name = &self.name;
        let position = index as i64 + 1;
        if layout == Layout::Record { quote!(#name) } else { quote!(#position) }
    }
}

impl Fields {
    pub fn read(fields: &syn::Fields, case: Option<Case>) -> Result<Self> {
        let mut all = Vec::new();
        for (index, (field, member)) in fields.iter().zip(fields.members()).enumerate() {
            let settings = Settings::read(&field.attrs, attributes::OF_FIELD)?;
            let name = match &field.ident {
                Some(ident) => settings.name(ident, case),
                None => settings.rename.clone().unwrap_or_default(),
            };
            let binding = format_ident!("__field{index}");
            all.push(Field {
                member,
                binding,
                name,
                rust_type: field.ty.clone(),
                settings,
                span: field.span(),
            });
        }
        let layout = match fields {
            syn::Fields::Unit => Layout::Unit,
            syn::Fields::Named(_) => Layout::Record,
            syn::Fields::Unnamed(_) if all.len() == 1 && !all[0].settings.has("skip") => Layout::Newtype,
            syn::Fields::Unnamed(_) => Layout::Sequence,
        };
        let fields = Self { layout, all };
        let named = fields.converted().filter(|field| !field.name.is_empty());
        check_distinct(named.map(|field| (field.name.as_str(), field.span)))?;
        Ok(fields)
    }

    /// Those that are not skipped.
    pub fn converted(&self) -> impl Iterator<Item = &Field> {
        self.all.iter().filter(|field| !field.settings.has("skip"))
    }

    fn lua_type(&self, direction: Direction) -> TokenStream {
        let types = self.converted().map(|field| {
            let rust_type = &field.rust_type;
            match direction {
                Direction::IntoLua => quote!(<#rust_type as ::perilune::IntoLua>::produced_type()),
                Direction::FromLua if field.settings.has("default") => {
                    quote!(<::core::option::Option<#rust_type> as ::perilune::FromLua>::accepted_type())
                }
                Direction::FromLua => quote!(<#rust_type as ::perilune::FromLua>::accepted_type()),
            }
        });
        let names = self.converted().map(|field| &field.name);
        let texts = self.converted().map(|field| &field.settings.text);
        match self.layout {
            Layout::Unit => quote!(::perilune::LuaType::NIL),
            Layout::Newtype => quote!(#(#types)*),
            Layout::Sequence => quote!(::perilune::LuaType::tuple([#(#types),*])),
            Layout::Record => quote!(::perilune::LuaType::record([#((#names, #types, #texts)),*])),
        }
    }
}

impl Data {
    pub fn read(input: &DeriveInput, settings: &Settings) -> Result<Self> {
        let refuse = |why| Err(Error::new(input.ident.span(), why));
        match &input.data {
            syn::Data::Union(_) => refuse("a union cannot be converted"),
            syn::Data::Struct(data) if matches!(data.fields, syn::Fields::Unit) => {
                refuse("a unit struct has nothing to convert")
            }
            syn::Data::Struct(data) => Fields::read(&data.fields, settings.rename_all).map(Self::Struct),
            syn::Data::Enum(data) if data.variants.is_empty() => {
                refuse("an enum without variants cannot be converted")
            }
            syn::Data::Enum(data) => {
                let mut variants = Vec::new();
                for variant in &data.variants {
                    let own = Settings::read(&variant.attrs, attributes::OF_VARIANT)?;
                    let name = own.name(&variant.ident, settings.rename_all);
                    let fields = Fields::read(&variant.fields, own.rename_all)?;
                    variants.push(Variant { ident: variant.ident.clone(), name, fields });
                }
                check_distinct(variants.iter().map(|variant| (variant.name.as_str(), variant.ident.span())))?;
                Ok(Self::Enum(variants))
            }
        }
    }

    /// The expression for the type's `LuaType`.
    pub fn lua_type(&self, input: &DeriveInput, settings: &Settings, direction: Direction) -> TokenStream {
        let definition = match self {
            Self::Struct(fields) => fields.lua_type(direction),
            Self::Enum(variants) => {
                let choices = variants.iter().map(|Variant { name, fields, .. }| {
                    let data = fields.lua_type(direction);
                    match fields.layout {
                        Layout::Unit => quote!(::perilune::LuaType::literal(#name)),
                        _ => quote!(::perilune::__derived::Variant::lua_type(#name, #data)),
                    }
                });
                quote!(::perilune::LuaType::union([#(#choices),*]))
            }
        };
        let name = settings.name(&input.ident, None);
        let text = &settings.text;
        quote!(::perilune::LuaType::named::<Self>(#name, #text, || #definition))
    }
}

/// The type's generics, with `bound` on each type parameter.
pub fn bounded(generics: &Generics, bound: TokenStream) -> Generics {
    let mut generics = generics.clone();
    for parameter in generics.type_params_mut() {
        parameter.bounds.push(parse_quote!(#bound));
    }
    generics
}
