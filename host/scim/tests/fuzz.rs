//! A fuzz target for each parser. None may panic, and what one accepts must be shallow enough to walk by recursion.

#[path = "../../../tests/fuzz/harness.rs"]
mod harness;

use harness::fuzz;
use mortise_scim::{Filter, PatchPath};

const WORDS: &[&str] = &[
    "(", ")", "[", "]", "not (", "a[", " and ", " or a pr", " eq ", "\"", "\\", "\\u", "\\ud800", "null", "-1e999",
    ".", ":", "$", " ", "ü",
];
const SHALLOW: usize = 64;

fn depth(filter: &Filter) -> usize {
    match filter {
        Filter::Present(_) | Filter::Compare(..) => 1,
        Filter::Any(_, inner) | Filter::Not(inner) => 1 + depth(inner),
        Filter::And(terms) | Filter::Or(terms) => 1 + terms.iter().map(depth).max().unwrap_or(0),
    }
}

#[test]
fn filters() {
    let examples = [
        r#"userName eq "ada@example.com""#,
        r#"not (active eq false) and (name.givenName sw "A\"" or title pr)"#,
        r#"emails[type eq "work" and value co "@"] or urn:ietf:params:scim:schemas:core:2.0:User:userName gt 1.5"#,
    ];
    fuzz(&examples, WORDS, |input| {
        if let Ok(filter) = Filter::parse(&String::from_utf8_lossy(input)) {
            assert!(depth(&filter) <= SHALLOW);
        }
    });
}

#[test]
fn patch_paths() {
    let examples = [
        "name.givenName",
        r#"emails[type eq "work"].value"#,
        "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager.value",
    ];
    fuzz(&examples, WORDS, |input| {
        if let Ok(path) = PatchPath::parse(&String::from_utf8_lossy(input)) {
            assert!(!path.attribute.name.is_empty());
            assert!(path.filter.as_ref().map_or(0, depth) <= SHALLOW);
        }
    });
}
