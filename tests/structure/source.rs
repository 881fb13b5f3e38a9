//! Reading a crate: its modules, and what each one mentions. Code that is only for tests is left out.

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use quote::ToTokens;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, Item, Meta, Token, UseTree};

/// The segments of a path. The root module's has none.
pub type Segments = Vec<String>;

#[derive(Default)]
pub struct Crate {
    pub modules: BTreeMap<Segments, Module>,
    /// Each file, and whether it has `unsafe`.
    pub files: BTreeMap<PathBuf, bool>,
}

#[derive(Default)]
pub struct Module {
    /// Its file, or those among which a condition chooses, for messages.
    pub place: String,
    /// Every path in it as written, whether in a `use`, in code or in a macro's tokens.
    pub paths: BTreeSet<Segments>,
    /// The names that its items define.
    pub definitions: BTreeSet<String>,
    /// The macros that it exports, which are named through the root.
    pub exported_macros: BTreeSet<String>,
    /// The names that its `use` items bring in, and the path of each.
    pub imports: BTreeMap<String, Segments>,
    /// The paths that it imports everything from.
    pub globs: Vec<Segments>,
    /// The words in its conditions of compilation.
    pub conditions: BTreeSet<String>,
}

impl Crate {
    /// Reads the crate whose root is the file `root`.
    pub fn read(root: &Path) -> Self {
        let mut whole = Self::default();
        whole.read_file(Vec::new(), root, root.parent().expect("a file has a folder"));
        whole
    }

    /// `folder` has the files of the module's children.
    fn read_file(&mut self, name: Segments, file: &Path, folder: &Path) {
        let text = std::fs::read_to_string(file).unwrap_or_else(|why| panic!("{}: {why}", file.display()));
        let syntax = syn::parse_file(&text).unwrap_or_else(|why| panic!("{}: {why}", file.display()));
        if !syntax.attrs.iter().any(is_test_condition) {
            self.read_items(name, file, folder, &syntax.attrs, &syntax.items);
        }
    }

    fn read_items(
        &mut self,
        name: Segments,
        file: &Path,
        folder: &Path,
        inner: &[Attribute],
        items: &[Item],
    ) {
        // Conditions may give a module several bodies, and then it has what is in all of them.
        let mut module = self.modules.remove(&name).unwrap_or_default();
        let separator = if module.place.is_empty() { "" } else { " or " };
        module.place += &format!("{separator}{}", file.display());
        self.files.entry(file.into()).or_default();
        for attribute in inner {
            module.visit_attribute(attribute);
        }
        for item in items.iter().filter(|item| !is_only_for_tests(item)) {
            let Item::Mod(child) = item else {
                module.add(item);
                if words_in(item.to_token_stream()).contains("unsafe") {
                    self.files.insert(file.into(), true);
                }
                continue;
            };
            for attribute in &child.attrs {
                module.visit_attribute(attribute);
            }
            let own_name = child.ident.to_string();
            let own_folder = folder.join(&own_name);
            let path = [name.as_slice(), &[own_name]].concat();
            if let Some((_, items)) = &child.content {
                self.read_items(path, file, &own_folder, &[], items);
                continue;
            }
            let given = child.attrs.iter().flat_map(|attribute| given_paths(&attribute.meta));
            let given: Vec<_> = given.map(|given| file.with_file_name(given)).collect();
            for own_file in &given {
                self.read_file(path.clone(), own_file, own_file.parent().expect("a file has a folder"));
            }
            let beside = own_folder.with_extension("rs");
            let usual = if beside.exists() { beside } else { own_folder.join("mod.rs") };
            if given.is_empty() || (usual.exists() && !given.contains(&usual)) {
                self.read_file(path, &usual, &own_folder);
            }
        }
        self.modules.insert(name, module);
    }
}

impl Module {
    fn add(&mut self, item: &Item) {
        if let Item::Macro(call) = item {
            let is_hiding = words_in(call.mac.tokens.clone()).contains("mod");
            assert!(!is_hiding, "{}: a module that a macro declares cannot be checked", self.place);
        }
        self.visit_item(item);
        self.definitions.extend(name_of(item).map(ToString::to_string));
        if let Item::Macro(definition) = item
            && definition.attrs.iter().any(|attribute| attribute.path().is_ident("macro_export"))
        {
            self.exported_macros.extend(definition.ident.as_ref().map(ToString::to_string));
        }
    }

    fn add_use(&mut self, prefix: &[String], tree: &UseTree) {
        let extended = |name: &syn::Ident| {
            let mut path = prefix.to_vec();
            if name != "self" || prefix.is_empty() {
                path.push(name.to_string());
            }
            path
        };
        match tree {
            UseTree::Path(step) => self.add_use(&extended(&step.ident), &step.tree),
            UseTree::Group(group) => group.items.iter().for_each(|tree| self.add_use(prefix, tree)),
            UseTree::Name(leaf) => {
                let path = extended(&leaf.ident);
                self.add_import(path[path.len() - 1].clone(), path);
            }
            UseTree::Rename(leaf) => self.add_import(leaf.rename.to_string(), extended(&leaf.ident)),
            UseTree::Glob(_) => {
                self.paths.insert(prefix.to_vec());
                self.globs.push(prefix.to_vec());
            }
        }
    }

    fn add_import(&mut self, name: String, path: Segments) {
        self.paths.insert(path.clone());
        self.imports.insert(name, path);
    }

    /// Finds the paths and conditions in a macro's tokens, which need not be valid Rust. The paths
    /// continue `prefix`, as those in the braces of a `use` do.
    fn add_tokens(&mut self, prefix: &[String], tokens: TokenStream) {
        let mut path = prefix.to_vec();
        let mut is_after_separator = false;
        let mut tokens = tokens.into_iter().peekable();
        while let Some(token) = tokens.next() {
            match token {
                TokenTree::Ident(word) => {
                    if !is_after_separator {
                        self.paths.insert(std::mem::replace(&mut path, prefix.to_vec()));
                    }
                    path.push(word.to_string());
                    is_after_separator = false;
                }
                TokenTree::Punct(mark) if mark.as_char() == ':' && mark.spacing() == Spacing::Joint => {
                    let is_colon = |next: &_| matches!(next, TokenTree::Punct(next) if next.as_char() == ':');
                    is_after_separator = tokens.next_if(is_colon).is_some();
                }
                TokenTree::Group(group) => {
                    if path.last().is_some_and(|name| is_conditional(name)) {
                        self.conditions.extend(words_in(group.stream()));
                    }
                    let is_use_list = is_after_separator && group.delimiter() == Delimiter::Brace;
                    self.add_tokens(if is_use_list { &path } else { &[] }, group.stream());
                    self.paths.insert(std::mem::replace(&mut path, prefix.to_vec()));
                    is_after_separator = false;
                }
                _ => is_after_separator = false,
            }
        }
        self.paths.insert(path);
    }

    /// Takes in the arguments of a macro or an attribute.
    fn add_arguments(&mut self, name: &syn::Path, tokens: &TokenStream) {
        self.visit_path(name);
        if name.segments.last().is_some_and(|last| is_conditional(&last.ident.to_string())) {
            self.conditions.extend(words_in(tokens.clone()));
        }
        self.add_tokens(&[], tokens.clone());
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(&[], &item.tree);
        visit::visit_item_use(self, item);
    }

    fn visit_impl_item(&mut self, item: &syn::ImplItem) {
        if !is_only_for_tests(item) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.insert(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.add_arguments(&call.path, &call.tokens);
    }

    fn visit_meta_list(&mut self, list: &syn::MetaList) {
        self.add_arguments(&list.path, &list.tokens);
    }

    /// `pub(in path)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn name_of(item: &Item) -> Option<&syn::Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        Item::Union(item) => Some(&item.ident),
        _ => None,
    }
}

fn is_conditional(name: &str) -> bool {
    matches!(name, "cfg" | "cfg_attr" | "cfg_select")
}

fn words_in(tokens: TokenStream) -> BTreeSet<String> {
    let mut words = BTreeSet::new();
    for token in tokens {
        match token {
            TokenTree::Ident(word) => words.extend([word.to_string()]),
            TokenTree::Group(group) => words.extend(words_in(group.stream())),
            _ => {}
        }
    }
    words
}

/// The files that `#[path = "..."]` names, by itself or under any condition of a `cfg_attr`.
fn given_paths(attribute: &Meta) -> Vec<String> {
    match attribute {
        Meta::NameValue(pair) if pair.path.is_ident("path") => {
            let file: syn::LitStr = syn::parse2(pair.value.to_token_stream()).expect("a path is a string");
            vec![file.value()]
        }
        Meta::List(list) if list.path.is_ident("cfg_attr") => {
            let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
            parts.iter().flatten().skip(1).flat_map(given_paths).collect()
        }
        _ => Vec::new(),
    }
}

fn is_only_for_tests(item: &impl ToTokens) -> bool {
    // Each kind of item keeps its attributes in a field of its own, but all begin with them.
    let leading_attributes = |input: ParseStream<'_>| {
        let attributes = Attribute::parse_outer(input)?;
        input.parse::<TokenStream>()?;
        Ok(attributes)
    };
    let attributes = leading_attributes.parse2(item.to_token_stream()).expect("it was parsed before");
    attributes.iter().any(is_test_condition)
}

fn is_test_condition(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg") && attribute.parse_args().is_ok_and(|condition| implies_test(&condition))
}

fn implies_test(condition: &Meta) -> bool {
    match condition {
        Meta::Path(word) => word.is_ident("test") || word.is_ident("doctest"),
        Meta::List(list) if list.path.is_ident("all") => list
            .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
            .is_ok_and(|parts| parts.iter().any(implies_test)),
        _ => false,
    }
}
