//! One language file: English texts, each with its translation.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use mortise_model::JsonObject;

use super::{fill, placeholders_in};

const BYTE_ORDER_MARK: char = '\u{feff}';

pub(super) struct Catalogue {
    texts: HashMap<String, String>,
    /// The texts with numbered placeholders, longest first. They match text that arrives with its values in it.
    patterns: Vec<String>,
}

impl Catalogue {
    /// Reads a JSON object. An error is the rest of a sentence that starts with the file's name.
    pub(super) fn parse(content: &str) -> Result<Self, String> {
        let entries: JsonObject = serde_json::from_str(content.trim_start_matches(BYTE_ORDER_MARK))
            .map_err(|error| format!("must be a JSON object of English texts and their translations: {error}"))?;

        let mut texts = HashMap::new();
        for (english, translation) in entries {
            // JSON has no comments, so such a key stands in for one.
            if english.starts_with('_') {
                continue;
            }
            let Some(translation) = translation.as_str() else {
                return Err(format!("must have a string as the translation of {english:?}"));
            };
            if translation.trim().is_empty() {
                continue;
            }
            check_placeholders(&english, translation)?;
            texts.insert(english, translation.to_owned());
        }

        let mut patterns: Vec<String> = texts.keys().filter(|english| is_pattern(english)).cloned().collect();
        patterns.sort_by_cached_key(|pattern| (Reverse(pattern.len()), pattern.clone()));
        Ok(Self { texts, patterns })
    }

    pub(super) fn english_texts(&self) -> impl Iterator<Item = &str> {
        self.texts.keys().map(String::as_str)
    }

    pub(super) fn get(&self, english: &str) -> Option<&str> {
        self.texts.get(english).map(String::as_str)
    }

    /// Translates text that may have values in it. `present` prepares each value for the translation.
    pub(super) fn translate(&self, text: &str, present: impl Fn(&str) -> String) -> Option<String> {
        if let Some(translation) = self.get(text) {
            return Some(translation.to_owned());
        }
        for pattern in &self.patterns {
            if let Some(values) = values_in(text, pattern) {
                let arguments: Vec<_> = values.into_iter().map(|(name, value)| (name, present(value))).collect();
                return Some(fill(self.get(pattern)?, &arguments));
            }
        }
        None
    }
}

fn check_placeholders(english: &str, translation: &str) -> Result<(), String> {
    let expected: BTreeSet<&str> = placeholders_in(english).collect();
    let found: BTreeSet<&str> = placeholders_in(translation).collect();
    if let Some(name) = found.difference(&expected).next() {
        return Err(format!("has {{{name}}} in the translation of {english:?}, which has no such placeholder"));
    }
    if let Some(name) = expected.difference(&found).next() {
        return Err(format!("lacks {{{name}}} in the translation of {english:?}"));
    }
    Ok(())
}

fn is_pattern(english: &str) -> bool {
    english.contains("{1}") && placeholders_in(english).all(|name| name.parse::<u8>().is_ok())
}

/// What stands in `text` for each placeholder of `pattern`, if the rest is the same. A value is part of one line.
fn values_in<'p, 't>(text: &'t str, pattern: &'p str) -> Option<Vec<(&'p str, &'t str)>> {
    let mut pieces = pattern.split('{').peekable();
    let mut rest = text.strip_prefix(pieces.next()?)?;

    let mut values = Vec::new();
    while let Some(piece) = pieces.next() {
        let (name, words) = piece.split_once('}')?;
        let is_last = pieces.peek().is_none();
        let (value, after) = if is_last { (rest.strip_suffix(words)?, "") } else { rest.split_once(words)? };
        if value.is_empty() || value.contains('\n') {
            return None;
        }
        values.push((name, value));
        rest = after;
    }
    Some(values)
}
