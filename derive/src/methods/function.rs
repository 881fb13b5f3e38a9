//! One function of a `#[methods]` block.

use super::Member;
use crate::attributes::{self, Settings};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{
    Error, FnArg, GenericArgument, Ident, ImplItemFn, Pat, PathArguments, Result, ReturnType, Signature, Type,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Receiver {
    None,
    Shared,
    Exclusive,
    /// `self`, which gets a clone.
    Cloned,
    /// `self`, which is moved out of the userdata.
    Taken,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Function,
    Getter,
    Setter,
}

pub struct Function<'a> {
    signature: &'a Signature,
    name: String,
    text: String,
    role: Role,
    receiver: Receiver,
    /// Whether its first parameter is the state, or in an async function the handle to that.
    takes_state: bool,
    /// The names and types of those that are arguments.
    parameters: Vec<(String, &'a Type)>,
}

/// The last name in a type's path, and its first type argument.
fn last_segment(whole: &Type) -> Option<(String, Option<&Type>)> {
    let segment = match whole {
        Type::Path(path) => path.path.segments.last()?,
        Type::Group(group) => return last_segment(&group.elem),
        _ => return None,
    };
    let argument = match &segment.arguments {
        PathArguments::AngleBracketed(list) => list.args.iter().find_map(|argument| match argument {
            GenericArgument::Type(inner) => Some(inner),
            _ => None,
        }),
        _ => None,
    };
    Some((segment.ident.to_string(), argument))
}

fn is_named(whole: &Type, name: &str) -> bool {
    last_segment(whole).is_some_and(|(own, _)| own == name)
}

fn is_state(whole: &Type) -> bool {
    matches!(whole, Type::Reference(reference) if is_named(&reference.elem, "State"))
}

fn is_optional_reference(whole: &Type) -> bool {
    matches!(last_segment(whole), Some((name, Some(Type::Reference(_)))) if name == "Option")
}

fn is_borrowed(whole: &Type) -> bool {
    matches!(whole, Type::Reference(_)) || is_optional_reference(whole)
}

/// The names and types of the parameters after any receiver. One that is a pattern is called `_`.
fn parameters_of(signature: &Signature) -> Vec<(String, &Type)> {
    let mut parameters = Vec::new();
    for input in &signature.inputs {
        let FnArg::Typed(typed) = input else { continue };
        let name = match &*typed.pat {
            Pat::Ident(pattern) => pattern.ident.unraw().to_string(),
            _ => "_".into(),
        };
        parameters.push((name, &*typed.ty));
    }
    parameters
}

fn role_of(signature: &Signature, settings: &Settings) -> Result<Role> {
    match (settings.has("getter"), settings.has("setter")) {
        (false, false) => Ok(Role::Function),
        (true, false) => Ok(Role::Getter),
        (false, true) => Ok(Role::Setter),
        (true, true) => Err(Error::new(signature.ident.span(), "a function cannot be a getter and a setter")),
    }
}

fn receiver_of(signature: &Signature, is_taken: bool) -> Result<Receiver> {
    let receiver = match signature.receiver().map(|receiver| &*receiver.ty) {
        None => Receiver::None,
        Some(Type::Reference(reference)) if is_named(&reference.elem, "Self") => {
            if reference.mutability.is_some() { Receiver::Exclusive } else { Receiver::Shared }
        }
        Some(own) if is_named(own, "Self") && is_taken => Receiver::Taken,
        Some(own) if is_named(own, "Self") => Receiver::Cloned,
        Some(other) => {
            return Err(Error::new_spanned(other, "the receiver must be `self`, `&self` or `&mut self`"));
        }
    };
    if is_taken && receiver != Receiver::Taken {
        return Err(Error::new(signature.ident.span(), "`take` is for a method that takes `self` by value"));
    }
    Ok(receiver)
}

impl<'a> Function<'a> {
    /// None if it is skipped.
    pub fn read(item: &'a ImplItemFn) -> Result<Option<Self>> {
        let settings = Settings::read(&item.attrs, attributes::OF_FUNCTION)?;
        if settings.has("skip") {
            return Ok(None);
        }
        let signature = &item.sig;
        let mut parameters = parameters_of(signature);
        let takes_state = parameters.first().is_some_and(|(_, first)| match signature.asyncness {
            Some(_) => is_named(first, "AsyncLua"),
            None => is_state(first),
        });
        if takes_state {
            parameters.remove(0);
        }
        let role = role_of(signature, &settings)?;
        let mut name = settings.name(&signature.ident, None);
        if role == Role::Setter && settings.rename.is_none() {
            name = name.strip_prefix("set_").unwrap_or(&name).into();
        }
        let receiver = receiver_of(signature, settings.has("take"))?;
        let function = Self { signature, name, text: settings.text, role, receiver, takes_state, parameters };
        function.check().map(|()| Some(function))
    }

    fn check(&self) -> Result<()> {
        let signature = self.signature;
        let refuse = |why| Err(Error::new(signature.ident.span(), why));
        let is_async = signature.asyncness.is_some();
        let mut types = self.parameters.iter().map(|&(_, own)| own);
        if signature.unsafety.is_some() {
            return refuse("a script cannot call an unsafe function; add `#[lua(skip)]`");
        }
        if !signature.generics.params.is_empty() || types.clone().any(|own| matches!(own, Type::ImplTrait(_)))
        {
            return refuse("a script cannot call a generic function; add `#[lua(skip)]`");
        }
        if let Some(state) = types.clone().find(|own| is_state(own) || is_named(own, "AsyncLua")) {
            let why = "the state comes first, as `&mut State` or in an async function as `AsyncLua`";
            return Err(Error::new_spanned(state, why));
        }
        if let Some(borrowed) =
            types.find(|own| is_borrowed(own)).filter(|_| is_async || self.role == Role::Setter)
        {
            return Err(Error::new_spanned(borrowed, "an async function or a setter must own its arguments"));
        }
        match (self.role, self.receiver, self.parameters.len(), is_async) {
            (Role::Function, ..) | (Role::Getter, Receiver::Shared | Receiver::Cloned, 0, false) => Ok(()),
            (Role::Setter, Receiver::Exclusive, 1, false) => Ok(()),
            (Role::Getter, ..) => refuse("a getter takes `&self` and no argument, and is not async"),
            (Role::Setter, ..) => refuse("a setter takes `&mut self` and one argument, and is not async"),
        }
    }

    /// Without a receiver it belongs to the class, unless it is an operator.
    fn is_static(&self) -> bool {
        self.receiver == Receiver::None && !self.name.starts_with("__")
    }

    pub fn member(&self) -> Member {
        let name = &self.name;
        let add = if self.signature.asyncness.is_some() { self.add_async() } else { self.add() };
        let text = &self.text;
        let names = self.parameters.iter().map(|(name, _)| name);
        let key = match self.role {
            _ if self.is_static() => format!("Self::{name}"),
            Role::Setter => format!("{name} ="),
            _ => name.clone(),
        };
        let statements = quote! {
            #add;
            __members.describe(#text, &[#(#names),*]);
        };
        Member { key, span: self.signature.ident.span(), statements }
    }

    fn bindings(&self) -> Vec<Ident> {
        (0..self.parameters.len()).map(|index| format_ident!("__argument{index}")).collect()
    }

    fn add(&self) -> TokenStream {
        let name = &self.name;
        let bindings = self.bindings();
        let types: Vec<_> = self.parameters.iter().map(|(_, own)| own).collect();
        let (parameter, this) = match self.receiver {
            Receiver::None => (quote!(), quote!()),
            Receiver::Shared => (quote!(__this: &Self,), quote!(__this,)),
            Receiver::Exclusive => (quote!(__this: &mut Self,), quote!(__this,)),
            Receiver::Cloned => {
                (quote!(__this: &Self,), quote!(<Self as ::core::clone::Clone>::clone(__this),))
            }
            Receiver::Taken => {
                (quote!(__this: ::perilune::AnyUserData,), quote!(__this.take::<Self>(__lua)?,))
            }
        };
        let body = self.call(this);
        let closure = quote! {
            |__lua: &mut ::perilune::State, #parameter #(#bindings: #types),*| -> ::perilune::Result<_> { #body }
        };
        match self.role {
            Role::Getter => quote!(__members.add_field_getter(#name, #closure)),
            Role::Setter => quote!(__members.add_field_setter(#name, #closure)),
            Role::Function if self.is_static() && name == "new" => {
                quote!(__members.add_constructor(#closure))
            }
            Role::Function if self.is_static() => quote!(__members.bind_static(#name, #closure)),
            Role::Function => quote!(__members.bind(#name, #closure)),
        }
    }

    fn add_async(&self) -> TokenStream {
        let name = &self.name;
        let bindings = self.bindings();
        let types = self.parameters.iter().map(|(_, own)| own);
        let (this_type, this) = match self.receiver {
            Receiver::None => (quote!(), quote!()),
            Receiver::Shared => (quote!(::perilune::UserDataRef<Self>,), quote!(&*__this,)),
            Receiver::Exclusive => (quote!(::perilune::UserDataMut<Self>,), quote!(&mut *__this,)),
            Receiver::Cloned => (
                quote!(::perilune::UserDataRef<Self>,),
                quote!({
                    let __guard = __this;
                    <Self as ::core::clone::Clone>::clone(&__guard)
                },),
            ),
            Receiver::Taken => (
                quote!(::perilune::AnyUserData,),
                quote!(__lua.with(|__lua| __this.take::<Self>(__lua)).await?,),
            ),
        };
        let pattern = (self.receiver != Receiver::None).then(|| quote!(mut __this,));
        let body = self.call(this);
        let closure = quote! {
            |
                __lua: ::perilune::AsyncLua,
                #[allow(unused_mut)] (#pattern #(#bindings,)*): (#this_type #(#types,)*)
            | async move { #body }
        };
        match self.is_static() {
            true => quote!(__members.add_static(#name, |__lua| __lua.create_async_function_with(#closure))),
            false => quote!(__members.add_async_function(#name, #closure)),
        }
    }

    /// Statements that call the function, and give a `perilune::Result` that borrows nothing.
    fn call(&self, this: TokenStream) -> TokenStream {
        let ident = &self.signature.ident;
        let state = self.takes_state.then(|| quote!(__lua,));
        let bindings = self.bindings();
        let wait = self.signature.asyncness.map(|_| quote!(.await));
        let mut value = quote!(Self::#ident(#this #state #(#bindings),*) #wait);
        let mut returned = match &self.signature.output {
            ReturnType::Type(_, returned) => Some(&**returned),
            ReturnType::Default => None,
        };
        if let Some((_, inner)) = returned.and_then(last_segment).filter(|(name, _)| name.ends_with("Result"))
        {
            returned = inner;
            value = quote! {
                #value.map_err(|__error| {
                    #[allow(unused_imports)]
                    use ::perilune::__derived::errors::{AsExternal as _, ByFrom as _};
                    (&__error).way().convert(__error)
                })?
            };
        }
        match returned {
            Some(Type::Reference(_)) => value = quote!(::std::borrow::ToOwned::to_owned(#value)),
            Some(returned) if is_optional_reference(returned) => {
                value = quote!(#value.map(::std::borrow::ToOwned::to_owned));
            }
            _ => {}
        }
        quote! {
            let __value = #value;
            ::perilune::Result::<_>::Ok(__value)
        }
    }
}
