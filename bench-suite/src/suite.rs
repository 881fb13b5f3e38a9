//! Finds the programs to time: scripts, folders of scripts, and list files.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::Result;

/// One row of the comparison.
#[derive(Debug, Clone, PartialEq)]
pub struct Program {
    /// What reports call it.
    pub name: String,
    /// The name of the folder, list or script that it came from.
    pub suite: String,
    /// The working directory of each run.
    pub folder: PathBuf,
    /// The script and its arguments.
    pub arguments: Vec<String>,
    /// What it must print, if known.
    pub expected: Option<Vec<u8>>,
}

/// The folder of this package's own workloads.
pub fn workloads() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("workloads")
}

/// The list of this package's everyday idioms.
pub fn idioms() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("idioms/idioms.list")
}

/// Loads a folder of `.lua` scripts, a `.list` file, or any other file as one script.
pub fn load(path: &Path) -> Result<Vec<Program>> {
    let programs = if fs::metadata(path).map_err(at(path))?.is_dir() {
        folder(path)?
    } else if path.extension().is_some_and(|end| end == "list") {
        list(path, &|name| std::env::var(name).ok())?
    } else {
        vec![script(path)?]
    };
    if programs.is_empty() {
        return Err(format!("{}: no programs found", path.display()));
    }
    Ok(programs)
}

fn suite_name(path: &Path) -> String {
    path.file_stem().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

fn at(path: &Path) -> impl Fn(std::io::Error) -> String {
    move |error| format!("{}: {error}", path.display())
}

fn parent(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

fn script(path: &Path) -> Result<Program> {
    let Some(file) = path.file_name().and_then(|name| name.to_str()) else {
        return Err(format!("{}: the name is not UTF-8", path.display()));
    };
    let expected_path = path.with_extension("expected");
    let expected = match fs::read(&expected_path) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        other => Some(other.map_err(at(&expected_path))?),
    };
    let not_an_option = if file.starts_with('-') { "./" } else { "" };
    Ok(Program {
        name: file.strip_suffix(".lua").unwrap_or(file).to_owned(),
        suite: suite_name(path),
        folder: parent(path).to_owned(),
        arguments: vec![format!("{not_an_option}{file}")],
        expected,
    })
}

/// Where some scripts have an `.expected` file, the others are taken to be their modules.
fn folder(path: &Path) -> Result<Vec<Program>> {
    let mut programs = Vec::new();
    for entry in fs::read_dir(path).map_err(at(path))? {
        let file = entry.map_err(at(path))?.path();
        if file.extension().is_some_and(|end| end == "lua") && file.is_file() {
            programs.push(Program { suite: suite_name(path), ..script(&file)? });
        }
    }
    if programs.iter().any(|program| program.expected.is_some()) {
        programs.retain(|program| program.expected.is_some());
    }
    programs.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(programs)
}

type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

fn list(path: &Path, lookup: Lookup) -> Result<Vec<Program>> {
    let text = fs::read_to_string(path).map_err(at(path))?;
    let lines = text.trim_start_matches('\u{feff}').lines().zip(1..);
    lines
        .filter_map(|(line, number)| {
            list_row(line, path, lookup)
                .map_err(|error| format!("{}:{number}: {error}", path.display()))
                .transpose()
        })
        .collect()
}

fn list_row(line: &str, path: &Path, lookup: Lookup) -> Result<Option<Program>> {
    let words = shlex::split(line).ok_or("unfinished quotation")?;
    let words = words.iter().map(|word| expand(word, lookup));
    match &words.collect::<Result<Vec<_>>>()?[..] {
        [] => Ok(None),
        [name, folder, arguments @ ..] if !arguments.is_empty() => {
            // A folder from a variable or the command line is usually relative to the caller.
            let candidates = [PathBuf::from(folder), parent(path).join(folder)];
            let has_script = candidates.iter().find(|folder| folder.join(&arguments[0]).is_file());
            let found = has_script.or_else(|| candidates.iter().find(|folder| folder.is_dir())).cloned();
            Ok(Some(Program {
                name: name.clone(),
                suite: suite_name(path),
                folder: found.ok_or(format!("no folder {folder}"))?,
                arguments: arguments.to_vec(),
                expected: None,
            }))
        }
        _ => Err("expected `name folder script [arguments]`".into()),
    }
}

/// Replaces `$NAME` and `${NAME}`.
fn expand(word: &str, lookup: Lookup) -> Result<String> {
    let mut expanded = String::new();
    let mut rest = word;
    while let Some((before, after)) = rest.split_once('$') {
        expanded += before;
        let name;
        (name, rest) = match after.strip_prefix('{') {
            Some(braced) => braced.split_once('}').ok_or("unfinished ${")?,
            None => {
                let end = after.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                after.split_at(end.unwrap_or(after.len()))
            }
        };
        expanded += &match name {
            "" => "$".into(),
            _ => lookup(name).ok_or(format!("the variable {name} is not set"))?,
        };
    }
    Ok(expanded + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_list(text: &str) -> Result<Vec<Program>> {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir(root.path().join("my scripts")).unwrap();
        let path = root.path().join("a.list");
        fs::write(&path, text).unwrap();
        list(&path, &|name| (name == "DIR").then(|| "my scripts".into()))
    }

    #[test]
    fn lists_take_comments_quotes_variables_and_windows_line_ends() {
        let text = "\u{feff}# note\r\n\r\nOne $DIR a.lua 'b c' x${DIR}y $ # note\r\n";
        let programs = read_list(text).unwrap();
        assert_eq!(programs.len(), 1);
        assert_eq!(programs[0].name, "One");
        assert!(programs[0].folder.ends_with("my scripts"));
        assert_eq!(programs[0].arguments, ["a.lua", "b c", "xmy scriptsy", "$"]);
    }

    #[test]
    fn faulty_list_lines_are_located_and_explained() {
        for (line, message) in [
            ("a $UNSET a.lua", "the variable UNSET is not set"),
            ("a nowhere a.lua", "no folder nowhere"),
            ("a $DIR", "expected `name folder script [arguments]`"),
            ("a 'b", "unfinished quotation"),
            ("a ${DIR a.lua", "unfinished ${"),
        ] {
            let error = read_list(&format!("\n{line}")).unwrap_err();
            assert!(error.ends_with(&format!("a.list:2: {message}")), "{error}");
        }
    }

    #[test]
    fn folders_leave_out_modules_once_a_script_has_expected_output() {
        let root = tempfile::tempdir().unwrap();
        let write = |name| fs::write(root.path().join(name), "x").unwrap();
        assert!(load(root.path()).unwrap_err().ends_with("no programs found"));
        write("b.lua");
        write("-a.lua");
        assert_eq!(load(root.path()).unwrap()[0].arguments, ["./-a.lua"]);
        write("b.expected");
        let programs = load(root.path()).unwrap();
        assert_eq!(programs.len(), 1);
        assert_eq!(programs[0].expected.as_deref(), Some(&b"x"[..]));
    }

    #[test]
    fn every_idiom_is_listed_and_runs_in_the_folder_of_the_list() {
        let programs = load(&idioms()).unwrap();
        let source = fs::read_to_string(programs[0].folder.join("idioms.lua")).unwrap();
        let cases = source.lines().filter_map(|line| line.strip_prefix("case(\"")?.split('"').next());
        assert!(cases.eq(programs.iter().map(|program| &program.name)));
    }

    #[test]
    fn every_workload_has_expected_output() {
        for folder in [workloads(), workloads().with_file_name("memory")] {
            let files = fs::read_dir(&folder).unwrap().count();
            assert_eq!(load(&folder).unwrap().len() * 2, files);
        }
    }
}
