//! Each misuse gets the message that names it. That such code does not compile is tested in perilune.

use proc_macro2::TokenStream;
use quote::quote;

type Derive = fn(&syn::DeriveInput) -> syn::Result<TokenStream>;

fn refusal(derive: Derive, input: TokenStream) -> String {
    derive(&syn::parse2(input).unwrap()).unwrap_err().to_string()
}

#[test]
fn a_conversion_refuses_what_it_could_not_tell_apart_or_represent() {
    let cases = [
        (quote!(union U { a: u8 }), "a union cannot be converted"),
        (
            quote!(
                struct S;
            ),
            "a unit struct has nothing",
        ),
        (
            quote!(
                enum E {}
            ),
            "an enum without variants",
        ),
        (
            quote!(
                struct S {
                    a: u8,
                    #[lua(rename = "a")]
                    b: u8,
                }
            ),
            "the name `a` is used twice",
        ),
        (
            quote!(
                #[lua(rename_all = "lowercase")]
                enum E {
                    Ab,
                    AB,
                }
            ),
            "the name `ab` is used twice",
        ),
        (
            quote!(
                #[lua(rename_all = "Title")]
                enum E {
                    A,
                }
            ),
            "unknown case; there are lowercase",
        ),
        (
            quote!(
                struct S {
                    #[lua(flatten)]
                    a: u8,
                }
            ),
            "unknown setting; here there can be rename, default",
        ),
        (
            quote!(
                #[lua(default)]
                struct S {
                    a: u8,
                }
            ),
            "unknown setting; here there can be rename, rename_all",
        ),
        (
            quote!(
                struct S {
                    #[lua(skip, skip)]
                    a: u8,
                }
            ),
            "`skip` is set twice",
        ),
        (
            quote!(
                struct S {
                    #[lua(rename = 1)]
                    a: u8,
                }
            ),
            "expected string literal",
        ),
    ];
    for (input, expected) in cases {
        for derive in [crate::from_lua::expand, crate::into_lua::expand] {
            let message = refusal(derive, input.clone());
            assert!(message.starts_with(expected), "{input}: {message}");
        }
    }
    let message = refusal(
        crate::into_lua::expand,
        quote!(
            #[lua(userdata)]
            struct S(u8);
        ),
    );
    assert_eq!(message, "a userdata type is `IntoLua` already");
}

#[test]
fn a_userdata_refuses_fields_that_scripts_could_not_reach() {
    let cases = [
        (
            quote!(
                struct S<T>(T);
            ),
            "implement `UserData` by hand for a generic type",
        ),
        (quote!(union U { a: u8 }), "implement `UserData` by hand for a union"),
        (
            quote!(
                struct S(#[lua(get)] u8);
            ),
            "a field without a name needs `rename`",
        ),
        (
            quote!(
                enum E {
                    A {
                        #[lua(set)]
                        a: u8,
                    },
                }
            ),
            "only a struct's fields can have `get` or `set`",
        ),
    ];
    for (input, expected) in cases {
        assert_eq!(refusal(crate::userdata::expand, input), expected);
    }
}

#[test]
fn a_block_of_methods_refuses_what_scripts_could_not_call() {
    let items = [
        (
            quote!(
                unsafe fn f(&self) {}
            ),
            "an unsafe function",
        ),
        (
            quote!(
                fn f<T>(&self, a: T) {}
            ),
            "a generic function",
        ),
        (
            quote!(
                fn f(&self, a: impl Copy) {}
            ),
            "a generic function",
        ),
        (
            quote!(
                fn f(self: Box<Self>) {}
            ),
            "the receiver must be",
        ),
        (
            quote!(
                fn f(&self, a: u8, lua: &mut State) {}
            ),
            "the state comes first",
        ),
        (
            quote!(
                async fn f(&self, lua: &mut State) {}
            ),
            "the state comes first",
        ),
        (
            quote!(
                async fn f(&self, a: Option<&str>) {}
            ),
            "must own its arguments",
        ),
        (
            quote!(
                #[lua(take)]
                fn f(&self) {}
            ),
            "`take` is for",
        ),
        (
            quote!(
                #[lua(getter)]
                fn f(&self, a: u8) {}
            ),
            "a getter takes",
        ),
        (
            quote!(
                #[lua(setter)]
                fn f(&self, a: u8) {}
            ),
            "a setter takes",
        ),
        (
            quote!(
                #[lua(getter, setter)]
                fn f(&self) {}
            ),
            "a getter and a setter",
        ),
        (
            quote!(
                fn f(&self) {}
                #[lua(rename = "f")]
                fn g(&self) {}
            ),
            "the name `f` is used twice",
        ),
    ];
    let blocks = [
        (
            quote!(),
            quote!(
                fn f() {}
            ),
            "goes on an `impl` block",
        ),
        (quote!(), quote!(impl Clone for S {}), "the implementation of a trait"),
        (
            quote!(),
            quote!(
                impl<T> S<T> {}
            ),
            "a generic type",
        ),
        (quote!(all), quote!(impl S {}), "takes no arguments"),
    ];
    let items = items.map(|(item, expected)| (quote!(), quote!(impl S { #item }), expected));
    for (arguments, input, expected) in items.into_iter().chain(blocks) {
        let output = crate::methods::expand(arguments, input.clone()).to_string();
        assert!(output.contains("compile_error") && output.contains(expected), "{input}: {output}");
    }
}
