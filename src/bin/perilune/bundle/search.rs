//! Finding the files of modules.

use crate::system;
use std::collections::BTreeSet;
use std::path::{MAIN_SEPARATOR, is_separator};
use walkdir::WalkDir;

/// A list of templates, as in `package.path`. Each is kept as the pieces between its question marks.
pub struct SearchPath(Vec<Vec<Vec<u8>>>);

impl SearchPath {
    pub fn parse(path: &[u8]) -> Self {
        let pieces = |template: &[u8]| template.split(|&byte| byte == b'?').map(Vec::from).collect();
        Self(path.split(|&byte| byte == b';').map(pieces).collect())
    }

    /// Adds the folder of a script, where programs that set their own path mostly look.
    pub fn add_folder_of(&mut self, script: &[u8]) {
        let length = script.iter().rposition(|&byte| is_separator(byte.into())).map_or(0, |last| last + 1);
        for ending in [".lua".into(), format!("{MAIN_SEPARATOR}init.lua")] {
            self.0.push(vec![script[..length].to_vec(), ending.into()]);
        }
    }

    /// The file that `require` would choose.
    pub fn find(&self, module: &[u8]) -> Option<Vec<u8>> {
        let stem = stem_of(module);
        self.0.iter().map(|pieces| pieces.join(&*stem)).find(|file| system::path(file).is_file())
    }

    /// The names of all the modules in a package, at any depth.
    pub fn modules_in(&self, package: &[u8]) -> BTreeSet<Vec<u8>> {
        let mut modules = BTreeSet::new();
        for pieces in &self.0 {
            let [start, ending] = &pieces[..] else { continue };
            let folder = [&**start, &stem_of(package)].concat();
            // What cannot be read could not be required either.
            for entry in WalkDir::new(system::path(&folder)).follow_links(true).into_iter().flatten() {
                let file = entry.path().as_os_str().as_encoded_bytes();
                let stem = file.strip_prefix(&**start).and_then(|rest| rest.strip_suffix(&**ending));
                modules.extend(stem.map(name_of));
            }
        }
        // A file with another dot in its name is no module.
        modules.retain(|module| self.find(module).is_some());
        modules
    }
}

fn stem_of(module: &[u8]) -> Vec<u8> {
    module.iter().map(|&byte| if byte == b'.' { MAIN_SEPARATOR as u8 } else { byte }).collect()
}

fn name_of(stem: &[u8]) -> Vec<u8> {
    stem.iter().map(|&byte| if is_separator(byte.into()) { b'.' } else { byte }).collect()
}
