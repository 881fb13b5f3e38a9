//! `#[derive(IntoLua)]`.

use crate::attributes::{self, Settings};
use crate::data::{Data, Direction, Fields, Layout, bounded};
use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Error, Result};

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let settings = Settings::read(&input.attrs, attributes::OF_TYPE)?;
    let ident = &input.ident;
    if settings.has("userdata") {
        return Err(Error::new(ident.span(), "a userdata type is `IntoLua` already"));
    }
    let data = Data::read(input, &settings)?;
    let arms: Vec<_> = match &data {
        Data::Struct(fields) => {
            let pattern = pattern(quote!(Self), fields);
            let value = value(fields);
            vec![quote!(#pattern => #value,)]
        }
        Data::Enum(variants) => {
            let arms = variants.iter().map(|variant| {
                let ident = &variant.ident;
                let name = &variant.name;
                let pattern = pattern(quote!(Self::#ident), &variant.fields);
                let value = value(&variant.fields);
                let write = quote!(::perilune::__derived::Variant::write(__lua, #name, __data));
                quote!(#pattern => #value.and_then(|__data| #write),)
            });
            arms.collect()
        }
    };
    let lua_type = data.lua_type(input, &settings, Direction::IntoLua);
    let generics = bounded(&input.generics, quote!(::perilune::IntoLua));
    let (parameters, arguments, conditions) = generics.split_for_impl();
    let signature =
        quote!(fn into_lua(self, __lua: &mut ::perilune::State) -> ::perilune::Result<::perilune::Value>);
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::perilune::IntoLua for #ident #arguments #conditions {
            #signature {
                match self {
                    #(#arms)*
                }
            }

            fn produced_type() -> ::perilune::LuaType {
                #lua_type
            }
        }

        #[automatically_derived]
        impl #parameters ::perilune::IntoLua for ::std::boxed::Box<#ident #arguments> #conditions {
            #signature {
                ::perilune::IntoLua::into_lua(*self, __lua)
            }

            fn produced_type() -> ::perilune::LuaType {
                <#ident #arguments as ::perilune::IntoLua>::produced_type()
            }
        }
    })
}

fn pattern(path: TokenStream, fields: &Fields) -> TokenStream {
    let members = fields.converted().map(|field| &field.member);
    let bindings = fields.converted().map(|field| &field.binding);
    quote!(#path { #(#members: #bindings,)* .. })
}

/// The `Result` of the Lua value for the fields that [`pattern`] has bound.
fn value(fields: &Fields) -> TokenStream {
    let bindings = fields.converted().map(|field| &field.binding);
    match fields.layout {
        Layout::Unit => quote!(::perilune::Result::<_>::Ok(::perilune::Value::Nil)),
        Layout::Newtype => quote!(::perilune::IntoLua::into_lua(#(#bindings)*, __lua)),
        Layout::Sequence | Layout::Record => {
            let keys = fields.converted().enumerate().map(|(index, field)| field.key(fields.layout, index));
            quote! {
                __lua.create_table().and_then(|__table| {
                    #(__table.raw_set(__lua, #keys, #bindings)?;)*
                    ::core::result::Result::Ok(::perilune::Value::Table(__table))
                })
            }
        }
    }
}
