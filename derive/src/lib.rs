//! The derive macros of perilune. Use them through that crate's `derive` feature, where they are documented.

mod attributes;
mod data;
mod from_lua;
mod into_lua;
mod methods;
#[cfg(test)]
mod tests;
mod userdata;

use proc_macro::TokenStream;

fn derive(
    input: TokenStream,
    expand: fn(&syn::DeriveInput) -> syn::Result<proc_macro2::TokenStream>,
) -> TokenStream {
    syn::parse(input).and_then(|input| expand(&input)).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// It needs the `derive` feature.
#[proc_macro_derive(FromLua, attributes(lua))]
pub fn derive_from_lua(input: TokenStream) -> TokenStream {
    derive(input, from_lua::expand)
}

/// It needs the `derive` feature.
#[proc_macro_derive(IntoLua, attributes(lua))]
pub fn derive_into_lua(input: TokenStream) -> TokenStream {
    derive(input, into_lua::expand)
}

/// It needs the `derive` feature.
#[proc_macro_derive(UserData, attributes(lua))]
pub fn derive_userdata(input: TokenStream) -> TokenStream {
    derive(input, userdata::expand)
}

/// It needs the `derive` feature.
#[proc_macro_attribute]
pub fn methods(arguments: TokenStream, input: TokenStream) -> TokenStream {
    methods::expand(arguments.into(), input.into()).into()
}
