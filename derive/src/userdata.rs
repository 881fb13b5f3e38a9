//! `#[derive(UserData)]`.

use crate::attributes::{self, Settings};
use crate::data::{Field, Fields};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Data, DeriveInput, Error, Result};

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let settings = Settings::read(&input.attrs, attributes::OF_TYPE)?;
    let ident = &input.ident;
    if !input.generics.params.is_empty() {
        return Err(Error::new_spanned(&input.generics, "implement `UserData` by hand for a generic type"));
    }
    let is_exposed = |field: &&Field| field.settings.has("get") || field.settings.has("set");
    let accessors: Vec<_> = match &input.data {
        Data::Struct(data) => {
            let fields = Fields::read(&data.fields, settings.rename_all)?;
            fields.all.iter().filter(is_exposed).map(accessors).collect::<Result<_>>()?
        }
        Data::Enum(data) => {
            for variant in &data.variants {
                if let Some(field) = Fields::read(&variant.fields, None)?.all.iter().find(is_exposed) {
                    return Err(Error::new(field.span, "only a struct's fields can have `get` or `set`"));
                }
            }
            Vec::new()
        }
        Data::Union(_) => return Err(Error::new(ident.span(), "implement `UserData` by hand for a union")),
    };
    let name = settings.name(ident, None);
    let text = &settings.text;
    Ok(quote! {
        #[automatically_derived]
        impl ::perilune::__derived::DerivesUserData for #ident {}

        #[automatically_derived]
        impl ::perilune::UserData for #ident {
            fn register(__members: &mut ::perilune::UserDataMembers<Self>) {
                #[allow(unused_imports)]
                use ::perilune::__derived::NoMethods as _;
                __members.set_name(#name);
                __members.describe(#text, &[]);
                #(#accessors)*
                Self::__perilune_methods(__members);
            }
        }
    })
}

fn accessors(field: &Field) -> Result<TokenStream> {
    let Field { member, name, rust_type, settings, span, .. } = field;
    if name.is_empty() {
        return Err(Error::new(*span, "a field without a name needs `rename`"));
    }
    let text = &settings.text;
    let clone = quote_spanned!(*span=> <#rust_type as ::core::clone::Clone>::clone);
    let getter = settings.has("get").then(|| {
        quote! {
            __members.add_field_getter(#name, |_, __this| ::core::result::Result::Ok(#clone(&__this.#member)));
        }
    });
    let setter = settings.has("set").then(|| {
        quote! {
            __members.add_field_setter(#name, |_, __this, __value: #rust_type| {
                __this.#member = __value;
                ::core::result::Result::Ok(())
            });
        }
    });
    Ok(quote! {
        #getter
        #setter
        __members.describe(#text, &[]);
    })
}
