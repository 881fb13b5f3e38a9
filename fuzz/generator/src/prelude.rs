//! The definitions that programs share. Each program gets only those that it mentions.

use std::collections::HashSet;

const PRELUDE: &str = include_str!("../grammar/prelude.lua");

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// A paragraph of the prelude defines its first name, and uses only paragraphs above it.
pub fn needed_by(body: &str) -> String {
    let mut mentioned: HashSet<&str> = words(body).collect();
    let mut needed = Vec::new();
    for paragraph in PRELUDE.rsplit("\n\n") {
        let code = || paragraph.lines().filter(|line| !line.starts_with("--")).flat_map(words);
        let name = code().find(|word| !matches!(*word, "local" | "function"));
        if name.is_some_and(|name| mentioned.contains(name)) {
            mentioned.extend(code());
            needed.push(paragraph.trim_end());
        }
    }
    needed.iter().rev().flat_map(|paragraph| [paragraph, "\n"]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn definitions_come_after_what_they_use_and_unused_ones_stay_out() {
        let text = needed_by("mix(1)");
        let place = |name| text.find(&format!("local function {name}("));
        assert!(place("hash").unwrap() < place("mix").unwrap());
        assert_eq!(place("series"), None);
    }
}
