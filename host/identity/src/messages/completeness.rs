//! Reads the sources, and fails if a text that end users can meet lacks its German or its French.

use std::fs;
use std::path::{Path, PathBuf};

use mortise_model::TenantId;

use super::{Catalogues, Locale, fill, placeholders_in};

const TEMPLATES: &str = "host/server/src/pages/templates";
/// Where `text!` is used.
const CRATES: [&str; 4] = ["host/identity/src", "host/issues/src", "host/admin/src", "host/server/src"];
/// The code whose every refusal can end up on a page, whether or not it goes through `text!`.
const BEHIND_PAGES: [&str; 13] = [
    "host/identity/src/account",
    "host/identity/src/directory",
    "host/identity/src/oauth/authorize.rs",
    "host/identity/src/oauth/logout.rs",
    "host/identity/src/oauth/parameters.rs",
    "host/identity/src/oauth/pushed.rs",
    "host/identity/src/sessions.rs",
    "host/identity/src/signin",
    "host/model/src/flag.rs",
    "host/model/src/invalid.rs",
    "host/model/src/user.rs",
    "host/server/src/http/call.rs",
    "host/server/src/pages",
];
/// How the rule in an `Invalid` begins.
const RULE_STARTS: [&str; 8] = ["must ", "may ", "is ", "has ", "cannot ", "or `", "did ", "was "];
/// What marks the lines of a plugin in which a short text is a label.
const FORM_CALLS: [&str; 4] = ["Field::", ".title(", ".submit_label(", ".action("];

/// The files at or below a path of the repository, but for tests and what only admins and developers see.
fn sources(path: &str, extension: &str) -> Vec<String> {
    let mut found = Vec::new();
    let mut pending = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)];
    while let Some(path) = pending.pop() {
        if is_left_out(&path) {
            continue;
        }
        if path.is_dir() {
            pending.extend(entries_of(&path));
        } else if path.extension().is_some_and(|own| own == extension) {
            let source = fs::read_to_string(&path).unwrap();
            found.push(source.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned());
        }
    }
    found
}

fn entries_of(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn is_left_out(path: &Path) -> bool {
    let name = path.file_stem().unwrap().to_str().unwrap();
    ["tests", "completeness", "console", "trial", "workbench", "overrides", "scim-push"].contains(&name)
        || name.ends_with("-issues")
}

/// The string literal that is the first argument of each call, such as `text!(`.
fn first_arguments(call: &str, source: &str) -> Vec<String> {
    let mut found = Vec::new();
    for (start, _) in source.match_indices(call) {
        let is_other_name = source[..start].ends_with(|c: char| c.is_alphanumeric() || c == '_');
        let rest = source[start + call.len()..].trim_start();
        if !is_other_name && let Some(quote @ ('"' | '\'')) = rest.chars().next() {
            found.extend(rest.split(quote).nth(1).map(str::to_owned));
        }
    }
    found
}

/// Each string literal that is on one line, with that line.
fn literals(source: &str) -> Vec<(&str, &str)> {
    let mut found = Vec::new();
    for line in source.lines() {
        if !line.trim_start().starts_with("//") && line.matches('"').count().is_multiple_of(2) {
            found.extend(line.split('"').skip(1).step_by(2).map(|literal| (literal, line)));
        }
    }
    found
}

fn is_sentence(literal: &str) -> bool {
    literal.starts_with(char::is_uppercase) && literal.contains(' ') && literal.ends_with(['.', '?', ':'])
}

/// The texts that are looked up as they are written.
fn marked_texts() -> Vec<String> {
    let mut texts = Vec::new();
    for source in CRATES.into_iter().flat_map(|folder| sources(folder, "rs")) {
        texts.extend(first_arguments("text!(", &source));
    }
    for template in sources(TEMPLATES, "html") {
        texts.extend(first_arguments("t(", &template));
    }
    texts
}

fn refusals() -> Vec<String> {
    let mut texts = Vec::new();
    for source in BEHIND_PAGES.into_iter().flat_map(|path| sources(path, "rs")) {
        for (literal, _) in literals(&source) {
            if is_sentence(literal) || RULE_STARTS.iter().any(|start| literal.starts_with(*start)) {
                texts.push(literal.to_owned());
            }
        }
        texts.extend(first_arguments("not_found(", &source).iter().map(|what| format!("There is no such {what}.")));
    }
    texts
}

fn plugins_texts() -> Vec<String> {
    let mut texts = Vec::new();
    for source in ["plugins", "sdk/src/oauth", "sdk/src/oauth.rs"].into_iter().flat_map(|path| sources(path, "rs")) {
        for (literal, line) in literals(&source) {
            let is_label =
                literal.starts_with(char::is_uppercase) && FORM_CALLS.iter().any(|call| line.contains(*call));
            if is_label || is_sentence(literal) {
                texts.push(literal.to_owned());
            }
        }
    }
    texts
}

/// What a format string could become.
fn with_values(literal: &str) -> String {
    let arguments: Vec<_> = placeholders_in(literal).map(|name| (name, "7".to_owned())).collect();
    fill(literal, &arguments)
}

#[test]
fn every_text_for_end_users_is_translated() {
    let marked = marked_texts();
    let mut finished = [refusals(), plugins_texts()].concat();
    assert!(marked.len() > 100 && finished.len() > 100);
    finished.extend(include_str!("en.json").split('"').skip(3).step_by(4).map(str::to_owned));

    let catalogues = Catalogues::built_in().unwrap();
    let tenant = TenantId::default_tenant();
    let mut untranslated = Vec::new();
    for locale in [Locale::De, Locale::Fr] {
        let texts = catalogues.texts(&tenant, locale);
        let translator = catalogues.translator(&tenant, locale);
        let is_listed = |english: &str| texts.get(english).is_some_and(|translation| !translation.is_empty());

        for english in marked.iter().map(String::as_str).chain(texts.keys().copied()) {
            if !is_listed(english) {
                untranslated.push((locale, english.to_owned()));
            }
        }
        for english in &finished {
            let example = with_values(english);
            if !is_listed(english) && translator.translate(&example) == example {
                untranslated.push((locale, english.clone()));
            }
        }
    }
    assert!(untranslated.is_empty(), "{untranslated:#?}");
}

/// Removes everything from each `open` to the next `close`.
fn without(text: &str, open: &str, close: &str) -> String {
    let mut kept = String::new();
    let mut rest = text;
    while let Some((before, inside)) = rest.split_once(open) {
        kept.push_str(before);
        rest = inside.split_once(close).map_or("", |(_, after)| after);
    }
    kept + rest
}

#[test]
fn a_template_has_no_words_outside_of_t() {
    for mut template in sources(TEMPLATES, "html") {
        // This block holds the name of a class.
        template = without(&template, "{% block kind %}", "{% endblock %}");
        for (open, close) in [("{#", "#}"), ("{%", "%}"), ("{{", "}}"), ("<", ">"), ("&", ";")] {
            template = without(&template, open, close);
        }
        let words: Vec<&str> = template.split_whitespace().filter(|word| word.contains(char::is_alphabetic)).collect();
        assert!(words.is_empty(), "{words:?}");
    }
}
