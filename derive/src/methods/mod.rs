//! `#[methods]`: the items of an `impl` block as the members of a userdata type.

mod function;

use crate::attributes::{self, Settings, check_distinct};
use function::Function;
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{Attribute, Error, ImplItem, ImplItemConst, ItemImpl, Result};

/// The statements that register one item.
struct Member {
    /// Its name, with what else must be the same for two members to conflict.
    key: String,
    span: Span,
    statements: TokenStream,
}

/// The block stays as it is even if it is wrong, so that there is one error and not one for each use.
pub fn expand(arguments: TokenStream, input: TokenStream) -> TokenStream {
    let mut block: ItemImpl = match syn::parse2(input.clone()) {
        Ok(block) => block,
        Err(_) => {
            let error =
                Error::new(Span::call_site(), "`#[methods]` goes on an `impl` block").into_compile_error();
            return quote!(#input #error);
        }
    };
    let registration = registration(arguments, &block).unwrap_or_else(Error::into_compile_error);
    for item in &mut block.items {
        if let ImplItem::Fn(syn::ImplItemFn { attrs, .. }) | ImplItem::Const(ImplItemConst { attrs, .. }) =
            item
        {
            attrs.retain(|attribute| !attribute.path().is_ident("lua"));
        }
    }
    quote!(#block #registration)
}

fn registration(arguments: TokenStream, block: &ItemImpl) -> Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(Error::new_spanned(arguments, "`#[methods]` takes no arguments"));
    }
    if let Some((_, path, _)) = &block.trait_ {
        return Err(Error::new_spanned(path, "`#[methods]` cannot go on the implementation of a trait"));
    }
    if !block.generics.params.is_empty() {
        return Err(Error::new_spanned(&block.generics, "implement `UserData` by hand for a generic type"));
    }
    let mut unconditional = Vec::new();
    let mut statements = Vec::new();
    for item in &block.items {
        let (member, attributes) = match item {
            ImplItem::Fn(item) => (Function::read(item)?.map(|function| function.member()), &item.attrs),
            ImplItem::Const(item) => (constant(item)?, &item.attrs),
            _ => continue,
        };
        let Some(Member { key, span, statements: own }) = member else { continue };
        let conditions: Vec<&Attribute> =
            attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")).collect();
        statements.push(quote!(#(#conditions)* { #own }));
        if conditions.is_empty() {
            unconditional.push((key, span));
        }
    }
    check_distinct(unconditional.iter().map(|(key, span)| (key.as_str(), *span)))?;
    let own_type = &block.self_ty;
    Ok(quote! {
        impl #own_type {
            #[doc(hidden)]
            #[allow(clippy::all)]
            pub fn __perilune_methods(__members: &mut ::perilune::UserDataMembers<Self>) {
                fn check<T: ::perilune::__derived::DerivesUserData>() {}
                check::<#own_type>();
                #(#statements)*
            }
        }
    })
}

fn constant(item: &ImplItemConst) -> Result<Option<Member>> {
    let settings = Settings::read(&item.attrs, attributes::OF_CONSTANT)?;
    let ident = &item.ident;
    let name = settings.name(ident, None);
    let statements = quote!(__members.add_static(#name, |_| ::core::result::Result::Ok(Self::#ident)););
    Ok((!settings.has("skip")).then(|| Member {
        key: format!("Self::{name}"),
        span: ident.span(),
        statements,
    }))
}
