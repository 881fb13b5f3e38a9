//! The definitions that programs share. Each program gets only those that it mentions.

use std::collections::HashSet;

/// A paragraph of a prelude defines its first name, and uses only paragraphs above it.
struct Paragraph {
    name: &'static str,
    words: Vec<&'static str>,
    text: &'static str,
}

pub struct Prelude(Vec<Paragraph>);

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

impl Paragraph {
    fn new(text: &'static str) -> Paragraph {
        let words: Vec<&'static str> =
            text.lines().filter(|line| !line.starts_with("--")).flat_map(words).collect();
        let name = words.iter().find(|word| !matches!(**word, "local" | "function"));
        Paragraph { name: name.expect("a paragraph defines something"), words, text: text.trim_end() }
    }
}

impl Prelude {
    pub fn new(text: &'static str) -> Prelude {
        Prelude(text.split("\n\n").map(Paragraph::new).collect())
    }

    pub fn needed_by(&self, body: &str) -> String {
        let mut mentioned: HashSet<&str> = words(body).collect();
        let mut needed = Vec::new();
        for paragraph in self.0.iter().rev() {
            if mentioned.contains(paragraph.name) {
                mentioned.extend(&paragraph.words);
                needed.push(paragraph.text);
            }
        }
        needed.iter().rev().flat_map(|text| [text, "\n"]).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::grammar::DIFFERENTIAL;

    #[test]
    fn definitions_come_after_what_they_use_and_unused_ones_stay_out() {
        let text = DIFFERENTIAL.prelude.needed_by("mix(1)");
        let place = |name| text.find(&format!("local function {name}("));
        assert!(place("hash").unwrap() < place("mix").unwrap());
        assert_eq!(place("series"), None);
    }
}
