use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use super::*;

/// The folders below `host` that have texts, each with what comes before a text in its files.
const SOURCES: [(&str, &str); 5] = [
    ("identity/src", "text!("),
    ("issues/src", "text!("),
    ("admin/src", "text!("),
    ("server/src", "text!("),
    ("server/src/pages/templates", " t("),
];

/// The string literals that follow `marker` in the files below a folder. The console is not translated.
fn literals_after(marker: &str, folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() && !path.ends_with("console") {
            found.extend(literals_after(marker, &path));
        } else if path.is_file() && !path.ends_with("tests.rs") {
            let source = fs::read_to_string(path).unwrap();
            found.extend(source.split(marker).skip(1).filter_map(leading_literal));
        }
    }
    found
}

fn leading_literal(source: &str) -> Option<String> {
    let after_quote = source.trim_start().strip_prefix('"')?;
    after_quote.split('"').next().map(str::to_owned)
}

fn is_translated(catalogue: &BTreeMap<String, String>, english: &str) -> bool {
    let Some(translation) = catalogue.get(english) else { return false };
    placeholders_in(translation).collect::<BTreeSet<_>>() == placeholders_in(english).collect::<BTreeSet<_>>()
}

#[test]
fn an_argument_stays_text() {
    assert_eq!(fill("{a} and {b} {c}", &[("a", "{b}".into()), ("b", "x".into())]), "{b} and x {c}");
}

#[test]
fn every_text_is_translated_with_the_same_arguments() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut texts = Vec::new();
    for (folder, marker) in SOURCES {
        texts.extend(literals_after(marker, &host.join(folder)));
    }
    assert!(texts.len() > 100);

    for catalogue in [include_str!("de.json"), include_str!("fr.json")] {
        let catalogue = serde_json::from_str(catalogue).unwrap();
        let untranslated: Vec<_> = texts.iter().filter(|text| !is_translated(&catalogue, text)).collect();
        assert_eq!(untranslated, Vec::<&String>::new());
    }
}
