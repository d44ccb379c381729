use mortise_model::{ScimKind, ScimResource, Timestamp};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::parse::OPERATORS;
use super::{Filter, PatchPath};
use crate::schema::{Attributes, ENTERPRISE, attributes_of};

fn users() -> Attributes {
    attributes_of(ScimKind::User)
}

fn holds(filter: &str, user: &Value) -> bool {
    let filter = Filter::parse(filter).unwrap();
    filter.check(users()).unwrap();
    filter.matches(users(), user)
}

#[test]
fn filters_mean_what_the_rfc_and_entra_mean() {
    let kim = json!({
        "userName": "Kim \"K\"",
        "externalId": "Ab",
        "active": false,
        "emails": [{ "type": "work", "value": "kim@corp.example" }, { "type": "home", "value": "k@home.example" }],
        "meta": { "created": "2030-01-01T12:00:00.000Z" },
        ENTERPRISE: { "manager": { "value": "7" } },
    });
    for (filter, expected) in [
        (r#"USERNAME Eq "kim \"k\"""#, true),
        (r#"urn:ietf:params:scim:schemas:core:2.0:User:userName sw "k""#, true),
        (r#"externalId eq "ab""#, false),
        (r#"active eq "False""#, true),
        (r#"emails co "home""#, true),
        (r#"emails[type eq "work"].value eq "kim@corp.example""#, true),
        (r#"emails[type eq "work"].value eq "k@home.example""#, false),
        (r#"meta.created gt "2030-01-01T12:30:00+01:00""#, true),
        (r#"manager eq "7""#, true),
        ("userName pr or title pr and nickName pr", true),
        ("(userName pr or title pr) and nickName pr", false),
        ("not(title pr) and title eq null", true),
    ] {
        assert_eq!(holds(filter, &kim), expected, "{filter}");
    }
}

#[test]
fn a_filter_past_a_limit_or_outside_the_grammar_is_refused() {
    for (filter, cause) in [
        (format!("{}a pr{}", "(".repeat(11), ")".repeat(11)), "nested"),
        (["a pr"; 51].join(" or "), "terms"),
        (format!("a eq \"{}\"", "x".repeat(5000)), "bytes"),
        ("a[b[c pr]]".to_owned(), "within brackets"),
        ("a eq \"open".to_owned(), "JSON string"),
        ("a is 1".to_owned(), "operator"),
        ("a pr b".to_owned(), "its end"),
        (String::new(), "name"),
    ] {
        let error = Filter::parse(&filter).unwrap_err();
        assert!(error.0.contains(cause), "{filter}: {error:?}");
    }
}

fn any_filter() -> impl Strategy<Value = String> {
    let paths = vec!["userName", "externalId", "displayName", "emails", "emails.value", "emails[type eq \"a\"].value"];
    let operator = prop_oneof![Just("eq"), prop::sample::select(OPERATORS.map(|(name, _)| name).to_vec())];
    let term = (prop::sample::select(paths), operator, "[abAB]{1,2}")
        .prop_map(|(path, operator, value)| format!("{path} {operator} \"{value}\""));
    term.prop_recursive(3, 8, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|filter| format!("not ({filter})")),
            (inner.clone(), inner.clone()).prop_map(|(left, right)| format!("({left} and {right})")),
            (inner.clone(), inner).prop_map(|(left, right)| format!("({left} or {right})")),
        ]
    })
}

fn any_user() -> impl Strategy<Value = Value> {
    prop::collection::vec("[abAB]{1,2}", 5).prop_map(|words| {
        json!({
            "userName": words[0],
            "externalId": words[1],
            "displayName": words[2],
            "emails": [{ "type": "a", "value": words[3] }, { "type": "b", "value": words[4] }],
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_text_makes_a_parser_panic(text in r#"(emails|type| eq | pr| and | or |not|[()\[\]".:\\ ]|\PC){0,24}"#) {
        if let Ok(filter) = Filter::parse(&text) {
            filter.matches(users(), &json!({ "emails": [{ "type": "a" }] }));
        }
        let _ = PatchPath::parse(&text);
    }

    #[test]
    fn any_string_is_one_value(text in ".*") {
        let parsed = Filter::parse(&format!("userName eq {}", json!(text))).unwrap();
        let is_whole = matches!(parsed, Filter::Compare(_, _, Value::String(value)) if value == text);
        prop_assert!(is_whole);
    }

    #[test]
    fn the_operators_follow_logic(a in any_filter(), b in any_filter(), c in any_filter(), user in any_user()) {
        let [is_a, is_b, is_c] = [&a, &b, &c].map(|filter| holds(filter, &user));
        let combined = holds(&format!("{a} or not ({b}) and {c}"), &user);
        prop_assert_eq!(combined, is_a || (!is_b && is_c));
    }

    #[test]
    fn the_index_misses_no_match(text in any_filter(), user in any_user()) {
        if let Some(keys) = Filter::parse(&text).unwrap().keys(users())
            && holds(&text, &user)
        {
            let document = user.as_object().unwrap().clone();
            let stored = ScimResource::new(ScimKind::User, "kim", document, Timestamp::from_secs(0)).keys();
            let is_found = keys.iter().any(|key| stored.contains(key));
            prop_assert!(is_found);
        }
    }
}
