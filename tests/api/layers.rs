//! The layers that the compiler does not hold. Between crates, Cargo does.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::repository;

/// Names at identity's root, with the module that each comes from.
const REEXPORTS: [(&str, &str); 10] = [
    ("text", "messages"),
    ("Error", "error"),
    ("ErrorKind", "error"),
    ("Result", "error"),
    ("Core", "tenant"),
    ("CoreOptions", "tenant"),
    ("OpenError", "tenant"),
    ("Tenant", "tenant"),
    ("Visitor", "tenant"),
    ("Caller", "caller"),
];

/// Each Rust file at or below a path, with its text less the comments.
fn sources(path: &Path) -> Vec<(PathBuf, String)> {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect();
    }
    if path.extension().is_none_or(|extension| extension != "rs") {
        return Vec::new();
    }
    let text = fs::read_to_string(path).unwrap();
    let code: Vec<&str> = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    vec![(path.to_owned(), code.join("\n"))]
}

/// The files below a folder of the repository that contain some words.
fn files_with(folder: &str, words: &str) -> Vec<PathBuf> {
    let all = sources(&repository().join(folder));
    assert!(!all.is_empty(), "{folder} has no source");
    all.into_iter().filter(|(_, code)| code.contains(words)).map(|(path, _)| path).collect()
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The names that directly follow `prefix` in a path, those of a group such as `crate::{a, b::{c, d}}` included.
fn names_after<'a>(prefix: &str, code: &'a str) -> Vec<&'a str> {
    let mut names = Vec::new();
    for rest in code.split(prefix).skip(1) {
        if !rest.starts_with('{') {
            names.push(first_word(rest));
            continue;
        }
        let mut depth = 0;
        for (at, character) in rest.char_indices() {
            match character {
                '{' => depth += 1,
                '}' => depth -= 1,
                _ => {}
            }
            if depth == 0 {
                break;
            }
            if depth == 1 && matches!(character, '{' | ',') {
                names.push(first_word(&rest[at + 1..]));
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// What a file uses of the modules that do not come before its own. `depth` is 1 for the module's root file.
fn forbidden_uses<'a>(order: &[&'a str], own: &str, depth: usize, code: &str) -> Vec<&'a str> {
    let mut names = names_after("crate::", code);
    names.extend(names_after(&"super::".repeat(depth), code));
    let used: Vec<&str> = names
        .into_iter()
        .map(|name| REEXPORTS.iter().find(|(at_root, _)| *at_root == name).map_or(name, |found| found.1))
        .collect();
    let later = order.iter().skip_while(|module| **module != own).skip(1);
    later.filter(|module| used.contains(module)).copied().collect()
}

#[test]
fn an_import_that_runs_the_wrong_way_is_found_in_any_form() {
    let order = ["error", "tenant", "sessions", "oauth"];
    assert_eq!(forbidden_uses(&order, "sessions", 1, "use crate::{Tenant, error::{a, oauth}};"), [""; 0]);
    assert_eq!(forbidden_uses(&order, "error", 1, "use crate::{Result, Tenant};"), ["tenant"]);
    for code in ["crate::oauth::token()", "use crate::{a::{b, c},\n oauth::x};", "use super::oauth;"] {
        assert_eq!(forbidden_uses(&order, "sessions", 1, code), ["oauth"], "{code}");
    }
}

#[test]
fn each_module_of_identity_uses_only_those_before_it() {
    let root = repository().join("host/identity/src");
    let lib = fs::read_to_string(root.join("lib.rs")).unwrap();
    let order: Vec<&str> = lib
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'))
        .collect();

    for (path, code) in sources(&root) {
        let relative = path.strip_prefix(&root).unwrap().with_extension("");
        let mut segments: Vec<&str> = relative.iter().map(|segment| segment.to_str().unwrap()).collect();
        if segments == ["lib"] {
            continue;
        }
        segments.retain(|segment| *segment != "mod");
        assert!(order.contains(&segments[0]), "{} is in no module", path.display());
        assert_eq!(forbidden_uses(&order, segments[0], segments.len(), &code), [""; 0], "{}", path.display());
    }
}

#[test]
fn the_context_has_no_operations_of_other_modules() {
    for context in ["impl Tenant {", "impl Core {"] {
        let files = files_with("host", context);
        assert!(files.len() <= 3, "{files:?}");
        assert!(files.iter().all(|file| file.parent().unwrap().ends_with("identity/src/tenant")), "{files:?}");
    }
}

#[test]
fn users_are_changed_through_one_operation() {
    for write in ["tx.update_user(", "tx.set_roles(", "tx.set_identity_profile("] {
        for folder in ["host/identity", "host/admin", "host/issues", "host/server/src"] {
            let mut files = files_with(folder, write);
            files.retain(|file| !file.parent().unwrap().ends_with("identity/src/directory"));
            assert_eq!(files, [] as [PathBuf; 0], "{write}");
        }
    }
}

/// Every unchecked write takes a transaction, so a door that has none cannot reach one.
#[test]
fn doors_and_pages_open_no_transaction() {
    for folder in ["host/server/src/doors", "host/server/src/pages"] {
        for way_in in [".write().await", ".read()", ".store()", ".begin_management(", "mortise_store"] {
            assert_eq!(files_with(folder, way_in), [] as [PathBuf; 0], "{way_in}");
        }
    }
}

#[test]
fn each_outside_system_has_one_crate() {
    for (library, owner) in [("sqlx", "store"), ("wasmtime", "sandbox"), ("reqwest", "net")] {
        for entry in fs::read_dir(repository().join("host")).unwrap() {
            let folder = entry.unwrap().path();
            let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
            let dependencies = manifest.split("[dev-dependencies]").next().unwrap();
            let is_used = dependencies.lines().any(|line| first_word(line) == library);
            assert_eq!(is_used, folder.ends_with(owner), "{library} in {}", folder.display());
        }
    }
}
