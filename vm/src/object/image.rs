//! The image: the names and the library tables that the states of an engine share.
//!
//! It lies outside every heap, and nothing writes to it once it is made:
//!
//! - Its strings are interned in every state, and are born with the mark of every epoch. They hold their hashes, so
//!   states that share an image share a seed. What a state notes about one is in [`Watches`](super::watch::Watches).
//! - A library table has a private shape, whose list of keys is the image's.
//! - Such a table also *borrows* its slots from the image, until the first store copies them. It is watched until then,
//!   which sends every store down the slow path. No cache can know a quicker way, since only a store fills a cache, and
//!   no other table has that shape.

use super::names::Names;
use super::shape::{ShapeWord, SharedKeys};
use super::string::ImageString;
use super::table::hash::Seed;
use crate::{Str, Table, Value, Vm};
use perilune_bytecode::Dialect;
use perilune_engine::Engine;
use perilune_gc::OutOfMemory;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// What the libraries want in the image. Every name has fewer than 16 bytes.
#[derive(Default)]
pub struct Catalogue {
    /// The fields of each table. A value is no object, and nil stands for one that each state fills in.
    pub tables: Vec<Vec<(&'static str, Value)>>,
    /// Other strings that opening the libraries makes.
    pub names: Vec<&'static str>,
}

/// All that an image depends on.
#[derive(Clone, Copy)]
pub(crate) struct Recipe {
    pub dialect: Dialect,
    /// Random if absent.
    pub seed: Option<u64>,
    /// The process has only one such function.
    pub catalogue: Option<fn(Dialect) -> Catalogue>,
}

impl Recipe {
    fn identity(&self) -> (Dialect, Option<u64>, bool) {
        (self.dialect, self.seed, self.catalogue.is_some())
    }
}

/// What a library table starts as.
struct Template {
    keys: SharedKeys,
    values: Vec<Value>,
}

pub(crate) struct Image {
    recipe: Recipe,
    pub(super) seed: Seed,
    strings: Vec<ImageString>,
    templates: Vec<Template>,
}

// SAFETY: it points only into itself and to statics, and its cells are never written: see the module's overview.
unsafe impl Send for Image {}
// SAFETY: as above.
unsafe impl Sync for Image {}

impl Image {
    /// The engine's image for a recipe, which is made if no state has it.
    pub fn of(engine: &Engine, recipe: Recipe) -> Result<Arc<Self>, OutOfMemory> {
        engine.image(|image: &Self| image.recipe.identity() == recipe.identity(), || Self::new(recipe))
    }

    fn new(recipe: Recipe) -> Result<Self, OutOfMemory> {
        let seed = Seed::new(recipe.seed, recipe.dialect.runtime.bounds_length);
        let catalogue = recipe.catalogue.map(|catalogue| catalogue(recipe.dialect)).unwrap_or_default();
        let keys = catalogue.tables.iter().flatten().map(|&(name, _)| name);
        let names: Vec<_> = Names::tiny_texts().chain(keys).chain(catalogue.names).collect();

        let mut places = FxHashMap::with_capacity_and_hasher(names.len(), Default::default());
        let mut strings = Vec::with_capacity(names.len());
        for name in names {
            places.entry(name).or_insert_with(|| {
                strings.push(ImageString::new(name, seed.widened()));
                strings.len() - 1
            });
        }

        let mut templates = Vec::new();
        for fields in catalogue.tables {
            let keys: Vec<_> = fields.iter().map(|(name, _)| strings[places[name]].handle()).collect();
            let values: Vec<_> = fields.iter().map(|&(_, value)| value).collect();
            assert!(values.iter().all(|value| value.as_object().is_none()));
            templates.push(Template { keys: SharedKeys::new(&keys)?, values });
        }
        Ok(Self { recipe, seed, strings, templates })
    }

    pub(super) fn strings(&self) -> &[ImageString] {
        &self.strings
    }

    /// The place of a string among [`Image::strings`], if it is one of them.
    #[inline]
    pub(super) fn place_of(&self, string: Str) -> Option<usize> {
        let offset = (string.address() as usize).wrapping_sub(self.strings.as_ptr().addr());
        Some(offset / size_of::<ImageString>()).filter(|&place| place < self.strings.len())
    }
}

impl Vm {
    /// A new table with the fields of the catalogue's table of this index.
    pub fn new_library_table(&mut self, index: usize) -> Result<Table, OutOfMemory> {
        let image = self.objects.image.clone();
        let Template { keys, values } = image.templates.get(index).expect("the state has the catalogue");
        let is_complete = !values.iter().any(|value| value.is_nil());
        let table = self.new_table_with(0, if is_complete { 0 } else { values.len() })?;
        // SAFETY: the state holds the image until its shapes are gone.
        let shape = self.new_shape(|shapes| unsafe { shapes.add_private(keys) })?;
        self.note_meta_keys(shape.flags());
        self.shapes.mark(shape);
        if is_complete {
            table.slots.set(values.as_ptr().cast_mut());
            table.shape.set(shape.with(ShapeWord::WATCHED));
        } else {
            self.fill_slots(table, shape, values);
        }
        Ok(table)
    }

    /// Whether the table's slots are still the image's.
    #[inline]
    pub fn borrows_slots(&self, table: Table) -> bool {
        usize::from(table.slot_capacity.get()) < self.shapes.of(table).length()
    }

    /// Readies a watched table for a store, or for being watched no longer.
    pub(super) fn own_slots(&mut self, table: Table) -> Result<(), OutOfMemory> {
        if self.borrows_slots(table) {
            self.move_slots(table, self.shapes.of(table).length())?;
        }
        Ok(())
    }
}
