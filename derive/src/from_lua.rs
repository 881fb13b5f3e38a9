//! `#[derive(FromLua)]`.

use crate::attributes::{self, Settings};
use crate::data::{Data, Direction, Fields, Layout, bounded};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{DeriveInput, Result};

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let settings = Settings::read(&input.attrs, attributes::OF_TYPE)?;
    let (body, lua_type) = if settings.has("userdata") {
        (
            quote!(::perilune::__derived::clone_userdata(__value, __lua)),
            quote!(::perilune::LuaType::userdata::<Self>()),
        )
    } else {
        let data = Data::read(input, &settings)?;
        (body(&data), data.lua_type(input, &settings, Direction::FromLua))
    };
    let ident = &input.ident;
    let generics = bounded(&input.generics, quote!(::perilune::FromLua));
    let (parameters, arguments, conditions) = generics.split_for_impl();
    let signature = quote! {
        fn from_lua(__value: ::perilune::Value, __lua: &mut ::perilune::State) -> ::perilune::Result<Self>
    };
    Ok(quote! {
        #[automatically_derived]
        impl #parameters ::perilune::FromLua for #ident #arguments #conditions {
            #signature {
                #body
            }

            fn accepted_type() -> ::perilune::LuaType {
                #lua_type
            }
        }

        #[automatically_derived]
        impl #parameters ::perilune::FromLua for ::std::boxed::Box<#ident #arguments> #conditions {
            #signature {
                <#ident #arguments as ::perilune::FromLua>::from_lua(__value, __lua).map(Self::new)
            }

            fn accepted_type() -> ::perilune::LuaType {
                <#ident #arguments as ::perilune::FromLua>::accepted_type()
            }
        }
    })
}

fn body(data: &Data) -> TokenStream {
    let variants = match data {
        Data::Struct(fields) => return construct(quote!(Self), fields),
        Data::Enum(variants) => variants,
    };
    let names = variants.iter().map(|variant| &variant.name);
    let arms = variants.iter().enumerate().map(|(index, variant)| {
        let ident = &variant.ident;
        let construct = construct(quote!(Self::#ident), &variant.fields);
        quote!(#index => __variant.convert(__lua, |__value, __lua| { #construct }),)
    });
    quote! {
        let __variant = ::perilune::__derived::Variant::read(__value, __lua, &[#(#names),*])?;
        match __variant.index {
            #(#arms)*
            _ => ::core::unreachable!(),
        }
    }
}

/// Statements that make the struct or variant at `path` from `__value`.
fn construct(path: TokenStream, fields: &Fields) -> TokenStream {
    let read = fields.converted().enumerate().map(|(index, field)| {
        let member = &field.member;
        let rust_type = &field.rust_type;
        let has_default = field.settings.has("default");
        let wanted =
            if has_default { quote!(::core::option::Option<#rust_type>) } else { quote!(#rust_type) };
        let key = field.key(fields.layout, index);
        let value = match fields.layout {
            Layout::Newtype => quote!(::perilune::__derived::convert::<#wanted>(__value, __lua)?),
            _ => quote!(__table.get::<#wanted>(__lua, #key)?),
        };
        let default = has_default.then(|| quote_spanned!(field.span=> .unwrap_or_default()));
        quote!(#member: #value #default,)
    });
    let skipped = fields.all.iter().filter(|field| field.settings.has("skip")).map(|field| {
        let member = &field.member;
        quote_spanned!(field.span=> #member: ::core::default::Default::default(),)
    });
    let table = matches!(fields.layout, Layout::Sequence | Layout::Record).then(
        || quote!(let __table = <::perilune::Table as ::perilune::FromLua>::from_lua(__value, __lua)?;),
    );
    quote! {
        #table
        ::core::result::Result::Ok(#path { #(#read)* #(#skipped)* })
    }
}
