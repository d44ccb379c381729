use super::*;

#[test]
fn the_most_wanted_known_language_wins() {
    assert_eq!(Locale::negotiate("nl, fr;q=0.5, de-CH;q=0.9, en;q=0.9"), Some(Locale::De));
    assert_eq!(Locale::negotiate("de;q=0, *"), None);
}

#[test]
fn an_argument_stays_text() {
    assert_eq!(fill("{a} and {b} {c}", &[("a", "{b}".into()), ("b", "x".into())]), "{b} and x {c}");
}

/// The string literals that follow `marker` in the files below a folder. The console is in English alone.
fn literals_after(marker: &str, folder: &std::path::Path) -> Vec<String> {
    let mut found = Vec::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("console") {
            found.extend(literals_after(marker, &path));
        } else if path.is_file() && !path.ends_with("tests.rs") {
            let source = std::fs::read_to_string(path).unwrap();
            let literal = |rest: &str| Some(rest.trim_start().strip_prefix('"')?.split('"').next()?.to_owned());
            found.extend(source.split(marker).skip(1).filter_map(literal));
        }
    }
    found
}

#[test]
fn every_text_is_translated_with_the_same_arguments() {
    let host = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let places = [("text!(", "identity/src"), ("text!(", "server/src"), (" t(", "server/src/pages/templates")];
    let texts: Vec<_> = places.iter().flat_map(|(marker, folder)| literals_after(marker, &host.join(folder))).collect();
    assert!(texts.len() > 100);
    let arguments = |text: &str| -> std::collections::BTreeSet<String> {
        text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0.to_owned())).collect()
    };
    for catalogue in [include_str!("de.json"), include_str!("fr.json")] {
        let catalogue: std::collections::BTreeMap<String, String> = serde_json::from_str(catalogue).unwrap();
        let is_wrong = |text: &&String| catalogue.get(*text).is_none_or(|other| arguments(other) != arguments(text));
        assert_eq!(texts.iter().filter(is_wrong).collect::<Vec<_>>(), Vec::<&String>::new());
    }
}
