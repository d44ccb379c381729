use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Jql, MAX_FILTER_BYTES};

const PROJECT: &str = "project = \"WEB\" AND ";

fn query(filter: &str) -> Option<String> {
    let jql = Jql::project("WEB").and_filter(filter).ok()?;
    Some(jql.as_str().to_owned())
}

/// A comparison with a quoted string, which holds what would be refused outside one.
fn any_clause() -> impl Strategy<Value = String> {
    (r#"([a é()"'\\]|order by| OR ){0,8}"#, prop::sample::select(vec!['"', '\''])).prop_map(|(text, quote)| {
        let escaped = text.replace('\\', r"\\").replace(quote, &format!("\\{quote}"));
        format!("summary ~ {quote}{escaped}{quote}")
    })
}

fn any_filter() -> impl Strategy<Value = String> {
    any_clause().prop_recursive(3, 8, 2, |inner| {
        (vec(inner, 1..3), " AND | OR ", any::<bool>()).prop_map(|(parts, operator, is_negated)| {
            let joined = parts.join(operator.as_str());
            if is_negated { format!("NOT ({joined})") } else { joined }
        })
    })
}

/// What follows the parenthesis that closes the first one. It reads as Jira does, where a backslash also escapes
/// outside quotes, and shares no code with what it checks.
fn after_group(text: &str) -> Option<&str> {
    let mut rest = text.strip_prefix('(')?;
    let mut quote: Option<char> = None;
    loop {
        let mut characters = rest.chars();
        rest = match (characters.next()?, quote) {
            ('\\', _) => {
                characters.next()?;
                characters.as_str()
            }
            ('(', None) => after_group(rest)?,
            (')', None) => return Some(characters.as_str()),
            (mark @ ('"' | '\''), _) if quote.is_none_or(|open| open == mark) => {
                quote = if quote.is_none() { Some(mark) } else { None };
                characters.as_str()
            }
            _ => characters.as_str(),
        };
    }
}

#[test]
fn a_filter_has_a_maximum_length() {
    assert!(query(&"a".repeat(MAX_FILTER_BYTES)).is_some());
    assert!(query(&"a".repeat(MAX_FILTER_BYTES + 1)).is_none());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_valid_filter_is_kept_as_written(filter in any_filter()) {
        let expected = format!("{PROJECT}({filter})");
        prop_assert_eq!(query(&filter), Some(expected));
    }

    #[test]
    fn no_filter_leaves_its_parentheses(filters in vec(r#"([()"'\\a ]|\) OR \(|\\"|\\\\){1,7}"#, 16)) {
        for filter in filters.iter().filter(|filter| !filter.trim().is_empty()) {
            if let Some(jql) = query(filter) {
                prop_assert_eq!(jql.strip_prefix(PROJECT).and_then(after_group), Some(""), "{}", jql);
            }
        }
    }

    #[test]
    fn a_closing_parenthesis_between_valid_filters_is_refused(before in any_filter(), after in any_filter()) {
        let filter = format!("{before}) OR ({after}");
        prop_assert!(query(&filter).is_none());
    }

    #[test]
    fn an_order_is_refused_in_any_spelling(before in any_filter(), order in r" ?(?i:order)[ \t\r\n]{1,3}(?i:by)") {
        let filter = format!("{before}{order} key");
        prop_assert!(query(&filter).is_none());
    }
}
